"""The propagator of a pulse for coupled spins, at many positions at once.

Shift, gradient and RF act on each spin alone, so each spin's rotation is exact. Only J joins the spins, and
it is slow: it is applied as a few kicks between those rotations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.physics.coupling import Windows, choose_kicks, samples_needed
from mrsistream.physics.events import ShapedPulse
from mrsistream.physics.operators import blocks, hamiltonian_hz
from mrsistream.physics.rotations import Rotation, compose, inverse, running_rotations, subdivide

_CACHE_BYTES = 2**18  # of matrices worked on together
_ROTATIONS_AT_ONCE = 2**20
_PROBES = 12  # positions at which the error of a set of kicks is tried


class Propagators(NamedTuple):
    matrices: ComplexArray
    """(positions, states, states), sorted by total Mz."""
    present: BoolArray | None = None
    """Which positions have a matrix, where not all do. The others give no signal."""


def uncoupled_propagators(rotation: Rotation) -> Propagators:
    """From each spin's rotation: (spins, positions)."""
    states = blocks(len(rotation[0])).states
    return Propagators(_kronecker(_matrices(rotation)).take(states, axis=1).take(states, axis=2))


def shaped_propagators(
    pulse: ShapedPulse,
    offsets_hz: FloatArray,
    j_hz: FloatArray,
    windows: Windows,
    gradient_hz: FloatArray,
    b1_scale: float,
    tolerance: float,
    dtype: DTypeLike,
    refocusing: bool,
) -> Propagators:
    """The spins are already in the order of `windows`.

    `refocusing` says that only a change of coherence order by two or more is wanted. That goes as |b|^2,
    so positions at which the pulse turns no spin can be left out.
    """
    distinct_hz, which = np.unique(offsets_hz, return_inverse=True)
    if not j_hz.any():
        a, b = running_rotations(pulse, distinct_hz, gradient_hz, b1_scale, dtype)
        return uncoupled_propagators((a[-1, which], b[-1, which]))

    field_hz = float(np.abs(pulse.rf_hz).max() * abs(b1_scale) + np.ptp(offsets_hz))
    pulse = subdivide(pulse, samples_needed(j_hz, offsets_hz, field_hz, pulse.duration_s, tolerance))
    size = 2 ** len(offsets_hz)
    matrices, present = np.empty((gradient_hz.size, size, size), dtype), np.zeros(gradient_hz.size, bool)
    step = max(_ROTATIONS_AT_ONCE // (pulse.rf_hz.size * max(len(offsets_hz), size // 16)), 1)
    for start in range(0, gradient_hz.size, step):
        a, b = running_rotations(pulse, distinct_hz, gradient_hz[start : start + step], b1_scale, dtype)
        turned = np.flatnonzero(np.abs(b[-1]).max(axis=0) ** 2 >= refocusing * tolerance / 8)
        if not turned.size:
            continue
        probes = turned[np.linspace(0, turned.size - 1, min(_PROBES, turned.size)).round().astype(int)]
        tried = (a.take(probes, axis=-1)[:, which], b.take(probes, axis=-1)[:, which])
        boundaries, shares = choose_kicks(tried, j_hz, offsets_hz, pulse.duration_s, tolerance)
        a, b = (part[[0, *boundaries, -1]][:, which[:, None], turned] for part in (a, b))
        between = _matrices(compose((a[1:], b[1:]), inverse((a[:-1], b[:-1]))))
        out = matrices[present.sum() :][: turned.size]
        _multiply_up(between, j_hz, shares * pulse.duration_s, windows, out)
        present[start + turned] = True
    return Propagators(matrices[: present.sum()], None if present.all() else present)


def _matrices(rotation: Rotation) -> ComplexArray:
    a, b = rotation
    # Rounding over hundreds of samples changes a rotation's size far more than its direction.
    size = np.sqrt(np.abs(a) ** 2 + np.abs(b) ** 2)
    a, b = a / size, b / size
    return np.stack([a, -b.conj(), b, a.conj()], axis=-1).reshape(*a.shape, 2, 2)


def _kronecker(factors: ComplexArray) -> ComplexArray:
    """Of (factors, positions, 2, 2)."""
    if len(factors) == 1:
        return np.asarray(factors[0])
    return _kronecker_pair(_kronecker(factors[: len(factors) // 2]), _kronecker(factors[len(factors) // 2 :]))


def _kronecker_pair(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    size = left.shape[-1] * right.shape[-1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, size, size)


def _kicks(j_hz: FloatArray, times_s: FloatArray, dtype: DTypeLike) -> ComplexArray:
    energies_hz, vectors = np.linalg.eigh(hamiltonian_hz(np.zeros(len(j_hz)), j_hz))
    phases = np.exp(-2j * np.pi * times_s[:, None, None] * energies_hz)
    return np.asarray((vectors * phases) @ vectors.T, dtype)


def _times(stack: ComplexArray, matrix: ComplexArray) -> ComplexArray:
    """`stack @ matrix`, as one product rather than many small ones."""
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


def _multiply_up(
    between: ComplexArray, j_hz: FloatArray, times_s: FloatArray, windows: Windows, out: ComplexArray
) -> None:
    """Rotation, kick, rotation ... rotation, where `between` is (kicks + 1, spins, positions, 2, 2)."""
    states, size = blocks(len(j_hz)).states, out.shape[-1]
    if not windows.last:
        product = _kronecker(between[0])
        for kick, rotations in zip(_kicks(j_hz, times_s, out.dtype), between[1:], strict=True):
            product = _times(_kronecker(rotations), kick) @ product
        out[:] = product.take(states, axis=1).take(states, axis=2)
        return

    first, *factors = _window_factors(between, j_hz, times_s, windows)
    rest = _kronecker(between[0, windows.first :])
    step = max(_CACHE_BYTES // out[0].nbytes, 1)
    for start in range(0, len(out), step):
        part = slice(start, start + step)
        product = _kronecker_pair(first[part], rest[part]).take(states, axis=-1)
        for turn, factor in enumerate(factors):
            # The first window is the leading part of a row's index, and the last the trailing part.
            outer = 1 if turn % 2 else size // factor.shape[-1]
            product = factor[part, None] @ product.reshape(len(product), outer, factor.shape[-1], -1)
        product.reshape(-1, size, size).take(states, axis=1, out=out[part], mode="clip")


def _window_factors(
    between: ComplexArray, j_hz: FloatArray, times_s: FloatArray, windows: Windows
) -> Iterator[ComplexArray]:
    """Small matrices on the first and the last window by turns, one for each kick and one more.

    A kick is taken as first window then last, and the next as last then first, which cancels the error of
    taking them apart. Each window's two parts then meet, and merge with the rotations between and after.
    """
    spins, count = len(j_hz), len(times_s)
    members = (slice(0, windows.first), slice(spins - windows.last, spins))
    own = (slice(0, spins - windows.last), slice(windows.first, spins))
    of_last = j_hz.copy()
    of_last[members[0], members[0]] = 0
    kicks = [
        _kicks(j[part, part], times_s, between.dtype)
        for j, part in zip((j_hz, of_last), members, strict=True)
    ]
    for turn in range(count + 1):
        side = turn % 2
        factor = _kronecker(between[turn, members[side]])
        if turn > 0:
            factor = _times(factor, kicks[side][turn - 1])
        if turn < count:
            after = _kronecker(between[turn + 1, own[side]])
            factor = kicks[side][turn] @ factor
            outer = factor.shape[-1] // after.shape[-1] if side else 1
            factor = (after[:, None] @ factor.reshape(len(factor), outer, after.shape[-1], -1)).reshape(
                factor.shape
            )
        yield factor
