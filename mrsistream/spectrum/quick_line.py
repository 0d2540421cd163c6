"""The width and height of the tallest line, roughly, in under a millisecond.

`measure_line` is the definition, but takes too long for the intake.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from mrsistream.dsp.band import Band
from mrsistream.dsp.lines import DETECTION_SDS, line_filters
from mrsistream.dsp.noise import polynomials
from mrsistream.dsp.offsets import vertex
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

SINGLETS_PPM = (1.6, 3.5)
"""From a cold phantom's acetate, near 1.7 on the file's axis, to choline: clear of lipid and of water."""
_WIDEST_PPM = 0.25
_WINDOW_WIDTHS, _LEAST_WINDOW_BINS, _MOST_WINDOW_BINS = 5.0, 16, 1024
_WIDTH_STEP = 1.15
_WIDTHS = 0.5 / _WIDTH_STEP ** np.arange(26)[::-1]  # as fractions of the window
_GAUSSIAN_SHARES = np.array([0, 0.4, 0.7, 1])
_SHIFTS = np.linspace(-0.4, 0.4, 9)  # in linewidths


class QuickLine(NamedTuple):
    width_hz: float
    height: float


def quick_line(fid: ComplexArray, noise_sd: float, band: Band, header: ScanHeader) -> QuickLine | None:
    """The best of a bank of Voigt lines, with a free phase and a sloping baseline. None if there is none."""
    found = _tallest(fid, noise_sd, band, header)
    if found is None:
        return None
    centre_bins, rough_bins = found
    size = 2 ** (np.round(2 * np.log2(max(_WINDOW_WIDTHS * rough_bins, _LEAST_WINDOW_BINS))) / 2)
    size = 2 * int(min(size, fid.size, _MOST_WINDOW_BINS) / 2)
    centred = fid * np.exp(-2j * np.pi * centre_bins / fid.size * np.arange(fid.size))
    window = scipy.fft.fft(centred)[np.arange(-size // 2, size // 2)].astype(np.complex64)
    bank, heights = _bank(size)
    scores = np.abs(bank @ window).reshape(heights.shape)
    share, at, shift = np.unravel_index(scores.argmax(), scores.shape)
    if at in (0, _WIDTHS.size - 1):
        return None
    before, best, after = scores[share, at - 1 : at + 2].max(axis=-1).astype(float)
    between = vertex(before, best, after)
    width_hz = _WIDTHS[at] * _WIDTH_STEP**between * size / (fid.size * header.dwell_s)
    return QuickLine(float(width_hz), float(best * heights[share, at, shift]))


def _tallest(
    fid: ComplexArray, noise_sd: float, band: Band, header: ScanHeader
) -> tuple[float, float] | None:
    """Its place and rough width, in bins."""
    widest_hz = _WIDEST_PPM * header.f0_mhz if header.nucleus == "1H" else 1 / (32 * band.dwell_s)
    widths_hz, filters, gains = _filters(fid.size, band.dwell_s, widest_hz)
    frequency_hz = np.fft.fftfreq(fid.size, band.dwell_s)
    allowed = band.usable(frequency_hz)
    if band.water_hz is not None:
        fid = band.fids(band.spectra(fid))
        ppm = header.receiver_ppm - frequency_hz / header.f0_mhz
        allowed &= (ppm > SINGLETS_PPM[0]) & (ppm < SINGLETS_PPM[1])
    response = np.abs(scipy.fft.fft(filters * fid))
    before, after = np.roll(response, 1, axis=1), np.roll(response, -1, axis=1)
    crests = allowed & (response > before) & (response >= after)
    crests &= response > DETECTION_SDS * noise_sd * gains
    if not crests.any():
        return None
    at = np.unravel_index((response * crests).argmax(), response.shape)
    between = vertex(before[at], response[at], after[at])
    return float(at[1] + between), float(widths_hz[at[0]] * fid.size * band.dwell_s)


@lru_cache(maxsize=8)
def _filters(points: int, dwell_s: float, widest_hz: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    narrowest_hz = 1.5 / (points * dwell_s)
    widths_hz = np.geomspace(narrowest_hz, max(widest_hz, narrowest_hz), 7)
    filters = line_filters(points, dwell_s, widths_hz)
    return widths_hz, filters, np.sqrt((filters**2).mean(axis=1, keepdims=True))


@lru_cache(maxsize=16)
def _bank(size: int) -> tuple[ComplexArray, FloatArray]:
    """Unit filters for lines in a window of `size` bins, and the height for which each reads 1."""
    time = np.arange(size, dtype=np.float32)
    gaussian = _GAUSSIAN_SHARES[:, None, None, None]
    # The Lorentzian share that makes the whole width 1 (Olivero and Longbothum 1977).
    lorentzian = (0.5346 - np.sqrt(0.2166 + 0.0692 * gaussian**2)) / 0.0692
    x = np.pi * _WIDTHS[:, None, None] * time
    decay = np.exp(np.maximum(-lorentzian * x - (gaussian * x) ** 2 / (4 * np.log(2)), -30))
    decay[..., 0] = 0.5
    fids = decay.astype(np.float32) * np.exp(2j * _SHIFTS[:, None] * x).astype(np.complex64)
    spectra = np.fft.fftshift(scipy.fft.fft(fids), axes=-1).reshape(-1, size)
    baseline = polynomials(size, 2).astype(np.complex64)
    spectra -= spectra @ baseline @ baseline.T
    norms = np.linalg.norm(spectra, axis=-1)
    return spectra.conj() / norms[:, None], decay.sum(axis=-1) / norms.reshape(fids.shape[:-1])
