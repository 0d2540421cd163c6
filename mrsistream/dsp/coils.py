"""Coil combination with noise decorrelation (Roemer 1990): weights = inverse covariance x sensitivities."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from mrsistream.dsp.cells import power
from mrsistream.dsp.noise import acquired_points
from mrsistream.model.arrays import ComplexArray


def noise_between_lines(samples: ComplexArray) -> ComplexArray:
    """Noise samples, (coils, some), from a transient that holds signal.

    They are the quiet frequencies of its later part. The tail alone will not do: a phantom's lines
    outlast the acquisition.
    """
    points = max(acquired_points(samples), 1)
    late = samples[:, points // 8 : points]
    from_an_end = 1 - np.abs(np.linspace(-1, 1, late.shape[1], dtype=np.float32))
    tukey = np.sin(np.pi * np.minimum(from_an_end, 0.5)) ** 2  # scipy.signal takes most of a second to import
    spectra: ComplexArray = scipy.fft.fft(late * tukey)
    level = uniform_filter1d(power(spectra).sum(axis=0), 9, mode="wrap")
    return spectra[:, level <= 1.5 * np.median(level)]


def whitener(noise: Sequence[ComplexArray]) -> ComplexArray:
    """The matrix that makes the coils' noise equal and independent, up to one common factor.

    A coil or a mix of coils with no noise at all is dead or a copy, and is given no weight.
    """
    samples = np.concatenate(noise, axis=1).astype(complex)
    coils, count = samples.shape
    covariance = samples @ samples.conj().T
    if not covariance.any():
        return np.eye(coils, dtype=complex)
    # Few samples give chance correlations, so lean towards none by as much as they are few.
    trust = count / (count + coils)
    covariance = trust * covariance + (1 - trust) * np.diag(covariance.diagonal())
    variances, axes = np.linalg.eigh(covariance)
    alive = variances > 1e-8 * variances[-1]
    matrix: ComplexArray = (axes[:, alive] / np.sqrt(variances[alive] / variances[-1])).conj().T
    return matrix


def strongest_pattern(signal: ComplexArray, whiten: ComplexArray) -> ComplexArray:
    """The coil sensitivities, up to a factor, of the strongest source in `signal`, (coils, any)."""
    white = whiten @ signal
    pattern: ComplexArray = signal @ (white.conj().T @ np.linalg.eigh(white @ white.conj().T)[1][:, -1])
    return pattern


def coil_weights(sensitivities: ComplexArray, whiten: ComplexArray) -> ComplexArray | None:
    """Weights for the best SNR, as `weights @ samples`; None if the sensitivities are all zero.

    The signal comes out as the root sum of squares over the coils, in the phase of the strongest.
    """
    if not (whiten @ sensitivities).any():
        return None
    unit = sensitivities / sensitivities[np.abs(sensitivities).argmax()]
    white = whiten @ (unit / np.linalg.norm(unit))
    weights: ComplexArray = (white.conj() @ whiten / np.vdot(white, white).real).astype(np.complex64)
    return weights
