"""The spectra of the components and their derivatives, in the fitted band.

    FID_k(t) = basis_k(t) exp(-pi (L + L_k) t - 2 pi i (f + f_k) t - (G + i A) (pi t)^2 / (4 ln 2))
    spectrum_k(v) = FFT(FID_k)(v) exp(i (phase + 2 pi (v - centre of the band) dead time))

The parameters are the six common ones in the order below, then every L_k, then every f_k, in Hz.
A positive shift is towards higher ppm. G is the square of the Gaussian width, and A skews the line.
"""

import math

import numpy as np
import scipy.fft

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

PHASE_RAD, DEAD_TIME_MS, SHIFT_HZ, LORENTZ_HZ, GAUSS_HZ2, SKEW_HZ2 = range(6)
COMMON = 6
_LEAST_BINS = 48
_BLOCK = 32


def dampings(count: int) -> slice:
    return slice(COMMON, COMMON + count)


def shifts(count: int) -> slice:
    return slice(COMMON + count, COMMON + 2 * count)


def as_real(spectra: ComplexArray) -> FloatArray:
    return np.concatenate([spectra.real, spectra.imag], axis=-1)


def as_complex(values: FloatArray) -> ComplexArray:
    real, imaginary = np.split(values, 2, axis=-1)
    return np.asarray(real + 1j * imaginary)


class Lines:
    def __init__(self, fids: ComplexArray, header: ScanHeader, low_ppm: float, high_ppm: float) -> None:
        self.fids = fids
        self.time_s = time_axis_s(header.points, header.dwell_s)
        frequency_hz = np.fft.fftfreq(header.points, header.dwell_s)
        ppm = header.receiver_ppm - frequency_hz / header.f0_mhz
        passed = np.abs(frequency_hz) * header.dwell_s <= 0.45  # the receiver's filter bends the edges
        inside = np.flatnonzero((ppm >= low_ppm) & (ppm <= high_ppm) & passed)
        if len(inside) < _LEAST_BINS:
            raise InputError(
                f"points: {len(inside)} lie from {low_ppm:g} to {high_ppm:g} ppm; a fit needs {_LEAST_BINS}"
            )
        self._bins = inside[np.argsort(-ppm[inside])]
        self.ppm: FloatArray = ppm[self._bins]
        self._rad_per_ms = 2e-3 * np.pi * (frequency_hz[self._bins] - frequency_hz[self._bins].mean())
        self._gauss = (np.pi * self.time_s) ** 2 / (4 * math.log(2))
        self._dwell_s = header.dwell_s

    def band(self, fids: ComplexArray) -> ComplexArray:
        """Unitary and without zero-filling, so that its noise is white and has the SD of a sample."""
        return np.asarray(scipy.fft.fft(fids, norm="ortho")[..., self._bins])

    def turn(self, parameters: FloatArray) -> ComplexArray:
        return np.asarray(np.exp(1j * (parameters[PHASE_RAD] + parameters[DEAD_TIME_MS] * self._rad_per_ms)))

    def shaped(self, parameters: FloatArray) -> ComplexArray:
        """(components, points): the FIDs with their line shapes and shifts."""
        count, points = self.fids.shape
        width_hz = parameters[LORENTZ_HZ] + parameters[dampings(count)]
        shift_hz = parameters[SHIFT_HZ] + parameters[shifts(count)]
        step = (-np.pi * self._dwell_s * (width_hz + 2j * shift_hz))[:, None, None]
        # exp(a + b) as an outer product needs a twentieth of the exponentials.
        decay = np.exp(step * np.arange(0, points, _BLOCK)[:, None]) * np.exp(step * np.arange(_BLOCK))
        shaped: ComplexArray = decay.reshape(count, -1)[:, :points] * self.fids
        shaped *= np.exp(-(parameters[GAUSS_HZ2] + 1j * parameters[SKEW_HZ2]) * self._gauss)
        return shaped

    def spectra(self, parameters: FloatArray, shaped: ComplexArray) -> ComplexArray:
        return self.band(shaped) * self.turn(parameters)

    def derivatives(
        self, parameters: FloatArray, shaped: ComplexArray, amplitudes: FloatArray
    ) -> ComplexArray:
        """(parameters, bins): of the sum of the components, at fixed amplitudes."""
        total, present = amplitudes @ shaped, np.flatnonzero(amplitudes)
        whole, by_gauss = self.spectra(parameters, np.array([total, -self._gauss * total]))
        by_width = np.zeros((len(shaped), len(self.ppm)), complex)
        by_width[present] = self.spectra(parameters, shaped[present] * self.time_s)
        by_width *= -np.pi * amplitudes[:, None]
        by_all = by_width.sum(axis=0)
        common = [1j * whole, 1j * self._rad_per_ms * whole, 2j * by_all, by_all, by_gauss, 1j * by_gauss]
        return np.concatenate([common, by_width, 2j * by_width])
