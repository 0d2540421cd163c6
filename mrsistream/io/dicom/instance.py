"""One spectroscopy DICOM file: what it says of itself and of its series."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mrsistream.io.dicom.fields import (
    PHILIPS_CLASS,
    SAMPLES_TAG,
    SIEMENS_CLASS,
    Fields,
    file_fields,
    first,
    frame_fields,
    samples_shape,
)
from mrsistream.io.dicom.settings import Setup, setup_of
from mrsistream.model.errors import InputError

SAVE_ALL_ROLES = ("ref", "ecc", "noecc")
"""The endings of the series that Siemens' "save all" makes of one scan, in the order of their numbers."""

_LONGEST_FILE_META_BYTES = 4096
_ENTRY = re.compile(
    rb"\n(lAverages|lRepetitions|tSequenceFileName|ucUncombImages"
    rb"|sSpecPara\.(?:lAutoRefScanMode|lAutoRefScanNo|dDeltaFrequency))\s*=\s*(\S+)"
)
_ELEMENT = re.compile(rb'aRxCoilSelectData\[0\]\.asList\[\d+\]\.sCoilElementID\.tElement\s*=\s*"+([^"\s]+)')
# Editing and research sequences write more files than they have averages.
_COUNTABLE_SEQUENCE = re.compile(r"%siemensseq%\W+svs_(se|st|slaser)\b")
_SAVE_ALL = re.compile(rf"(.*)_({'|'.join(SAVE_ALL_ROLES)})", re.IGNORECASE)
_XA_CREATOR = "SIEMENS MR SDI 02"
_WATER_PPM = (4.6, 4.8)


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
    """False where it takes other files to sort out references, cycles, slices or coil elements."""
    suits_spec2nii: bool = True
    """False where it would fail, or take several FIDs for one."""
    grid_position: str | None = None
    """Tells the slices of a grid apart."""
    study_uid: str = ""
    setup: Setup = field(default_factory=Setup)
    """Of its first frame."""
    dkd_references: int | None = None
    """For CMRR's `dkd` sequences before XA: the protocol's count of references, which lie among the files."""
    coil: str = ""
    """Siemens' name for the element that it is from, or for those that were combined."""
    elements: frozenset[str] = frozenset()
    """Those that the protocol switches on."""
    save_all: tuple[str, str] | None = None
    """The name of its scan, and its role among `SAVE_ALL_ROLES`."""
    eddy_corrected: bool = False
    receiver_ppm: float | None = None
    """Where it is stated to be anywhere but on water."""


def distinct(instances: Iterable[Instance]) -> list[Instance]:
    """In order, and each once: a series exported twice into one folder must not count double."""
    files = {(one.number, one.coil, one.samples): one for one in instances}
    return sorted(files.values(), key=lambda one: one.number or 0)


def is_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM"


def dataset_of(file: Path) -> Any:
    import pydicom

    # From memory, where an element that claims gigabytes allocates nothing.
    return pydicom.dcmread(io.BytesIO(file.read_bytes()), stop_before_pixels=True)


def sop_class_of(dataset: Any) -> str:
    return str(dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID)


