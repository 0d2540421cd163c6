"""The linewidth and residual water of single transients. See docs/methods/live-state.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids
from mrsistream.averaging.outliers import DROPOUT
from mrsistream.dsp.band import Band
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.registration import Template, band_noise_variance
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.quick_line import SINGLETS_PPM, quick_line

_TRIAL_WIDTHS = np.array([9, 6, 4, 3, 2.5, 2, 1.5, 1.25, 1, 0.8, 0.6])  # over the mean's
_OWN = _TRIAL_WIDTHS.tolist().index(1)
_METABOLITES_PPM = (SINGLETS_PPM[0], 4.2)
_WIDTH_ERROR_AT_UNIT_SNR = 1.5
_LEAST_WATER_SNR = 200.0  # in one transient
_LEAST_HEIGHT = 0.1  # below this the matched filter may have found noise


@dataclass(frozen=True, eq=False)
class _Scale:
    """Broader lines die sooner. This turns the mean time of a transient's signal into a width."""

    filters: ComplexArray
    """(points, 2): they give the signal, and the signal times time."""
    times_s: FloatArray
    widths_hz: FloatArray
    sd_hz: float


@dataclass(frozen=True, eq=False)
class WidthCalibration:
    """The tallest singlet of the mean that a target was drawn from."""

    band: Band
    height: float
    width_hz: float
    width_sd_hz: float
    scale: _Scale | None
    """None when single transients are too weak to read: each is then given the mean's width."""


def calibrate_linewidth(rows: Sequence[Row], target: Target, header: ScanHeader) -> WidthCalibration | None:
    """From rows that were just reviewed. None when their mean has no line to measure."""
    band, template = target.band, target.template
    good = accepted(rows) or rows
    mean = aligned_fids(good, header.dwell_s).mean(axis=0)
    noise_sd = float(np.sqrt(band_noise_variance(mean, band) * mean.size / 2))
    line = quick_line(mean, noise_sd, band, header)
    if line is None:
        return None
    if header.nucleus == "1H" and band.water_hz is None:
        strong = (
            line.height > _LEAST_WATER_SNR * noise_sd * len(good) ** 0.5 or header.water_suppressed is False
        )
        if not (strong and is_unsuppressed(mean, header)):
            return None  # there is only residual water, whose width says nothing of the shim
    scale = _calibrate(mean, line.width_hz, template, header) if template else None
    sd_hz = np.hypot(
        _WIDTH_ERROR_AT_UNIT_SNR * line.width_hz * noise_sd / line.height, scale.sd_hz if scale else 0
    )
    return WidthCalibration(band, line.height, line.width_hz, float(sd_hz), scale)


def measure_transients(rows: Sequence[Row], calibration: WidthCalibration | None) -> None:
    """Note on each row its linewidth and its residual water."""
    for row in rows:
        row.linewidth_hz = row.linewidth_sd_hz = row.residual_water = None
        if calibration is None:
            row.relative_height = None  # it may be that of residual water
        if calibration is None or row.reason == DROPOUT:
            continue
        band, scale = calibration.band, calibration.scale
        fid = remove_offsets(row.fid, band.dwell_s, row.frequency_hz)
        if row.height > _LEAST_HEIGHT:
            row.linewidth_hz, row.linewidth_sd_hz = calibration.width_hz, calibration.width_sd_hz
            if scale:
                row.linewidth_hz = float(
                    np.interp(_mean_time_s(fid, scale.filters), scale.times_s, scale.widths_hz)
                )
        if band.water_hz is not None:
            bins_per_hz = 2 * band.points * band.dwell_s
            centre, reach = round(band.water_hz * bins_per_hz), round(band.water_reach_hz * bins_per_hz)
            near = scipy.fft.fft(fid, 2 * band.points).take(
                np.arange(centre - reach, centre + reach + 1), mode="wrap"
            )
            row.residual_water = float(np.abs(near).max()) / calibration.height


def _calibrate(mean: ComplexArray, width_hz: float, template: Template, header: ScanHeader) -> _Scale | None:
    """Broaden the mean by known amounts, and note what the filters make of each."""
    band = template.band
    time_s = time_axis_s(band.points, band.dwell_s).astype(np.float32)
    lifetimes = np.float32(np.pi * width_hz) * time_s
    # Whatever outlives the lines, such as interference, must have no say; nor must lipid.
    shape = template.matched.conj() * np.exp(-(np.minimum(lifetimes / 3, 5) ** 2))
    spectra = scipy.fft.fft(np.stack([shape, shape * time_s]))
    if band.water_hz is not None:
        ppm = header.receiver_ppm - np.fft.fftfreq(band.points, band.dwell_s) / header.f0_mhz
        spectra *= (ppm > _METABOLITES_PPM[0]) & (ppm < _METABOLITES_PPM[1])
    filters = band.fids(band.clean(spectra)).conj().T
    # Narrowing would blow up the noise at the end of the FID, so it stops where the signal does.
    exponents = np.clip(np.outer((1 - _TRIAL_WIDTHS).astype(np.float32), lifetimes), -30, 1.5)
    times_s, widths_hz = _mean_time_s(mean * np.exp(exponents), filters), _TRIAL_WIDTHS * width_hz
    slope = np.gradient(times_s, widths_hz)[_OWN]
    if not slope < 0:
        return None
    noise = np.sqrt(template.noise_variance / 2) * np.linalg.norm(filters @ [-times_s[_OWN], 1])
    rising = times_s <= np.minimum.accumulate(times_s[::-1])[::-1]
    return _Scale(
        filters, times_s[rising], widths_hz[rising], float(noise / abs(slope * (mean @ filters[:, 0])))
    )


def _mean_time_s(fids: ComplexArray, filters: ComplexArray) -> FloatArray:
    signal, timed = (fids @ filters).astype(complex).T
    return np.asarray((timed * signal.conj()).real / np.maximum(np.abs(signal) ** 2, 1e-300))
