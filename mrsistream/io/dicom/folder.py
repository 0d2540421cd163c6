"""A DICOM file or folder: finding the spectroscopy in it, and choosing a series."""

from collections.abc import Sequence
from pathlib import Path

from mrsistream.io.dicom.instance import inspect, is_dicom
from mrsistream.io.dicom.study import (
    Acquisition,
    Series,
    acquisitions,
    is_water_of,
    number_and_name,
    read_acquisition,
    same_voxel,
    series_among,
    without_averages,
)
from mrsistream.io.options import ReadOptions
from mrsistream.io.vendors.via_spec2nii import quietly, strength
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, noting

_MOST_SERIES_OF_ONE_SCAN = 4  # the signal and its reference, each with the scanner's average


def recognises(path: Path, head: bytes) -> bool:
    return path.is_dir() or is_dicom(head)


def read(path: Path, options: ReadOptions) -> Scan:
    with quietly():
        chosen = acquisitions(_find_series(path))
    if options.series is not None and path.is_dir():
        chosen = _named(chosen, str(options.series))
    if len(chosen) == 1:
        return read_acquisition(chosen[0], with_reference=options.reference_beside)
    if len(chosen) <= _MOST_SERIES_OF_ONE_SCAN and (scan := _evident_scan(chosen, options)):
        return scan
    raise InputError(f"holds {len(chosen)} spectroscopy series ({_listed(chosen)}); choose one with --series")


def _find_series(path: Path) -> list[Series]:
    instances = []
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        name = "" if file == path else f"{file.relative_to(path)}: "
        try:
            instances.append(inspect(file))
        except InputError as error:
            raise InputError(f"{name}{error}") from None
        except Exception as error:  # pydicom's exceptions have no common base
            raise InputError(f"{name}truncated or damaged DICOM ({type(error).__name__})") from error
    if not (found := series_among(filter(None, instances))):
        raise InputError("holds no DICOM spectroscopy" + ("; name one file in it" if path.is_dir() else ""))
    # By the length of its number first, so that series 9 comes before 10.
    return sorted(found, key=lambda one: (len(number_and_name(one)[0]), number_and_name(one)))


def _listed(found: Sequence[Acquisition]) -> str:
    return f"{', '.join(one.signal[0].series_name for one in found):.600}"


def _named(found: list[Acquisition], wanted: str) -> list[Acquisition]:
    """By number, by name, or by both as they are listed."""
    text = wanted.strip().casefold()
    text = str(int(text)) if text.isdecimal() else text
    named = []
    for one in found:
        for series in one.series:
            if text not in map(str.casefold, (*number_and_name(series), series[0].series_name)):
                continue
            water = None if series is one.reference else one.reference
            named.append(one if series is one.signal else Acquisition(series, water))
    if not named:
        raise InputError(f"--series: there is no spectroscopy series {wanted!r:.60}, only {_listed(found)}")
    return named


def _evident_scan(found: list[Acquisition], options: ReadOptions) -> Scan | None:
    """The one scan that is left once the scanner's own averages and a water reference are set aside."""
    try:
        scans = {
            one.signal[0].series_name: read_acquisition(one, with_reference=options.reference_beside)
            for one in found
        }
    except InputError:
        return None
    if len(scans) < len(found) or not all(same_voxel(a, b) for a in scans.values() for b in scans.values()):
        return None
    names = sorted(without_averages(scans), key=lambda name: strength(scans[name].of_kind("signal")))
    scan = scans[names[0]]
    note = f"of {len(found)} spectroscopy series, {names[0]} is read"
    if len(names) > 1:
        water = scans[names[1]]
        if len(names) > 2 or not is_water_of(water, scan):
            return None
        if options.reference_beside and not scan.of_kind("reference"):
            scan, note = scan.with_reference(water), f"{note}, with {names[1]} as its water reference"
    return noting(scan, remark("series", note, "--series chooses another"))
