"""Siemens spectroscopy DICOM: one file, or a folder that holds one series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrsistream.io.mrs_layout import refuse_grid
from mrsistream.io.vendor import STEM, quietly, scan_from_parts
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan

_STANDARD_CLASS = "1.2.840.10008.5.1.4.1.1.4.2"  # MR Spectroscopy Storage, from XA on
_PRIVATE_CLASS = "1.3.12.2.1107.5.9.1"  # syngo non-image storage, VA to VE
_SAMPLES_TAG = {_STANDARD_CLASS: (0x5600, 0x0020), _PRIVATE_CLASS: (0x7FE1, 0x1010)}
_BYTES_PER_POINT = 8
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
    """False where spec2nii needs the whole series, to sort out its references and cycles."""


def recognises(path: Path, head: bytes) -> bool:
    return path.is_dir() or is_dicom(head)


def read(path: Path) -> Scan:
    with quietly():
        instances = _series(path)
    scan = read_instances(instances)
    return announcing(scan, instances[0].series_size) if len(instances) > 1 else scan


def announcing(scan: Scan, series_size: int | None) -> Scan:
    """The scan with the size of its series as its expected count, unless it is a single average."""
    expected = None if series_size == 1 else series_size
    return replace(scan, header=scan.header.model_copy(update={"expected_transients": expected}))


def read_instances(instances: Sequence[Instance]) -> Scan:
    """Some or all files of one series."""
    with quietly():
        from spec2nii.Siemens.dicomfunctions import multi_file_dicom

        # It sorts by InstanceNumber, which counts the transients.
        scan = scan_from_parts(*multi_file_dicom([one.path for one in instances], STEM, "DIM_DYN", False))
    numbers = {one.number for one in instances if one.number is not None}
    if numbers and (missing := max(numbers) - min(numbers) + 1 - len(numbers)):
        warning = f"the series lacks {missing} of the instances from {min(numbers)} to {max(numbers)}"
        scan = replace(scan, warnings=(*scan.warnings, warning))
    return _with_console_te(scan, instances[0].te_ms)


def is_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM"


def _series(path: Path) -> list[Instance]:
    found = []
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        name = "" if file == path else f"{file.relative_to(path)}: "
        try:
            instance = inspect(file)
        except InputError as error:
            raise InputError(f"{name}{error}") from None
        except Exception as error:  # pydicom's exceptions have no common base
            raise InputError(f"{name}truncated or damaged DICOM ({type(error).__name__})") from error
        if instance is not None:
            found.append(instance)
    if not found:
        raise InputError("holds no DICOM spectroscopy" + ("; name one file in it" if path.is_dir() else ""))
    series = {one.series_uid: one.series_name for one in found}
    if len(series) > 1:
        raise InputError(
            f"holds {len(series)} spectroscopy series ({', '.join(series.values()):.200}); "
            "name a folder that holds one"
        )
    # A series exported twice into one folder must not count double.
    return list({(one.number, one.samples): one for one in found}.values())


def inspect(file: Path) -> Instance | None:
    """None for what is not spectroscopy. spec2nii checks neither the length nor the maker."""
    import pydicom
    from nibabel.nicom import csareader

    with file.open("rb") as stream:
        if not is_dicom(stream.read(132)):
            return None
    dataset = pydicom.dcmread(file, stop_before_pixels=True)
    sop_class = dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID
    if sop_class not in _SAMPLES_TAG:
        return None
    te_ms = None
    if sop_class == _PRIVATE_CLASS:
        csa: Any = csareader.get_csa_header(dataset)  # type: ignore[no-untyped-call]
        items = {key: tag["items"][0] for key, tag in (csa or {"tags": {}})["tags"].items() if tag["items"]}
        if csa and "ImagedNucleus" not in items:  # this class also carries tensors and physiology logs
            return None
        fields: Any = items
        te_ms = items.get("EchoTime")
    else:
        fields = dataset
    if _SAMPLES_TAG[sop_class] not in dataset:
        raise InputError("truncated: the samples are missing")
    maker = str(dataset.get("Manufacturer") or "Siemens")
    if "siemens" not in maker.lower():
        raise InputError(f"Manufacturer: only Siemens DICOM can be read, and this is from {maker:.40}")
    refuse_grid([int(fields.get(key) or 1) for key in ("Columns", "Rows")])
    samples = dataset[_SAMPLES_TAG[sop_class]].value or b""
    points, held = fields.get("DataPointColumns"), len(samples) // _BYTES_PER_POINT
    if points and held < points:
        raise InputError(f"truncated: DataPointColumns is {points}, but {held} points follow")
    if points and held > points:
        raise InputError(f"holds {held / points:g} frames; only one FID in each file can be read")
    number = dataset.get("InstanceNumber")
    name = f"{dataset.get('SeriesNumber') or ''} {dataset.get('SeriesDescription') or ''}".strip()
    uid = f"{dataset.get('SeriesNumber')} {dataset.get('SeriesInstanceUID')}"
    protocol = _protocol(file)
    sequence = protocol.get("tSequenceFileName", "").lower()
    size = _series_size(dataset, protocol) if _COUNTABLE_SEQUENCE.search(sequence) else None
    alone = sop_class == _STANDARD_CLASS or "dkd" not in sequence
    return Instance(file, uid, name, None if number is None else int(number), samples, te_ms, size, alone)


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
    warning = (
        f"te_ms: {summed_ms:g} is the sum of the protocol's echo times, but EchoTime says {console_ms:g}"
    )
    return replace(scan, warnings=(*scan.warnings, warning))
