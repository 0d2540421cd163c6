"""Soft thresholding of wavelet details, across voxels and along spectra (Laruelo 2016).

The transform is one level of db2, periodic. Each function averages the proximal operators of
threshold * |details|_1 for the two alignments of the wavelet, so that an edge fares alike wherever it
falls. Such an average is itself the proximal operator of a convex penalty, and suits any splitting solver.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pywt
from numpy.typing import NDArray

from mrsistream.model.arrays import ComplexArray, FloatArray

_Array = TypeVar("_Array", bound=NDArray[np.inexact[Any]])

_WAVELET, _MODE = "db2", "periodization"
SPATIAL_WEIGHT, SPECTRAL_WEIGHT = 1.0, 0.7
"""Thresholds, in SDs of the noise."""
_SETTLED_SD = 0.01
_MAX_ITERATIONS = 30


def soft(values: _Array, threshold: float) -> _Array:
    """Take `threshold` off each magnitude. Complex values keep their phase, so none need be known."""
    size = np.abs(values)
    kept = np.maximum(size - float(threshold), 0)
    shrunk: _Array = values * np.divide(kept, size, out=kept, where=size > 0)
    return shrunk


def shrink_spatial(values: _Array, threshold: float) -> _Array:
    """Shrink the details across the first three axes of real or complex (x, y, z, ...), of any size."""
    axes = [axis for axis in range(3) if values.shape[axis] > 1]
    total: Any = np.zeros_like(values)
    for alignment in (0, 1):
        matrices = {axis: _transform(values.shape[axis], alignment).astype(values.dtype) for axis in axes}
        coefficients: Any = values
        for axis, matrix in matrices.items():
            coefficients = _along(matrix, coefficients, axis)
        approximation = tuple(slice((size + 1) // 2) for size in values.shape[:3])
        shrunk = soft(coefficients, threshold)
        shrunk[approximation] = coefficients[approximation]
        for axis, matrix in matrices.items():
            shrunk = _along(matrix.T, shrunk, axis)
        total += shrunk / 2
    return total  # type: ignore[no-any-return]


def shrink_spectral(values: _Array, threshold: float) -> _Array:
    """Shrink the details along the last axis, real or complex, of any length."""
    paired = values.shape[-1] // 2 * 2
    total: Any = np.zeros_like(values)
    for alignment in (0, 1):
        rolled = np.roll(values, -alignment, axis=-1)
        approximation, details = pywt.dwt(rolled[..., :paired], _WAVELET, _MODE)
        rolled[..., :paired] = pywt.idwt(approximation, soft(details, threshold), _WAVELET, _MODE)
        total += np.roll(rolled, alignment, axis=-1) / 2
    return total  # type: ignore[no-any-return]


def wavelet_denoise(
    spectra: ComplexArray,
    noise_sd: float,
    strength: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> ComplexArray:
    """Minimise |spectra - S|^2 / 2 plus both penalties, for (x, y, z, points).

    `noise_sd` is that of the real part. Dykstra's splitting has no step size to tune, unlike the paper's
    PPXA. `progress` is told the fraction done.
    """
    estimate = spectra / noise_sd
    spatial_part, spectral_part = np.zeros_like(estimate), np.zeros_like(estimate)
    for iteration in range(_MAX_ITERATIONS):
        between = shrink_spatial(estimate + spatial_part, strength * SPATIAL_WEIGHT)
        spatial_part += estimate - between
        estimate = shrink_spectral(between + spectral_part, strength * SPECTRAL_WEIGHT)
        spectral_part += between - estimate
        if progress:
            progress((iteration + 1) / _MAX_ITERATIONS)
        if np.mean(np.abs(between - estimate) ** 2) < _SETTLED_SD**2:
            break
    return estimate * noise_sd


@lru_cache(maxsize=32)
def _transform(size: int, alignment: int) -> FloatArray:
    """An orthonormal matrix, approximation rows first.

    Padding an odd size would spoil orthonormality. Instead the sample left over counts as approximation:
    the last in one alignment, the first in the other.
    """
    identity = np.roll(np.eye(size), -alignment, axis=0)
    paired = size // 2 * 2
    approximation, details = pywt.dwt(identity[:paired], _WAVELET, _MODE, axis=0)
    return np.vstack([approximation, identity[paired:], details])


def _along(matrix: NDArray[Any], values: NDArray[Any], axis: int) -> NDArray[Any]:
    stacked = values.reshape(*values.shape[: axis + 1], -1)
    product: NDArray[Any] = (matrix @ stacked).reshape(values.shape)
    return product
