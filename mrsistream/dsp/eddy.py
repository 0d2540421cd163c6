"""Line-shape corrections from a water reference. See docs/methods/water-and-eddy.md."""

import numpy as np
import scipy.fft
from scipy.ndimage import label, uniform_filter1d
from scipy.optimize import brentq

from mrsistream.dsp.noise import acquired_points
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.errors import InputError

_TRUSTED_SNR = 10.0  # the phase is then good to 4 degrees
_SMOOTHING_POINTS = (1, 5, 25)
_METABOLITE_LEVEL = 1e-4  # of the water: however low the noise, other lines disturb it this much
_TOP_FRACTION = 0.95  # of the peak power
_MAX_GAIN = 3.0


def klose(fid: ComplexArray, water: ComplexArray, dwell_s: float) -> ComplexArray:
    """Take the water's phase, less its frequency offset, from each FID (Klose, MRM 14, 1990).

    The phase is bridged over nulls and held once the water is lost. Magnitudes do not change.
    """
    known, shape = _line_shape(water, dwell_s)
    return _apply(fid, known, shape, 1.0)


def quality(fid: ComplexArray, water: ComplexArray, dwell_s: float) -> ComplexArray:
    """Exchange the water's line shape for a Lorentzian in each FID (de Graaf, MRM 13, 1990).

    The Lorentzian is the narrowest that does not raise the noise power. Areas are kept.
    """
    known, shape = _line_shape(water, dwell_s)
    if not known.size:
        return fid.copy()
    points = fid.shape[-1]
    span = min(known[-1] + 1, points)
    envelope = np.interp(np.arange(span), known, np.abs(shape))
    envelope /= envelope.max()
    time_s = time_axis_s(span, dwell_s)

    def gain(rate_per_s: float) -> FloatArray:
        wanted: FloatArray = np.exp(-rate_per_s * time_s) / envelope
        return wanted.clip(max=_MAX_GAIN)

    def excess_noise(rate_per_s: float) -> float:
        return float(np.mean(gain(rate_per_s) ** 2)) - 1

    fastest_per_s = 1 / dwell_s
    solvable = excess_noise(0) > 0 > excess_noise(fastest_per_s)
    measured = gain(brentq(excess_noise, 0, fastest_per_s)) if solvable else np.ones(span)
    tail = np.full(points - span, min(measured[-1], 1))
    return _apply(fid, known, shape, np.concatenate([measured, tail]))


def _apply(fid: ComplexArray, known: IntArray, shape: ComplexArray, gain: FloatArray | float) -> ComplexArray:
    if not known.size:
        return fid.copy()
    phase = np.interp(np.arange(fid.shape[-1]), known, np.unwrap(np.angle(shape)))
    corrected: ComplexArray = fid * (gain * np.exp(-1j * phase)).astype(fid.dtype)
    return corrected


def _line_shape(water: ComplexArray, dwell_s: float) -> tuple[IntArray, ComplexArray]:
    """The indices at which the water stands clear of its noise, and its values there, on resonance.

    Each value is smoothed no more than it needs.
    """
    if water.ndim != 1 or not np.isfinite(water).all():
        raise InputError("water: expected one coil-combined FID of finite samples")
    water = water[: acquired_points(water)].astype(np.complex128)
    if water.size < 4:
        return np.empty(0, int), np.empty(0, complex)
    centred = remove_offsets(water, dwell_s, -_centre_frequency_hz(water, dwell_s))
    noise = max(_noise_rms(centred), _METABOLITE_LEVEL * np.abs(centred).max())
    shape = np.zeros_like(centred)
    for width in reversed(_SMOOTHING_POINTS):
        smooth = uniform_filter1d(centred, width)
        shape = np.where(np.abs(smooth) > _TRUSTED_SNR * noise / np.sqrt(width), smooth, shape)
    known = np.flatnonzero(shape)
    return known, shape[known]


def _centre_frequency_hz(water: ComplexArray, dwell_s: float) -> float:
    """The centroid of the top of the tallest line, which may be flat or noisy."""
    power = np.abs(scipy.fft.fft(water, 16 * water.size)) ** 2
    top, middle = int(power.argmax()), power.size // 2
    excess = np.roll(power, middle - top) - _TOP_FRACTION * power[top]
    lines, _ = label(excess > 0)
    line = np.flatnonzero(lines == lines[middle])
    cycles = (top - middle + np.average(line, weights=excess[line])) / power.size
    return float((cycles + 0.5) % 1 - 0.5) / dwell_s


def _noise_rms(centred: ComplexArray) -> float:
    """From second differences, which a water that outlasts the acquisition does not reach."""
    differences = np.diff(centred, 2)
    return float(np.median(np.abs(differences[differences.size // 2 :])) / np.sqrt(6 * np.log(2)))
