"""Where the voxels of a spectroscopy DICOM file lie. The axes are those that spec2nii would choose."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrsistream.io.dicom.fields import Fields
from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError

_TO_NIFTI = np.diag([-1.0, -1.0, 1.0, 1.0])  # from left, posterior, head
_PLANE_KEYS = ("ImageOrientationPatient", "ImagePositionPatient", "PixelSpacing", "SliceThickness")
_TOLERANCE_MM = 0.1


def slice_indices(frames: Sequence[Fields]) -> list[int]:
    """The slice of each frame of a grid. Frames in one place are repeats."""
    if not all(map(_has_plane, frames)):
        if len(frames) > 1:
            raise InputError("ImagePositionPatient: missing, so slices cannot be told from repeats")
        return [0]
    normal = _plane(frames[0])[:3, 2]
    heights_mm = np.array([_plane(frame)[:3, 3] @ normal / np.linalg.norm(normal) for frame in frames])
    ordered_mm = np.sort(heights_mm)
    levels_mm = ordered_mm[np.diff(ordered_mm, prepend=-np.inf) > _TOLERANCE_MM]
    if len(levels_mm) > 2 and np.ptp(np.diff(levels_mm)) > _TOLERANCE_MM:
        raise InputError("ImagePositionPatient: the slices are unevenly spaced; one may be missing")
    return [int(index) - 1 for index in np.searchsorted(levels_mm, heights_mm, side="right")]


def affine_mm(slices: Sequence[Fields], dataset: Any, is_grid: bool) -> FloatArray | None:
    """Of the grid with these slices, or of a single voxel. None where the file does not say."""
    fields, slabs = slices[0], dataset.get("VolumeLocalizationSequence") or []
    siemens = "siemens" in str(fields.get("Manufacturer")).lower()
    if not is_grid and fields.get("VolumeLocalizationTechnique") == "NONE" and not siemens:
        return None
    if not is_grid and len(slabs) >= 3 and not (siemens and _has_plane(fields)):
        directions = [-np.array(slab.SlabOrientation, float) for slab in slabs[:2]]
        affine = _box(directions, [slab.SlabThickness for slab in slabs[:3]], slabs[0].MidSlabPosition)
    elif not is_grid and fields.get("lr_size"):
        from spec2nii.Philips.philips import _philips_orientation

        return np.asarray(_philips_orientation(fields))
    elif not is_grid and "VoiPosition" in fields:
        sizes_mm = [fields[key] for key in ("VoiReadoutFoV", "VoiPhaseFoV", "VoiThickness")]
        affine = _box(np.reshape(fields["ImageOrientationPatient"], (2, 3)), sizes_mm, fields["VoiPosition"])
    elif _has_plane(fields):
        affine = _plane(fields)
        if len(slices) > 1:
            affine[:3, 2] = (_plane(slices[-1]) - affine)[:3, 3] / (len(slices) - 1)
    else:
        return None
    return _TO_NIFTI @ affine if np.isfinite(affine).all() and np.linalg.det(affine) else None


def _has_plane(fields: Fields) -> bool:
    return all(fields.get(key) for key in _PLANE_KEYS)


def _plane(fields: Fields) -> FloatArray:
    directions, position_mm, spacing_mm, thickness_mm = (np.array(fields[key], float) for key in _PLANE_KEYS)
    affine = _box(directions.reshape(2, 3), [*spacing_mm[::-1], thickness_mm], position_mm)
    if "SlicesAbovePosition" in fields:  # Siemens' private header gives a corner of the first slice
        if fields.get("NumberOfFrames", 1) > 1:  # they ascend along the nearest of the patient's axes
            affine[:3, 2] *= np.sign(max(affine[:3, 2], key=abs))
        affine[:3, 3] += affine[:3, :3] @ [0.5, 0.5, fields["SlicesAbovePosition"]]
    return affine


def _box(directions: Any, sizes_mm: Any, centre_mm: Any) -> FloatArray:
    affine = np.eye(4)
    affine[:3, :3] = np.transpose([*directions, np.cross(*directions)]) * np.array(sizes_mm, float)
    affine[:3, 3] = centre_mm
    return affine
