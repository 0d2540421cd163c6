"""The cells that give a voxel's signal, placed in the scanner, and what lies in them."""

from collections.abc import Callable

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.phantom.geometry import fractions
from mrsistream.phantom.phantom import Phantom
from mrsistream.phantom.shapes import rotated_axes
from mrsistream.physics.grid import Grid
from mrsistream.scanner.field import in_phantom_mm
from mrsistream.scanner.localisation.sampling import AxisCells
from mrsistream.scanner.shot import Shot

_MODE_ERROR = 4e-3


class Voxel:
    """The product of three rows of cells, less those that give next to nothing."""

    def __init__(
        self,
        rows: list[AxisCells],
        centre_mm: FloatArray,
        axes: FloatArray,
        strength: Callable[[IntArray], FloatArray],
        left_out: float,
    ) -> None:
        """`strength` gives the signal per volume of the cells with some (3, cells) indices.

        The faintest cells go, which together give the share `left_out` of the signal.
        """
        shape = tuple(row.centres_mm.size for row in rows)
        indices = np.indices(shape).reshape(3, -1)
        local_mm = np.stack([row.centres_mm[index] for row, index in zip(rows, indices, strict=True)], axis=1)
        widths_mm = np.stack([row.widths_mm[index] for row, index in zip(rows, indices, strict=True)], axis=1)
        weights = strength(indices) * widths_mm.prod(axis=1)
        faintest = np.argsort(weights, kind="stable")
        kept = np.sort(faintest[np.cumsum(weights[faintest]) >= left_out * weights.sum()])
        self.indices, self.weights = indices[:, kept], weights[kept]
        self.nominal_mm = centre_mm + local_mm[kept] @ axes
        self.volumes_mm3 = widths_mm[kept].prod(axis=1)
        self._rows, self._axes, self._widths_mm = rows, axes, widths_mm[kept].astype(np.float32)
        self._neighbours = _neighbours(self.indices, shape)

    def points_mm(self, shot: Shot) -> FloatArray:
        """A gradient that is too strong selects nearer to the isocentre."""
        points_mm: FloatArray = self.nominal_mm / shot.gradient_scale
        return points_mm

    def shares(self, phantom: Phantom, shot: Shot) -> FloatArray:
        """(compartments, cells)."""
        edges = (self._axes / shot.gradient_scale) @ rotated_axes(shot.phantom_rotation_deg).T
        edges_mm = self._widths_mm[:, :, None] * edges.astype(np.float32)
        return fractions(phantom, in_phantom_mm(self.points_mm(shot), shot), edges_mm)

    def inward(self, shares: FloatArray) -> IntArray:
        """For each cell, itself or a fuller neighbour: the centre of one at a surface may lie in air."""
        partial, chosen = np.flatnonzero((shares > 0) & (shares < 0.9)), np.arange(shares.size)
        choices = np.vstack([partial, self._neighbours[:, partial]])
        chosen[partial] = choices[shares[choices].argmax(axis=0), np.arange(partial.size)]
        return chosen

    def spreads_hz(self, offset_hz: FloatArray, shares: FloatArray) -> FloatArray:
        """The typical change of the field across a cell, on each axis, from a sample of the filled cells."""
        present = np.flatnonzero(shares)
        some = present[:: max(present.size // 1000, 1)]
        beside = self._neighbours[:, some]
        steps_hz = np.where(beside == some, np.nan, offset_hz[beside] - offset_hz[some])
        # The gentler side, since the other may be a wall.
        squares = np.nan_to_num(np.fmin(steps_hz[::2] ** 2, steps_hz[1::2] ** 2))
        spreads_hz: FloatArray = np.sqrt(
            np.average(squares, axis=1, weights=self.weights[some] * shares[some] + 1e-30)
        )
        return spreads_hz

    def weighted_grid(self, shares: FloatArray) -> Grid | None:
        """Positions weighted by how much of a compartment is at each; None if it fills all or next to none.

        A multiplet changes its shape near a slab's edge, so it matters which part of the voxel holds it.
        """
        # A product of one factor per axis, or the displaced voxels would tilt an even filling.
        whole = np.prod([np.bincount(index, self.weights)[index] for index in self.indices], axis=0)
        if not 0.02 < np.average(shares, weights=whole) < 0.98:
            return None
        positions, weights = [], []
        for row, index in zip(self._rows, self.indices, strict=True):
            size = row.centres_mm.size
            share = np.bincount(index, whole * shares, size) / np.maximum(
                np.bincount(index, whole, size), 1e-30
            )
            positions_mm, mean = row.samples()
            # A trace everywhere, for a shift whose voxel misses the compartment; the sidelobes do not count.
            fine = row.widths_mm <= 2.01 * row.widths_mm.min()
            weight = (np.maximum(share / share.max(), 1e-3) * row.widths_mm * fine) @ mean
            positions.append(positions_mm[weight > 0])
            weights.append(weight[None, weight > 0] / weight.sum())
        return Grid((positions[0], positions[1], positions[2]), tuple(weights))

    def without_extremes(self, values: FloatArray) -> FloatArray:
        """Clipped where a few faint cells alone would stretch a table."""
        low, high = np.quantile(values, [1e-3, 1 - 1e-3], weights=self.weights + 1e-30, method="inverted_cdf")
        clipped: FloatArray = np.clip(values, low, high)
        return clipped


def compress(
    fields: ComplexArray, weights: FloatArray, error: float = _MODE_ERROR
) -> tuple[ComplexArray, ComplexArray]:
    """(fields, modes) and (cells, modes): over a voxel, many fields are mixtures of a few."""
    gram = (fields * weights.astype(np.float32)) @ fields.conj().T
    strengths, mixing = np.linalg.eigh(gram.astype(complex))
    modes = mixing[:, np.cumsum(strengths) >= error**2 * strengths.sum()].astype(np.complex64)
    return modes, fields.T @ modes.conj()


def _neighbours(indices: IntArray, shape: tuple[int, ...]) -> IntArray:
    """(6, cells): the cell before and after on each axis, or the cell itself where there is none."""
    own = np.arange(indices.shape[1])
    numbers = np.full(np.add(shape, 2), -1)
    numbers[tuple(indices + 1)] = own
    steps = [side * step[:, None] for step in np.eye(3, dtype=int) for side in (-1, 1)]
    found = np.array([numbers[tuple(indices + 1 + step)] for step in steps])
    return np.where(found < 0, own, found)
