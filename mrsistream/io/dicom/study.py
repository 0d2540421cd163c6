"""Which series of a study belong together: a scan, its water reference, and the scanner's copies of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrsistream.io.dicom.elements import ELEMENTS_KEY
from mrsistream.io.dicom.instance import SAVE_ALL_ROLES, Instance, distinct
from mrsistream.io.dicom.series import read_instances
from mrsistream.io.vendors.via_spec2nii import strength
from mrsistream.model.finding import doubt, remark
from mrsistream.model.scan import Scan, noting

Series = list[Instance]

_MIN_WATER_RATIO = 5
_MIN_AVERAGE_CORRELATION = 0.99


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The series that the scanner made of one scan. Only Siemens' "save all" makes several."""

    signal: Series
    reference: Series | None = None
    corrected: Series | None = None
    """The scanner's copy of `signal`, with its eddy currents corrected."""

    @property
    def series(self) -> list[Series]:
        return [one for one in (self.signal, self.reference, self.corrected) if one]


def series_among(instances: Iterable[Instance]) -> list[Series]:
    found: dict[str, Series] = {}
    for one in instances:
        found.setdefault(one.series_uid, []).append(one)
    return [distinct(files) for files in found.values()]


def number_and_name(series: Series) -> tuple[str, str]:
    number, _, description = series[0].series_name.partition(" ")
    return number, description


def acquisitions(found: Sequence[Series]) -> list[Acquisition]:
    """Each series is in one. They keep the order of their signals."""
    together = [[series] for series in found if not series[0].save_all]
    namesakes: dict[object, dict[str, list[Series]]] = {}
    for series in sorted(found, key=_number):
        if (one := series[0]).save_all:
            place = tuple(np.round(one.setup.centre_mm or ()))
            roles = namesakes.setdefault((one.study_uid, one.save_all[0], place), {})
            roles.setdefault(one.save_all[1], []).append(series)
    for roles in namesakes.values():
        # A protocol may be run again. Where a run lacks a series, only their numbers tell the runs apart.
        all_there = len(set(map(len, roles.values()))) == 1
        runs: dict[int, list[Series]] = {}
        for role, its in roles.items():
            for at, series in enumerate(its):
                run = at if all_there else _number(series) - SAVE_ALL_ROLES.index(role)
                runs.setdefault(run, []).append(series)
        together += runs.values()
    order = {series[0].series_uid: at for at, series in enumerate(found)}
    made = [one for group in together for one in _by_role(group)]
    return sorted(made, key=lambda one: order[one.signal[0].series_uid])


def read_acquisition(acquisition: Acquisition, *, with_reference: bool = True) -> Scan:
    """No finding gives a series' description, which may name the patient."""
    scan, notes = read_instances(acquisition.signal), []
    if acquisition.reference and with_reference:
        water, number = read_instances(acquisition.reference), number_and_name(acquisition.reference)[0]
        if same_voxel(scan, water):
            scan = scan.with_reference(water)
            notes.append(remark("series", f"series {number} (_ref) is taken as the water reference"))
        else:
            message = f"series {number} (_ref) is not used: its voxel, frequency or coils are not the scan's"
            notes.append(doubt("reference", message))
    if acquisition.corrected:
        ours, theirs = (number_and_name(one)[0] for one in (acquisition.signal, acquisition.corrected))
        message = f"series {ours} (_noECC) is read, and not the scanner's corrected copy, {theirs} (_ECC)"
        notes.append(remark("series", message))
    return noting(scan, *notes)


def same_voxel(scan: Scan, other: Scan) -> bool:
    """And the same receiver."""
    ours, theirs = scan.header, other.header
    return (
        (ours.grid, ours.coils) == (theirs.grid, theirs.coils)
        and ours.extra.get(ELEMENTS_KEY) == theirs.extra.get(ELEMENTS_KEY)
        and math.isclose(ours.dwell_s, theirs.dwell_s, rel_tol=1e-3)
        and math.isclose(ours.f0_mhz, theirs.f0_mhz, rel_tol=1e-5)
        and np.allclose(ours.affine_mm or 0, theirs.affine_mm or 0, atol=0.5)
    )


def is_water_of(water: Scan, scan: Scan) -> bool:
    stronger = strength(water.of_kind("signal")) > _MIN_WATER_RATIO * strength(scan.of_kind("signal"))
    return scan.header.nucleus == "1H" and stronger and same_voxel(scan, water)


def without_averages(scans: Mapping[str, Scan]) -> list[str]:
    """The names of those that are not the scanner's own average of another."""
    return [name for name, one in scans.items() if not any(_averages(one, other) for other in scans.values())]


def _number(series: Series) -> int:
    number = number_and_name(series)[0]
    return int(number) if number.isdecimal() else 0


def _by_role(group: list[Series]) -> list[Acquisition]:
    roles = {series[0].save_all[1]: series for series in group if series[0].save_all}
    if not 1 < len(group) == len(roles):
        return [Acquisition(series) for series in group]
    if "noecc" in roles:
        return [Acquisition(roles["noecc"], roles.get("ref"), roles.get("ecc"))]
    return [Acquisition(roles["ecc"], roles["ref"])]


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
