"""What the readers of plain arrays of FIDs share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.header_checks import overridden
from mrsistream.io.options import ReadOptions
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import UNSCALED_REFERENCE, Scan, ScanHeader, Transient, noting
from mrsistream.model.settings import Settings

_FLAGS = {"dwell_s": "the dwell time (--dwell or --bandwidth)", "f0_mhz": "the frequency (--f0)"}


def scan_from_fids(
    fids: ComplexArray,
    fields: Mapping[str, Any],
    options: ReadOptions,
    findings: Iterable[Finding] = (),
    settings: Sequence[Settings] = (),
) -> Scan:
    """`fids` is (transients, coils, points), in our sign. A field that is None is unknown."""
    known, notes = overridden({key: value for key, value in fields.items() if value is not None}, options)
    if missing := [flag for key, flag in _FLAGS.items() if not known.get(key)]:
        raise InputError(f"nothing in the file or beside it gives {' or '.join(missing)}")
    header = ScanHeader.parse(known | {"coils": fids.shape[1], "points": fids.shape[2]}, "")
    shots = zip(fids, settings or [{}] * len(fids), strict=True)
    return Scan(header, tuple(Transient(fid, settings=own) for fid, own in shots), (*findings, *notes))


def with_unscaled_reference(scan: Scan, why: str) -> Scan:
    """Its reference still serves for phases and line shapes."""
    header = scan.header.model_copy(update={"extra": scan.header.extra | {UNSCALED_REFERENCE: True}})
    finding = remark(
        "reference-scale",
        f"{why}, so it gives no concentration and no suppression factor",
        "give a water scan of its own with --ref",
    )
    return noting(replace(scan, header=header), finding)


def varying_keys(settings: Sequence[Settings]) -> set[str]:
    """Those that are not the same in every shot."""
    keys = {key for one in settings for key in one}
    return {key for key in keys if any(one.get(key) != settings[0].get(key) for one in settings)}


def size_only_affine(size_mm: Sequence[float]) -> list[list[float]] | None:
    """For a voxel whose size is known, but not its place in the patient's axes."""
    if len(size_mm) != 3 or min(size_mm) <= 0:
        return None
    rows: list[list[float]] = np.diag([*size_mm, 1.0]).tolist()
    return rows


def megahertz(frequency: float | None) -> float | None:
    """Writers differ on whether they give the frequency in Hz or MHz."""
    return frequency / 1e6 if frequency and frequency > 1e5 else frequency


def member(folder: Path, name: str) -> Path | None:
    """The file of that name, in whatever case a copy through Windows or a CD has left it."""
    return next((path for path in (folder / name, folder / name.upper()) if path.is_file()), None)
