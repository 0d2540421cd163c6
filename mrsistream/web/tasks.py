"""What the worker processes do."""

import json
import tempfile
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from mrsistream.assess.assessor import AssessedResult, LiveSnapshot
from mrsistream.io.store.scan_file import read_stored_scan
from mrsistream.jobs.grid_preview import Preview, Reconstruction, preview, usable
from mrsistream.jobs.process import ProcessedScan, process_scan, report_html
from mrsistream.model.scan import Scan
from mrsistream.report.scan.measures import scan_measures, single_checks
from mrsistream.report.scan.overview import build_overview
from mrsistream.stream.zeromq.publisher import SCHEMA_VERSION

Source = LiveSnapshot | AssessedResult | Scan | Path


def load() -> None:
    """Nothing: to receive this job is to import all that `overview` needs."""


def overview(source: Source, target_snr: float | None) -> bytes:
    processed = _result(source)
    shown = build_overview(processed)
    target = {"target_snr": target_snr, "time_left_s": shown.time_left_s(target_snr) if target_snr else None}
    more = {"assessment": processed.assessment.as_json(), "tiles": scan_measures(processed)}
    return _encode(shown.as_json() | target | more | {"single_checks": single_checks(processed)})


def ratios(source: Source) -> bytes:
    from mrsistream.jobs.live_ratios import fitted_ratios  # only `serve --fit` needs the physics

    result = _result(source)
    return _encode({"schema_version": SCHEMA_VERSION, **fitted_ratios(result, result.assessment)})


def report(path: Path) -> bytes:
    return report_html(_stored(path), path.stem).encode()


def average(path: Path) -> bytes:
    from mrsistream.averaging.export import write_average  # and so is nibabel

    with tempfile.TemporaryDirectory() as folder:
        write_average(file := Path(folder, "average.nii.gz"), _stored(path))
        return file.read_bytes()


def grid_preview(source: Source, reconstruction: Reconstruction) -> Preview:
    if isinstance(source, Path):
        return _stored_preview(source, source.stat().st_mtime_ns, reconstruction)
    assert isinstance(source, Scan)
    return preview(source, reconstruction)


def image(path: Path, reconstruction: Reconstruction) -> bytes:
    """The voxels of every coil and edit condition, with no further processing."""
    from mrsistream.io.nifti.write import write_nifti

    scan, conditions, _ = usable(read_stored_scan(path))
    parts = {name: reconstruction.image(scan, name).as_scan() for name in conditions}
    voxels = tuple(replace(one, condition=name) for name, part in parts.items() for one in part.transients)
    first = parts[conditions[0]]
    how = [
        f"k-space filter {reconstruction.k_filter}, zero-filling {reconstruction.zero_fill}",
        *first.warnings,
    ]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "image.nii.gz")
        write_nifti(file, Scan(first.header, voxels), [("Spatial reconstruction", "; ".join(how))])
        return file.read_bytes()


@lru_cache(maxsize=1)
def _stored_preview(path: Path, _changed_ns: int, reconstruction: Reconstruction) -> Preview:
    return preview(read_stored_scan(path), reconstruction)


def _encode(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, allow_nan=False, separators=(",", ":")).encode()


def _result(source: Source) -> AssessedResult:
    if isinstance(source, Path):
        return _stored(source)
    assert not isinstance(source, Scan)
    return source if isinstance(source, AssessedResult) else source.result()


def _stored(path: Path) -> ProcessedScan:
    return _process(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _process(path: Path, _changed_ns: int) -> ProcessedScan:
    return process_scan(read_stored_scan(path)).advised()  # the page has no flags
