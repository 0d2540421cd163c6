"""Philips SDAT (the samples) and SPAR (their text header). Either file of the pair will do."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.nifti.header import UNLOCALISED_MM
from mrsistream.io.text import decode_text
from mrsistream.io.vendors.philips_grid import box_affine_mm, grid_affine_mm, grid_of, is_grid
from mrsistream.io.vendors.via_spec2nii import quietly, scan_from_spec2nii
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import VOI, Scan, noting

_BYTES_PER_POINT = 8
_REQUIRED = ("samples", "rows", "sample_frequency", "synthesizer_frequency", "echo_time", "repetition_time")
# spec2nii insists on these, which older headers lack.
_DEFAULTS = {
    "spectrum_inversion_time": 0,
    "offset_frequency": 0,
    "patient_position": "",
    "patient_orientation": "",
}
_TEXT_KEYS = ("scan_id", "equipment_sw_verions", "patient_")  # Philips' spelling
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def recognises(path: Path, head: bytes) -> bool:
    return _is_spar(head) or path.suffix.lower() in (".sdat", ".spar")


def read(path: Path) -> Scan:
    if path.suffix.lower() == ".sdat":
        sdat, spar = path, _partner(path, ".spar")
    else:
        sdat, spar = _partner(path, ".sdat"), path
    parameters = _parameters(spar)
    if str(parameters.get("scan_id")).lower() == "hyper":
        raise InputError("holds several scans (HYPER); split it with spec2nii, and open one")
    points, rows = int(parameters["samples"]), int(parameters["rows"])
    needed, size = points * rows * _BYTES_PER_POINT, sdat.stat().st_size
    imaging = is_grid(parameters)
    if size != needed and not (imaging and size > needed and size % needed == 0):
        raise InputError(
            f"truncated or mismatched: {rows} rows of {points} samples need {needed} bytes, "
            f"but {sdat.name} has {size}"
        )
    grid, findings = grid_of(parameters, rows * size // needed) if imaging else ((1, 1, 1), [])
    with quietly():
        from nifti_mrs.create_nmrs import gen_nifti_mrs_hdr_ext
        from spec2nii.Philips import philips

        keys = philips.spar_to_nmrs_hdrext(parameters)
        keys.set_dim_info(0, "DIM_DYN")
        affine = grid_affine_mm(parameters, grid) if imaging else None
        if parameters.get("volume_selection_enable") == "yes":
            if not imaging:
                affine = philips._philips_orientation(parameters)
            elif (box := box_affine_mm(parameters)) is not None:
                keys.set_standard_def(VOI, box.tolist())
        if affine is None:
            affine = np.diag([UNLOCALISED_MM] * 3 + [1])
        samples = _from_vax(sdat.read_bytes()).reshape(-1, *grid[::-1], points).transpose(3, 2, 1, 4, 0)
        # This conjugates, as it must: Philips' frequencies run the other way.
        image = gen_nifti_mrs_hdr_ext(samples, 1 / parameters["sample_frequency"], keys, affine)
        scan = scan_from_spec2nii(image)
    return noting(scan, *findings)


def _from_vax(content: bytes) -> ComplexArray:
    """VAX floats are IEEE's with the halves swapped, over 4. spec2nii's loop takes seconds for a slice."""
    halves = np.frombuffer(content, "<u2").reshape(-1, 2)
    values = np.ascontiguousarray(halves[:, ::-1]).view("<f4").ravel() / np.float32(4)
    values[halves[:, 0] & 0x7F80 == 0] = 0
    return np.asarray(values.view(np.complex64))


def _is_spar(head: bytes) -> bool:
    return re.search(rb"^synthesizer_frequency\s*:", head, re.MULTILINE) is not None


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
            key = key.removeprefix("SUN_")  # as older headers name the dimensions
            is_number = not key.startswith(_TEXT_KEYS) and _NUMBER.fullmatch(value)
            parameters[key] = float(value.replace(",", ".")) if is_number else value
    for key in _REQUIRED:
        if not isinstance(parameters.get(key), float):
            raise InputError(f"{key}: missing from {spar.name}, or not a number")
    for key in ("samples", "rows", "sample_frequency"):
        if not 1 <= parameters[key] < 2**53:
            raise InputError(f"{key}: {parameters[key]:g} in {spar.name} is impossible")
    return parameters
