"""The Bloch engine: uncoupled spins, over as many positions, shifts and fields as the arrays hold."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.physics.events import (
    CoherenceFilter,
    Crusher,
    Delay,
    Event,
    Experiment,
    Gradient,
    IdealPulse,
    ShapedPulse,
    Vector,
    duration_s,
)
from mrsistream.physics.pathways import without_crushers
from mrsistream.physics.rotations import Rotation, ideal_rotations, pulse_rotations, split_for_relaxation

DEFAULT_TOLERANCE = 1e-3
"""The error allowed in either engine, as a share of one proton's signal."""


@dataclass(frozen=True, eq=False)
class Magnetisation:
    """At the start of the acquisition, where equilibrium is 1."""

    transverse: ComplexArray
    """Mx + i My, in the receiver's phase."""
    longitudinal: FloatArray


@dataclass(frozen=True, eq=False)
class _Spins:
    shift_ppm: FloatArray
    offset_hz: FloatArray
    positions_mm: FloatArray
    t1_s: FloatArray
    t2_s: FloatArray
    b1_scale: FloatArray
    tolerance: float


class _State(NamedTuple):
    """A filter can keep one sense of rotation without the other, so `minus` is not always conj(`plus`)."""

    plus: ComplexArray
    minus: ComplexArray
    z: ComplexArray
    recovers: bool
    """What regrows after a filter has chosen a transverse pathway is not on that pathway."""


