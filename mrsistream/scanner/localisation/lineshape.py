"""The decay of a sum over many spins, each at its own frequency: a non-uniform FFT."""

import numpy as np
import scipy.fft
import scipy.sparse

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s

_OVERSAMPLING = 4


class Dephasing:
    """Sums of amplitude x exp(-2 pi i offset t) over the spins.

    Offsets are spread over a grid by quadratic splines, whose own decay is divided out. The error is 3e-4 of
    the sum at the start and 1% at the end, where little signal is left.
    """

    def __init__(self, offsets_hz: FloatArray, points: int, dwell_s: float) -> None:
        self._size = scipy.fft.next_fast_len(_OVERSAMPLING * points)
        self._points, self._lead = points, points // 4  # time runs from here, where the error is nil
        position = offsets_hz * (self._size * dwell_s)
        nearest = np.rint(position)
        past = (position - nearest).astype(np.float32)
        spline = np.stack([(0.5 - past) ** 2 / 2, 0.75 - past**2, (0.5 + past) ** 2 / 2], axis=1)
        angle = (-2 * np.pi * self._lead * dwell_s * offsets_hz).astype(np.float32)
        self._values = spline * (np.cos(angle) + 1j * np.sin(angle))[:, None]
        self._rows = (
            (nearest.astype(np.int32)[:, None] + np.arange(-1, 2, dtype=np.int32)) % self._size
        ).ravel()
        self._gain = (np.sinc((np.arange(points) - self._lead) / self._size) ** -3).astype(np.float32)

    def sum(self, shares: FloatArray, amplitudes: ComplexArray) -> ComplexArray:
        """(sums, points), from a share for each spin and (spins, sums) amplitudes."""
        values = (self._values * shares.astype(np.float32)[:, None]).ravel()
        starts = np.arange(0, values.size + 1, 3, dtype=np.int32)
        spread = scipy.sparse.csc_array((values, self._rows, starts), (self._size, len(shares)))
        times = scipy.fft.fft((spread @ amplitudes).T, overwrite_x=True)
        sums: ComplexArray = (
            np.concatenate(
                [times[:, self._size - self._lead :], times[:, : self._points - self._lead]], axis=1
            )
            * self._gain
        )
        return sums


def within_cells(spreads_hz: FloatArray, points: int, dwell_s: float) -> FloatArray:
    """The decay inside a cell whose field changes by so much along each axis.

    Without it, a row of cells in a gradient would come back into phase as a false echo.
    """
    decay: FloatArray = np.sinc(np.outer(spreads_hz, time_axis_s(points, dwell_s))).prod(axis=0)
    return decay
