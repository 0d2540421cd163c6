"""Plays events on the density matrix of one spin system, over a grid of positions.

An axis is summed over as soon as its last gradient has been played. So slices that are selected one after
another cost the sum of their positions, not the product.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.physics import evolution
from mrsistream.physics.bloch import steady_state
from mrsistream.physics.coupling import find_windows
from mrsistream.physics.events import (
    CoherenceFilter,
    Delay,
    Event,
    Experiment,
    Gradient,
    IdealPulse,
    Pulse,
    ShapedPulse,
)
from mrsistream.physics.evolution import Density
from mrsistream.physics.grid import Grid
from mrsistream.physics.propagators import Propagators, shaped_propagators, uncoupled_propagators
from mrsistream.physics.rotations import ideal_rotations, split_for_relaxation
from mrsistream.physics.spins import SpinSystem

_SINGLE_PRECISION_ABOVE = 5e-5
_CHUNK_BYTES, _KEPT_BYTES = 2**24, 2**26


def _axes(event: Event) -> set[int]:
    match event:
        case ShapedPulse(gradient_hz_per_mm=vector) | Gradient(vector):
            return {axis for axis in range(3) if vector[axis]}
        case IdealPulse(slab=slab) if slab:
            return {slab.axis}
    return set()


def _stages(events: tuple[Event, ...]) -> Iterator[tuple[range, list[int]]]:
    """Runs of events, each with the axes that are used within it and nowhere else."""
    last_use = {axis: at for at, event in enumerate(events) for axis in _axes(event)}
    start, axes = 0, set[int]()
    for at, event in enumerate(events):
        axes |= _axes(event)
        if all(last_use[axis] <= at for axis in axes):
            yield range(start, at + 1), sorted(axes)
            start, axes = at + 1, set()


def _orders_wanted(events: tuple[Event, ...], after: int) -> set[int] | None:
    """Those that the filters before the next pulse, or the receiver, will keep. None for all."""
    kept = []
    for event in events[after + 1 :]:
        if isinstance(event, Pulse):
            break
        if isinstance(event, CoherenceFilter):
            kept.append(set(event.keep))
    else:
        kept.append({-1})
    return set.intersection(*kept) if kept else None


class Player:
    """Keeps the propagators of pulses that may come again, within a pathway or on the next."""

    def __init__(
        self, experiment: Experiment, system: SpinSystem, grid: Grid, tolerance: float, b1_scale: float
    ) -> None:
        self._grid, self._b1_scale = grid, b1_scale
        shaped = sum(isinstance(event, ShapedPulse) for event in experiment.events)
        self._tolerance = tolerance
        self._dtype = np.complex64 if shaped and tolerance > _SINGLE_PRECISION_ABOVE else np.complex128
        self._windows = find_windows(np.array(system.j_hz))
        order = list(self._windows.order)
        self._shifts_ppm, self._j_hz = (
            np.array(system.shifts_ppm)[order],
            np.array(system.j_hz, float)[order][:, order],
        )
        extra_hz = np.array(system.offsets_hz)[order] if system.offsets_hz else 0
        self._offsets_hz = (experiment.carrier_ppm - self._shifts_ppm) * experiment.f0_mhz + extra_hz
        self._spins = evolution.diagonalise(self._offsets_hz, self._j_hz, system.t1_s, system.t2_s)
        self._mz = steady_state(
            experiment, self._shifts_ppm, (0, 0, 0), system.t1_s, system.t2_s, b1_scale, tolerance
        )
        self._kept: dict[tuple[bytes, ...], Propagators] = {}

    def play(self, events: tuple[Event, ...]) -> tuple[FloatArray, ComplexArray] | None:
        """Frequencies and (x, y, z, lines) amplitudes; None if nothing reaches the receiver."""
        rho, summed = evolution.longitudinal(self._spins, self._mz, self._dtype), []
        for span, axes in _stages(events):
            rho = (
                self._play_stage(rho, events, span, axes)
                if axes
                else self._play_event(rho, events, span[0], np.zeros((1, 3)))
            )
            summed += axes
        if not evolution.keep_orders(rho, {-1}).parts:
            return None
        frequency_hz, amplitude = evolution.lines(rho, self._spins)
        for axis in sorted({0, 1, 2} - set(summed)):
            amplitude = amplitude[..., None, :] * self._grid.axis_weights(axis).sum(axis=1, keepdims=True)
            summed.append(axis)
        amplitude = amplitude.reshape(*(len(self._grid.axis_weights(axis)) for axis in summed), -1)
        return frequency_hz, amplitude.transpose(*np.argsort(summed), 3)

    def _play_stage(self, rho: Density, events: tuple[Event, ...], span: range, axes: list[int]) -> Density:
        """Play on the product of the axes' positions, some at a time, and take the weighted sums."""
        counts = [len(self._grid.positions_mm[axis]) for axis in axes]
        sums = max((len(part) for part in rho.parts.values()), default=1)
        step = max(_CHUNK_BYTES // (sums * 4 ** len(self._j_hz) * np.dtype(self._dtype).itemsize + 4096), 1)
        total: dict[tuple[int, int], ComplexArray] = {}
        source = None
        for start in range(0, math.prod(counts), step):
            indices = np.unravel_index(np.arange(start, min(start + step, math.prod(counts))), counts)
            positions_mm = np.zeros((indices[0].size, 3))
            for axis, index in zip(axes, indices, strict=True):
                positions_mm[:, axis] = self._grid.positions_mm[axis][index]
            weights: ComplexArray = reduce(
                lambda left, right: (left[:, None] * right).reshape(-1, len(positions_mm)),
                (self._grid.axis_weights(axis)[:, index] for axis, index in zip(axes, indices, strict=True)),
            ).astype(self._dtype)
            local = rho
            for at in span:
                local = self._play_event(local, events, at, positions_mm)
            for key, part in local.parts.items():
                total[key] = np.add(total.get(key, 0), _weighted_sums(part, weights))
            if local.source is not None:
                source = _weighted_sums(local.source, weights) + (0 if source is None else source)
        return Density(total, source)

    def _play_event(
        self, rho: Density, events: tuple[Event, ...], at: int, positions_mm: FloatArray
    ) -> Density:
        match event := events[at]:
            case Delay():
                return evolution.evolve(rho, self._spins, event.duration_s)
            case Gradient():
                return evolution.dephase(rho, positions_mm @ event.area_cycles_per_mm)
            case CoherenceFilter():
                return evolution.keep_orders(rho, set(event.keep))
            case IdealPulse():
                rotation = ideal_rotations(event, self._shifts_ppm[:, None], positions_mm, self._b1_scale)
                a, b, _ = np.broadcast_arrays(*rotation, self._shifts_ppm[:, None])
                propagators = uncoupled_propagators((a.astype(self._dtype), b.astype(self._dtype)))
                return evolution.transform(rho, propagators, self._spins.blocks, _orders_wanted(events, at))
            case ShapedPulse() if rho.parts or rho.source is not None:
                return self._play_shaped(rho, event, positions_mm, _orders_wanted(events, at))
        return rho

    def _play_shaped(
        self, rho: Density, pulse: ShapedPulse, positions_mm: FloatArray, orders: set[int] | None
    ) -> Density:
        spins = self._spins
        gradient_hz = (positions_mm if _axes(pulse) else positions_mm[:1]) @ pulse.gradient_hz_per_mm
        if not spins.relaxes:
            changes = {abs(column - row - order) for row, column in rho.parts for order in orders or ()}
            propagators = self._propagators(pulse, gradient_hz, refocusing=min(changes, default=0) >= 2)
            return evolution.transform(rho, propagators, spins.blocks, orders)
        pieces = split_for_relaxation(pulse, min(spins.t1_s, spins.t2_s), self._tolerance)
        for piece in pieces:
            rho = evolution.relax(rho, spins, piece.duration_s / 2)
            rho = evolution.transform(
                rho,
                self._propagators(piece, gradient_hz),
                spins.blocks,
                orders if piece is pieces[-1] else None,
            )
            rho = evolution.relax(rho, spins, piece.duration_s / 2)
        return rho

    def _propagators(
        self, pulse: ShapedPulse, gradient_hz: FloatArray, refocusing: bool = False
    ) -> Propagators:
        """The same pulse on another axis, or again on the same one, is worked out once."""
        parts = (pulse.rf_hz, pulse.dwell_s, pulse.gradient_shape, gradient_hz, refocusing)
        key = tuple(np.asarray(part, complex).tobytes() for part in parts)
        if key not in self._kept:
            while sum(kept.matrices.nbytes for kept in self._kept.values()) > _KEPT_BYTES:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = shaped_propagators(
                pulse,
                self._offsets_hz,
                self._j_hz,
                self._windows,
                gradient_hz,
                self._b1_scale,
                self._tolerance,
                self._dtype,
                refocusing,
            )
        return self._kept[key]


def _weighted_sums(part: ComplexArray, weights: ComplexArray) -> ComplexArray:
    """From (sums, positions or 1, rows, columns) to (sums x new sums, 1, rows, columns)."""
    if part.shape[1] == 1:
        weights = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights @ part.reshape(*part.shape[:2], -1)).reshape(-1, 1, *part.shape[2:])
