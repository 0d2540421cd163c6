"""The coherence pathways of an uncoupled spin that a sequence means to crush, and what each one selects."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrsistream.model.errors import InputError
from mrsistream.physics.events import Gradient, IdealPulse, ShapedPulse
from mrsistream.physics.rotations import ideal_rotations, pulse_rotations
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, play

_MOST_PULSES = 8


@dataclass(frozen=True, eq=False)
class Selection:
    """At r a pathway leaves the product of its profiles, times exp(-2 pi i winding . r)."""

    profiles: list[ComplexArray]
    """For each axis, (pathways, positions). The gradients' winding is taken out, so they are smooth."""
    winding_cycles_per_mm: FloatArray
    """(pathways, 3): what the selection gradients leave unrefocused."""


def all_pathways(sequence: SequenceSpec, steps: list[Step]) -> tuple[IntArray, BoolArray]:
    """(pathways, pulses), the order after each pulse of all that the receiver sees; and which are wanted."""
    if len(steps) > _MOST_PULSES:
        raise InputError(f"{sequence.name}: ghosts are simulated for up to {_MOST_PULSES} pulses")
    orders = np.array([(*early, -1) for early in itertools.product((-1, 0, 1), repeat=len(steps) - 1)])
    areas = np.array([sum((np.array(one.area) for one in step.crushers), np.zeros(3)) for step in steps])
    wanted = (np.abs(orders @ areas) <= 1e-9 * np.abs(areas).max()).all(axis=1)
    for after, step in zip(orders.T, steps, strict=True):
        if step.keep is not None:
            wanted &= np.isin(after, step.keep)
    return orders, wanted


def select(
    sequence: SequenceSpec,
    steps: list[Step],
    orders: IntArray,
    shift_ppm: float,
    positions_mm: Sequence[FloatArray],
    b1_scale: float,
) -> Selection:
    """From unit Mz to the first sample, without relaxation or the receiver's phase."""
    offset_hz = (sequence.carrier_ppm - shift_ppm) * sequence.f0_mhz
    profiles = [np.ones((len(orders), along.size), complex) for along in positions_mm]
    winding = np.zeros((len(orders), 3))
    before = np.zeros(len(orders), int)
    for step, after, following in zip(steps, orders.T, [*steps[1:], None], strict=True):
        axis = step.slab.axis if step.slab else 0
        along_mm = positions_mm[axis] if step.slab else np.zeros(1)
        current = before
        for event in play(sequence, [replace(step, spacing_s=0.0)]):
            if isinstance(event, Gradient):
                winding -= np.outer(current, event.area_cycles_per_mm)
            elif isinstance(event, IdealPulse | ShapedPulse):
                transfer, area = _transfer(event, axis, along_mm, shift_ppm, offset_hz, b1_scale)
                profiles[axis] *= transfer[after + 1, before + 1]
                winding[:, axis] -= (before + after) * area / 2
                current = after
        free_s = step.spacing_s - step.after_s - (following.before_s if following else 0.0)
        profiles[0] *= np.exp(-2j * np.pi * after * offset_hz * free_s)[:, None]
        before = after
    return Selection(profiles, winding)


def _transfer(
    pulse: IdealPulse | ShapedPulse,
    axis: int,
    along_mm: FloatArray,
    shift_ppm: float,
    offset_hz: float,
    b1_scale: float,
) -> tuple[ComplexArray, float]:
    """(order after, order before, positions) with half the gradient's area undone on each side; that area."""
    if isinstance(pulse, IdealPulse):
        area = 0.0
        a, b = ideal_rotations(pulse, shift_ppm, np.outer(along_mm, np.eye(3)[axis]), b1_scale)
    else:
        gradient = pulse.gradient_hz_per_mm[axis]
        share = 1.0 if pulse.gradient_shape is None else float(pulse.gradient_shape.mean())
        area = gradient * share * pulse.duration_s
        a, b = pulse_rotations(pulse, offset_hz, gradient * along_mm, b1_scale)
        a = a * np.exp(-1j * np.pi * area * along_mm)
    a, b = np.atleast_1d(a, b)
    seen = np.array([a.conj() ** 2, 2 * a.conj() * b, -(b**2)])
    stored = np.array([-(a * b).conj(), 1 - 2 * np.abs(b) ** 2, -a * b])
    return np.array([seen, stored, seen[::-1].conj()]), area


def weak_crushers(wanted: IntArray, unwanted: IntArray, least_cycles_per_mm: float) -> FloatArray:
    """(pulses, 3): lobes after each pulse that refocus `wanted`, and wind `unwanted` by at least so much.

    Of a fixed set of trials, it is the one that winds them most evenly, as a designer would choose.
    """
    trials = np.random.default_rng(0).normal(size=(500, unwanted.shape[1], 3))
    if wanted.size:
        trials -= np.linalg.pinv(wanted) @ wanted @ trials
    windings = np.linalg.norm(unwanted @ trials, axis=-1)
    # No crusher can part a pathway from wanted ones of which it is a combination.
    windings = windings[:, windings.max(axis=0) > 1e-9]
    if not windings.size:
        return np.zeros(trials.shape[1:])
    best = np.argmax(windings.min(axis=1) / windings.max(axis=1))
    lobes: FloatArray = trials[best] * least_cycles_per_mm / windings[best].min()
    return lobes
