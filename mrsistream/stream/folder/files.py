"""What a file in the watched folder holds, and whether all of it is there yet."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mrsistream.io.dicom.instance import Instance, inspect, is_dicom
from mrsistream.io.dicom.series import announcing
from mrsistream.io.nifti.header import own_keys
from mrsistream.io.nifti.read import named_siblings, peek_keys
from mrsistream.io.read import FORMATS, read_scan
from mrsistream.io.sample_checks import examined
from mrsistream.io.store.scan_file import is_stored_scan
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.errors import InputError
from mrsistream.model.finding import doubt, without_flags
from mrsistream.model.scan import Scan, noting

_HEAD_BYTES = 4096
_TAIL_BYTES = 1024  # more than the padding of a twix file
_HOLE_POINTS = 32
_ZEROS = "the file has zeros in place of samples: it was zero-filled, or never written in full"


@dataclass(frozen=True)
class Inspection:
    """With neither a scan nor an instance, there is nothing to take."""

    scan: Scan | None = None
    instance: Instance | None = None
    """For a DICOM file. It has a scan too if it is one transient, which needs no other file to be read."""
    may_grow: bool = False
    """Whether to wait for more of the file, or for its companions, before acting on this."""
    problem: str | None = None
    dicom: bool = False

    @property
    def is_cut_dicom(self) -> bool:
        return self.dicom and self.may_grow and bool(self.problem or self.instance)


def examine(path: Path) -> Inspection:
    """Raises OSError if the file cannot be opened. No text in the finding names the file."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        tail = file.read()
    # A gzip file ends with its length. Zeros in place of its last bytes can inflate without an error.
    blank_tail = not any(tail[-4:] if head.startswith(b"\x1f\x8b") else tail)
    siblings: list[Path] = []
    try:
        if is_dicom(head):
            return replace(_examine_dicom(path, blank_tail), dicom=True)
        if is_stored_scan(path):
            return Inspection()
        if not any(known.recognises(path, head) for known in FORMATS):
            return Inspection(may_grow=len(head) < _HEAD_BYTES or not any(head[-16:]) or blank_tail)
        with quietly():
            keys = peek_keys(path)
        if own_keys(keys).get("Kind"):  # a reference or noise file, which its main file brings along
            return Inspection()
        siblings = list(named_siblings(path, keys).values())
        lacks_part = not all(sibling.is_file() for sibling in siblings) or _spar_is_cut(path)
        with quietly():
            scan = read_scan(path)
    except Exception as error:  # the libraries meet half a file with every kind of exception
        cause = without_flags(error) if isinstance(error, InputError) else f"damaged ({type(error).__name__})"
        return Inspection(may_grow=True, problem=_unnamed(cause, path, siblings), dicom=is_dicom(head))
    # Zeros are doubted first: a file that is still being filled looks like a scan that was stopped early.
    may_grow = _doubting_zeros(Inspection(scan)).may_grow or blank_tail or lacks_part
    scan = examined(scan)
    findings = [replace(one, message=_unnamed(one.message, path, siblings)) for one in scan.findings]
    return Inspection(noting(replace(scan, warnings=()), *findings), may_grow=may_grow)


def _examine_dicom(path: Path, blank_tail: bool) -> Inspection:
    with quietly():
        instance = inspect(path)
    if instance is None:
        return Inspection(may_grow=blank_tail)
    if instance.stands_alone and len((scan := read_scan(path)).transients) == 1:
        return _doubting_zeros(Inspection(announcing(scan, instance.series_size), instance))
    return Inspection(instance=instance, may_grow=not any(instance.samples[-4:]))


def _spar_is_cut(path: Path) -> bool:
    """Half a SPAR can be read, with the voxel's place missing. A whole one ends in a rule of dashes."""
    if path.suffix.lower() not in (".sdat", ".spar"):
        return False
    wanted = f"{path.stem}.spar".lower()
    spars = (other for other in path.parent.iterdir() if other.name.lower() == wanted)
    return any(not re.search(rb"---\s*\n\s*\Z", spar.read_bytes()) for spar in spars)


def _doubting_zeros(inspection: Inspection) -> Inspection:
    """A preallocated file reads well before it is whole. Noise is never exactly zero, but its rest is."""
    scan = inspection.scan
    if scan is None or not any(
        not one.samples[-1, -1:].imag.all() or np.count_nonzero(one.samples == 0) >= _HOLE_POINTS
        for one in scan.transients
    ):
        return inspection
    if inspection.instance is None:
        scan = noting(scan, doubt("incomplete", _ZEROS))
    return replace(inspection, scan=scan, may_grow=True, problem=_ZEROS)


def _unnamed(text: str, path: Path, siblings: list[Path]) -> str:
    """File and folder names often carry the patient's."""
    text = text.removeprefix(f"{path}: ").replace(str(path), "the file").replace(str(path.parent), "")
    for sibling in siblings:
        text = text.replace(sibling.name, "its companion file")
    text = re.sub(rf"(?<!\w){re.escape(path.stem)}(\.[A-Za-z]\w*)", r"*\1", text, flags=re.IGNORECASE)
    return re.sub(rf"(?<!\w){re.escape(path.name)}(?!\w)", "the file", text)
