"""The cells over which a voxel's signal is summed, in the voxel's own frame."""

import math
from dataclasses import dataclass

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.scanner.steps import Step

_CELLS_PER_SLAB = 14  # even, so that an ideal slab's edges are those of cells
_UNSELECTED_CELLS = 28
_EDGE, _SIDELOBES = 0.1, 3.0  # in slab widths: the fine cells beyond a slab, and all cells from its centre


@dataclass(frozen=True, eq=False)
class AxisCells:
    edges_mm: FloatArray
    finest_mm: float
    """The spacing at which the slice profile must be sampled; infinite where there is no slice."""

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
        return self.edges_mm[cell] + within * self.widths_mm[cell], np.eye(counts.size)[:, cell] / counts[
            cell
        ]


def axis_cells(
    steps: list[Step], axis: int, phantom_mm: tuple[float, float], off_carrier_hz: float
) -> AxisCells:
    """Fine cells over a slab as far as `off_carrier_hz` displaces it, and ever wider ones for its sidelobes.

    An axis without a slab is covered evenly, across `phantom_mm`.
    """
    selective = [step for step in steps if step.slab and step.slab.axis == axis]
    widths_mm = [step.slab.width_mm for step in selective if step.slab]
    if not selective or all(step.role == "invert" for step in selective):
        edges_mm = np.linspace(*phantom_mm, _UNSELECTED_CELLS + 1)
        return AxisCells(edges_mm, min(widths_mm, default=math.inf) / 48)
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
