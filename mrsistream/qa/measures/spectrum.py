"""Measures of one scan's average. The values are those of `process`; see docs/definitions.md."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.model.arrays import FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s
from mrsistream.model.scan import WATER_PPM
from mrsistream.qa.measures.area import line_areas
from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans
from mrsistream.qa.wording import NO_REFERENCE
from mrsistream.spectrum.quality import Peak, Water

_GHOST_FRAME_S = 0.015
"""The SD of a frame's Gaussian window: about the length of a spurious echo."""
_GHOST_FRAMES = 100
_GHOST_NOISE_SDS = 6.0
_WIDTH_METHOD_ERROR = 0.01


def _peak(one: Analysed) -> Peak:
    if one.finished.peak is None:
        raise NotMeasuredError(f"no line is found in {one.name}")
    return one.finished.peak


def _water(one: Analysed) -> Water:
    if one.finished.water is None:
        raise NotMeasuredError(NO_REFERENCE)
    return one.finished.water


def _line(peak: Peak) -> str:
    return peak.name or f"the line at {peak.observed_ppm:.2f} ppm"


def _width_error_hz(one: Analysed, width_hz: float, snr: float) -> float:
    """About width / SNR, and more for a line of few bins, as the table in docs/definitions.md shows."""
    noise_hz = math.hypot(width_hz, 2 / (one.header.points * one.header.dwell_s)) / snr
    return math.hypot(noise_hz, _WIDTH_METHOD_ERROR * width_hz)


def _water_snr(one: Analysed) -> float:
    """Of one transient, which errs on the safe side."""
    profile, fid = one.finished.water_profile, one.result.averages[one.result.condition].screened
    if profile is None:
        raise NotMeasuredError("the water line cannot be measured")
    noise_sd = measure_noise(fid[: acquired_points(fid)], one.header).sd * math.sqrt(one.accepted)
    return 2 * profile.half_height / noise_sd if noise_sd else math.inf


def _water_by_element(one: Analysed) -> FloatArray:
    """(transients, coils): the size of the unsuppressed water's first sample."""
    _water(one)
    rows = one.scan.of_kind("reference") or one.scan.of_kind("signal")
    return np.array(
        [np.abs(row.samples[:, 0]) for row in rows if len(row.samples) == one.header.coils], float
    )


def _gain_note(one: Analysed) -> str:
    return "" if one.header.receiver_gain else "not corrected for receiver gain, which the file lacks"


def snr(scans: Scans) -> Measured:
    peak = _peak(scans[0])
    if peak.snr is None:
        raise NotMeasuredError("the scan has no noise")
    return Measured(peak.snr, math.hypot(1, peak.snr * peak.noise_relative_error), f"of {_line(peak)}")


def linewidth(scans: Scans) -> Measured:
    peak = _peak(scans[0])
    if peak.linewidth_hz is None:
        raise NotMeasuredError("the acquisition is too short to show the line's decay")
    error = _width_error_hz(scans[0], peak.linewidth_hz, peak.snr) if peak.snr else None
    return Measured(peak.linewidth_hz, error, f"of {_line(peak)}")


def water_linewidth(scans: Scans) -> Measured:
    width_hz = _water(scans[0]).linewidth_hz
    if width_hz is None:
        raise NotMeasuredError("the acquisition is too short to show the water's decay")
    return Measured(width_hz, _width_error_hz(scans[0], width_hz, _water_snr(scans[0])))


def water_suppression(scans: Scans) -> Measured:
    water = _water(scans[0])
    factor = water.suppression_factor or water.suppression_factor_at_least
    if factor is None:
        raise NotMeasuredError("it needs a suppressed scan and its reference")
    note = f"a factor of {'' if water.suppression_factor else 'at least '}{factor:.0f}"
    if scans[0].header.receiver_gain is None:
        note += ", if both scans had the same receiver gain"
    return Measured(100 * (1 - 1 / factor), 100 / _water_snr(scans[0]) / math.sqrt(scans[0].accepted), note)


