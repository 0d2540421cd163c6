"""What a pulse does to one spin, exactly: U = [[a, -conj(b)], [b, conj(a)]], the Cayley-Klein form.

From Mz, a pulse leaves Mx + i My = 2 conj(a) b and Mz = 1 - 2 |b|^2.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.physics.events import IdealPulse, ShapedPulse

Rotation = tuple[ComplexArray, ComplexArray]
_BATCH = 2**15  # samples times spins at once, so that the work stays in the processor's cache


def compose(later: Rotation, earlier: Rotation) -> Rotation:
    (a2, b2), (a1, b1) = later, earlier
    return a2 * a1 - b2.conj() * b1, b2 * a1 + a2.conj() * b1


def inverse(rotation: Rotation) -> Rotation:
    return rotation[0].conj(), -rotation[1]


def ideal_rotations(
    pulse: IdealPulse, shift_ppm: ArrayLike, positions_mm: FloatArray, b1_scale: ArrayLike
) -> Rotation:
    """`positions_mm` is (..., 3); all broadcast."""
    half_rad = math.radians(pulse.flip_deg) / 2 * np.asarray(b1_scale)
    if pulse.band_ppm is not None:
        half_rad = (
            half_rad
            * np.less_equal(min(pulse.band_ppm), shift_ppm)
            * np.less_equal(shift_ppm, max(pulse.band_ppm))
        )
    if slab := pulse.slab:
        half_rad = half_rad * (np.abs(positions_mm[..., slab.axis] - slab.centre_mm) < slab.width_mm / 2)
    return np.cos(half_rad) + 0j, -1j * np.exp(1j * pulse.phase_rad) * np.sin(half_rad)


def pulse_rotations(
    pulse: ShapedPulse, offsets_hz: ArrayLike, gradient_hz: ArrayLike = 0.0, b1_scale: ArrayLike = 1.0
) -> Rotation:
    """For H = (offset - gradient x the pulse's gradient shape) Iz + b1_scale x RF. All broadcast."""
    arguments = np.broadcast_arrays(
        *(np.asarray(value, float) for value in (offsets_hz, gradient_hz, b1_scale))
    )
    shape, flat = arguments[0].shape, [argument.ravel() for argument in arguments]
    a, b = np.empty((2, math.prod(shape)), complex)
    width = max(_BATCH // pulse.rf_hz.size, 64)
    for start in range(0, a.size, width):
        offsets, gradients, scales = (values[start : start + width] for values in flat)
        steps = _sample_rotations(pulse, offsets, gradients, scales, complex)
        a[start : start + width], b[start : start + width] = _product(steps)
    return a.reshape(shape), b.reshape(shape)


def running_rotations(
    pulse: ShapedPulse, offsets_hz: FloatArray, gradient_hz: FloatArray, b1_scale: float, dtype: DTypeLike
) -> Rotation:
    """(samples + 1, offsets, gradients): the rotation from the start to each boundary between samples."""
    shape, count = (offsets_hz.size, gradient_hz.size), pulse.rf_hz.size
    offsets, gradients = (values.ravel() for values in np.meshgrid(offsets_hz, gradient_hz, indexing="ij"))
    # Runs of samples are multiplied up side by side, and then joined: 2 sqrt(n) array operations, not n.
    length = math.isqrt(count) + 1
    a, b = np.zeros((2, length * length, offsets.size), dtype)
    a[0] = a[count + 1 :] = 1
    a[1 : count + 1], b[1 : count + 1] = _sample_rotations(
        pulse, offsets, gradients, np.asarray(b1_scale), dtype
    )
    a, b = a.reshape(length, length, -1), b.reshape(length, length, -1)
    for k in range(1, length):
        a[:, k], b[:, k] = compose((a[:, k], b[:, k]), (a[:, k - 1], b[:, k - 1]))
    for k in range(1, count // length + 1):
        a[k], b[k] = compose((a[k], b[k]), (a[k - 1, -1], b[k - 1, -1]))
    return a.reshape(-1, *shape)[: count + 1], b.reshape(-1, *shape)[: count + 1]


def subdivide(pulse: ShapedPulse, least_samples: int) -> ShapedPulse:
    """The same waveform, with each sample repeated as often as it takes."""
    factor = -(-least_samples // pulse.rf_hz.size)
    if factor <= 1:
        return pulse
    shape = None if pulse.gradient_shape is None else pulse.gradient_shape.repeat(factor)
    return replace(
        pulse, rf_hz=pulse.rf_hz.repeat(factor), dwell_s=pulse.dwell_s / factor, gradient_shape=shape
    )


def split_for_relaxation(pulse: ShapedPulse, shortest_s: float, tolerance: float) -> list[ShapedPulse]:
    """Pieces so short that half of each one's relaxation can come before it, and half after."""
    count = max(math.ceil(math.sqrt(pulse.duration_s / shortest_s / tolerance)), 1)
    if count == 1:
        return [pulse]
    pulse = subdivide(pulse, count)
    parts = np.array_split(np.arange(pulse.rf_hz.size), count)
    shape = pulse.gradient_shape
    return [
        replace(pulse, rf_hz=pulse.rf_hz[part], gradient_shape=None if shape is None else shape[part])
        for part in parts
    ]


def _sample_rotations(
    pulse: ShapedPulse,
    offsets_hz: FloatArray,
    gradient_hz: FloatArray,
    b1_scale: FloatArray,
    dtype: DTypeLike,
) -> Rotation:
    """(samples, spins)."""
    real, turn = np.zeros(0, dtype).real.dtype, np.pi * pulse.dwell_s
    shape = 1.0 if pulse.gradient_shape is None else pulse.gradient_shape[:, None]
    along = np.asarray(turn * (offsets_hz - shape * gradient_hz), real)
    across = np.asarray(turn * pulse.rf_hz[:, None] * b1_scale, dtype)
    half_rad = np.sqrt(along**2 + (np.abs(across) ** 2 + 1e-30))
    sinc = np.sin(half_rad) / half_rad
    a = np.empty(half_rad.shape, dtype)
    a.real, a.imag = np.cos(half_rad), -along * sinc
    return a, -1j * across * sinc


def _product(steps: Rotation) -> Rotation:
    """Along the first axis, in pairs."""
    a, b = steps
    while len(a) > 1:
        if len(a) % 2:
            a[-2], b[-2] = compose((a[-1], b[-1]), (a[-2], b[-2]))
            a, b = a[:-1], b[:-1]
        a, b = compose((a[1::2], b[1::2]), (a[::2], b[::2]))
    return a[0], b[0]
