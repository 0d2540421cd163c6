"""The voxel's place in a NIfTI header: the qform, whose code 0 says that there is none."""

from typing import Any

import numpy as np

from mrsistream.io.nifti.header import UNLOCALISED_MM
from mrsistream.model.arrays import FloatArray
from mrsistream.model.scan import ScanHeader

AT_ISOCENTRE = "AtIsocentre"
"""A key of `ScanHeader.extra`: the affine looks like a bare size, but its file gave it as a position."""

_SCANNER, _ALIGNED = 1, 2  # higher codes are atlases


def read_position(nifti_header: Any, mm_per_unit: float, is_ours: bool) -> tuple[FloatArray | None, bool]:
    """The affine in mm, and whether it needs AT_ISOCENTRE."""
    has_qform, sform_code = nifti_header["qform_code"] > 0, nifti_header["sform_code"]
    affine: FloatArray = np.diag([*nifti_header["pixdim"][1:4], 1.0])
    if has_qform:
        affine = nifti_header.get_qform()
    # Early converters wrote the position as an sform alone. Beside a qform it serves only as a more exact
    # copy: a quaternion is rounded, and cannot hold the shear that one of our own headers may have.
    if sform_code in (_SCANNER, _ALIGNED):
        sform = nifti_header.get_sform()
        if not has_qform or (is_ours and sform_code == _SCANNER) or np.allclose(sform, affine, 1e-5, 1e-5):
            affine = sform
    affine[:3] *= mm_per_unit
    size_mm = np.linalg.norm(affine[:3, :3], axis=0)
    if not (np.isfinite(affine).all() and 0 < size_mm.min() < 0.99 * UNLOCALISED_MM):
        return None, False
    return affine, bool(has_qform and not is_ours and _is_bare_size(affine))


def set_position(image: Any, header: ScanHeader) -> bool:
    """Whether the header knows so much as the voxel's size."""
    if header.affine_mm is None or np.linalg.det(affine := np.array(header.affine_mm)) == 0:
        return False
    is_placed = header.extra.get(AT_ISOCENTRE) or not _is_bare_size(affine)
    image.set_qform(affine, code=_SCANNER if is_placed else 0)
    # The standard's own library fails on a file without any frame.
    image.set_sform(affine, code=_SCANNER if is_placed else _ALIGNED)
    return True


def _is_bare_size(affine: FloatArray) -> bool:
    """As the readers and the simulator give a voxel that has no place in a scanner."""
    return np.array_equal(affine, np.diag(np.abs(np.diag(affine))))
