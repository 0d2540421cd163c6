"""Spectra to look at. Averages and transients are phased and referenced alike, so they can be compared."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from mrsistream.averaging.results import Result
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.spectrum.corrections import without_water
from mrsistream.spectrum.peak_identification import WATER_HALF_BAND_PPM

_METABOLITES_PPM, _AROUND_WATER_PPM = (4.3, 0.2), 1.0
_WATER_SPAN_PPM, _WATER_WIDTHS_PPM = 0.3, (0.01, 0.04, 0.16)
_LEAST_SINGULAR_VALUE = 3e-3
_FADED = 0.05
"""The fraction of the FID, at its end, that is faded out."""


@dataclass(frozen=True, eq=False)
class Display:
    header: ScanHeader
    correction: ComplexArray | None
    """Multiplies a FID to phase and reference it."""
    range_ppm: tuple[float, float]
    """From high to low."""
    remove_water: bool

    def spectra(
        self, fids: ComplexArray, most_points: int, *, rough: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """The ppm axis and the real spectra, with neighbouring points averaged down to `most_points`.

        `rough` removes water by one fixed linear fit, which is quick enough for a heat map, but bends the
        baseline beside it.
        """
        header = self.header
        if self.correction is not None:
            fids = fids * self.correction
        if self.remove_water and rough:
            bins, fit, lines = _water_model(header.points, header.dwell_s, header.f0_mhz, header.receiver_ppm)
            fids = fids - scipy.fft.fft(fids)[:, bins] @ fit @ lines
        elif self.remove_water:
            dried = [(without_water(fid, header, WATER_PPM), fid) for fid in fids]
            fids = np.array([fid if dry is None else dry for dry, fid in dried]).reshape(fids.shape)
        # Some receivers leave a burst in the last points, which zero-filling would turn into ripple.
        to_end = np.arange(header.points, 0, -1) / (_FADED * header.points)
        fids = fids * (np.minimum(to_end, 1) ** 2).astype(fids.real.dtype)
        ppm = ppm_axis(header, 2 * header.points)
        shown = np.flatnonzero((ppm <= self.range_ppm[0]) & (ppm >= self.range_ppm[1]))
        step = -(-shown.size // most_points)
        groups = shown[: shown.size // step * step].reshape(-1, step)
        return ppm[groups].mean(axis=-1), to_spectrum(fids, ppm.size).real[:, groups].mean(axis=-1)


def choose_display(result: Result, metabolites: bool = False) -> Display:
    """The metabolites' range without water; where water is the signal, its surroundings."""
    header, finished = result.header, result.finished
    high, low = ppm_axis(header, 2 * header.points)[[0, -1]].tolist()
    correction = finished.correction if finished else None
    peak = finished.peak if finished else None
    on_water = peak is not None and peak.name == "water" and not metabolites
    wanted = (WATER_PPM + _AROUND_WATER_PPM, WATER_PPM - _AROUND_WATER_PPM) if on_water else _METABOLITES_PPM
    if peak and not metabolites:
        wanted = max(wanted[0], peak.ppm + 0.3), min(wanted[1], peak.ppm - 0.3)
    range_ppm = min(high, wanted[0]), max(low, wanted[1])
    if header.nucleus != "1H" or range_ppm[0] - range_ppm[1] < 8 * (high - low) / header.points:
        return Display(header, correction, (high, low), False)
    return Display(header, correction, range_ppm, not on_water and low < WATER_PPM < high)


@lru_cache(maxsize=4)
def _water_model(
    points: int, dwell_s: float, f0_mhz: float, receiver_ppm: float
) -> tuple[np.ndarray, ComplexArray, ComplexArray]:
    """The bins about water, their least-squares fit by a bank of Lorentzians, and those lines as FIDs."""
    water_hz = (receiver_ppm - WATER_PPM) * f0_mhz
    centres_hz = water_hz + np.linspace(-_WATER_SPAN_PPM, _WATER_SPAN_PPM, 31) * f0_mhz
    rates = np.pi * np.add.outer(-np.array(_WATER_WIDTHS_PPM) * f0_mhz, 2j * centres_hz).ravel()
    lines = np.exp(np.outer(rates, time_axis_s(points, dwell_s)))
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    bins = np.flatnonzero(np.abs(np.fft.fftfreq(points, dwell_s) - water_hz) <= WATER_HALF_BAND_PPM * f0_mhz)
    fit = np.linalg.pinv(scipy.fft.fft(lines)[:, bins], _LEAST_SINGULAR_VALUE)
    return bins, fit, lines
