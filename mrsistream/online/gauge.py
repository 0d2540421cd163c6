"""The linewidth and residual water of single transients. See docs/methods/live-state.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp.lines import find_lines
from mrsistream.dsp.noise import acquired_points
from mrsistream.dsp.peaks import Shape, measure_line
from mrsistream.dsp.registration import Template, band_noise_variance
from mrsistream.dsp.spectrum import time_axis_s
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.online.judge import DROPOUT
from mrsistream.online.reference import LEAST_POINTS
from mrsistream.online.review import Row, Standard, accepted, aligned_fids
from mrsistream.online.survey import survey

_TRIAL_BROADENINGS = np.array([-0.4, -0.2, 0, 0.25, 0.5, 1, 1.5, 2, 3, 5, 8])  # in linewidths
_WIDTH_ERROR_AT_UNIT_SNR = 1.5
_LEAST_HEIGHT = 0.1  # below this the matched filter may have found noise


@dataclass(frozen=True, eq=False)
class Gauge:
    """One line of the mean that a standard was drawn from, and how single transients compare with it."""

    width_hz: float
    width_sd_hz: float
    """Of the reading for one usual transient."""
    height: float
    fitted_hz: FloatArray
    """What registration reports for transients of `widths_hz`: it is linear for slight broadening only."""
    widths_hz: FloatArray


def build_gauge(rows: Sequence[Row], standard: Standard, header: ScanHeader) -> Gauge | None:
    """From rows that were just reviewed. None when their mean has no line to measure."""
    good = accepted(rows) or rows
    mean = aligned_fids(good, header.dwell_s).mean(axis=0)
    noise_sd = float(np.sqrt(band_noise_variance(mean, standard.band) * mean.size / 2))
    shape = _measure_mean(mean[: acquired_points(mean)].astype(complex), noise_sd, standard, header)
    if shape is None or shape.width_hz is None:
        return None
    width_hz, template = shape.width_hz, standard.template
    sd_hz = _WIDTH_ERROR_AT_UNIT_SNR * width_hz * noise_sd / shape.height
    if template is None:
        return Gauge(width_hz, sd_hz, shape.height, np.zeros(1), np.array([width_hz]))
    added_hz = _TRIAL_BROADENINGS * width_hz
    fitted_hz = _fitted_broadening_hz(mean, added_hz, template)
    rising = fitted_hz >= np.maximum.accumulate(fitted_hz)
    sd_hz = float(np.hypot(sd_hz, 2 * template.frequency_sd_hz))
    return Gauge(width_hz, sd_hz, shape.height, fitted_hz[rising], width_hz + added_hz[rising])


def read_gauge(rows: Sequence[Row], gauge: Gauge | None, standard: Standard) -> None:
    """Note on each row its linewidth and its residual water."""
    band = standard.band
    for row in rows:
        row.linewidth_hz = row.linewidth_sd_hz = row.residual_water = None
        if gauge is None or row.reason == DROPOUT:
            continue
        if row.height > _LEAST_HEIGHT:
            row.linewidth_hz = float(np.interp(row.broadening_hz, gauge.fitted_hz, gauge.widths_hz))
            row.linewidth_sd_hz = gauge.width_sd_hz
        if band.water_hz is not None:
            bins_per_hz = 2 * band.points * band.dwell_s
            centre = round((band.water_hz - row.frequency_hz) * bins_per_hz)
            reach = round(band.water_reach_hz * bins_per_hz)
            spectrum = scipy.fft.fft(row.fid, 2 * band.points)
            near = spectrum.take(np.arange(centre - reach, centre + reach + 1), mode="wrap")
            row.residual_water = float(np.abs(near).max()) / gauge.height


def _measure_mean(fid: ComplexArray, noise_sd: float, standard: Standard, header: ScanHeader) -> Shape | None:
    """The line that the finished average will be measured on, without the costly corrections."""
    if fid.size < LEAST_POINTS:
        return None
    noise_sd = max(noise_sd, 1e-7 * float(np.abs(fid).sum()))
    water_hz = standard.band.water_hz
    if header.nucleus == "1H" and water_hz is None:
        if not is_unsuppressed(fid, header):  # residual water's width says nothing of the shim
            return None
        lines = find_lines(fid, header, noise_sd)
        return measure_line(fid, header, lines[0], noise_sd, alone=True) if lines else None
    water_ppm = None if water_hz is None else header.receiver_ppm - water_hz / header.f0_mhz
    found = survey(fid, header, noise_sd, water_ppm, None)
    return measure_line(fid, header, found.anchor, noise_sd, found.lines) if found.anchor else None


def _fitted_broadening_hz(mean: ComplexArray, added_hz: FloatArray, template: Template) -> FloatArray:
    time_s = time_axis_s(mean.size, template.band.dwell_s)
    # Narrowing would blow up the noise at the end of the FID, so it stops where the signal does.
    exponent = np.clip(-np.pi * np.outer(added_hz, time_s), -30, 1.5).astype(np.float32)
    height, slope = ((mean * np.exp(exponent)) @ template.estimators).T
    return np.asarray(-(slope / height).real / np.pi, float)
