"""The cells over which a voxel's signal is summed, in the voxel's own frame."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.physics.events import Vector
from mrsistream.scanner.encoding import Encoding
from mrsistream.sequence.steps import Step

_CELLS_PER_SLAB = 14  # even, so that an ideal slab's edges are those of cells
_UNSELECTED_CELLS = 28
_EDGE, _SIDELOBES = 0.1, 3.0  # in slab widths: the fine cells beyond a slab, and all cells from its centre
_CELLS_PER_VOXEL, _FINEST_PER_VOXEL, _CELLS_PER_BODY = 4, 16, 4
_MOST_CELLS = 3_000_000


@dataclass(frozen=True, eq=False)
class AxisCells:
    edges_mm: FloatArray
    finest_mm: float
    """The spacing at which the slice profile must be sampled; infinite where there is no slice."""
    selected: bool = True
    """False where no slab bounds the signal, so that the cells end with the phantom."""

    @property
    def centres_mm(self) -> FloatArray:
        return (self.edges_mm[1:] + self.edges_mm[:-1]) / 2

    @property
    def widths_mm(self) -> FloatArray:
        return np.diff(self.edges_mm)

    def samples(self) -> tuple[FloatArray, FloatArray]:
        """Positions, and the (cells, positions) matrix that takes their mean over each cell."""
        counts = np.maximum(np.ceil(self.widths_mm / self.finest_mm - 1e-9), 1).astype(int)
        cell = np.repeat(np.arange(counts.size), counts)
        within = (np.arange(cell.size) - (np.cumsum(counts) - counts)[cell] + 0.5) / counts[cell]
        mean = np.eye(counts.size)[:, cell] / counts[cell]
        return self.edges_mm[cell] + within * self.widths_mm[cell], mean


def axis_cells(steps: list[Step], axis: int, phantom_mm: FloatArray, off_carrier_hz: float) -> AxisCells:
    """Fine cells over a slab as far as `off_carrier_hz` displaces it, and ever wider ones for its sidelobes.

    An axis without a slab is covered evenly, across `phantom_mm`.
    """
    selective = [step for step in steps if step.slab and step.slab.axis == axis]
    widths_mm = [step.slab.width_mm for step in selective if step.slab]
    if not selective or all(step.role == "invert" for step in selective):
        edges_mm = np.linspace(phantom_mm[0], phantom_mm[1], _UNSELECTED_CELLS + 1)
        return AxisCells(edges_mm, min(widths_mm, default=math.inf) / 48, selected=False)
    pulses = [step.pulse for step in selective if step.pulse]
    cell_mm, edges = max(widths_mm) / _CELLS_PER_SLAB, [float(k) for k in range(_CELLS_PER_SLAB // 2 + 1)]
    if not pulses:
        return AxisCells(cell_mm * np.array([*(-edge for edge in edges[:0:-1]), *edges]), cell_mm)

    displacement = off_carrier_hz / min(pulse.bandwidth_hz for pulse in pulses)
    fine_to, width = (0.5 + _EDGE + displacement) * _CELLS_PER_SLAB, 1.0
    while edges[-1] < (_SIDELOBES + displacement) * _CELLS_PER_SLAB:
        width = 2 * width if edges[-1] >= fine_to else max(1.0, displacement * 2)
        edges.append(edges[-1] + width)
    sharpest = max(pulse.bandwidth_hz * pulse.duration_s for pulse in pulses)
    finest_mm = min(widths_mm) / max(2 * sharpest, 2 * _CELLS_PER_SLAB)
    return AxisCells(cell_mm * np.array([*(-edge for edge in edges[:0:-1]), *edges]), finest_mm)


def refined_for_grid(
    rows: list[AxisCells], encoding: Encoding, box_mm: Vector, phantom_mm: FloatArray, bodies_mm: FloatArray
) -> list[AxisCells]:
    """Only as far as box and phantom reach: several cells to a voxel, and more across a thin body.

    `phantom_mm` is (3, 2) and `bodies_mm` (bodies, 3, 2): where each starts and ends on each axis.
    """
    refined = list(rows)
    for axis in np.flatnonzero(np.array(encoding.grid) > 1):
        pitch_mm, half_mm = encoding.pitch_mm[axis], box_mm[axis] / 2
        edges_mm = _divided(rows[axis].edges_mm, pitch_mm / _CELLS_PER_VOXEL)
        low, high = min(phantom_mm[axis, 0], -half_mm), max(phantom_mm[axis, 1], half_mm)
        near = np.flatnonzero((edges_mm[1:] > low) & (edges_mm[:-1] < high))
        edges_mm = edges_mm[near[0] : near[-1] + 2]
        starts_mm, ends_mm = edges_mm[:-1], edges_mm[1:]
        widest_mm = ends_mm - starts_mm
        for low, high in bodies_mm[:, axis]:
            wanted_mm = max((high - low) / _CELLS_PER_BODY, pitch_mm / _FINEST_PER_VOXEL)
            widest_mm[(ends_mm > low) & (starts_mm < high) & (widest_mm > wanted_mm)] = wanted_mm
        refined[axis] = replace(rows[axis], edges_mm=_divided(edges_mm, widest_mm))
    if (count := math.prod(row.centres_mm.size for row in refined)) > _MOST_CELLS:
        raise InputError(
            f"grid: voxels this small divide the phantom into {count:,} cells, over the limit of "
            f"{_MOST_CELLS:,}; lower grid, or raise fov_mm"
        )
    return refined


def _divided(edges_mm: FloatArray, widest_mm: FloatArray | float) -> FloatArray:
    counts = np.ceil(np.diff(edges_mm) / widest_mm - 1e-9).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges_mm)
