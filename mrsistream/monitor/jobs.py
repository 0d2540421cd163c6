"""What the worker processes do."""

import json
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from mrsistream.online.averager import average_scan
from mrsistream.online.results import Result
from mrsistream.online.snapshot import Snapshot
from mrsistream.online.story import tell
from mrsistream.report.scan_score import score_result
from mrsistream.stream.publisher import SCHEMA_VERSION
from mrsistream.stream.store import read_stored_scan

Source = Snapshot | Result | Path


def load() -> None:
    """Nothing: to receive this job is to import all that `story` needs."""


def story(source: Source, target_snr: float | None) -> bytes:
    result = _result(source)
    told, score = tell(result), score_result(result)
    target = {"target_snr": target_snr, "time_left_s": told.time_left_s(target_snr) if target_snr else None}
    scored = {"score": score.as_json(), "warnings": [*result.warnings, *score.warnings]}
    return _encode(told.as_json() | target | scored)


def ratios(source: Source) -> bytes:
    from mrsistream.monitor.ratios import fitted_ratios  # only `serve --fit` needs the physics

    return _encode({"schema_version": SCHEMA_VERSION, **fitted_ratios(_result(source))})


def report(path: Path) -> bytes:
    from mrsistream.report.scan_report import scan_report_html  # matplotlib is slow to load

    return scan_report_html(_stored_result(path), path.stem).encode()


def average(path: Path) -> bytes:
    from mrsistream.online.export import write_average  # and so is nibabel

    with tempfile.TemporaryDirectory() as folder:
        write_average(file := Path(folder, "average.nii.gz"), _stored_result(path))
        return file.read_bytes()


def _encode(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, allow_nan=False, separators=(",", ":")).encode()


def _result(source: Source) -> Result:
    if isinstance(source, Path):
        return _stored_result(source)
    return source if isinstance(source, Result) else source.result()


def _stored_result(path: Path) -> Result:
    return _process(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _process(path: Path, _changed_ns: int) -> Result:
    return average_scan(read_stored_scan(path))
