"""Axes, spectra and shifts, in the sign convention of NIfTI-MRS."""

import numpy as np
import scipy.fft

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader


def time_axis_s(points: int, dwell_s: float) -> FloatArray:
    return np.arange(points) * dwell_s


def ppm_axis(header: ScanHeader, points: int | None = None) -> FloatArray:
    """The shift of each bin of `to_spectrum`: falling, so that it reads as spectra are drawn."""
    frequency_hz = np.fft.fftshift(np.fft.fftfreq(points or header.points, header.dwell_s))
    return header.receiver_ppm - frequency_hz / header.f0_mhz


def to_spectrum(fid: ComplexArray, points: int | None = None) -> ComplexArray:
    """The unnormalised spectrum, zero-filled to `points`.

    The first sample is halved, as the trapezoid rule asks: otherwise the baseline is offset.
    """
    spectrum = scipy.fft.fft(fid, points) - fid[..., :1] / 2
    return np.fft.fftshift(spectrum, axes=-1)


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
