"""What a pulse does to a lone spin: the amplitude that it needs, its bandwidth and its isodelay."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.physics.events import ShapedPulse
from mrsistream.physics.rotations import pulse_rotations

Role = Literal["excite", "refocus", "invert", "saturate"]

ADIABATIC_EFFICIENCY = 0.98
_ADIABATIC_RANGE = 2.0  # the efficiency must hold from the threshold to this multiple of it
_SCALE_STEP = 1.03


def rotations(
    pulse: ShapedPulse, offsets_hz: FloatArray, b1_scale: FloatArray | float = 1.0
) -> tuple[ComplexArray, ComplexArray]:
    """Under a modulated gradient, an offset stands for a position: the offset that its peak gives there."""
    if pulse.gradient_shape is None:
        return pulse_rotations(pulse, offsets_hz, 0.0, b1_scale)
    return pulse_rotations(pulse, np.zeros_like(offsets_hz), -offsets_hz, b1_scale)


def profile(
    pulse: ShapedPulse, role: Role, offsets_hz: FloatArray, b1_scale: FloatArray | float = 1.0
) -> FloatArray:
    """The fraction excited (|Mxy|), refocused between crushers, inverted, or saturated (1 - Mz)."""
    a, b = rotations(pulse, offsets_hz, b1_scale)
    fraction: FloatArray = 2 * np.abs(a * b) if role == "excite" else np.abs(b) ** 2
    return 2 * fraction if role == "saturate" else fraction


def adiabatic_scale(pulse: ShapedPulse, role: Role) -> float | None:
    """The least factor on the RF from which on it fills its role on resonance, if there is one."""

    def efficiency(scales: FloatArray) -> FloatArray:
        return profile(pulse, role, np.zeros(1), scales)

    scales = _scales(pulse)
    span = round(np.log(_ADIABATIC_RANGE) / np.log(_SCALE_STEP)) + 1
    good = efficiency(scales) >= ADIABATIC_EFFICIENCY
    starts = np.flatnonzero(np.convolve(good, np.ones(span), "valid") == span)
    if not starts.size:
        return None
    return _crossing(efficiency, ADIABATIC_EFFICIENCY, scales[starts[0] - 1], scales[starts[0]])


def flip_scale(pulse: ShapedPulse, flip_deg: float) -> float:
    """The least factor on the RF that tips Mz by the flip angle on resonance."""
    if is_amplitude_modulated(pulse.rf_hz):
        return float(flip_deg / 360 / (abs(pulse.rf_hz.sum()) * pulse.dwell_s))

    def flips_deg(scales: FloatArray) -> FloatArray:
        a, b = rotations(pulse, np.zeros(1), scales)
        return np.asarray(np.degrees(2 * np.arctan2(np.abs(b), np.abs(a))))

    scales = np.concatenate([[0], _scales(pulse)])
    flips = flips_deg(scales)
    # Near 180 degrees the tip may turn back before it gets there: then the turning point is the best.
    turning = np.append(np.diff(flips) < 0, False) & (flips > 0.9 * flip_deg)
    found = np.flatnonzero((flips >= flip_deg) | turning)
    if found.size and flips[found[0]] >= flip_deg:
        return _crossing(flips_deg, flip_deg, scales[found[0] - 1], scales[found[0]])
    if found.size and flip_deg <= 180:
        near = np.linspace(scales[found[0] - 1], scales[found[0] + 1], 129)
        tips = flips_deg(near)
        if tips.max() > 0.95 * flip_deg:
            return float(near[np.abs(tips - flip_deg).argmin()])
    raise InputError(f"no amplitude gives {flip_deg:g} degrees on resonance; set peak_hz")


def is_amplitude_modulated(rf: ComplexArray) -> bool:
    """Whether every sample turns about the same axis."""
    along = rf * np.exp(-1j * np.angle(rf[np.abs(rf).argmax()]))
    return bool(np.abs(along.imag).max() <= 2e-3 * np.abs(rf).max())


def acts_on_resonance(rf: ComplexArray) -> bool:
    return bool(abs(rf.sum()) > 0.1 * np.abs(np.fft.fft(rf, 4 * rf.size)).max())


def band_edges_hz(pulse: ShapedPulse, role: Role) -> tuple[float, float]:
    """Where the band about the carrier falls to half of its height."""

    def response(offsets_hz: FloatArray) -> FloatArray:
        return profile(pulse, role, offsets_hz)

    # Steps of 6% find the first fall at any bandwidth, from a Gaussian's to a GOIA pulse's.
    furthest_hz = 1 / pulse.dwell_s + 4 * np.abs(pulse.rf_hz).max()
    nearest_hz = 0.05 / pulse.duration_s
    outward = nearest_hz * 1.06 ** np.arange(np.log(furthest_hz / nearest_hz) / np.log(1.06))
    offsets = np.outer([-1, 1], np.concatenate([[0], outward]))
    values = response(offsets)
    fallen = values < values[0, 0] / 2
    if values[0, 0] < 1e-9 or not fallen.any(axis=1).all():
        raise InputError(
            f"has no band about the carrier in the role {role}; check the flip angle and peak_hz"
        )
    height = max(side[:end].max() for side, end in zip(values, fallen.argmax(axis=1), strict=True))
    if values[0, 0] < height / 2:
        raise InputError(f"does little at the carrier in the role {role}; check the flip angle and peak_hz")
    ends = (values < height / 2).argmax(axis=1)
    low, high = (
        _crossing(response, height / 2, side[end], side[end - 1])
        for side, end in zip(offsets, ends, strict=True)
    )
    return low, high


def isodelay_s(pulse: ShapedPulse, role: Role, edges_hz: tuple[float, float]) -> float:
    """How long before the end an instant rotation would leave the same slope of phase across the band."""
    count = 33 + 4 * round((edges_hz[1] - edges_hz[0]) * pulse.duration_s)
    offsets, step_hz = np.linspace(*edges_hz, count, retstep=True)
    a, b = rotations(pulse, offsets)
    # Excited magnetisation has the phase of conj(a) b; b alone has none for a rotation at mid-pulse.
    signal, start_s = (np.conj(a) * b, 0.0) if role == "excite" else (b, pulse.duration_s / 2)
    turns = signal[1:] * np.conj(signal[:-1])
    delay_s = np.average(np.angle(turns), weights=np.abs(turns)) / (2 * np.pi * step_hz)
    if role == "excite":  # the phase is curved, so the mean slope is only near the best rephasing
        near_s = delay_s + np.linspace(-0.25, 0.25, 501) / (edges_hz[1] - edges_hz[0])
        delay_s = near_s[np.abs(np.exp(-2j * np.pi * np.outer(near_s, offsets)) @ signal).argmax()]
    if pulse.gradient_shape is None:
        return float(np.clip(start_s + delay_s, 0, pulse.duration_s))
    # What was measured is then a gradient area, which is turned into a time from the end.
    areas_s = np.concatenate([[0], np.cumsum(pulse.gradient_shape[::-1])]) * pulse.dwell_s
    area_s = delay_s + start_s / pulse.duration_s * areas_s[-1]
    return float(np.interp(area_s, areas_s, np.arange(areas_s.size) * pulse.dwell_s))


def _scales(pulse: ShapedPulse) -> FloatArray:
    """Factors on the RF, from a tip of 3.6 degrees at most to 200 whole turns."""
    turns = np.abs(pulse.rf_hz).sum() * pulse.dwell_s
    scales: FloatArray = 0.01 / turns * _SCALE_STEP ** np.arange(336)
    return scales


def _crossing(
    function: Callable[[FloatArray], FloatArray], level: float, below: float, above: float
) -> float:
    """Where `function` last rises through `level` on the way from `below` to `above`."""
    points = np.linspace(below, above, 33)
    values = function(points)
    last = np.flatnonzero(values[:-1] < level).max(initial=0)
    return float(np.interp(level, values[last : last + 2], points[last : last + 2]))
