"""Where the density-matrix engine samples space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of three lists of positions."""

    positions_mm: tuple[FloatArray, FloatArray, FloatArray]
    weights: tuple[FloatArray | ComplexArray, ...] | None = None
    """For each axis, (sums, positions): weighted sums to take over it. None takes one, the mean."""

    @classmethod
    def midpoints(cls, fov_mm: Sequence[float], counts: int | Sequence[int]) -> Self:
        """The centres of equal cells across a field of view about the origin."""
        x, y, z = (
            ((np.arange(count) + 0.5) / count - 0.5) * width_mm
            for width_mm, count in zip(fov_mm, np.broadcast_to(counts, 3), strict=True)
        )
        return cls((x, y, z))

    def axis_weights(self, axis: int) -> FloatArray | ComplexArray:
        count = len(self.positions_mm[axis])
        return np.full((1, count), 1 / count) if self.weights is None else self.weights[axis]
