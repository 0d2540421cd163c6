"""Soft thresholding of wavelet details, across voxels and along spectra (Laruelo 2016).

The transform is one level, periodic. Shrinking for one placing of the wavelets is the proximal operator of
threshold * |details|_1. An average over placings lets an edge fare alike wherever it falls, and is itself
the proximal operator of a convex penalty, so it suits any splitting solver.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
import pywt
from numpy.typing import NDArray

from mrsistream.model.arrays import ComplexArray, FloatArray

_Array = TypeVar("_Array", bound=NDArray[np.inexact[Any]])

_WAVELET, _MODE = "db2", "periodization"
_SPATIAL_WEIGHT, _SPECTRAL_WEIGHT = 1.0, 0.7
"""Thresholds, in SDs of the noise."""
_SETTLED_SD = 0.01
_MAX_ITERATIONS = 30


def _soft(values: _Array, threshold: float) -> _Array:
    """Take `threshold` off each magnitude. Complex values keep their phase, so none need be known."""
    size = np.abs(values)
    kept = np.maximum(size - float(threshold), 0)
    shrunk: _Array = values * np.divide(kept, size, out=kept, where=size > 0)
    return shrunk


def shrink_placed(values: _Array, threshold: float, wavelet: str, placing: tuple[int, ...]) -> _Array:
    """Shrink the details across the first three axes of real or complex (x, y, z, ...), of any size.

    `placing` moves the wavelets by 0 or 1 voxel along each of them.
    """
    matrices = {
        axis: _transform(wavelet, values.shape[axis], step).astype(values.dtype)
        for axis, step in enumerate(placing)
        if values.shape[axis] > 1
    }
    coefficients = values
    for axis, matrix in matrices.items():
        coefficients = _along(matrix, coefficients, axis)
    approximation = tuple(slice((size + 1) // 2) for size in values.shape[:3])
    shrunk = _soft(coefficients, threshold)
    shrunk[approximation] = coefficients[approximation]
    for axis, matrix in matrices.items():
        shrunk = _along(matrix.T, shrunk, axis)
    return shrunk


def shrink_spatial(values: _Array, threshold: float) -> _Array:
    even, odd = (shrink_placed(values, threshold, _WAVELET, (step,) * 3) for step in (0, 1))
    return cast(_Array, (even + odd) / 2)


def shrink_spectral(values: _Array, threshold: float) -> _Array:
    """Shrink the details along the last axis, real or complex, of any length."""
    paired = values.shape[-1] // 2 * 2
    total: Any = np.zeros_like(values)
    for alignment in (0, 1):
        rolled = np.roll(values, -alignment, axis=-1)
        approximation, details = pywt.dwt(rolled[..., :paired], _WAVELET, _MODE)
        rolled[..., :paired] = pywt.idwt(approximation, _soft(details, threshold), _WAVELET, _MODE)
        total += np.roll(rolled, alignment, axis=-1) / 2
    return total  # type: ignore[no-any-return]


def wavelet_denoise(
    spectra: ComplexArray, strength: float, progress: Callable[[float], None] | None
) -> ComplexArray:
    """Minimise |spectra - S|^2 / 2 plus both penalties, for (x, y, z, points) in SDs of the noise.

    Dykstra's splitting has no step size to tune, unlike the paper's PPXA.
    """
    estimate = spectra
    spatial_part, spectral_part = np.zeros_like(estimate), np.zeros_like(estimate)
    for iteration in range(_MAX_ITERATIONS):
        between = shrink_spatial(estimate + spatial_part, strength * _SPATIAL_WEIGHT)
        spatial_part += estimate - between
        estimate = shrink_spectral(between + spectral_part, strength * _SPECTRAL_WEIGHT)
        spectral_part += between - estimate
        if progress:
            progress((iteration + 1) / _MAX_ITERATIONS)
        if np.mean(np.abs(between - estimate) ** 2) < _SETTLED_SD**2:
            break
    return estimate


@lru_cache(maxsize=32)
def _transform(wavelet: str, size: int, alignment: int) -> FloatArray:
    """An orthonormal matrix, approximation rows first.

    Padding an odd size would spoil orthonormality. Instead the sample left over counts as approximation:
    the last in one alignment, the first in the other.
    """
    identity = np.roll(np.eye(size), -alignment, axis=0)
    paired = size // 2 * 2
    approximation, details = pywt.dwt(identity[:paired], wavelet, _MODE, axis=0)
    return np.vstack([approximation, identity[paired:], details])


def _along(matrix: NDArray[Any], values: _Array, axis: int) -> _Array:
    stacked = values.reshape(*values.shape[: axis + 1], -1)
    return cast(_Array, (matrix @ stacked).reshape(values.shape))
