"""Time-frequency cells: a short-time Fourier transform in which white noise keeps its variance."""

from functools import cache

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from mrsistream.model.arrays import ComplexArray, FloatArray

LINE_FRAME_S = 0.128
"""About as long as a line lasts in vivo, and as a ghost echo."""
_LEAST_POWER = float(np.finfo(np.float32).tiny)


def frame_length(duration_s: float, dwell_s: float, points: int) -> int:
    """The power of two nearest to `duration_s`, from 8 samples up to half the FID."""
    return int(2 ** np.clip(round(np.log2(duration_s / dwell_s)), 3, int(np.log2(points)) - 1))


@cache
def _hann(length: int) -> FloatArray:
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return np.asarray(window / np.linalg.norm(window), np.float32)


def to_cells(fid: ComplexArray, length: int) -> ComplexArray:
    """(..., frames, frequencies) for Hann frames that overlap by half, in the order of `fftfreq`.

    The first frame rises from zero at the first sample, so a strong line has no far-reaching tail.
    """
    hop = length // 2
    halves = fid[..., : fid.shape[-1] // hop * hop].reshape(*fid.shape[:-1], -1, hop)
    frames = np.concatenate([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)
    frames *= _hann(length)
    cells: ComplexArray = scipy.fft.fft(frames, overwrite_x=True)
    return cells


def power(values: ComplexArray) -> FloatArray:
    return np.square(np.abs(values))


def median_of_rows(rows: FloatArray) -> FloatArray:
    """The median along the first axis. A vectorised sort is several times faster than `np.median`."""
    ranked = np.moveaxis(rows, 0, -1).copy()
    ranked.sort()
    middle: FloatArray = (ranked[..., len(rows) // 2] + ranked[..., (len(rows) - 1) // 2]) / 2
    return middle


def median_of_complex_rows(rows: ComplexArray) -> ComplexArray:
    """Of the real and imaginary parts apart."""
    return median_of_rows(rows.view(rows.real.dtype)).view(rows.dtype)


def noise_variance(cell_power: FloatArray) -> float:
    """The variance of a complex sample, from cells of which most hold only noise. Padding is left out."""
    measured = cell_power[cell_power > 0]
    return float(median_of_rows(measured)) / float(np.log(2)) if measured.size else 0.0


def without_noise(fid: ComplexArray, length: int, threshold_power: float) -> ComplexArray:
    """The FID with each cell scaled by 1 - threshold / its power, and the weaker cells dropped."""
    cells = _padded_cells(fid, length)
    gain = 1 - threshold_power / np.maximum(power(cells), max(threshold_power, _LEAST_POWER))
    return _join(cells * gain, fid.size)


def without_echoes(fid: ComplexArray, dwell_s: float) -> ComplexArray:
    """The FID less the cells that have risen to over three times their size at the start. Lines decay."""
    cells = _padded_cells(fid, frame_length(LINE_FRAME_S, dwell_s, fid.size))
    cell_power = power(cells)
    cells[2:] *= cell_power[2:] <= 9 * maximum_filter1d(cell_power[1], 3, mode="wrap")
    return _join(cells, fid.size)


def _padded_cells(fid: ComplexArray, length: int) -> ComplexArray:
    """With a frame more at each end, so that every sample lies in two."""
    hop = length // 2
    padded = np.zeros((-(-fid.size // hop) + 2) * hop, fid.dtype)
    padded[hop : hop + fid.size] = fid
    return to_cells(padded, length)


def _join(cells: ComplexArray, points: int) -> ComplexArray:
    length = cells.shape[-1]
    hop = length // 2
    frames = scipy.fft.ifft(cells) / (_hann(length)[0] + _hann(length)[hop])
    joined: ComplexArray = (frames[:-1, hop:] + frames[1:, :hop]).ravel()
    return joined[:points]
