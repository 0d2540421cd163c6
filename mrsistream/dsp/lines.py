"""Find the lines of a spectrum, whatever their phase, width and baseline."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp.offsets import vertex
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis
from mrsistream.model.scan import ScanHeader

DETECTION_SDS = 5.5
"""Noise alone passes this once in a few million independent tries."""
_WIDTH_STEP = 1.5
_MOST_LINES = 40


@dataclass(frozen=True)
class Line:
    """A first look at a line: its width and height are good to a few tens of percent."""

    ppm: float
    width_hz: float
    height: float


def line_filters(points: int, dwell_s: float, widths_hz: FloatArray) -> FloatArray:
    """(widths, points): weights on the FID that turn a Lorentzian of each width into its height.

    Each is x^3 exp(-3x), x being time over the line's decay time. Its slow start removes baselines and
    the tails of other lines, and its response is greatest for the width that it is made for.
    """
    x = np.multiply.outer(np.pi * widths_hz * dwell_s, np.arange(points)).astype(np.float32)
    decay = np.exp(-np.minimum(x, 20))
    to_end = np.minimum(np.arange(points, 0, -1, dtype=np.float32) / (0.4 * points), 1)
    rise = x * decay
    weights = rise * rise * rise * (to_end * to_end * (3 - 2 * to_end))
    return np.asarray(weights * (4**4 / 6))  # over the integral of x^3 exp(-4x)


def find_lines(fid: ComplexArray, header: ScanHeader, noise_sd: float) -> list[Line]:
    """The maxima over shift and width of the filtered magnitude spectrum, tallest first."""
    points = len(fid)
    steps = np.arange(int(np.log(points / 16 / 0.7) / np.log(_WIDTH_STEP)) + 2)
    widths_hz = 0.7 * _WIDTH_STEP**steps / (points * header.dwell_s)
    filters = line_filters(points, header.dwell_s, widths_hz)
    size = scipy.fft.next_fast_len(2 * points)
    scale = float(np.abs(fid).max())
    filtered = scipy.fft.fft(filters * (fid / scale).astype(np.complex64), size)
    response = np.fft.fftshift(np.abs(filtered), axes=-1)
    floor = DETECTION_SDS * noise_sd / scale * np.sqrt((filters**2).mean(axis=1, keepdims=True))
    floor = np.maximum(floor, 1e-5 * response.max())
    crest = (response > floor) & (response > np.roll(response, 1, 1)) & (response >= np.roll(response, -1, 1))
    rows, columns = np.nonzero(crest[:-1])
    heights, ppm = response[rows, columns], ppm_axis(header, size)
    left = np.ones(len(rows), bool)
    lines: list[Line] = []
    while left.any() and len(lines) < _MOST_LINES:
        index = int((heights * left).argmax())
        row, column = rows[index], columns[index]
        by_width = response[max(row - 1, 0) : row + 2, column]
        between = vertex(*by_width) if row and by_width.argmax() == 1 else 0.0
        width_hz = widths_hz[row] * _WIDTH_STEP**between
        apart_hz = (ppm[columns] - ppm[column]) * header.f0_mhz
        echo = heights[index] * _skirt(width_hz, widths_hz[rows], apart_hz)
        left &= heights > echo + floor[rows, 0] * (echo > floor[rows, 0] / 4) / 2
        left[index] = False
        if row >= 2:  # a sharper filter is less pulled aside by a hump, where the SNR allows one
            reach = int(np.ceil(0.5 * widths_hz[row] * size * header.dwell_s))
            around = np.arange(column - reach, column + reach + 1) % size
            sharp = around[response[row - 2, around].argmax()]
            if crest[row - 2, sharp] and response[row - 2, sharp] > 2 * floor[row - 2, 0]:
                column = sharp
        lines.append(Line(float(ppm[column]), float(width_hz), float(heights[index]) * scale))
    return lines


def faintest_line(points: int, dwell_s: float, noise_sd: float) -> float:
    """The height at which `find_lines` just finds a line 1 Hz wide. It falls as the root of the width."""
    energy = (4**4 / 6) ** 2 * 720 / 6**7  # the integral of the filter's square
    return float(DETECTION_SDS * noise_sd * np.sqrt(energy / (np.pi * points * dwell_s)))


def _skirt(width_hz: float, filter_widths_hz: FloatArray, apart_hz: FloatArray) -> FloatArray:
    """Twice what each filter makes of a unit Lorentzian so far away: a crest under that is no line."""
    falloff = 4 * filter_widths_hz / np.abs(3 * filter_widths_hz + width_hz + 2j * apart_hz)
    return np.asarray(2 * width_hz / filter_widths_hz * falloff**4)
