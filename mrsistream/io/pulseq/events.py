"""The pulses, gradients and readouts of a Pulseq sequence, on one clock."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray

_NARROW_HZ = 250.0
_STEPS = 512


@dataclass(frozen=True)
class Pulse:
    centre_s: float
    flip_deg: float
    bandwidth_hz: float
    bands_hz: tuple[float, ...]
    """Where it acts, from the centre frequency."""
    gradient_hz_m: tuple[float, ...]
    """At its centre."""

    @property
    def axis(self) -> int | None:
        """Of the slice that it selects."""
        return int(np.abs(self.gradient_hz_m).argmax()) if any(self.gradient_hz_m) else None

    @property
    def is_narrow(self) -> bool:
        """It suppresses or edits, and leaves most of the spectrum alone."""
        return self.axis is None and self.bandwidth_hz < _NARROW_HZ


@dataclass(frozen=True)
class Readout:
    start_s: float
    points: int
    dwell_s: float


class Gradients:
    """Straight lines between corners, on each of three axes."""

    def __init__(self, corners: list[list[tuple[float, float]]]) -> None:
        self._axes = []
        for listed in corners:
            times, values = np.array([(0.0, 0.0), *listed]).T
            times = np.maximum.accumulate(times)  # sums of durations differ in their last digit
            areas = np.concatenate([[0], np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)])
            self._axes.append((times, values, areas))

    def at(self, times_s: FloatArray) -> FloatArray:
        """(times, 3), in Hz/m."""
        return np.stack([np.interp(times_s, times, values) for times, values, _ in self._axes], axis=-1)

    def area(self, times_s: FloatArray) -> FloatArray:
        """(times, 3): since the start, in turns per metre."""
        columns = []
        for (times, values, areas), now in zip(self._axes, self.at(times_s).T, strict=True):
            last = np.searchsorted(times, times_s, "right") - 1
            columns.append(areas[last] + (times_s - times[last]) * (values[last] + now) / 2)
        return np.stack(columns, axis=-1)


@dataclass(frozen=True)
class Events:
    pulses: list[Pulse]
    readouts: list[Readout]
    gradients: Gradients
    duration_s: float


def events_of(sequence: Any, f0_mhz: float) -> Events:
    """`sequence` is what `load_seq` gives. From version 1.5 on, it may state frequencies in ppm."""
    corners: list[list[tuple[float, float]]] = [[], [], []]
    played, readouts, shapes, now = [], [], {}, 0.0
    for number, ids in sequence.block_events.items():
        block = sequence.get_block(number)
        for listed, gradient in zip(corners, (block.gx, block.gy, block.gz), strict=True):
            if gradient is not None:
                listed += _corners(gradient, now + gradient.delay)
        if (rf := block.rf) is not None:
            if ids[1] not in shapes:
                shapes[ids[1]] = _effect(rf, rf.freq_offset + rf.freq_ppm * f0_mhz)
            played.append((float(now + rf.delay + rf.center), shapes[ids[1]]))
        if (adc := block.adc) is not None:
            readouts.append(Readout(float(now + adc.delay), int(adc.num_samples), round(adc.dwell, 12)))
        now += float(sequence.block_durations[number])
    gradients = Gradients(corners)
    during = gradients.at(np.array([centre_s for centre_s, _ in played])).round().tolist()
    pulses = [
        Pulse(centre_s, *effect, tuple(gradient))
        for (centre_s, effect), gradient in zip(played, during, strict=True)
    ]
    return Events(pulses, readouts, gradients, now)


def _corners(gradient: Any, start_s: float) -> list[tuple[float, float]]:
    if gradient.type == "trap":
        times = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        values = [0, gradient.amplitude, gradient.amplitude, 0]
    else:
        times, values = np.array([0, *gradient.tt, gradient.shape_dur]), list(gradient.waveform)
        if gradient.tt[0] > 0:  # sampled in the middle of each step
            values = [gradient.first, *values, gradient.last]
        else:
            values = [values[0], *values, values[-1]]
    return [(start_s, 0.0), *zip(start_s + times, values, strict=True), (start_s + times[-1], 0.0)]


def _effect(rf: Any, offset_hz: float) -> tuple[float, float, tuple[float, ...]]:
    """A pulse's flip angle, bandwidth and bands."""
    count = max(len(rf.t), _STEPS)
    step_s = rf.shape_dur / count
    field_hz = np.interp((np.arange(count) + 0.5) * step_s, rf.t, rf.signal).astype(complex)
    size = max(8 * count, min(round(1 / step_s), 2**17))
    response = np.abs(np.fft.fft(field_hz, size)) * step_s
    if not response.max() > 0:
        return 0.0, 0.0, ()
    bandwidth_hz = float(np.sum(np.abs(field_hz) ** 2) * step_s / response.max() ** 2)
    tops = (response > np.roll(response, 1)) & (response >= np.roll(response, -1))
    bands_hz = np.fft.fftfreq(size, step_s)[tops & (response > 0.7 * response.max())]
    if bandwidth_hz >= _NARROW_HZ:  # ripples on a flat top are no bands
        bands_hz = np.zeros(1)
    is_swept = abs(np.sum(field_hz**2)) < 0.99 * np.sum(np.abs(field_hz) ** 2)
    flip_deg = 360 * (response[0] if bandwidth_hz >= _NARROW_HZ else response.max())
    if is_swept and bandwidth_hz >= _NARROW_HZ:
        flip_deg = _tip_deg(field_hz, step_s)
    return round(float(flip_deg), 2), bandwidth_hz, tuple(sorted((offset_hz + bands_hz).tolist()))


def _tip_deg(field_hz: ComplexArray, step_s: float) -> float:
    """On resonance, by the Cayley-Klein parameters: an adiabatic pulse's area says nothing of it."""
    a, b = 1 + 0j, 0j
    for part in np.array_split(field_hz, _STEPS):
        half_turn = np.pi * step_s * part.sum()
        cos, sin = np.cos(abs(half_turn)), 1j * half_turn * np.sinc(abs(half_turn) / np.pi)
        a, b = cos * a - sin.conjugate() * b, sin * a + cos * b
    return float(np.degrees(2 * np.arcsin(min(abs(b), 1))))
