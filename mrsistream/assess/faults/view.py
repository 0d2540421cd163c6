"""A mean of transients, with the noise and the line height that faults are held against."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from mrsistream.dsp.cells import frame_length, noise_variance, power, to_cells
from mrsistream.dsp.noise import acquired_points
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

FEWEST_POINTS = 128
_METABOLITES_PPM = (0.3, 4.1)
_SINGLETS_PPM = (1.7, 3.4)  # in a phantom at room temperature they lie 0.2 ppm low
_RISE_PPM = 0.5
_SHORT_FRAME_S = 0.032
_LEAST_NOISE = 1e-5  # of the largest sample: less is rounding
_LEAST_HEIGHT_SDS = 3.0


@dataclass(frozen=True, eq=False)
class View:
    fid: ComplexArray
    """Without padding, and scaled to a largest sample of 1."""
    scale: float
    header: ScanHeader
    metabolites: bool
    """Whether it is of protons with water suppressed. If not, its tallest line is the one that matters."""
    short_cells: FloatArray
    """The magnitudes of `to_cells`, for frames of about 32 ms."""
    noise_sd: float
    """Of a complex sample."""
    line_height: float
    """Of the tallest line that matters, as a sum over samples; no less than noise gives."""
    line_hz: float

    def ppm(self, bins: int) -> FloatArray:
        """In the order of `fftfreq`."""
        return _ppm(self.header, bins)

    def matters(self, bins: int) -> BoolArray:
        """The frequencies at which a stray signal spoils the spectrum."""
        return between(self.ppm(bins), _METABOLITES_PPM) if self.metabolites else np.ones(bins, bool)


def view_of(fid: ComplexArray, header: ScanHeader, metabolites: bool) -> View | None:
    """None if it is too short to judge, or the singlets lie outside its band."""
    points = acquired_points(fid)
    scale = float(np.abs(fid).max())
    if points < FEWEST_POINTS or not 1e-30 < scale < np.inf:
        return None
    fid = (fid[:points] / scale).astype(np.complex64)
    cells = short_cells(fid, header)
    noise_sd = max(noise_variance(np.square(cells[::2])) ** 0.5, _LEAST_NOISE)

    bins = scipy.fft.next_fast_len(2 * points)
    sought = between(_ppm(header, bins), _SINGLETS_PPM) if metabolites else np.ones(bins, bool)
    if not sought.any():
        return None
    window = _window(points, header.dwell_s * header.f0_mhz, metabolites)
    heights = power(scipy.fft.fft(fid * window, bins)) * sought
    top = int(heights.argmax())
    height = max(float(heights[top]) ** 0.5, _LEAST_HEIGHT_SDS * noise_sd * (points / 2) ** 0.5)
    line_hz = ((top / bins + 0.5) % 1 - 0.5) / header.dwell_s
    return View(fid, scale, header, metabolites, cells, noise_sd, height, line_hz)


def short_cells(fid: ComplexArray, header: ScanHeader) -> FloatArray:
    return np.abs(to_cells(fid, frame_length(_SHORT_FRAME_S, header.dwell_s, fid.size // 4)))


def between(ppm: FloatArray, limits: tuple[float, float]) -> BoolArray:
    return (ppm >= limits[0]) & (ppm <= limits[1])


def crests(values: FloatArray) -> BoolArray:
    around = np.concatenate([values[-1:], values, values[:1]])
    return (values > around[:-2]) & (values >= around[2:])


def _ppm(header: ScanHeader, bins: int) -> FloatArray:
    return _axis(bins, header.dwell_s * header.f0_mhz, header.receiver_ppm)


@lru_cache(maxsize=32)
def _axis(bins: int, dwell_per_ppm: float, receiver_ppm: float) -> FloatArray:
    return receiver_ppm - np.fft.fftfreq(bins, dwell_per_ppm)


@lru_cache(maxsize=8)
def _window(points: int, dwell_per_ppm: float, soft_start: bool) -> FloatArray:
    """A soft start takes away the tails of water and fat, and a soft end their ripple."""
    start = np.expm1(-np.pi * _RISE_PPM * dwell_per_ppm * np.arange(points)) ** 2 if soft_start else 1
    return np.asarray(start * (1 - np.linspace(0, 1, points) ** 2), np.float32)
