"""What makes a transient unusable, whatever the others hold."""

import numpy as np

from mrsistream.averaging.outliers import DROPOUT
from mrsistream.model.scan import MIN_POINTS, ScanHeader, Transient

_LARGEST_SAMPLE = 1e15


def fault_of(transient: Transient, header: ScanHeader) -> str | None:
    coils, points = transient.samples.shape
    if (points, coils) == (header.coils, header.points) and coils != points:
        return "wrong number of coils: the samples are (points, coils), not (coils, points)"
    if coils != header.coils:
        return f"wrong number of coils: {coils}, not {header.coils}"
    if points != header.points and (transient.kind == "signal" or points < MIN_POINTS):
        return f"wrong length: {points} points, not {header.points}"
    if misplaced := _misplacement(transient, header):
        return misplaced
    parts = transient.samples.view(np.float32)
    largest = max(parts.max(), -parts.min())
    if not largest < _LARGEST_SAMPLE:
        return "invalid samples: NaN, infinite or absurdly large"
    return None if largest else DROPOUT


def _misplacement(transient: Transient, header: ScanHeader) -> str | None:
    cell, grid = transient.cell, header.grid
    if cell is None:
        return "no cell, which a grid's transient needs" if grid and transient.kind == "signal" else None
    if all(0 <= at < size for at, size in zip(cell, grid or (1, 1, 1), strict=True)):
        return None
    return "cell outside the grid" if grid else "has a cell, but the header has no grid"
