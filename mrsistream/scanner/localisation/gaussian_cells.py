"""Integrals of a tightly wound magnetisation in a smooth field, over coarse cells that do not alias."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray

_MOST_CHIRP_RAD = 3.0  # beyond it the cells no longer resolve the curvature


class GaussianCells:
    """Along one axis: Gaussian windows a cell apart, which add up to 1 everywhere within 0.2%."""

    def __init__(self, low_mm: float, high_mm: float, cell_mm: float, finest_mm: float) -> None:
        numbers = np.arange(math.floor(low_mm / cell_mm), math.ceil(high_mm / cell_mm) + 1)
        self._split = math.ceil(cell_mm / finest_mm)
        self._step_mm, self.centres_mm = cell_mm / self._split, numbers * cell_mm
        self._reach = reach = 3 * self._split
        self.positions_mm = self._step_mm * np.arange(
            numbers[0] * self._split - reach, numbers[-1] * self._split + reach + 1
        )
        self.sd_mm = 0.6 * cell_mm
        window = np.exp(-0.5 * (np.arange(-reach, reach + 1) * self._step_mm / self.sd_mm) ** 2)
        self._window_mm = window * cell_mm / window.sum()
        self._size = 1 << (64 * self._split - 1).bit_length()

    def transform(self, profiles: ComplexArray) -> ComplexArray:
        """(profiles, cells, windings): the integral of profile window exp(-2 pi i winding (x - centre))."""
        patches = sliding_window_view(profiles, self._window_mm.size, axis=-1)[:, :: self._split]
        spectra = fft((patches * self._window_mm).astype(np.complex64), self._size)
        spectra *= np.exp(2j * np.pi * self._reach * np.arange(self._size) / self._size).astype(np.complex64)
        table: ComplexArray = np.fft.fftshift(spectra, axes=-1)
        table[..., [0, -1]] = 0  # stands for every winding beyond the table
        return table

    def look_up(self, table: ComplexArray, cells: IntArray, cycles_per_mm: FloatArray) -> ComplexArray:
        """From one profile's table, for windings that are (cells, any)."""
        columns = cycles_per_mm * (self._step_mm * self._size) + (self._size // 2 + 0.5)
        return table.take(columns.clip(0, self._size - 1).astype(np.intp) + self._size * cells[:, None])


def derivatives(
    field: Callable[[FloatArray], FloatArray], points_mm: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The field, its (3, points) slopes and its (3, points) principal curvatures, from steps of 1 mm."""
    steps, centre = np.eye(3), field(points_mm)
    ahead, behind = (np.array([field(points_mm + side * step) for step in steps]) for side in (1, -1))
    second = np.zeros((len(points_mm), 3, 3))
    second[:, range(3), range(3)] = (ahead + behind - 2 * centre).T
    for i, j in combinations(range(3), 2):
        second[:, j, i] = field(points_mm + steps[i] + steps[j]) - ahead[i] - ahead[j] + centre
    return centre, (ahead - behind) / 2, np.linalg.eigvalsh(second).T


def curvature_correction(chirps_rad_per_s: FloatArray, time_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(cells, times): a gain and a lag of phase, for chirps of 2 pi sd^2 times each principal curvature.

    Cells that each take a quadratic field as linear add up to the true signal over the product of
    sqrt(1 - i chirp t). This is that product.
    """
    chirp_rad = (chirps_rad_per_s[..., None] * time_s.astype(np.float32)).clip(
        -_MOST_CHIRP_RAD, _MOST_CHIRP_RAD
    )
    return np.sqrt(np.sqrt((1 + chirp_rad**2).prod(axis=0))), np.arctan(chirp_rad).sum(axis=0) / 2
