"""The grid of voxels that a Philips SPAR describes."""

from typing import Any

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark

_PROFILE_KEYS = ("nr_phase_encoding_profiles", "nr_of_phase_encoding_profiles_ky")
_AXES = ("lr", "ap", "cc")
_UNSET_MM = 1e4  # Philips writes 1.7e38 for a value that was not set


def is_grid(parameters: dict[str, Any]) -> bool:
    """Older single-voxel headers also enable phase encoding, with one profile."""
    rows = parameters["rows"]
    profiles = [parameters.get(key, rows) for key in _PROFILE_KEYS]
    return bool(parameters.get("phase_encoding_enable") == "yes" and rows > 1 and max(profiles) > 1)


def grid_of(parameters: dict[str, Any], rows_held: int) -> tuple[tuple[int, int, int], list[Finding]]:
    """The size of the grid, and warnings. `rows` may count one slice alone, so the SDAT has a say."""
    rows = int(parameters["rows"])
    for keys in (("dim2_pnts", "dim3_pnts"), _PROFILE_KEYS):
        columns, lines = (int(parameters.get(key, 1)) for key in keys)
        if min(columns, lines) > 0 and columns * lines > 1 and rows % (columns * lines) == 0:
            break
    else:
        raise InputError(f"dim2_pnts, dim3_pnts: the grid (MRSI) that they give does not fit {rows} rows")
    stated = int(max(parameters.get(key, 1) for key in ("nr_of_slices_for_multislice", "dim4_pnts")))
    planes = rows_held // (columns * lines)
    findings = [
        remark(
            "position",
            "the place and direction of a Philips grid are unconfirmed",
            "check them against an image",
        )
    ]
    if stated > 1 and planes % stated == 0:
        return (columns, lines, stated), findings
    if 1 < rows_held // rows < stated:
        raise InputError(f"truncated: the SPAR counts {stated} slices, but the SDAT has {rows_held // rows}")
    slices = rows_held // rows
    if (
        parameters.get("time_series_enable") != "yes"
    ):  # repeats taken for slices do less harm than the reverse
        slices = planes
    if slices != max(stated, 1):
        findings.append(
            remark(
                "layout", f"the SPAR's count of slices is {stated}, but the SDAT has {slices}, which are read"
            )
        )
    return (columns, lines, slices), findings


def grid_affine_mm(parameters: dict[str, Any], grid: tuple[int, int, int]) -> FloatArray | None:
    """Square voxels that run to the left, the back and the head, about the centre of the slab."""
    from spec2nii.Philips.philips import _philips_orientation

    side_mm = parameters.get("phase_encoding_fov", 0) / grid[0]
    step_mm = (grid[2] > 1 and parameters.get("slice_distance")) or parameters.get("slice_thickness", 0)
    if not (0 < side_mm < _UNSET_MM and 0 < step_mm < _UNSET_MM):
        return None
    box = {"lr_size": -side_mm, "ap_size": -side_mm, "cc_size": step_mm}
    has_own = all(abs(parameters.get(f"si_{axis}_off_center", _UNSET_MM)) < _UNSET_MM for axis in _AXES)
    for axis in _AXES:
        for key, own_key in (("off_center", "off_center"), ("angulation", "off_angulation")):
            box[f"{axis}_{key}"] = parameters.get(f"si_{axis}_{own_key}" if has_own else f"{axis}_{key}", 0)
    affine: FloatArray = _philips_orientation(box)
    affine[:3, 3] -= affine[:3, :3] @ (np.array(grid) - 1) / 2
    return affine


def box_affine_mm(parameters: dict[str, Any]) -> FloatArray | None:
    """The selected volume, as if it were one voxel."""
    from spec2nii.Philips.philips import _philips_orientation

    keys = [f"{axis}_{key}" for axis in _AXES for key in ("size", "off_center", "angulation")]
    given = all(abs(parameters.get(key, _UNSET_MM)) < _UNSET_MM for key in keys)
    return np.asarray(_philips_orientation(parameters)) if given else None
