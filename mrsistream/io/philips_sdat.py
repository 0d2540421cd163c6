"""Philips SDAT (the samples) and SPAR (their text header). Either file of the pair will do."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.mrs_header import UNLOCALISED_MM
from mrsistream.io.text import decode_text
from mrsistream.io.vendor import quietly, scan_from_spec2nii
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan

_BYTES_PER_POINT = 8
_REQUIRED = ("samples", "rows", "sample_frequency", "synthesizer_frequency", "echo_time", "repetition_time")
# spec2nii insists on these, which older headers lack.
_DEFAULTS = {
    "spectrum_inversion_time": 0,
    "offset_frequency": 0,
    "patient_position": "",
    "patient_orientation": "",
}
_TEXT_KEYS = (
    "scan_id",
    "equipment_sw_verions",
    "patient_position",
    "patient_orientation",
)  # Philips' spelling
_PROFILE_KEYS = ("nr_phase_encoding_profiles", "nr_of_phase_encoding_profiles_ky")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")


def recognises(path: Path, head: bytes) -> bool:
    return _is_spar(head) or path.suffix.lower() in (".sdat", ".spar")


def read(path: Path) -> Scan:
    if path.suffix.lower() == ".sdat":
        sdat, spar = path, _partner(path, ".spar")
    else:
        sdat, spar = _partner(path, ".sdat"), path
    parameters = _parameters(spar)
    if _is_grid(parameters):
        raise InputError("holds a grid of voxels (MRSI); only single-voxel scans can be read")
    if str(parameters.get("scan_id")).lower() == "hyper":
        raise InputError("holds several scans (HYPER); split it with spec2nii, and open one")
    points, rows = int(parameters["samples"]), int(parameters["rows"])
    needed, size = points * rows * _BYTES_PER_POINT, sdat.stat().st_size
    if size != needed:
        raise InputError(
            f"truncated or mismatched: {rows} rows of {points} samples need {needed} bytes, "
            f"but {sdat.name} has {size}"
        )
    with quietly():
        from nifti_mrs.create_nmrs import gen_nifti_mrs_hdr_ext
        from spec2nii.Philips import philips

        keys = philips.spar_to_nmrs_hdrext(parameters)
        keys.set_dim_info(0, "DIM_DYN")
        localised = parameters.get("volume_selection_enable") == "yes"
        affine = (
            philips._philips_orientation(parameters) if localised else np.diag([UNLOCALISED_MM] * 3 + [1])
        )
        samples = philips.read_sdat(sdat, points, rows).reshape(1, 1, 1, points, rows)
        # This conjugates, as it must: Philips' frequencies run the other way.
        image = gen_nifti_mrs_hdr_ext(samples, 1 / parameters["sample_frequency"], keys, affine)
        return scan_from_spec2nii(image)


def _is_spar(head: bytes) -> bool:
    return re.search(rb"^synthesizer_frequency\s*:", head, re.MULTILINE) is not None


def _is_grid(parameters: dict[str, Any]) -> bool:
    """Older single-voxel headers also enable phase encoding, with one profile."""
    rows = parameters["rows"]
    profiles = [parameters.get(key, rows) for key in _PROFILE_KEYS]
    return bool(parameters.get("phase_encoding_enable") == "yes" and rows > 1 and max(profiles) > 1)


def _partner(path: Path, suffix: str) -> Path:
    wanted = path.stem + suffix
    found = [other for other in path.parent.iterdir() if other.name.lower() == wanted.lower()]
    if not found:
        raise InputError(f"needs {path.stem}{suffix.upper()} beside it")
    return min(found, key=lambda other: other.stem != path.stem)


def _parameters(spar: Path) -> dict[str, Any]:
    """spec2nii's own parser takes a decimal comma for a tuple, and a numeric scan name for a number."""
    text = decode_text(spar.read_bytes())
    parameters: dict[str, Any] = dict(_DEFAULTS)
    for line in text.splitlines():
        key, colon, value = (part.strip(' \t"') for part in line.partition(":"))
        if colon and value and not key.startswith("!"):
            is_number = key not in _TEXT_KEYS and _NUMBER.fullmatch(value)
            parameters[key] = float(value.replace(",", ".")) if is_number else value
    for key in _REQUIRED:
        if not isinstance(parameters.get(key), float):
            raise InputError(f"{key}: missing from {spar.name}, or not a number")
    return parameters
