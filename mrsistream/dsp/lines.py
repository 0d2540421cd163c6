"""Find the lines of a spectrum, whatever their phase, width and baseline."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp.spectrum import ppm_axis
from mrsistream.model.arrays import ComplexArray, FloatArray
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
    heights = response[rows, columns]
    # A crest that still grows at the next width is a line too, if it is lost there in a broader one.
    reach = np.ceil(0.5 * widths_hz[rows] * size * header.dwell_s).astype(int)
    crests_before = np.cumsum(crest, axis=1)
    continues = (
        crests_before[rows + 1, np.minimum(columns + reach, size - 1)]
        > crests_before[rows + 1, np.maximum(columns - reach - 1, 0)]
    )
    best = (heights >= response[np.maximum(rows - 1, 0), columns]) & (
        (heights >= response[rows + 1, columns]) | ~continues
    )
    ppm = ppm_axis(header, size)
    lines: list[Line] = []
    for index in sorted(np.flatnonzero(best), key=lambda index: -heights[index])[: 3 * _MOST_LINES]:
        line = Line(float(ppm[columns[index]]), float(widths_hz[rows[index]]), float(heights[index]) * scale)
        if not any(_explains(taller, line, header.f0_mhz) for taller in lines):
            lines.append(line)
    return lines[:_MOST_LINES]


def _explains(taller: Line, line: Line, f0_mhz: float) -> bool:
    """Whether `line` is `taller` seen again, or a ripple on its skirt."""
    if taller.width_hz > 2.5 * line.width_hz:  # compare with what this filter makes of that Lorentzian
        apart_hz = (taller.ppm - line.ppm) * f0_mhz
        leak = (4 * line.width_hz / abs(3 * line.width_hz + taller.width_hz + 2j * apart_hz)) ** 4
        return line.height < 2 * taller.height * taller.width_hz / line.width_hz * leak
    distance = abs(taller.ppm - line.ppm) * f0_mhz / max(taller.width_hz, line.width_hz)
    return line.height < taller.height * (1 + (distance / 2.5) ** 2) ** -2
