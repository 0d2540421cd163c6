"""A scan from a NIfTI-MRS image, whether that is in a file or was made in memory by spec2nii."""

import math
from collections.abc import Callable
from typing import Any

from mrsistream.io.nifti.dimensions import (
    DESCRIPTIONS,
    count_coils,
    descriptions,
    dimensions,
    layout_findings,
    looks_repeated,
    unpack,
)
from mrsistream.io.nifti.header import OWN_KEY, Keys, header_from_keys
from mrsistream.io.nifti.position import AT_ISOCENTRE, read_position
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan

MAX_SAMPLES_GB = 16
_PER_SECOND = {"msec": 1e3, "usec": 1e6}
_MM_PER_UNIT = {"meter": 1e3, "micron": 1e-3}


def scan_from_image(nifti_header: Any, keys: Keys, load_samples: Callable[[], ComplexArray]) -> Scan:
    """The samples, as stored, are loaded only once the header has passed its checks."""
    shape = nifti_header.get_data_shape()
    if len(shape) < 4 or nifti_header.get_data_dtype().kind != "c":
        raise InputError(f"expected complex samples in 4 to 7 dimensions, got {shape}")
    if min(shape) < 1:
        raise InputError("holds no samples")
    if (size_gb := math.prod(map(int, shape)) * 8 / 2**30) > MAX_SAMPLES_GB:
        raise InputError(f"claims {size_gb:.0f} GB of samples, {shape}; the limit is {MAX_SAMPLES_GB} GB")
    layout = dimensions(shape, keys)
    space_unit, time_unit = nifti_header.get_xyzt_units()
    if time_unit in ("hz", "ppm", "rads"):
        raise InputError(f"the fourth dimension is in {time_unit}; NIfTI-MRS must hold the time domain")
    affine_mm, at_isocentre = read_position(nifti_header, _MM_PER_UNIT.get(space_unit, 1), OWN_KEY in keys)
    found = {DESCRIPTIONS: descriptions(layout, keys), AT_ISOCENTRE: at_isocentre}
    header = header_from_keys(
        keys | {key: value for key, value in found.items() if value},
        points=shape[3],
        coils=count_coils(layout),
        # By way of text, so that NIfTI-1's 32-bit 0.0005 does not become 0.00050000002.
        dwell_s=float(str(nifti_header["pixdim"][4])) / _PER_SECOND.get(time_unit, 1),
        affine_mm=affine_mm,
        voxels=shape[:3],
    )
    samples, findings = load_samples(), layout_findings(layout, keys)
    if not keys.get("dim_5") and looks_repeated(samples):
        keys, header = {**keys, "dim_5": "DIM_DYN"}, header.model_copy(update={"coils": 1})
        findings = (
            remark(
                "layout",
                "dim_5 has no tag, and is read as repeats, not coils: its steps are alike in size and phase",
            ),
            *layout_findings(dimensions(shape, keys), keys),
        )
    return Scan(header, unpack(samples, keys, header.k_space), findings)
