"""Frequency and phase of transients against a template, by a matched filter.

The filter is the template with its noise and its water taken out. A search over all shifts finds the
peak, and Gauss-Newton steps on  transient = (a + b (t - centre)) template  climb it: the imaginary
part of b / a is the frequency error. Its real part takes up any broadening.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from mrsistream.dsp.band import Band
from mrsistream.dsp.cells import (
    LINE_FRAME_S,
    frame_length,
    median_of_rows,
    noise_variance,
    power,
    to_cells,
    without_echoes,
    without_noise,
)
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s

SEARCH_HZ = 60.0
"""How far from the expected frequency a transient is looked for."""
_PRIOR_WIDTH_HZ = 2.0
_FRAMES_S = (LINE_FRAME_S / 4, LINE_FRAME_S, LINE_FRAME_S * 4)  # suit lines of about 20, 5 and 1 Hz
_CELL_THRESHOLD = 8.0  # noise passes in one cell of 3,000


@dataclass(frozen=True, eq=False)
class Template:
    band: Band
    matched: ComplexArray
    """The conjugate of the denoised template, scaled so that it measures 1 on the template."""
    estimators: ComplexArray
    """(points, 2): a transient times this is (a, b)."""
    centre_s: float
    """The time at which errors of phase and of frequency are independent."""
    spread_s: float
    tallest_bin: float
    noise_variance: float
    """Of one sample of one transient."""

    @property
    def height_sd(self) -> float:
        """The noise in a transient's height, and in its phase at `centre_s` in radians."""
        return float(np.sqrt(self.noise_variance / 2) * np.linalg.norm(self.estimators[:, 0]))

    @property
    def frequency_sd_hz(self) -> float:
        return float(np.sqrt(self.noise_variance / 2) * np.linalg.norm(self.estimators[:, 1]) / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class Offsets:
    """One of each per transient. `remove_offsets` with the first two aligns it."""

    frequency_hz: FloatArray
    phase_rad: FloatArray
    height: FloatArray
    """The matched filter's output: 1 for the template, less for weaker or broader lines."""


def band_noise_variance(fids: ComplexArray, band: Band) -> float:
    length = frame_length(LINE_FRAME_S, band.dwell_s, band.points)
    usable = band.usable(np.fft.fftfreq(length, band.dwell_s))
    return noise_variance(power(to_cells(fids, length)[..., usable]))


def build_template(mean: ComplexArray, examples: ComplexArray, band: Band) -> Template | None:
    """From the mean of aligned transients and a few of them. None if no signal stands above the noise."""
    spectrum, threshold = band.spectra(mean), _CELL_THRESHOLD * band_noise_variance(mean, band)
    lengths = sorted({frame_length(duration_s, band.dwell_s, band.points) for duration_s in _FRAMES_S})
    lines = without_echoes(mean, band.dwell_s)
    candidates = np.stack([without_noise(lines, length, threshold) for length in lengths])
    spectra = band.spectra(candidates)
    best = (spectra.conj() @ spectrum).real.argmax()
    time_s = time_axis_s(band.points, band.dwell_s).astype(np.float32)
    shape, slope = spectra[best], band.spectra(candidates[best] * time_s)
    energy = float(np.vdot(shape, shape).real)
    if energy <= 2 * threshold * band.points or energy == 0:
        return None

    centre_s = float(np.vdot(shape, slope).real) / energy
    slope = slope - centre_s * shape
    ramp = np.stack([np.ones_like(time_s), time_s - centre_s])
    variance = band_noise_variance(examples[:4], band)
    weights = _stability_weights(band.spectra(examples), spectrum, variance, band)
    filters = band.fids(np.stack([shape, slope]), weights).conj()
    response = filters @ (mean * ramp).T
    return Template(
        band,
        matched=filters[0] / response[0, 0],
        estimators=(np.linalg.pinv(response.astype(complex)) @ filters).T.astype(np.complex64),
        centre_s=centre_s,
        spread_s=max(float(np.linalg.norm(slope)) / energy**0.5, band.dwell_s),
        tallest_bin=float(np.abs(spectrum).max()),
        noise_variance=variance,
    )


def _stability_weights(examples: ComplexArray, mean: ComplexArray, variance: float, band: Band) -> FloatArray:
    """1 where spectra differ by noise or by a slight misalignment; less where by more, as under lipid."""
    width = max(round(20.0 * band.points * band.dwell_s), 8)  # 20 Hz
    powers = np.stack([median_of_rows(power(examples - mean)), power(mean)]).astype(float)
    scatter, signal = uniform_filter1d(powers, width)
    allowed = 1.5 * variance * band.points + 0.1**2 * signal + 1e-6 * signal.max()
    weights: FloatArray = (allowed / np.maximum(scatter, allowed)).astype(np.float32)
    return weights


def register(fids: ComplexArray, template: Template, expected_hz: FloatArray) -> Offsets:
    """The offsets of each row of `fids`. `expected_hz` centres the search and settles close calls."""
    frequency_hz = _search(fids, template, expected_hz)
    largest_step_hz = 1 / (2 * np.pi * template.spread_s)
    for _ in range(4):
        height, slope = (remove_offsets(fids, template.band.dwell_s, frequency_hz) @ template.estimators).T
        rate = np.divide(slope, height, out=np.zeros_like(slope), where=height != 0)
        step_hz = np.clip(-rate.imag / (2 * np.pi), -largest_step_hz, largest_step_hz)
        frequency_hz = frequency_hz + step_hz
        # The error after a step is of second order. What has no signal never settles, and is not waited for.
        if not np.any((np.abs(step_hz) > 0.1 * largest_step_hz) & (np.abs(height) > 0.5)):
            break
    phase_rad = -np.angle(height) - 2 * np.pi * step_hz * template.centre_s
    return Offsets(frequency_hz, phase_rad, np.abs(height))


def _search(fids: ComplexArray, template: Template, expected_hz: FloatArray) -> FloatArray:
    """The most probable frequency, on a grid of half a bin."""
    band = template.band
    spectra = scipy.fft.fft(remove_offsets(fids, band.dwell_s, expected_hz), overwrite_x=True)
    # A tall water line would pass for a match wherever it met a metabolite, so it must stay where it is
    # left out. When it has moved, the metabolites have moved with it.
    strayed_hz, leeway_hz = _water_strayed_hz(spectra, template), 0.6 * band.water_reach_hz
    centre_hz = np.where(np.abs(strayed_hz) > leeway_hz / 2, -strayed_hz, 0)
    for row in np.flatnonzero(centre_hz):
        spectra[row] = np.roll(spectra[row], round(centre_hz[row] * band.points * band.dwell_s))
    # The filter is blind to water and lipid only at the right shift, so they are taken out of the data too.
    lines = band.fids(band.clean(spectra))

    size = scipy.fft.next_fast_len(2 * band.points)
    reach = min(int(SEARCH_HZ * size * band.dwell_s), size // 2 - 1)
    bins = np.arange(-reach, reach + 1)
    shifts_hz = centre_hz[:, None] + bins / (size * band.dwell_s)
    match = scipy.fft.fft(lines * template.matched, size)[:, -bins]
    # The log likelihood plus a long-tailed prior, both times twice the variance of the match.
    score = power(match) - 3 * template.height_sd**2 * np.log1p((shifts_hz / _PRIOR_WIDTH_HZ) ** 2)
    score[np.abs(strayed_hz[:, None] + shifts_hz) > leeway_hz] = -np.inf
    best: FloatArray = expected_hz + shifts_hz[np.arange(len(fids)), score.argmax(axis=1)]
    return best


def _water_strayed_hz(spectra: ComplexArray, template: Template) -> FloatArray:
    """How far each spectrum's water lies from the template's; NaN where it is no taller than the lines."""
    band = template.band
    if band.water_hz is None:
        return np.full(len(spectra), np.nan)
    bin_hz = 1 / (band.points * band.dwell_s)
    steps = np.arange(-round(SEARCH_HZ / bin_hz), round(SEARCH_HZ / bin_hz) + 1)
    heights = np.abs(spectra[:, (round(band.water_hz / bin_hz) + steps) % band.points])
    tall = heights.max(axis=1) > 1.5 * template.tallest_bin
    return np.where(tall, steps[heights.argmax(axis=1)] * bin_hz, np.nan)
