"""Whether aligned transients differ by Gaussian noise alone. See docs/methods/arsos.md."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.axes import to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

MIN_TRANSIENTS = 8
FALSE_ALARM_RATE = 0.01
_SIGNAL_STANDARD_ERRORS = 5.0
_SIGNAL_FRACTION = 0.1  # of the tallest point: the far tails of the lines would only dilute the test

# For N Gaussian values: the mean, SD and skewness of sqrt(N) |skewness|, and of sqrt(N) |excess kurtosis|.
# By Monte Carlo, which the tests repeat; the last row holds the half-normal limits.
_GAUSSIAN = {
    8: ((1.349, 1.049, 1.06), (2.425, 1.282, 0.01)),
    11: ((1.475, 1.174, 1.20), (2.607, 1.566, 0.86)),
    16: ((1.591, 1.272, 1.26), (2.812, 1.926, 1.79)),
    23: ((1.682, 1.343, 1.28), (3.006, 2.234, 2.34)),
    32: ((1.747, 1.392, 1.28), (3.162, 2.485, 2.66)),
    64: ((1.838, 1.443, 1.20), (3.435, 2.803, 2.55)),
    128: ((1.892, 1.461, 1.12), (3.614, 2.921, 2.07)),
    256: ((1.924, 1.474, 1.08), (3.741, 2.990, 1.77)),
    1024: ((1.944, 1.473, 0.98), (3.847, 2.965, 1.22)),
    math.inf: ((1.954, 1.477, 1.00), (3.909, 2.953, 1.00)),
}


@dataclass(frozen=True)
class Reliability:
    """Mean absolute skewness and excess kurtosis across transients, beside what Gaussian noise gives."""

    reliable: bool
    """Both are within their limits. A scan of signal and Gaussian noise fails once in 100 times."""
    skewness: float
    skewness_expected: float
    skewness_limit: float
    kurtosis: float
    kurtosis_expected: float
    kurtosis_limit: float
    signal_points: int


def assess_reliability(
    aligned: ComplexArray, header: ScanHeader, usable: BoolArray | None = None
) -> Reliability | None:
    """Test (N, points) FIDs over the bins that hold signal, among the `usable` bins of `ppm_axis(header)`.

    None with fewer than MIN_TRANSIENTS, or when no such bin holds signal and varies.
    """
    if aligned.ndim != 2 or aligned.shape[1] != header.points or not np.isfinite(aligned).all():
        raise InputError(f"aligned: expected finite (transients, {header.points}), got shape {aligned.shape}")
    count = len(aligned)
    if count < MIN_TRANSIENTS:
        return None
    spectra = to_spectrum(aligned)
    signal = _signal_bins(spectra, np.ones(header.points, bool) if usable is None else usable)
    values = np.concatenate([spectra[:, signal].real, spectra[:, signal].imag], axis=1).astype(float)
    values = values[:, np.ptp(values, axis=0) > 0]
    if not values.size:
        return None
    skewness, kurtosis = _mean_absolute_moments(values)
    independent = max(values.shape[1] / _bins_per_independent_value(aligned), 1)
    (skewness_expected, skewness_limit), (kurtosis_expected, kurtosis_limit) = (
        _expected_and_limit(moments, count, independent) for moments in _gaussian_moments(count)
    )
    return Reliability(
        reliable=skewness <= skewness_limit and kurtosis <= kurtosis_limit,
        skewness=skewness,
        skewness_expected=skewness_expected,
        skewness_limit=skewness_limit,
        kurtosis=kurtosis,
        kurtosis_expected=kurtosis_expected,
        kurtosis_limit=kurtosis_limit,
        signal_points=int(signal.sum()),
    )


def _signal_bins(spectra: ComplexArray, usable: BoolArray) -> BoolArray:
    """Chosen by the mean and the scatter, of which a Gaussian sample's shape is independent."""
    if not usable.any():
        return usable
    mean = spectra.mean(axis=0, dtype=complex)
    height = np.abs(mean)
    # Medians, so that outliers cannot hide the signal and with it themselves.
    scatter = np.median(np.sqrt(np.mean(np.abs(spectra[:, usable] - mean[usable]) ** 2, axis=1)))
    floor = _SIGNAL_STANDARD_ERRORS * scatter / math.sqrt(2 * (len(spectra) - 1))
    signal: BoolArray = usable & (height > max(floor, _SIGNAL_FRACTION * height[usable].max()))
    return signal


def _mean_absolute_moments(values: FloatArray) -> tuple[float, float]:
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    squares = scores * scores
    skewness, kurtosis = (squares * scores).mean(axis=0), (squares * squares).mean(axis=0) - 3
    return float(np.abs(skewness).mean()), float(np.abs(kurtosis).mean())


def _bins_per_independent_value(aligned: ComplexArray) -> float:
    """1 for white noise; more once zero-filling or apodisation has tied neighbouring bins together."""
    pairs = min(len(aligned) // 2, 15)
    profile = np.median(np.abs(aligned[: 2 * pairs : 2] - aligned[1 : 2 * pairs : 2]), axis=0).astype(float)
    covariance = np.abs(scipy.fft.fft(profile**2))
    return float(np.sum((covariance / covariance[0]) ** 4)) if covariance[0] else 1.0


def _gaussian_moments(count: int) -> FloatArray:
    """The row of _GAUSSIAN for any N, interpolated in 1 / sqrt(N)."""
    nodes = [-(n**-0.5) for n in _GAUSSIAN]
    columns = np.reshape(list(_GAUSSIAN.values()), (len(nodes), -1)).T
    return np.reshape([np.interp(-(count**-0.5), nodes, column) for column in columns], (2, 3))


def _expected_and_limit(moments: FloatArray, count: int, values: float) -> tuple[float, float]:
    """For a mean of `values` statistics, from the gamma distribution with its first three moments."""
    mean, sd, skew = moments
    shape = 4 * values / skew**2
    score = (gammainccinv(shape, FALSE_ALARM_RATE / 2) - shape) / math.sqrt(shape)
    return float(mean / math.sqrt(count)), float((mean + score * sd / math.sqrt(values)) / math.sqrt(count))
