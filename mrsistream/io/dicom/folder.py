"""A DICOM file or folder: finding the spectroscopy in it, and choosing a series."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrsistream.io.dicom.series import Instance, announcing, inspect, is_dicom, read_instances
from mrsistream.io.options import ReadOptions
from mrsistream.io.vendors.via_spec2nii import quietly, strength
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, noting

_Series = list[Instance]

_MOST_SERIES_OF_ONE_SCAN = 4  # the signal and its reference, each with the scanner's average
_MIN_WATER_RATIO = 5
_MIN_AVERAGE_CORRELATION = 0.99


def recognises(path: Path, head: bytes) -> bool:
    return path.is_dir() or is_dicom(head)


def read(path: Path, options: ReadOptions) -> Scan:
    with quietly():
        found = _find_series(path)
    chosen = found if options.series is None or not path.is_dir() else _named(found, str(options.series))
    if len(chosen) == 1:
        return _read_series(chosen[0])
    if len(chosen) <= _MOST_SERIES_OF_ONE_SCAN and (scan := _evident_scan(chosen, options)):
        return scan
    raise InputError(f"holds {len(chosen)} spectroscopy series ({_listed(chosen)}); choose one with --series")


def _read_series(series: _Series) -> Scan:
    scan = read_instances(series)
    return announcing(scan, series[0].series_size) if len(series) > 1 else scan


def _find_series(path: Path) -> list[_Series]:
    found: dict[str, dict[tuple[int | None, bytes], Instance]] = {}
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        name = "" if file == path else f"{file.relative_to(path)}: "
        try:
            instance = inspect(file)
        except InputError as error:
            raise InputError(f"{name}{error}") from None
        except Exception as error:  # pydicom's exceptions have no common base
            raise InputError(f"{name}truncated or damaged DICOM ({type(error).__name__})") from error
        if instance is not None:  # a series exported twice into one folder must not count double
            found.setdefault(instance.series_uid, {})[instance.number, instance.samples] = instance
    if not found:
        raise InputError("holds no DICOM spectroscopy" + ("; name one file in it" if path.is_dir() else ""))
    # By the length of its number first, so that series 9 comes before 10.
    return sorted(
        (list(files.values()) for files in found.values()), key=lambda one: (len(_name(one)[0]), _name(one))
    )


def _name(series: _Series) -> tuple[str, str]:
    number, _, description = series[0].series_name.partition(" ")
    return number, description


def _listed(found: Sequence[_Series]) -> str:
    return f"{', '.join(series[0].series_name for series in found):.600}"


def _named(found: list[_Series], wanted: str) -> list[_Series]:
    """By number, by name, or by both as they are listed."""
    text = wanted.strip().casefold()
    text = str(int(text)) if text.isdecimal() else text
    named = [one for one in found if text in map(str.casefold, (*_name(one), one[0].series_name))]
    if not named:
        raise InputError(f"--series: there is no spectroscopy series {wanted!r:.60}, only {_listed(found)}")
    return named


def _evident_scan(found: list[_Series], options: ReadOptions) -> Scan | None:
    """The one scan that is left once the scanner's own averages and a water reference are set aside."""
    try:
        scans = {series[0].series_name: _read_series(series) for series in found}
    except InputError:
        return None
    if len(scans) < len(found) or not all(_same_voxel(scan, *scans.values()) for scan in scans.values()):
        return None
    averages = [
        name for name, scan in scans.items() if any(_averages(scan, other) for other in scans.values())
    ]
    names = sorted(scans.keys() - averages, key=lambda name: strength(scans[name].of_kind("signal")))
    scan = scans[names[0]]
    note = f"of {len(found)} spectroscopy series, {names[0]} is read"
    if len(names) > 1:
        water = scans[names[1]]
        stronger = strength(water.of_kind("signal")) > _MIN_WATER_RATIO * strength(scan.of_kind("signal"))
        if len(names) > 2 or scan.header.nucleus != "1H" or not stronger:
            return None
        if options.reference_beside and not scan.of_kind("reference"):
            scan, note = scan.with_reference(water), f"{note}, with {names[1]} as its water reference"
    return noting(scan, remark("series", note, "--series chooses another"))


def _same_voxel(scan: Scan, *others: Scan) -> bool:
    ours = scan.header
    return all(
        ours.grid == theirs.grid
        and math.isclose(ours.dwell_s, theirs.dwell_s, rel_tol=1e-3)
        and math.isclose(ours.f0_mhz, theirs.f0_mhz, rel_tol=1e-5)
        and np.allclose(ours.affine_mm or 0, theirs.affine_mm or 0, atol=0.5)
        for theirs in (other.header for other in others)
    )


def _averages(scan: Scan, other: Scan) -> bool:
    """Whether `scan` is the mean of the transients of `other`, from the same protocol."""
    ours, theirs = scan.of_kind("signal"), other.of_kind("signal")
    if not len(ours) == 1 < len(theirs) or ours[0].samples.shape != theirs[0].samples.shape:
        return False
    fid, mean = ours[0].samples, np.mean([transient.samples for transient in theirs], axis=0)
    alike = abs(np.vdot(fid, mean)) > _MIN_AVERAGE_CORRELATION * np.linalg.norm(fid) * np.linalg.norm(mean)
    return (
        bool(alike)
        and scan.header.protocol == other.header.protocol
        and strength(ours) < 2 * strength(theirs)
    )
