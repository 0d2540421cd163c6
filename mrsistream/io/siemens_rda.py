"""Siemens RDA: a text header, then one averaged FID."""

import re
from pathlib import Path

from mrsistream.io.mrs_layout import refuse_grid
from mrsistream.io.vendor import STEM, quietly, scan_from_parts
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan

_BYTES_PER_POINT = 16


def recognises(path: Path, head: bytes) -> bool:
    return b">>> Begin of header <<<" in head[:32]


def read(path: Path) -> Scan:
    # spec2nii takes whatever follows the header as the FID, so a cut file would pass for a shorter one.
    text, end, samples = path.read_bytes().partition(b">>> End of header <<<\r\n")
    if not end:
        raise InputError("truncated: the header has no end")
    refuse_grid([_count(text, f"CSIMatrixSize[{axis}]") for axis in range(3)])
    points = _count(text, "VectorSize")
    if len(samples) != points * _BYTES_PER_POINT:
        held = len(samples) // _BYTES_PER_POINT
        raise InputError(f"truncated or damaged: VectorSize is {points}, but {held} points follow")
    with quietly():
        from spec2nii.Siemens.rda import convert_rda

        return scan_from_parts(*convert_rda(path, STEM, False))


def _count(text: bytes, key: str) -> int:
    found = re.search(rf"^{re.escape(key)}: *(\d+)", text.decode("latin-1"), re.MULTILINE)
    if found is None:
        raise InputError(f"{key}: missing from the header")
    return int(found[1])