def inspect(file: Path) -> Instance | None:
    """None for what is not spectroscopy. spec2nii checks neither the length nor the maker."""
    if not _may_be_spectroscopy(file):
        return None
    dataset = dataset_of(file)
    sop_class = sop_class_of(dataset)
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
    frames, rows, columns, steps, _ = samples_shape(fields, len(samples))
    number, is_grid = dataset.get("InstanceNumber"), rows * columns > 1
    description = str(first(fields, "SeriesDescription", "ProtocolName") or "").strip()
    protocol, elements = _protocol(file)
    sequence = protocol.get("tSequenceFileName", "").lower()
    private = sop_class == SIEMENS_CLASS
    siemens = private or "siemens" in str(fields.get("Manufacturer", "Siemens")).lower()
    whole = steps == 1 and frames == (fields.get("NumberOfFrames") if private else 1)
    dkd = private and "dkd" in sequence
    coil = _coil(dataset, fields)
    uncombined = protocol.get("ucUncombImages") in ("0x1", "1") or {coil} < elements
    countable = frames * steps == 1 and not (is_grid or uncombined) and _COUNTABLE_SEQUENCE.search(sequence)
    named = _SAVE_ALL.fullmatch(description) if siemens else None
    role = named and named[2].lower()
    corrected = role == "ecc" if role else siemens and fields.get("WaterReferencedPhaseCorrection") == "YES"
    return Instance(
        path=file,
        series_uid=f"{dataset.get('SeriesNumber')} {dataset.get('SeriesInstanceUID')}",
        series_name=f"{fields.get('SeriesNumber', '?')} {description}".strip(),
        number=None if number is None else int(number),
        samples=samples,
        te_ms=first(fields, "EchoTime") if private else None,
        series_size=_series_size(dataset, protocol) if countable else None,
        # The files of a grid may be its slices, and Philips' may be each other's references.
        stands_alone=not (dkd or is_grid or uncombined or named or sop_class == PHILIPS_CLASS),
        suits_spec2nii=siemens and whole and fields.get("SignalDomainColumns") != "FREQUENCY",
        grid_position=str(fields.get("ImagePositionPatient")) if is_grid else None,
        study_uid=str(dataset.get("StudyInstanceUID") or ""),
        setup=setup_of(fields, next(frame_fields(dataset, frames)), dataset, is_grid),
        dkd_references=int(protocol.get("sSpecPara.lAutoRefScanNo", 0)) if dkd else None,
        coil=coil,
        elements=elements,
        save_all=(named[1], named[2].lower()) if named else None,
        eddy_corrected=corrected,
        receiver_ppm=_receiver_ppm(fields, protocol),
    )


def _may_be_spectroscopy(file: Path) -> bool:
    """A quick look, which spares reading the images of a whole examination."""
    with file.open("rb") as stream:
        head = stream.read(_LONGEST_FILE_META_BYTES)
    is_cut = len(head) < _LONGEST_FILE_META_BYTES
    return is_dicom(head) and (is_cut or any(sop_class.encode() in head for sop_class in SAMPLES_TAG))


def _protocol(file: Path) -> tuple[dict[str, str], frozenset[str]]:
    """A few entries, and the coil elements. Every software line embeds them as text, each in another tag."""
    content = file.read_bytes()
    entries = {key.decode(): value.decode("latin-1") for key, value in _ENTRY.findall(content)}
    return entries, frozenset(name.decode("latin-1") for name in _ELEMENT.findall(content))


def _series_size(dataset: Any, protocol: dict[str, str]) -> int | None:
    try:
        in_this_file = int(dataset.SharedFunctionalGroupsSequence[0].MRAveragesSequence[0].NumberOfAverages)
        averages, measurements = int(protocol["lAverages"]), int(protocol.get("lRepetitions", 0)) + 1
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    if protocol.get("sSpecPara.lAutoRefScanMode", "1") != "1":  # reference scans may add files
        return None
    return {1: averages * measurements, averages: measurements}.get(in_this_file) or None


def _coil(dataset: Any, fields: Fields) -> str:
    name = first(fields, "ImaCoilString")
    with suppress(AttributeError, LookupError, TypeError):  # XA keeps it in a private item of the frame
        frame = dataset.PerFrameFunctionalGroupsSequence[0].private_block(0x21, _XA_CREATOR)[0xFE][0]
        name = frame.private_block(0x21, _XA_CREATOR)[0x4F].value
    return str(name or "").rpartition(":")[2].strip()  # as in "C:CH1-8"


def _receiver_ppm(fields: Fields, protocol: dict[str, str]) -> float | None:
    """Each maker has its own figure for water, and the other exports of a scan have none."""
    try:
        stated_ppm = float(first(fields, "ChemicalShiftReference"))
        # Siemens' delta frequency moves the pulses, and leaves the receiver on water.
        unmoved_ppm = stated_ppm - float(protocol.get("sSpecPara.dDeltaFrequency", 0))
    except (TypeError, ValueError):
        return None
    on_water = any(_WATER_PPM[0] <= round(ppm, 3) <= _WATER_PPM[1] for ppm in (stated_ppm, unmoved_ppm))
    return stated_ppm if abs(stated_ppm) > 0 and not on_water else None
