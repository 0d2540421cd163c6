"""What the measures of a grid share: a line's map, its profile, and the k-space that theory assumes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.mrsi.combine import combine_coils
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.reconstruct import KFilter, reconstruct
from mrsistream.qa.measures.area import HALF_WINDOW_PPM, Axes
from mrsistream.qa.measures.base import Map, NotMeasuredError
from mrsistream.scanner.encoding import Encoding

Direction = Literal["x", "y"]
"""To the right, and to anterior, however the file orders its axes."""
NAMES = {"x": "Right of the grid's centre", "y": "Anterior of the grid's centre"}
LEAST_SDS = 10.0
NAA_PPM, CREATINE_PPM = 2.01, 3.03

_ZERO_FILL = 8
_GRID_SEARCH_PPM, _VOXEL_SEARCH_PPM = 0.35, 0.4
_CHOLINE_PPM, _BOTH_PPM = 3.21, 3.11
_NOISE_VOXELS = 16
_LEAST_COSINE = 0.95


@dataclass(frozen=True, eq=False)
class Gridded:
    """A grid's scan and its image. The measures use the middle slice."""

    name: str
    scan: Scan
    image: Image
    sampling: str = "full"
    k_filter: KFilter = "none"
    """What the scanner did to a grid that it exported as voxels."""

    @property
    def header(self) -> ScanHeader:
        return self.scan.header

    @cached_property
    def fids(self) -> ComplexArray:
        """(first axis, second axis, coils, points), without padding."""
        fids = self.image.fids[:, :, self.image.fids.shape[2] // 2]
        return fids[:, :, :, : acquired_points(np.abs(fids).max(axis=(0, 1, 2)))]

    @cached_property
    def k_weights(self) -> FloatArray:
        """The weight of each step in the slice's k-space, whose centre is at size // 2."""
        nx, ny, nz = self.image.fids.shape[:3]
        if self.header.k_space:
            cells = {one.cell for one in self.scan.of_kind("signal") if one.cell}
        else:
            cells = set(Encoding((nx, ny, nz), (1, 1, 1), self.sampling, 1).steps)
        ones = tuple(Transient(np.ones(1, complex), cell=(x, y, 0)) for x, y, z in cells if z == nz // 2)
        if not any(one.cell == (nx // 2, ny // 2, 0) for one in ones):
            raise NotMeasuredError(f"{self.name} lacks the centre of k-space")
        header = self.header.model_copy(update={"grid": (nx, ny, 1), "k_space": True})
        point = reconstruct(Scan(header, ones), k_filter="none" if self.header.k_space else self.k_filter)
        return np.asarray(np.abs(np.fft.fftshift(np.fft.fft2(point.fids[:, :, 0, 0, 0]))), float)

    def axis(self, direction: Direction) -> tuple[int, float]:
        """The grid's axis in that direction, and the signed step along it in mm."""
        if self.header.affine_mm is None:
            raise NotMeasuredError(f"{self.name} does not give its voxels' size")
        in_plane = np.array(self.header.affine_mm)[:3, :2]
        pitch_mm = np.linalg.norm(in_plane, axis=0)
        along_mm = in_plane["xy".index(direction)]
        for axis in range(2):
            if abs(along_mm[axis]) > _LEAST_COSINE * pitch_mm[axis]:
                return axis, float(np.copysign(pitch_mm[axis], along_mm[axis]))
        raise NotMeasuredError(f"{self.name} is not an axial grid with its rows along the scanner's axes")

    def positions_mm(self, direction: Direction) -> FloatArray:
        """Of the voxels from the grid's centre, rising."""
        axis, step_mm = self.axis(direction)
        size = self.fids.shape[axis]
        return np.asarray((np.arange(size) - (size - 1) / 2) * abs(step_mm))

    def upright(self, values: FloatArray) -> FloatArray:
        """The last two axes turned to run right and anterior."""
        (axis, x_mm), (_, y_mm) = self.axis("x"), self.axis("y")
        turned = values.swapaxes(-1, -2) if axis else values
        return turned[..., :: 1 if x_mm > 0 else -1, :: 1 if y_mm > 0 else -1]

    def picture(self, label: str, upright: FloatArray) -> Map:
        return Map(label, self.positions_mm("x"), self.positions_mm("y"), upright)


Grids = Sequence[Gridded]


def grid_areas(
    fids: ComplexArray, header: ScanHeader, shifts_ppm: Sequence[float], *, follow_field: bool
) -> tuple[ComplexArray, float]:
    """The complex areas (lines, rows) in `fids` (rows, points), and the SD of their real parts.

    They are linear in the samples, unless `follow_field` moves the window to each row's own frequency.
    Choline would lie on the edge of creatine's window, so that window is moved to hold both.
    """
    points = fids.shape[-1]
    if points * header.dwell_s * HALF_WINDOW_PPM * header.f0_mhz < 3:
        raise NotMeasuredError("the acquisition is too short to tell lines apart")
    axes = Axes(header, points, HALF_WINDOW_PPM)
    windows = [_BOTH_PPM if abs(shift - CREATINE_PPM) < 0.03 else shift for shift in shifts_ppm]
    reach = _GRID_SEARCH_PPM + 2 * HALF_WINDOW_PPM
    if not all(axes.ppm[-1] + reach < shift < axes.ppm[0] - reach for shift in shifts_ppm):
        raise NotMeasuredError("a line lies outside the spectrum, or at its edge")
    offsets = np.linspace(-1, 1, 151) * (_GRID_SEARCH_PPM + _VOXEL_SEARCH_PPM)
    # Weighting by time takes away the baseline and the water's tail, and leaves a bump at each line.
    weighted = fids * (axes.turns**2 * axes.smoothing).astype(np.float32)
    score = np.zeros((len(fids), len(offsets)))
    for shift in (*shifts_ppm, *[_CHOLINE_PPM] * (_BOTH_PPM in windows)):
        waves = np.exp(2j * np.pi * np.outer(axes.turns, shift + offsets - header.receiver_ppm))
        score += np.abs(weighted @ waves.astype(np.complex64)) ** 2
    common = offsets[(score.sum(axis=0) * (np.abs(offsets) <= _GRID_SEARCH_PPM)).argmax()]
    if follow_field:
        own = offsets[(score * (np.abs(offsets - common) <= _VOXEL_SEARCH_PPM)).argmax(axis=1)]
        fids = remove_offsets(fids, header.dwell_s, (own - common) * header.f0_mhz)
    weights = np.array([axes.integrator(shift + common, HALF_WINDOW_PPM) for shift in windows])
    filled = fids[fids.any(axis=1)]
    some = filled[np.unique(np.linspace(0, len(filled) - 1, _NOISE_VOXELS).astype(int))]
    noise = np.median([measure_noise(fid, header).sd for fid in some]) / np.sqrt(points)
    areas = weights @ fids.T
    sd = max(float(noise * np.linalg.norm(weights[0])), 1e-7 * float(np.abs(areas).max()))
    for shift, area in zip(shifts_ppm, areas, strict=True):
        if not np.abs(area).max() > LEAST_SDS * sd:
            raise NotMeasuredError(f"no line at {shift:g} ppm stands {LEAST_SDS:g} SD above the noise")
    return areas, sd


def line_maps(one: Gridded, shifts_ppm: Sequence[float]) -> tuple[FloatArray, float]:
    """The lines' areas (lines, right, anterior) over all coils, and their SD."""
    maps, sd = _magnitudes(one, one.fids, shifts_ppm)
    return one.upright(maps), sd


def line_profiles(
    one: Gridded, direction: Direction, shifts_ppm: Sequence[float]
) -> tuple[FloatArray, FloatArray, float]:
    """Rising positions in mm, the areas (lines, positions) along the grid's middle, and their SD.

    The FIDs are interpolated, as magnitudes cannot be. The unpaired outermost step of an even grid is left
    out: voxels do not say on which side of k-space it lay, and a wrong guess widens an edge by a tenth.
    """
    axis, step_mm = one.axis(direction)
    fids = one.fids.swapaxes(0, axis)
    size, across = fids.shape[:2]
    if size % 2 == 0:
        signs = np.resize(np.array([1, -1], np.float32), size)[:, None, None, None]
        fids = fids - signs * (signs * fids).mean(axis=0)
    header = one.image.header.model_copy(update={"grid": (size, 1, 1)})
    rows = [
        reconstruct(Image(header, fids[:, row, None, None]).as_scan(), zero_fill=_ZERO_FILL).fids[:, 0, 0]
        for row in sorted({(across - 1) // 2, across // 2})
    ]
    areas, sd = _magnitudes(one, np.array(rows), shifts_ppm)
    voxels = (np.arange(size * _ZERO_FILL) - size * _ZERO_FILL // 2) / _ZERO_FILL + size // 2
    at_mm = (voxels - (size - 1) / 2) * step_mm
    order = np.argsort(at_mm)
    return at_mm[order], areas.mean(axis=1)[:, order], sd / float(np.sqrt(len(rows)))


def crossing_mm(
    at_mm: FloatArray, values: FloatArray, start: int, way: int, level: float
) -> tuple[float, float]:
    """Where `values` first fall to `level`, going that way from `start`; and their fall per mm there."""
    places, heights = at_mm[start::way], values[start::way]
    below = int((heights <= level).argmax())
    if not below:
        raise NotMeasuredError("the profile does not fall off within the field of view")
    slope = (heights[below - 1] - heights[below]) / (places[below] - places[below - 1])
    return float(places[below] - (level - heights[below]) / slope), float(abs(slope))


def _magnitudes(one: Gridded, fids: ComplexArray, shifts_ppm: Sequence[float]) -> tuple[FloatArray, float]:
    if not fids.any():
        raise NotMeasuredError(f"{one.name} holds no signal there")
    header = one.image.header.model_copy(update={"points": fids.shape[-1]})
    combined = combine_coils(Image(header, fids[:, :, None], noise=one.image.noise))[0]
    areas, sd = grid_areas(combined, header, shifts_ppm, follow_field=True)
    return np.abs(areas).reshape(-1, *fids.shape[:2]), sd
