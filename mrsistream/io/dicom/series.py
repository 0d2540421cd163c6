"""The files of a spectroscopy DICOM series. spec2nii reads Siemens', and `frames` what it cannot."""

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mrsistream.io.dicom.elements import read_elements
from mrsistream.io.dicom.frames import scan_from_datasets
from mrsistream.io.dicom.instance import Instance, dataset_of, distinct, sop_class_of
from mrsistream.io.dicom.settings import varying
from mrsistream.io.vendors.via_spec2nii import STEM, quietly, scan_from_parts
from mrsistream.model.finding import doubt, remark
from mrsistream.model.scan import EDDY_CORRECTED, Scan, ScanHeader, noting
from mrsistream.model.settings import TE

_LONGEST_SUMMED_TE_MS = 1000


def announcing(scan: Scan, series_size: int | None) -> Scan:
    """The scan with the size of its series as its expected count, unless it is a single average."""
    return _with(scan, expected_transients=None if series_size == 1 else series_size)


def read_instances(instances: Sequence[Instance]) -> Scan:
    """Some or all files of one series."""
    instances = distinct(instances)
    scan, one = read_elements(instances, _read_one_coil), instances[0]
    if one.eddy_corrected:
        scan = _with(scan, extra=scan.header.extra | {EDDY_CORRECTED: True})
    if one.receiver_ppm is not None:
        message = f"ChemicalShiftReference puts the centre of the spectrum at {one.receiver_ppm:g} ppm"
        scan = noting(_with(scan, receiver_ppm=one.receiver_ppm), remark("header", message))
    return announcing(scan, one.series_size) if len(instances) > 1 else scan


def _read_one_coil(instances: Sequence[Instance]) -> Scan:
    with quietly():
        scan = _by_spec2nii(instances)
        if scan is None:
            datasets = [dataset_of(one.path) for one in instances]
            scan = scan_from_datasets(datasets, sop_class_of(datasets[0]))
    numbers = {one.number for one in instances if one.number is not None}
    if numbers and (missing := max(numbers) - min(numbers) + 1 - len(numbers)):
        finding = remark(
            "incomplete", f"the series lacks {missing} of the instances from {min(numbers)} to {max(numbers)}"
        )
        scan = noting(scan, finding)
    shots = [(one.number, one.grid_position, str(one.setup)) for one in instances if one.number is not None]
    if len(set(shots)) < len(shots):
        message = "files share an instance number: they are taken as repeats, but may be coil elements"
        scan = noting(scan, doubt("unlike-rows", message))
    return _with_console_te(scan, instances[0].te_ms)


def _by_spec2nii(instances: Sequence[Instance]) -> Scan | None:
    # It would take a file for each slice as repeats of the first.
    if not all(one.suits_spec2nii for one in instances) or len({one.grid_position for one in instances}) > 1:
        return None
    settings, findings = varying([one.setup for one in instances])
    dkd = instances[0].dkd_references is not None and not instances[0].grid_position
    if any(settings) and instances[0].grid_position:
        return None
    from spec2nii.Siemens.dicomfunctions import multi_file_dicom

    try:  # it sorts by InstanceNumber, which counts the transients
        files = _renumbered(instances) if dkd else [one.path for one in instances]
        parts = multi_file_dicom(files, STEM, "DIM_DYN", False)
    except (LookupError, AttributeError, TypeError):  # a field that old or anonymised files lack
        if dkd:  # only it knows the references
            raise
        return None
    scan = noting(scan_from_parts(*parts), *findings)
    if not any(settings):
        return scan
    if dkd:  # its files are regrouped, and its voxel follows the subject however far
        keys = ", ".join(sorted({key for one in settings for key in one}))
        return noting(
            scan, doubt("unlike-rows", f"{keys}: varies among the files, which are taken as repeats")
        )
    rows = zip(scan.transients, settings, strict=True)
    return replace(scan, transients=tuple(replace(one, settings=its) for one, its in rows))


def _renumbered(instances: Sequence[Instance]) -> list[io.BytesIO]:
    """The files of a `dkd` sequence, numbered as spec2nii counts them: for some variants, from 0."""
    from nibabel.nicom import dicomwrappers
    from spec2nii.Siemens.dicomfunctions import identify_integrated_references

    image = dicomwrappers.wrapper_from_file(instances[0].path)  # type: ignore[no-untyped-call]
    zeroth, last = (identify_integrated_references(image, at)[0] for at in (0, instances[0].dkd_references))
    lower = int(bool(zeroth and not last and instances[0].number))
    files = []
    for one in instances:
        dataset, file = dataset_of(one.path), io.BytesIO()
        if one.number is not None:
            dataset.InstanceNumber = one.number - lower
        dataset.save_as(file)
        files.append(io.BytesIO(file.getvalue()))
    return files


def _with_console_te(scan: Scan, console_ms: float | None) -> Scan:
    """spec2nii adds up the protocol's list of echo times.

    That suits sequences that keep the parts of TE there, but in others the list holds unused defaults, or
    the steps of a series.
    """
    summed_ms = scan.header.te_ms
    if console_ms is None or summed_ms is None or abs(summed_ms - console_ms) < 0.01:
        return scan
    if summed_ms > _LONGEST_SUMMED_TE_MS or TE in scan.transients[-1].settings:
        return _with(scan, te_ms=float(console_ms))
    finding = remark(
        "header",
        f"te_ms: {summed_ms:g} is the sum of the protocol's echo times, but EchoTime says {console_ms:g}",
    )
    return noting(scan, finding)


def _with(scan: Scan, **fields: Any) -> Scan:
    return replace(scan, header=ScanHeader.parse(dict(scan.header) | fields, ""))