def water_signal(scans: Scans) -> Measured:
    """Per transient and millilitre, at unit gain. A coil or transmitter fault lowers it; a shim does not."""
    one = scans[0]
    sizes = np.linalg.norm(_water_by_element(one), axis=1) / (one.volume_ml * (one.header.receiver_gain or 1))
    error = float(sizes.std(ddof=1) / math.sqrt(len(sizes))) if len(sizes) > 1 else None
    return Measured(float(sizes.mean()), error, _gain_note(one))


def weakest_element(scans: Scans) -> Measured:
    """The water signal of the coil's weakest element, in percent of the median element's."""
    if scans[0].header.coils == 1:
        raise NotMeasuredError("the file holds one receive channel")
    sizes = _water_by_element(scans[0]).mean(axis=0)
    share = sizes.min() / np.median(sizes) if sizes.min() else 0.0
    return Measured(100 * float(share), note=f"element {sizes.argmin()} of {len(sizes)}, counted from 0")


def frequency_offset(scans: Scans) -> Measured:
    """Of water from the receiver's frequency; positive towards higher ppm."""
    one, water = scans[0], _water(scans[0])
    error = water.linewidth_hz and _width_error_hz(one, water.linewidth_hz, _water_snr(one)) / 2
    return Measured((water.observed_ppm - one.header.receiver_ppm) * one.header.f0_mhz, error)


def centre_frequency(scans: Scans) -> Measured:
    return Measured(scans[0].header.f0_mhz, 1e-6, "from the header, to the nearest hertz")


def line_area(scans: Scans, *, ppm: float) -> Measured:
    one = scans[0]
    (area,) = line_areas(one, [ppm])
    return Measured(area.value, area.uncertainty, _gain_note(one))


def ghosts(scans: Scans) -> Measured:
    """The greatest rise of the signal at any frequency above all that came before, over the peak's signal.

    A true FID starts at its greatest; a spurious echo comes later. A rise that noise explains counts as none.
    """
    one, peak = scans[0], _peak(scans[0])
    fid = one.result.averages[one.result.condition].screened
    fid = fid[: acquired_points(fid)]
    time_s = time_axis_s(len(fid), one.header.dwell_s)
    starts = np.arange(0, time_s[-1] - 3 * _GHOST_FRAME_S, _GHOST_FRAME_S)[:_GHOST_FRAMES]
    if len(starts) < 4:
        raise NotMeasuredError("the acquisition is too short to show an echo")
    windows = np.exp(-0.5 * ((time_s - starts[:, None]) / _GHOST_FRAME_S) ** 2)
    windows /= windows.sum(axis=1, keepdims=True)
    cells = np.abs(np.fft.fftshift(np.fft.fft(windows * fid), axes=-1))
    ppm = ppm_axis(one.header, len(fid))
    # Close lines beat, so a cell is held against its neighbours too.
    reach = math.ceil(len(fid) * one.header.dwell_s / (2 * np.pi * _GHOST_FRAME_S))
    before = maximum_filter1d(np.maximum.accumulate(cells[:-1]), 2 * reach + 1, mode="wrap")
    rise = cells[3:] - before[:-2]
    # What suppression leaves of water has no such rule: its parts start out of phase.
    water_ppm = one.finished.water.observed_ppm if one.finished.water else WATER_PPM
    rise[:, np.abs(ppm - water_ppm) * one.header.f0_mhz < 0.3 * one.header.f0_mhz + 0.5 / _GHOST_FRAME_S] = 0
    noise = peak.noise_sd / math.sqrt(len(fid)) * float(np.linalg.norm(windows[3]))
    scale = 100 / float(cells[:, np.abs(ppm - peak.observed_ppm).argmin()].max())
    frame, at = np.unravel_index(rise.argmax(), rise.shape)
    if rise[frame, at] < _GHOST_NOISE_SDS * noise:
        return Measured(0.0, noise * scale, f"none above {_GHOST_NOISE_SDS * noise * scale:.2g}%")
    note = f"at {ppm[at]:.1f} ppm, {1000 * starts[frame + 3]:.0f} ms into the FID"
    return Measured(float(rise[frame, at]) * scale, noise * scale, note)
