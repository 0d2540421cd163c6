"""From a grid's transients to an image.

Step n of N along an axis holds the sum of signal x exp(-2 pi i (n - N // 2) (v - N // 2) / N) over the
positions v, in voxels. So the centre of k-space is the sum of the voxels.
"""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from scipy import fft

from mrsistream.averaging.schemes.declared import with_steps_as_conditions
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.mrsi.image import Image

KFilter = Literal["none", "hamming", "hann"]
MAX_IMAGE_BYTES = 2**32
_PEDESTALS = {"none": 1.0, "hamming": 0.54, "hann": 0.5}
_WIDENINGS = {"none": 1.0, "hamming": 1.5, "hann": 1.65}  # of the point-spread function, at half height

_Grid = tuple[int, int, int]


def reconstruct(
    scan: Scan, *, k_filter: KFilter = "none", zero_fill: int = 1, condition: str | None = None
) -> Image:
    """Repeats are averaged, and what was not sampled is zero.

    Zero-filling interpolates: the acquired voxels keep their values and their places. The noise scan is
    scaled to the noise of a voxel. Of an edited scan, `condition` names the transients to use.
    """
    header, grid = scan.header, scan.header.grid
    if grid is None:
        raise InputError("this is a single voxel, not spectroscopic imaging")
    if k_filter not in get_args(KFilter):
        raise InputError(f"k_filter: choose from {', '.join(get_args(KFilter))} (got {k_filter!r:.40})")
    filled = _filled_grid(header, grid, zero_fill)
    window = _window(grid, _PEDESTALS[k_filter])
    transformed = header.k_space or k_filter != "none" or filled != grid

    def to_image(cells: ComplexArray) -> ComplexArray:
        if not transformed:
            return cells
        return _from_k_space(cells if header.k_space else _to_k_space(cells), window, filled)

    signals = _of_condition(with_steps_as_conditions(scan).of_kind("signal"), condition)
    cells, repeats = _average(signals, grid)
    findings = [*scan.findings, *_gaps(scan, repeats)]
    reference = None
    if references := scan.of_kind("reference"):
        placed = [one for one in references if one.cell is not None]
        water, water_repeats = _average(placed, grid) if placed else (None, 0 * repeats)
        if water is not None and water_repeats[repeats > 0].all():
            reference = to_image(water)
        else:
            findings.append(
                remark("left-out", "the water reference does not cover the grid, and is left out")
            )
    noise = None
    if noises := scan.of_kind("noise"):
        gain = _noise_gain(repeats, window, header.k_space)
        noise = np.concatenate([one.samples for one in noises], axis=1) * np.float32(gain)
    return Image(_image_header(header, grid, filled), to_image(cells), reference, noise, tuple(findings))


def voxel_spread(k_filter: KFilter, zero_fill: int) -> float:
    """How many of the image's voxels wide the region is that each one's signal comes from."""
    return zero_fill * _WIDENINGS[k_filter]


def edit_off(scan: Scan) -> str | None:
    """The name of the edit-OFF condition, if the scan has it among others."""
    names = {one.condition or "" for one in scan.of_kind("signal")}
    return next((name for name in names if name.upper() == "OFF" and len(names) > 1), None)


def _filled_grid(header: ScanHeader, grid: _Grid, zero_fill: int) -> _Grid:
    if not isinstance(zero_fill, int) or zero_fill < 1:
        raise InputError(f"zero_fill: must be a whole number from 1 (got {zero_fill!r:.40})")
    x, y, z = (size * zero_fill if size > 1 else 1 for size in grid)
    if max(x, y, z) > 512 or 8 * x * y * z * header.coils * header.points > MAX_IMAGE_BYTES:
        raise InputError(
            f"an image of {x} x {y} x {z} voxels is over the limit of 512 a side and "
            f"{MAX_IMAGE_BYTES / 2**30:g} GiB{'; lower zero_fill' * (zero_fill > 1)}"
        )
    return x, y, z


