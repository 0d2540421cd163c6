"""What QA reads from a scan's header."""

import numpy as np

from mrsistream.model.scan import ScanHeader

Triple = tuple[float, float, float]

_LARGEST_VOXEL_MM = 200


def localised_voxel_mm(header: ScanHeader) -> Triple | None:
    """None for an unlocalised scan, to which formats give a huge voxel."""
    return header.voxel_mm if header.voxel_mm and max(header.voxel_mm) < _LARGEST_VOXEL_MM else None


def position_mm(header: ScanHeader) -> Triple | None:
    """Of the voxel's centre, or the grid's."""
    if header.affine_mm is None:
        return None
    middle = (np.array(header.grid or (1, 1, 1)) - 1) / 2
    x, y, z = (np.array(header.affine_mm)[:3] @ [*middle, 1]).tolist()
    return x, y, z


def timing_ms(header: ScanHeader) -> tuple[float, float]:
    """TE and TR, rounded so that they can be compared."""
    return round(header.te_ms or 0, 1), round(header.tr_ms or 0, 1)
