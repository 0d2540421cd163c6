"""The files of a spectroscopy DICOM series. spec2nii reads Siemens', and `dicom_frames` what it cannot."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrsistream.io.dicom.fields import (
    PHILIPS_CLASS,
    SAMPLES_TAG,
    SIEMENS_CLASS,
    file_fields,
    first,
    samples_shape,
)
from mrsistream.io.dicom.frames import scan_from_datasets
from mrsistream.io.vendors.via_spec2nii import STEM, quietly, scan_from_parts
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, noting

_LONGEST_FILE_META_BYTES = 4096
_LONGEST_SUMMED_TE_MS = 1000
_ENTRY = re.compile(rb"\n(lAverages|lRepetitions|tSequenceFileName|sSpecPara\.lAutoRefScanMode)\s*=\s*(\S+)")
# Editing and research sequences write more files than they have averages.
_COUNTABLE_SEQUENCE = re.compile(r"%siemensseq%\W+svs_(se|st|slaser)\b")


@dataclass(frozen=True)
class Instance:
    """One spectroscopy file of a series."""

    path: Path
    series_uid: str
    series_name: str
    number: int | None
    samples: bytes
    te_ms: float | None
    """As the console shows it. Only for the private class."""
    series_size: int | None
    """How many files the series will have, where the protocol leaves no doubt."""
    stands_alone: bool
    """False where it takes the whole series to sort out references, cycles or slices."""
    suits_spec2nii: bool = True
    """False where it would fail, or take several FIDs for one."""
    grid_position: str | None = None
    """Tells the slices of a grid apart."""


def announcing(scan: Scan, series_size: int | None) -> Scan:
    """The scan with the size of its series as its expected count, unless it is a single average."""
    expected = None if series_size == 1 else series_size
    return replace(scan, header=scan.header.model_copy(update={"expected_transients": expected}))


def read_instances(instances: Sequence[Instance]) -> Scan:
    """Some or all files of one series."""
    with quietly():
        scan = _by_spec2nii(instances)
        if scan is None:
            datasets = [_dataset(one.path) for one in sorted(instances, key=lambda one: one.number or 0)]
            scan = scan_from_datasets(datasets, _sop_class(datasets[0]))
    numbers = {one.number for one in instances if one.number is not None}
    if numbers and (missing := max(numbers) - min(numbers) + 1 - len(numbers)):
        finding = remark(
            "incomplete", f"the series lacks {missing} of the instances from {min(numbers)} to {max(numbers)}"
        )
        scan = noting(scan, finding)
    return _with_console_te(scan, instances[0].te_ms)


def is_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM"


def _by_spec2nii(instances: Sequence[Instance]) -> Scan | None:
    # It would take a file for each slice as repeats of the first.
    if not all(one.suits_spec2nii for one in instances) or len({one.grid_position for one in instances}) > 1:
        return None
    from spec2nii.Siemens.dicomfunctions import multi_file_dicom

    try:  # it sorts by InstanceNumber, which counts the transients
        parts = multi_file_dicom([one.path for one in instances], STEM, "DIM_DYN", False)
    except (LookupError, AttributeError, TypeError):  # a field that old or anonymised files lack
        if not (instances[0].stands_alone or instances[0].grid_position):  # only it knows the references
            raise
        return None
    return scan_from_parts(*parts)


def _dataset(file: Path) -> Any:
    import pydicom

    # From memory, where an element that claims gigabytes allocates nothing.
    return pydicom.dcmread(io.BytesIO(file.read_bytes()), stop_before_pixels=True)


def _sop_class(dataset: Any) -> str:
    return str(dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID)


def _may_be_spectroscopy(file: Path) -> bool:
    """A quick look, which spares reading the images of a whole examination."""
    with file.open("rb") as stream:
        head = stream.read(_LONGEST_FILE_META_BYTES)
    is_cut = len(head) < _LONGEST_FILE_META_BYTES
    return is_dicom(head) and (is_cut or any(sop_class.encode() in head for sop_class in SAMPLES_TAG))


def inspect(file: Path) -> Instance | None:
    """None for what is not spectroscopy. spec2nii checks neither the length nor the maker."""
    if not _may_be_spectroscopy(file):
        return None
    dataset = _dataset(file)
    sop_class = _sop_class(dataset)
    if sop_class not in SAMPLES_TAG:
        return None
    fields = file_fields(dataset, sop_class)
    if fields.get("HasCsa") and "ImagedNucleus" not in fields:  # that class also carries tensors and logs
        return None
    element = dataset.get_item(SAMPLES_TAG[sop_class])
    if element is None:
        raise InputError("truncated: the samples are missing")
    samples = element.value or b""
    if len(samples) < getattr(element, "length", 0):
        raise InputError(f"truncated: the samples take {element.length} bytes, but {len(samples)} follow")
    frames, rows, columns, _ = samples_shape(fields, len(samples))
    number = dataset.get("InstanceNumber")
    description = first(fields, "SeriesDescription", "ProtocolName") or ""
    protocol = _protocol(file)
    sequence = protocol.get("tSequenceFileName", "").lower()
    private = sop_class == SIEMENS_CLASS
    siemens = private or "siemens" in str(fields.get("Manufacturer", "Siemens")).lower()
    whole = frames == fields.get("NumberOfFrames") if private else frames == 1
    countable = frames * rows * columns == 1 and _COUNTABLE_SEQUENCE.search(sequence)
    return Instance(
        path=file,
        series_uid=f"{dataset.get('SeriesNumber')} {dataset.get('SeriesInstanceUID')}",
        series_name=f"{fields.get('SeriesNumber', '?')} {description}".strip(),
        number=None if number is None else int(number),
        samples=samples,
        te_ms=first(fields, "EchoTime") if private else None,
        series_size=_series_size(dataset, protocol) if countable else None,
        # The files of a grid may be its slices, and Philips' may be each other's references.
        stands_alone=not (private and "dkd" in sequence)
        and rows * columns == 1
        and sop_class != PHILIPS_CLASS,
        suits_spec2nii=siemens and whole and fields.get("SignalDomainColumns") != "FREQUENCY",
        grid_position=str(fields.get("ImagePositionPatient")) if rows * columns > 1 else None,
    )


def _protocol(file: Path) -> dict[str, str]:
    """A few entries of the protocol, which every software line embeds as text, each in another tag."""
    return {key.decode(): value.decode("latin-1") for key, value in _ENTRY.findall(file.read_bytes())}


def _series_size(dataset: Any, protocol: dict[str, str]) -> int | None:
    try:
        in_this_file = int(dataset.SharedFunctionalGroupsSequence[0].MRAveragesSequence[0].NumberOfAverages)
        averages, measurements = int(protocol["lAverages"]), int(protocol.get("lRepetitions", 0)) + 1
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    if protocol.get("sSpecPara.lAutoRefScanMode", "1") != "1":  # reference scans may add files
        return None
    return {1: averages * measurements, averages: measurements}.get(in_this_file) or None


def _with_console_te(scan: Scan, console_ms: float | None) -> Scan:
    """spec2nii adds up the protocol's list of echo times.

    That suits sequences that keep the parts of TE there, but in others the list holds unused defaults.
    """
    summed_ms = scan.header.te_ms
    if console_ms is None or summed_ms is None or abs(summed_ms - console_ms) < 0.01:
        return scan
    if summed_ms > _LONGEST_SUMMED_TE_MS:
        return replace(scan, header=scan.header.model_copy(update={"te_ms": float(console_ms)}))
    finding = remark(
        "header",
        f"te_ms: {summed_ms:g} is the sum of the protocol's echo times, but EchoTime says {console_ms:g}",
    )
    return noting(scan, finding)
