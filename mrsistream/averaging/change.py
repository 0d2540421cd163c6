"""Whether a scan changed for good part of the way through. See docs/methods/averager.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrsistream.averaging.alignment import Row, Target, aligned_fids
from mrsistream.dsp.cells import (
    LINE_FRAME_S,
    frame_length,
    median_of_complex_rows,
    median_of_rows,
    power,
    to_cells,
)
from mrsistream.model.arrays import ComplexArray, FloatArray

_FEWEST = 4  # in either part
_FRAMES = 3  # of 128 ms, overlapping: the lines, but not late echoes
_NOISE_POWERS = 25.0
_LEAST_SHARE = 0.05  # of the largest cell of the signal
_WATER_SEPARATION = 3.0  # water wanders in any scan, so only a clean break counts
_CHUNK = 64


@dataclass(frozen=True)
class Change:
    index: int
    """Of the first transient after it."""
    in_lines: bool
    """If not, it shows in the residual water alone."""
    size: float
    """As a share of the tallest line; 1 where the voxel is known to have moved."""


def find_change(rows: Sequence[Row], target: Target, suspected: Change | None = None) -> Change | None:
    """From the reviewed rows of one condition, accepted or not. A move may be `suspected` already."""
    if target.template is None or len(rows) < 2 * _FEWEST:
        return None
    band, noise_variance = target.band, target.template.noise_variance
    length = frame_length(LINE_FRAME_S, band.dwell_s, band.points)
    chunks = (aligned_fids(rows[at : at + _CHUNK], band.dwell_s) for at in range(0, len(rows), _CHUNK))
    cells = np.concatenate([to_cells(fids[:, : (_FRAMES + 1) * length // 2], length) for fids in chunks])
    frequency_hz = np.fft.fftfreq(length, band.dwell_s)
    water = band.near_water(frequency_hz, 2 / (length * band.dwell_s))
    if suspected and not rows[_FEWEST - 1].index < suspected.index <= rows[-_FEWEST].index:
        suspected = None
    if step := _find_step(cells[..., band.in_range(frequency_hz) & ~water], noise_variance):
        found = Change(rows[step[0]].index, True, step[1])
        same = suspected and abs(suspected.index - found.index) <= _FEWEST
        return Change(found.index, True, max(found.size, suspected.size)) if suspected and same else found
    if suspected:
        return suspected
    step = _find_step(
        cells[..., water], noise_variance, _WATER_SEPARATION
    )  # as after a move within uniform tissue
    return Change(rows[step[0]].index, False, 0.0) if step else None


def _find_step(
    cells: ComplexArray, noise_variance: float, separation: float = 0.0
) -> tuple[int, float] | None:
    """The first row of the second part and the step's size, if the rows fall into two parts that differ.

    They must also lie `separation` times the scatter of single rows apart.
    """
    if not cells.size:
        return None
    cells = np.ascontiguousarray(cells.reshape(len(cells), -1))
    at = _likeliest_split(cells.view(cells.real.dtype))
    first, second = median_of_complex_rows(cells[:at]), median_of_complex_rows(cells[at:])
    # The less steady part sets the scatter, or a short burst of faults would pass for a change.
    scatter = np.maximum(
        median_of_rows(power(cells[:at] - first)), median_of_rows(power(cells[at:] - second))
    )
    variance = np.maximum(scatter / np.log(2), noise_variance)
    gap_variance = np.pi / 2 * variance * (1 / at + 1 / (len(cells) - at))  # of two medians
    largest = max(power(first).max(), power(second).max())
    gap = second - first
    differs = power(gap) > np.maximum(_NOISE_POWERS * gap_variance, _LEAST_SHARE**2 * largest)
    differs &= power(gap) > separation**2 * variance
    if not differs.any():
        return None
    direction = (gap * differs).astype(complex)
    start = _step_in(((cells - first) @ direction.conj()).real / power(direction).sum())
    return None if start is None else (start, float(np.sqrt(power(direction).max() / largest)))


def _likeliest_split(values: FloatArray) -> int:
    """By rank sums, which a few wild rows cannot sway. Columns that show only noise have next to no say."""
    count = len(values)
    ranks = values.argsort(axis=0).argsort(axis=0) - (count - 1) / 2
    sizes = np.arange(_FEWEST, count - _FEWEST + 1)
    z_squared = ranks.cumsum(axis=0)[sizes - 1] ** 2 / (sizes * (count - sizes) * (count + 1) / 12)[:, None]
    return int(sizes[(z_squared**4).sum(axis=1).argmax()])


def _step_in(progress: FloatArray) -> int | None:
    """Where values go from about 0 to about 1; None if a steady trend describes them as well."""
    progress, places = np.clip(progress, -1, 2), np.arange(progress.size)
    at = int(np.cumsum(progress - 0.5).argmin()) + 1
    if min(at, progress.size - at) < _FEWEST:
        return None
    trend = np.polyval(np.polyfit(places, progress, 1), places)
    return at if np.abs(progress - (places >= at)).sum() < np.abs(progress - trend).sum() else None
