"""Shifts of frequency and phase, in the sign convention of NIfTI-MRS."""

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray


def remove_offsets(
    fid: ComplexArray, dwell_s: float, frequency_hz: FloatArray | float, phase_rad: FloatArray | float = 0.0
) -> ComplexArray:
    """Undo a frequency offset (positive: peaks at higher ppm) and a phase offset, one of each per FID.

    The FID is multiplied by exp(+i (2 pi frequency t + phase)).
    """
    real = fid.real.dtype
    step_rad = np.asarray(2 * np.pi * dwell_s * frequency_hz, real)[..., None]
    angle = step_rad * np.arange(fid.shape[-1], dtype=real) + np.asarray(phase_rad, real)[..., None]
    # Real sine and cosine are vectorised, and several times faster than the complex exponential.
    rotation = np.empty(angle.shape, fid.dtype)
    rotation.real, rotation.imag = np.cos(angle), np.sin(angle)
    return fid * rotation


def vertex(before: float, at: float, after: float) -> float:
    """How many steps from the middle of three values their parabola peaks; 0 if it has no peak."""
    curvature = float(before) - 2 * float(at) + float(after)
    return 0.5 * (float(before) - float(after)) / curvature if curvature < 0 else 0.0