def _of_condition(signals: Sequence[Transient], condition: str | None) -> list[Transient]:
    if not signals:
        raise InputError("the scan holds no signal transients")
    names = sorted({one.condition or "" for one in signals})
    if condition is None and len(names) == 1:
        return list(signals)
    if condition not in names:
        raise InputError(f"condition: an image is of one edit condition or step; this scan has {names}")
    return [one for one in signals if (one.condition or "") == condition]


def _average(transients: Sequence[Transient], grid: _Grid) -> tuple[ComplexArray, FloatArray]:
    """The mean (x, y, z, coils, points), and how many transients each cell had."""
    shape = transients[0].samples.shape
    sums, repeats = np.zeros((*grid, *shape), np.complex64), np.zeros(grid, np.float32)
    for index, one in enumerate(transients):
        if one.cell is None or not all(0 <= at < size for at, size in zip(one.cell, grid, strict=True)):
            raise InputError(f"cell: transient {index} has {one.cell}, which is not in the grid {grid}")
        if one.samples.shape != shape:
            raise InputError(f"samples: transient {index} has {one.samples.shape}, but the first has {shape}")
        if not np.isfinite(one.samples).all():
            raise InputError(f"samples: transient {index}, of cell {one.cell}, holds NaN or infinity")
        sums[one.cell] += one.samples
        repeats[one.cell] += 1
    sums /= np.maximum(repeats, 1)[..., None, None]
    return sums, repeats


def _gaps(scan: Scan, repeats: FloatArray) -> list[Finding]:
    """Steps of k-space may be left out on purpose, so only the header tells that some are missing."""
    count, expected = len(scan.of_kind("signal")), scan.header.expected_transients or 0
    if not scan.header.k_space:
        missing = int((repeats == 0).sum())
        return (
            [remark("incomplete", f"{missing} of {repeats.size} voxels were not acquired, and are zero")]
            if missing
            else []
        )
    if count < expected:
        return [
            doubt(
                "incomplete",
                f"the scan holds only {count} of its {expected} transients; the image may be blurred",
            )
        ]
    return []


def _window(grid: _Grid, pedestal: float) -> FloatArray:
    x, y, z = (pedestal + (1 - pedestal) * np.cos(2 * np.pi * (np.arange(n) - n // 2) / n) for n in grid)
    window: FloatArray = (x[:, None, None] * y[:, None] * z).astype(np.float32)
    return window


def _noise_gain(repeats: FloatArray, window: FloatArray, k_space: bool) -> float:
    sampled = repeats > 0
    if k_space:
        return math.sqrt(np.sum(window[sampled] ** 2 / repeats[sampled])) / window.size
    return math.sqrt(np.mean(window**2) * np.mean(1 / repeats[sampled]))


def _to_k_space(voxels: ComplexArray) -> ComplexArray:
    axes = (0, 1, 2)
    steps: ComplexArray = fft.fftshift(fft.fftn(fft.ifftshift(voxels, axes), axes=axes), axes)
    return steps


def _from_k_space(steps: ComplexArray, window: FloatArray, filled: _Grid) -> ComplexArray:
    padded = np.zeros((*filled, *steps.shape[3:]), np.complex64)
    places = np.ix_(*(np.arange(size) - size // 2 for size in window.shape))
    padded[places] = steps * (window / window.size)[..., None, None]
    axes = (0, 1, 2)
    voxels: ComplexArray = fft.fftshift(fft.ifftn(padded, axes=axes, norm="forward", overwrite_x=True), axes)
    return voxels


def _image_header(header: ScanHeader, grid: _Grid, filled: _Grid) -> ScanHeader:
    fields: dict[str, object] = {"grid": filled, "k_space": False, "expected_transients": math.prod(filled)}
    if header.affine_mm is not None and filled != grid:
        to_acquired = np.diag([*np.divide(grid, filled), 1.0])
        to_acquired[:3, 3] = np.array(grid) // 2 - np.divide(grid, filled) * (np.array(filled) // 2)
        fields["affine_mm"] = tuple(map(tuple, (np.array(header.affine_mm) @ to_acquired).tolist()))
    return header.model_copy(update=fields)