def play(
    experiment: Experiment,
    shift_ppm: ArrayLike,
    positions_mm: ArrayLike = (0.0, 0.0, 0.0),
    *,
    t1_s: ArrayLike = math.inf,
    t2_s: ArrayLike = math.inf,
    b0_hz: ArrayLike = 0.0,
    b1_scale: ArrayLike = 1.0,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Magnetisation:
    """`positions_mm` is (..., 3), and all broadcast. A positive `b0_hz` acts as a higher shift.

    Rotations are exact. `tolerance` only sets how finely relaxation is mixed into a shaped pulse.
    """
    spins, shape = _spins(experiment, shift_ppm, positions_mm, t1_s, t2_s, b0_hz, b1_scale, tolerance)
    zero = np.zeros((), complex)
    start = _State(zero, zero, np.asarray(_steady_state(experiment, spins), complex), recovers=True)
    ends = [_play(events, start, spins) for events in without_crushers(experiment.events, 1)]
    transverse = sum((end.plus for end in ends), zero) * np.exp(1j * experiment.acquisition.phase_rad)
    # A crusher after the last pulse has chosen the transverse pathways, so Mz is followed by itself.
    crushed = any(isinstance(event, Crusher) for event in experiment.events)
    z = (_play(_spoiled(experiment.events), start, spins) if crushed else ends[0]).z
    return Magnetisation(np.broadcast_to(transverse, shape), np.broadcast_to(z.real, shape))


def steady_state(
    experiment: Experiment,
    shift_ppm: ArrayLike,
    positions_mm: ArrayLike,
    t1_s: ArrayLike,
    t2_s: ArrayLike,
    b1_scale: ArrayLike,
    tolerance: float,
) -> FloatArray:
    """Mz at the start of each of many shots."""
    spins, shape = _spins(experiment, shift_ppm, positions_mm, t1_s, t2_s, 0.0, b1_scale, tolerance)
    return np.broadcast_to(_steady_state(experiment, spins), shape)


def _spins(
    experiment: Experiment,
    shift_ppm: ArrayLike,
    positions_mm: ArrayLike,
    t1_s: ArrayLike,
    t2_s: ArrayLike,
    b0_hz: ArrayLike,
    b1_scale: ArrayLike,
    tolerance: float,
) -> tuple[_Spins, tuple[int, ...]]:
    shift, t1, t2, b0, b1 = arrays = [np.asarray(v, float) for v in (shift_ppm, t1_s, t2_s, b0_hz, b1_scale)]
    positions = np.asarray(positions_mm, float)
    shape = np.broadcast_shapes(positions.shape[:-1], *(array.shape for array in arrays))
    shift = _collapsed(shift + b0 / experiment.f0_mhz)
    offset_hz = (experiment.carrier_ppm - shift) * experiment.f0_mhz
    return _Spins(
        shift, offset_hz, positions, _collapsed(t1), _collapsed(t2), _collapsed(b1), tolerance
    ), shape


def _collapsed(values: FloatArray) -> FloatArray:
    """Without the copies along any axis on which it is constant: a slice pulse then costs one row."""
    for axis in range(values.ndim):
        first = values.take([0], axis) if values.size else values
        if (values == first).all():
            values = first
    return values


def _spoiled(events: tuple[Event, ...]) -> tuple[Event, ...]:
    spoiler = CoherenceFilter((0,))
    return tuple(spoiler if isinstance(event, Crusher | CoherenceFilter) else event for event in events)


def _steady_state(experiment: Experiment, spins: _Spins) -> FloatArray:
    """The fixed point of Mz -> kept Mz + regrown. Nothing transverse outlasts a shot or a crusher."""
    if experiment.tr_s is None or np.isinf(spins.t1_s).all():
        return np.ones(())
    rest_s = experiment.tr_s - duration_s(experiment.events)
    if rest_s < 0:
        raise InputError(f"tr: {experiment.tr_s * 1e3:g} ms is shorter than the sequence itself")
    events, zero = (*_spoiled(experiment.events), Delay(rest_s)), np.zeros((), complex)
    regrown = _play(events, _State(zero, zero, zero, recovers=True), spins).z.real
    kept = _play(events, _State(zero, zero, zero + 1, recovers=False), spins).z.real
    finite = np.isfinite(spins.t1_s)
    return np.where(finite, regrown / np.where(finite, 1 - kept, 1), 1)


def _play(events: tuple[Event, ...], state: _State, spins: _Spins) -> _State:
    for event in events:
        match event:
            case IdealPulse():
                state = _rotate(
                    state, ideal_rotations(event, spins.shift_ppm, spins.positions_mm, spins.b1_scale)
                )
            case ShapedPulse():
                state = _shaped(state, event, spins)
            case Delay():
                state = _relax(_precess(state, spins.offset_hz * event.duration_s), event.duration_s, spins)
            case Gradient():
                state = _precess(state, -_along(event.area_cycles_per_mm, spins))
            case CoherenceFilter(keep):
                kept = [part * (order in keep) for part, order in zip(state[:3], (-1, 1, 0), strict=True)]
                state = _State(kept[0], kept[1], kept[2], state.recovers and 0 in keep)
    return state


def _along(vector: Vector, spins: _Spins) -> FloatArray:
    return _collapsed(spins.positions_mm @ vector) if any(vector) else np.zeros(())


def _shaped(state: _State, pulse: ShapedPulse, spins: _Spins) -> _State:
    gradient_hz = _along(pulse.gradient_hz_per_mm, spins)
    shortest_s = float(min(spins.t1_s.min(initial=math.inf), spins.t2_s.min(initial=math.inf)))
    for piece in split_for_relaxation(pulse, shortest_s, spins.tolerance):
        rotation = pulse_rotations(piece, spins.offset_hz, gradient_hz, spins.b1_scale)
        state = _relax(
            _rotate(_relax(state, piece.duration_s / 2, spins), rotation), piece.duration_s / 2, spins
        )
    return state


def _rotate(state: _State, rotation: Rotation) -> _State:
    (plus, minus, z, recovers), (a, b) = state, rotation
    stay, swap, tip, back = a.conj() ** 2, -(b**2), 2 * a.conj() * b, -a * b
    return _State(
        stay * plus + swap * minus + tip * z,
        stay.conj() * minus + swap.conj() * plus + tip.conj() * z,
        back.conj() * plus + back * minus + (1 - 2 * np.abs(b) ** 2) * z,
        recovers,
    )


def _precess(state: _State, cycles: FloatArray) -> _State:
    turn = np.exp(2j * np.pi * cycles)
    return state._replace(plus=state.plus * turn, minus=state.minus * turn.conj())


def _relax(state: _State, time_s: float, spins: _Spins) -> _State:
    if np.isinf(spins.t1_s).all() and np.isinf(spins.t2_s).all():
        return state
    left_z, left_xy = np.exp(-time_s / spins.t1_s), np.exp(-time_s / spins.t2_s)
    z = state.z * left_z + state.recovers * (1 - left_z)
    return _State(state.plus * left_xy, state.minus * left_xy, z, state.recovers)
