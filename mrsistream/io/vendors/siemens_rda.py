"""Siemens RDA: a text header, then one averaged FID for each voxel."""

import math
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from mrsistream.io.text import decode_text
from mrsistream.io.vendors.via_spec2nii import STEM, quietly, scan_from_parts
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan

_BEGIN, _END = b">>> Begin of header <<<", b">>> End of header <<<"
_BYTES_PER_POINT = 16
_GRID_KEYS = tuple(f"CSIMatrixSize[{axis}]" for axis in range(3))
# spec2nii insists on these, which other software versions and anonymisers leave out.
_DEFAULTS = {
    **dict.fromkeys(("TI", "TM", "FlipAngle"), "0"),
    **dict.fromkeys(_GRID_KEYS, "1"),
    **dict.fromkeys(
        ("ModelName", "DeviceSerialNumber", "SoftwareVersion[0]", "InstitutionName", "TransmitCoil"), ""
    ),
}


def recognises(path: Path, head: bytes) -> bool:
    return _BEGIN in head[:64]


def read(path: Path) -> Scan:
    text, end, rest = path.read_bytes().partition(_END)
    if not end:
        raise InputError("truncated: the header has no end")
    fields = _fields(text)
    shape = [_count(fields, key) for key in (*_GRID_KEYS, "VectorSize")]
    # spec2nii would take a cut FID for a shorter one. Samples may start with any byte, so count from the end.
    needed = math.prod(shape) * _BYTES_PER_POINT
    gap, samples = rest[:-needed], rest[-needed:]
    if not (gap.isspace() and gap.endswith(b"\r\n" if text.endswith(b"\r\n") else text[-1:])):
        raise InputError(
            f"truncated or damaged: CSIMatrixSize and VectorSize are {' x '.join(map(str, shape))}, "
            f"but the file does not end in their {needed} bytes"
        )
    for key in ("MRFrequency", "DwellTime", "TE", "TR", "Nucleus"):
        if key not in fields:
            raise InputError(f"{key}: missing from the header")
    if shape[2] > 1 and "PixelSpacing3D" in fields:  # the step between slices, whatever the slab
        fields["SliceThickness"] = fields["PixelSpacing3D"]

    # spec2nii reads only from a path, guesses the encoding line by line, and fails on any odd line.
    lines = (f"{key}: {value}".encode() for key, value in fields.items())
    with quietly(), TemporaryDirectory() as folder:
        from spec2nii.Siemens.rda import convert_rda

        tidied = Path(folder, "scan.rda")
        tidied.write_bytes(b"\r\n".join((_BEGIN, *lines, _END, samples)))
        return scan_from_parts(*convert_rda(tidied, STEM, False))


def _fields(text: bytes) -> dict[str, str]:
    entries = re.findall(r"^\s*([\w\[\],]+)[ \t]*:(.*)$", decode_text(text), re.MULTILINE)
    return _DEFAULTS | {key: value.strip() for key, value in entries if value.strip()}


def _count(fields: dict[str, str], key: str) -> int:
    found = re.fullmatch(r"(\d{1,18})([.,]0*)?", fields.get(key, ""))
    if found is None:
        raise InputError(f"{key}: missing from the header, or not a whole number")
    fields[key] = str(max(int(found[1]), 1))
    return int(fields[key])
