"""The part of a spectrum on which transients can be compared, free of residual water and lipid humps."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

PROTON_RANGE_PPM = (-1.0, 10.0)
_WATER_REACH_PPM, _LEAST_WATER_REACH_HZ = 0.45, 25.0
_LIPID_HUMPS_PPM, _LIPID_WIDTH_PPM = (1.3, 0.9), 0.25


@dataclass(frozen=True)
class Band:
    """Frequencies are those of `fftfreq`, in Hz."""

    points: int
    dwell_s: float
    range_hz: tuple[float, float]
    water_hz: float | None = None
    """Where the residual water lies. None when nothing is left out, as when water is the signal."""
    water_reach_hz: float = 0.0
    lipid_poles_hz: tuple[complex, ...] = ()
    """Frequency + i half-width."""

    def in_range(self, frequency_hz: FloatArray) -> BoolArray:
        return (frequency_hz >= self.range_hz[0]) & (frequency_hz <= self.range_hz[1])

    def near_water(self, frequency_hz: FloatArray, margin_hz: float = 0.0) -> BoolArray:
        if self.water_hz is None:
            return np.zeros(frequency_hz.shape, bool)
        near: BoolArray = np.abs(frequency_hz - self.water_hz) < self.water_reach_hz + margin_hz
        return near

    def usable(self, frequency_hz: FloatArray) -> BoolArray:
        return self.in_range(frequency_hz) & ~self.near_water(frequency_hz)

    def spectra(self, fids: ComplexArray) -> ComplexArray:
        return self.clean(scipy.fft.fft(fids))

    def clean(self, whole_spectra: ComplexArray) -> ComplexArray:
        """The usable bins, less whatever the water's tail or a lipid hump can explain."""
        bins, nuisance = _bins_and_nuisance(self)
        spectra: ComplexArray = np.compress(bins, whole_spectra, axis=-1)
        return spectra - (spectra.conj() @ nuisance).conj() @ nuisance.T

    def fids(self, spectra: ComplexArray, weights: FloatArray | None = None) -> ComplexArray:
        """Back from `spectra`. With `weights`, as a filter that stays blind to water and lipid humps."""
        bins, nuisance = _bins_and_nuisance(self)
        if weights is not None:
            weighted = nuisance * weights[:, None]
            fit = np.linalg.solve(weighted.conj().T @ nuisance, (spectra @ weighted.conj()).T)
            spectra = spectra * weights - (weighted @ fit).T
        full = np.zeros((*spectra.shape[:-1], self.points), spectra.dtype)
        full[..., bins] = spectra
        fids: ComplexArray = scipy.fft.ifft(full)
        return fids


def whole_band(header: ScanHeader, points: int) -> Band:
    """Every frequency at which there may be signal."""
    if header.nucleus != "1H":
        return Band(points, header.dwell_s, (-np.inf, np.inf))
    low_hz, high_hz = ((header.receiver_ppm - ppm) * header.f0_mhz for ppm in PROTON_RANGE_PPM[::-1])
    return Band(points, header.dwell_s, (min(low_hz, -1 / header.dwell_s / 16), max(high_hz, 0)))


def metabolite_band(header: ScanHeader, points: int, water_ppm: float) -> Band:
    """The proton range without the water at `water_ppm`; the whole band if that leaves next to nothing."""
    whole = whole_band(header, points)
    band = Band(
        points,
        header.dwell_s,
        whole.range_hz,
        (header.receiver_ppm - round(water_ppm * 20) / 20) * header.f0_mhz,  # coarse, for the cache's sake
        max(_WATER_REACH_PPM * header.f0_mhz, _LEAST_WATER_REACH_HZ),
        tuple(
            complex(header.receiver_ppm - ppm, _LIPID_WIDTH_PPM / 2) * header.f0_mhz
            for ppm in _LIPID_HUMPS_PPM
        ),
    )
    return band if band.usable(np.fft.fftfreq(points, header.dwell_s)).sum() >= 32 else whole


@lru_cache(maxsize=32)
def _bins_and_nuisance(band: Band) -> tuple[BoolArray, ComplexArray]:
    """The usable bins, and an orthonormal basis on them of the shapes that may change from shot to shot.

    Away from its centre any water line is a short series in u = 1 / (1 - exp(2 pi i (f_water - f) dwell)).
    """
    frequency_hz = np.fft.fftfreq(band.points, band.dwell_s)
    bins = band.usable(frequency_hz)
    if band.water_hz is None:
        return bins, np.zeros((bins.sum(), 0), np.complex64)

    def line(pole_hz: complex) -> ComplexArray:
        return np.asarray(1 / (1 - np.exp(2j * np.pi * (pole_hz - frequency_hz[bins]) * band.dwell_s)))

    shapes = [line(band.water_hz) ** order for order in range(5)]
    shapes += [line(pole) for pole in band.lipid_poles_hz] + [line(band.lipid_poles_hz[0]) ** 2]
    return bins, np.linalg.qr(np.stack(shapes, axis=1))[0].astype(np.complex64)
