"""What a sequence does to an uncoupled spin, tabulated against position, shift, B0 and B1."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.model.errors import InputError
from mrsistream.physics import bloch
from mrsistream.physics.events import Delay, Experiment, duration_s
from mrsistream.scanner.localisation.sampling import AxisCells

_MOST_B1 = 4.0  # only spins that touch a surface coil see more, and they are given this
_PROFILE_B1_STEP, _WATER_B1_STEP = 0.1, 0.025
_WATER_OFFSETS_HZ = 12 * np.sinh(np.linspace(-4, 4, 65))
_TOLERANCE = 1e-2  # for relaxation within pulses, which here is a small part of a small effect


class _B1Table:
    """Values against B1, worked out at even steps as they are first needed, and read by parabolas."""

    def __init__(self, step: float, compute: Callable[[FloatArray], NDArray[Any]]) -> None:
        self._step, self._compute = step, compute
        self._rows: dict[int, NDArray[Any]] = {}

    def around(self, b1_scale: FloatArray) -> tuple[NDArray[Any], list[tuple[IntArray, FloatArray]]]:
        """A table with B1 on its first axis, and the (row, weight) pairs that give each value from it."""
        position = np.clip(b1_scale, 0, _MOST_B1) / self._step
        middle = np.maximum(np.rint(position).astype(int), 1)
        past = (position - middle).astype(np.float32)
        terms = [(0, 1 - past**2)]
        if np.abs(past).max() > 1e-6:
            terms += [(-1, past * (past - 1) / 2), (1, past * (past + 1) / 2)]
        reach = len(terms) // 2
        wanted = range(int(middle.min()) - reach, int(middle.max()) + reach + 1)
        if missing := [row for row in wanted if row not in self._rows]:
            self._rows.update(zip(missing, self._compute(np.array(missing) * self._step), strict=True))
        return np.stack([self._rows[row] for row in wanted]), [
            (middle + side - wanted[0], weight) for side, weight in terms
        ]


class SliceProfiles:
    """The transverse signal at some shifts in any cell, without relaxation.

    On one coherence pathway it is a product of one factor per axis, so three lines of positions give all.
    """

    def __init__(
        self,
        experiment: Experiment,
        cells: list[AxisCells],
        shifts_ppm: FloatArray,
        saturation: Callable[[int, FloatArray, FloatArray], FloatArray],
    ) -> None:
        """`saturation(axis, positions_mm, b1_scale)` is what outer bands leave: (shifts, B1, positions)."""
        self._experiment, self._cells = experiment, cells
        self._shifts_ppm, self._saturation = shifts_ppm, saturation
        self._table = _B1Table(_PROFILE_B1_STEP, self._factors)
        self._starts = np.cumsum([0, *(axis.centres_mm.size for axis in cells[:2])])
        self._refuse_several_pathways()

    def at(self, indices: IntArray, b1_scale: FloatArray) -> ComplexArray:
        """(cells, shifts), for the cells with these (3, cells) indices."""
        table, terms = self._table.around(b1_scale)
        x, y, z = indices + self._starts[:, None]
        profile: ComplexArray = np.sum(
            [weight[:, None] * table[row, x] * table[row, y] * table[row, z] for row, weight in terms], axis=0
        )
        return profile

    def _play(self, positions_mm: FloatArray, b1_scale: FloatArray) -> ComplexArray:
        """(B1, positions, shifts)."""
        b1 = b1_scale[:, None, None]
        return bloch.play(self._experiment, self._shifts_ppm, positions_mm[:, None], b1_scale=b1).transverse

    def _factors(self, b1_scale: FloatArray) -> ComplexArray:
        """(B1, the cells of x, y and z in turn, shifts)."""
        centre = self._play(np.zeros((1, 3)), b1_scale)
        per_centre = np.divide(1, centre, out=np.zeros_like(centre), where=np.abs(centre) > 1e-12)
        factors = []
        for axis, cells in enumerate(self._cells):
            positions_mm, mean = cells.samples()
            line = self._play(np.outer(positions_mm, np.eye(3)[axis]), b1_scale)
            line = line * self._saturation(axis, positions_mm, b1_scale).transpose(1, 2, 0)
            factors.append(mean @ line * (per_centre if axis else 1))
        return np.concatenate(factors, axis=1).astype(np.complex64)

    def _refuse_several_pathways(self) -> None:
        corner_mm = np.array([5.3 * cells.widths_mm.min() for cells in self._cells]) * [1, -1.2, 1.4]
        centre, x, y, z, corner = self._play(
            np.vstack([np.zeros(3), np.diag(corner_mm), corner_mm]), np.array([0.8])
        )[0]
        if np.abs(corner * centre**2 - x * y * z).max() > 1e-6:
            raise InputError(
                "the virtual scanner needs a sequence with one coherence pathway: "
                "put a filter or unequal crushers after each slice-selective pulse"
            )


def mz_at_excitation(
    prepared: Experiment,
    bare: Experiment,
    shift_ppm: FloatArray,
    t1_s: FloatArray,
    t2_s: FloatArray,
    b1_scale: FloatArray | float,
) -> FloatArray:
    """In the steady state, at the voxel's centre. `prepared` is `bare` with suppression in front."""
    assert prepared.tr_s is not None
    preparation = prepared.events[: len(prepared.events) - len(bare.events)]
    # The same cycle, entered at the excitation. What regrows in the first half of that pulse is excited too.
    half_s = duration_s(bare.events[:1]) / 2
    rest_s = max(prepared.tr_s - duration_s(prepared.events) - half_s, 0)
    cycle = (*bare.events, Delay(rest_s), *preparation, Delay(half_s))
    rotated = replace(prepared, events=cycle, tr_s=duration_s(cycle))
    return bloch.steady_state(rotated, shift_ppm, (0, 0, 0), t1_s, t2_s, b1_scale, _TOLERANCE)


class WaterSuppression:
    """Water's Mz at excitation against B0 and B1, for each of some pairs of T1 and T2."""

    def __init__(
        self, prepared: Experiment, bare: Experiment, water_ppm: float, relaxation_s: FloatArray
    ) -> None:
        shifts_ppm = water_ppm + _WATER_OFFSETS_HZ / bare.f0_mhz
        t1_s, t2_s = relaxation_s.T[..., None]
        self._table = _B1Table(
            _WATER_B1_STEP,
            lambda b1: mz_at_excitation(prepared, bare, shifts_ppm, t1_s, t2_s, b1[:, None, None]),
        )

    def mz(self, pair: int, offset_hz: FloatArray, b1_scale: FloatArray) -> FloatArray:
        table, terms = self._table.around(b1_scale)
        position = np.interp(offset_hz, _WATER_OFFSETS_HZ, np.arange(_WATER_OFFSETS_HZ.size) * (1 - 1e-9))
        left, past, flat = position.astype(int), position % 1, table[:, pair].ravel()
        total = np.zeros(position.shape)
        for row, weight in terms:
            at = row * _WATER_OFFSETS_HZ.size + left
            total += weight * (flat[at] * (1 - past) + flat[at + 1] * past)
        return total
