"""The linewidth and residual water of single transients. See docs/methods/live-state.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp.registration import Template, band_noise_variance
from mrsistream.dsp.spectrum import time_axis_s
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.online.judge import DROPOUT
from mrsistream.online.quick_line import quick_line
from mrsistream.online.review import Row, Standard, accepted, aligned_fids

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
    if header.nucleus == "1H" and standard.band.water_hz is None and not is_unsuppressed(mean, header):
        return None  # there is only residual water, whose width says nothing of the shim
    line = quick_line(mean, noise_sd, standard.band, header)
    if line is None:
        return None
    width_hz, template = line.width_hz, standard.template
    sd_hz = _WIDTH_ERROR_AT_UNIT_SNR * width_hz * noise_sd / line.height
    if template is None:
        return Gauge(width_hz, sd_hz, line.height, np.zeros(1), np.array([width_hz]))
    added_hz = _TRIAL_BROADENINGS * width_hz
    fitted_hz = _fitted_broadening_hz(mean, added_hz, template)
    rising = fitted_hz >= np.maximum.accumulate(fitted_hz)
    sd_hz = float(np.hypot(sd_hz, 2 * template.frequency_sd_hz))
    return Gauge(width_hz, sd_hz, line.height, fitted_hz[rising], width_hz + added_hz[rising])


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


def _fitted_broadening_hz(mean: ComplexArray, added_hz: FloatArray, template: Template) -> FloatArray:
    time_s = time_axis_s(mean.size, template.band.dwell_s)
    # Narrowing would blow up the noise at the end of the FID, so it stops where the signal does.
    exponent = np.clip(-np.pi * np.outer(added_hz, time_s), -30, 1.5).astype(np.float32)
    height, slope = ((mean * np.exp(exponent)) @ template.estimators).T
    return np.asarray(-(slope / height).real / np.pi, float)
