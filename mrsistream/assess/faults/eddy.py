"""Eddy currents: the tallest line grows when a frequency shift that dies away is taken out of it."""

from functools import lru_cache

import numpy as np
import scipy.fft

from mrsistream.assess.faults.sighting import Sighting, sized
from mrsistream.assess.faults.view import View
from mrsistream.model.arrays import ComplexArray

_DECAYS_S = (0.025, 0.06, 0.15)
_TURNS_RAD = (1.5, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0)
_BAND_HZ, _LONGEST_S = 160.0, 0.5
_WATCH, _STOP, _SDS = 0.2, 0.5, 2.0
_ADVICE = "Acquire a water reference with the same settings. If there is one, call service."


def find_eddy(view: View, correction: ComplexArray | None = None) -> Sighting | None:
    """`correction` is the water reference's, which will be applied if it helps."""
    loss, evidence = _height_lost(view, view.fid)
    if correction is not None and loss > _WATCH / 2:
        loss, evidence = min((loss, evidence), _height_lost(view, view.fid * correction[: view.fid.size]))
    if loss <= 0:
        return None
    message = f"Eddy currents that are not corrected distort the lines, and take {loss:.0%} of their height."
    return Sighting("eddy", *sized(loss, _WATCH, _STOP, evidence), message, _ADVICE)


def _height_lost(view: View, fid: ComplexArray) -> tuple[float, float]:
    """As a share of the height without them, and over what noise could give."""
    dwell_s = view.header.dwell_s
    points = min(fid.size, round(_LONGEST_S / dwell_s))
    bins = scipy.fft.next_fast_len(2 * points)
    half = min(round(_BAND_HZ * bins * dwell_s / 2), bins // 2)
    if half < 8:
        return 0.0, 0.0
    window = np.linspace(1, 0, points, dtype=np.float32)
    near = np.fft.ifftshift(np.arange(-half, half)) + round(view.line_hz * bins * dwell_s)
    line = scipy.fft.ifft(scipy.fft.fft(fid[:points] * window, bins).take(near, mode="wrap"))[:half]
    trials = _trials(half, bins * dwell_s / (2 * half))
    heights = np.abs(scipy.fft.fft(trials * line, scipy.fft.next_fast_len(4 * half))).max(axis=1)
    gain, noise_sd = float(heights.max() - heights[0]), view.noise_sd * (points / 3) ** 0.5
    return gain / max(float(heights.max()), noise_sd), gain / (_SDS * noise_sd)


@lru_cache(maxsize=8)
def _trials(points: int, dwell_s: float) -> ComplexArray:
    """(trials, points); the first changes nothing."""
    courses = -np.expm1(-np.outer(1 / np.array(_DECAYS_S), np.arange(points) * dwell_s))
    phases = np.multiply.outer(np.array(_TURNS_RAD), courses).reshape(-1, points)
    trials: ComplexArray = np.exp(1j * np.concatenate([np.zeros((1, points)), phases, -phases]))
    return trials.astype(np.complex64)
