"""Whether an aligned transient is like the others of its kind, and if not, why.

The limits are set from medians, so that bad transients cannot hide each other. A transient is
rejected only for a departure that is beyond the noise, beyond the scan's own shot-to-shot variation,
and large enough to matter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d, uniform_filter1d

from mrsistream.dsp.band import Band
from mrsistream.dsp.cells import (
    LINE_FRAME_S,
    frame_length,
    median_of_complex_rows,
    median_of_rows,
    noise_variance,
    power,
    to_cells,
)
from mrsistream.dsp.noise import is_apodised
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

DROPOUT = "dropout"
WEAKENED = "broadened or weakened"
STRONGER = "stronger than the rest"
LIPID = "lipid"
WATER = "residual water"
GHOST = "ghost echo"
SPIKE = "spike"
MOVED = "other side of a move"

FEWEST_FOR_CELLS = 4
"""With fewer transients than this, only their heights are compared."""
_LIPID_PPM = (0.6, 1.9)
_LIPID_FRAME_PPM = 0.25  # the resolution of the short frames: about the width of a lipid hump
_HEIGHT_SIGMAS, _LEAST_LOSS, _LEAST_GAIN, _DROPOUT_HEIGHT = 3.5, 0.12, 0.5, 0.25
_NOISE_POWERS = 22.0  # noise passes this in one of 10,000 cells once in 350,000 transients
_LEAST_SHARE = 0.05  # of the largest cell of the signal
_WATER_GROWTH = 10.0


@dataclass(frozen=True, eq=False)
class _View:
    """What is usual in cells of one size. Arrays are (frames, frequencies)."""

    length: int
    """Samples in a frame; 1 stands for single samples, less their neighbours."""
    columns: BoolArray
    ppm: FloatArray
    near_water: BoolArray
    usual: ComplexArray
    limit: FloatArray
    noise_variance: float


class _Addition(NamedTuple):
    """What one transient holds that the others do not."""

    power: float
    name: str
    dominant: bool
    """It is larger than the usual signal in its cell, so it is no side effect of a changed line."""


@dataclass(frozen=True, eq=False)
class OutlierLimits:
    usual_height: float
    height_range: tuple[float, float]
    usual_zeros: float
    views: tuple[_View, ...]
    protons: bool


def set_limits(
    aligned: ComplexArray, heights: FloatArray, height_sd: float, band: Band, header: ScanHeader
) -> OutlierLimits:
    """From a sample of aligned transients and the heights of all. Nearly half of them may be bad."""
    usual, spread = _usual_height(heights, height_sd)
    spread = max(spread, _LEAST_LOSS * usual * (1 + 3 / heights.size))  # a few show little of what is usual
    frames_s = (min(1 / (_LIPID_FRAME_PPM * header.f0_mhz), LINE_FRAME_S / 4), LINE_FRAME_S)
    lengths = [1, *sorted({frame_length(frame_s, band.dwell_s, band.points) for frame_s in frames_s})]
    enough = len(aligned) >= FEWEST_FOR_CELLS
    apodised = enough and is_apodised(aligned[:FEWEST_FOR_CELLS])
    return OutlierLimits(
        usual,
        (usual - spread, usual + max(spread, _LEAST_GAIN * usual)),
        float(np.median(_count_zeros(aligned))),
        tuple(_build_view(aligned, length, band, header, apodised) for length in lengths) if enough else (),
        header.nucleus == "1H",
    )


def find_outliers(aligned: ComplexArray, heights: FloatArray, limits: OutlierLimits) -> list[str | None]:
    """The reason to reject each row, or None."""
    faults: list[list[_Addition]] = [[] for _ in aligned]
    for view in limits.views:
        cells = _cells(aligned, view.length, view.columns)
        for row in np.flatnonzero((power(cells - view.usual) > view.limit).any(axis=(1, 2))):
            faults[row] += _added_signal(cells[row], view, limits.protons)
    gaps = _count_zeros(aligned) > 2 * limits.usual_zeros + 0.01 * aligned.shape[-1] + 4
    return [
        DROPOUT if gap else _reason(height, _strongest(found), limits)
        for gap, height, found in zip(gaps, heights.tolist(), faults, strict=True)
    ]


def _strongest(found: list[_Addition]) -> _Addition | None:
    """`found` runs from short cells to long ones.

    An early echo of scalp fat lies within the first long frame, as lipid does. Short frames see it rise.
    """
    strongest = max(found, default=None)
    if strongest and strongest.name == LIPID:
        names = [addition.name for addition in found]
        if GHOST in names[: names.index(LIPID)]:
            return strongest._replace(name=GHOST)
    return strongest


def _reason(height: float, added: _Addition | None, limits: OutlierLimits) -> str | None:
    low, high = limits.height_range
    if added and added.dominant and added.name != GHOST:  # these can upset the height too
        return added.name
    if height < low:
        return DROPOUT if height < _DROPOUT_HEIGHT * limits.usual_height else WEAKENED
    if height > high:
        return STRONGER
    return added.name if added else None


def _usual_height(heights: FloatArray, noise_sd: float) -> tuple[float, float]:
    """The height of a good transient, and how far below it one may fall by chance."""
    usual, spread = float(np.quantile(heights, 0.65, method="higher")), _HEIGHT_SIGMAS * noise_sd
    for _ in range(3):  # grows outwards from the top, since faults nearly always lower the height
        good = heights[heights >= usual - max(spread, _LEAST_LOSS * usual)]
        usual = float(median_of_rows(good))
        scatter = 1.4826 * float(median_of_rows(np.abs(good - usual)))
        spread = _HEIGHT_SIGMAS * max(scatter, noise_sd) * (1 + 1 / good.size)
    return usual, spread


def _count_zeros(fids: ComplexArray) -> FloatArray:
    counts: FloatArray = (fids == 0).sum(axis=-1)
    return counts


def _cells(fids: ComplexArray, length: int, columns: BoolArray) -> ComplexArray:
    if length == 1:  # the second difference: keeps a spike, and drops the water at the carrier
        return (fids[:, :-2] + fids[:, 2:] - 2 * fids[:, 1:-1])[..., None] / np.float32(np.sqrt(6))
    return np.compress(columns, to_cells(fids, length), axis=-1)


def _noise_by_frame(cells: ComplexArray) -> FloatArray:
    """(frames, 1): the variance of noise that changes along the FID, from one transient to the next."""
    variance = np.median(power(np.diff(cells, axis=0)), axis=(0, 2)) / (2 * np.log(2))
    if cells.shape[-1] == 1:  # one column is too little to go by
        variance = uniform_filter1d(variance, 65)
    highest: FloatArray = maximum_filter1d(variance, 3)
    return highest[:, None]


def _build_view(aligned: ComplexArray, length: int, band: Band, header: ScanHeader, apodised: bool) -> _View:
    count = len(aligned)
    frequency_hz = np.fft.fftfreq(length, band.dwell_s)
    columns = band.in_range(frequency_hz) | (frequency_hz == 0)
    cells = _cells(aligned, length, columns)
    usual = median_of_complex_rows(cells)
    scatter = median_of_rows(power(cells - usual))
    # A median of few is itself noisy, and shows little of how far the rest may stray.
    noise = noise_variance(power(cells[:: max(count // 4, 1)])) * (1 + 1.6 / count)
    local = np.maximum(noise, _noise_by_frame(cells) * (1 + 1.6 / count)) if apodised else noise
    unsteady = np.maximum(scatter - (1 + 3 / np.sqrt(count)) * local, 0) * (40 + 800 / count)

    near_water = band.near_water(frequency_hz[columns], 1.5 / (length * band.dwell_s)) & (length > 1)
    usual_power = power(usual)
    largest = float(usual_power[:, ~near_water].max(initial=0))
    limit = _NOISE_POWERS * local + unsteady + _LEAST_SHARE**2 * largest
    if near_water.any():  # suppression comes and goes, and the lines' shape with it
        water_power = (usual_power + scatter)[:2, near_water].max(axis=1, keepdims=True)
        limit[:2, near_water] += _WATER_GROWTH**2 * np.maximum(water_power, largest)
    ppm = header.receiver_ppm - frequency_hz[columns] / header.f0_mhz
    return _View(length, columns, ppm, near_water, usual, limit, noise)


def _added_signal(cells: ComplexArray, view: _View, protons: bool) -> list[_Addition]:
    """The strongest addition in cells of one size, if there is any.

    Of all the sizes of cell, the one shaped most like the artefact finds it strongest.
    """
    usual_power = power(view.usual)
    scale = np.divide(
        (cells * view.usual.conj()).real, usual_power, out=np.zeros_like(usual_power), where=usual_power > 0
    )
    # Less of the usual signal, or a little more, is for the height to judge.
    added = power(cells - np.clip(scale, 0, 1.3) * view.usual)
    limit = view.limit.copy()
    if view.length > 1:  # an echo rises, whereas a line that decays differently was larger before
        nearby = maximum_filter(power(cells - view.usual), size=(1, 3))
        limit[2:] += nearby[:-2]
        limit[3:] += nearby[:-3]
    added[added <= limit] = 0
    if not added.any():
        return []
    frame, column = np.unravel_index(added.argmax(), added.shape)
    if view.length == 1:
        name = SPIKE
    elif frame == 0 and view.near_water[column]:
        name = WATER
    elif frame == 0 and protons and _LIPID_PPM[0] < view.ppm[column] < _LIPID_PPM[1]:
        name = LIPID
    else:
        name = GHOST
    strongest = float(added[frame, column])
    return [_Addition(strongest, name, strongest > usual_power[frame, column])]
