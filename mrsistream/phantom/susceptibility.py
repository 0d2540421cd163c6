"""The field that a phantom's own susceptibility adds, to first order.

Each wall and each filling adds a step of susceptibility to what it is painted over. A simple solid on an
even background has a closed form, which takes the large step from air exactly. What remains (cones, cut
shapes, overlaps) is convolved on an anti-aliased grid.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from mrsistream.model.arrays import FloatArray
from mrsistream.phantom.demagnetising import Simple, corner_angle, unit_field
from mrsistream.phantom.geometry import Body, bodies_of, enclosing, outline, paint
from mrsistream.phantom.partial_volume import Cells, region_share
from mrsistream.phantom.phantom import Phantom
from mrsistream.phantom.shapes import Region
from mrsistream.phantom.spec import AIR_PPM

_BATCH = 5000  # points whose intermediate arrays stay in the processor's cache
_FINE_CELLS = 1_000_000
_COARSE_CELLS = 250_000
_BLUR_CELLS = 0.6
_MARGIN_CELLS = 4
# Evenly spread in the unit cube, and in no rows that a thin wall could hide between.
_PROBES = (0.5 + np.outer(1.2207440846 ** -np.arange(1.0, 4), np.arange(8192))) % 1

_Steps = list[tuple[Simple, float]]


@dataclass(frozen=True)
class _Map:
    centre_mm: FloatArray
    cell_mm: float
    ppm: FloatArray

    def outness(self, points_mm: FloatArray) -> FloatArray:
        """0 at the centre and 1 on the faces."""
        half_mm = (np.array(self.ppm.shape) - 1) / 2 * self.cell_mm
        return np.asarray(np.abs((points_mm - self.centre_mm[:, None]) / half_mm[:, None]).max(axis=0))

    def at(self, points_mm: FloatArray) -> FloatArray:
        """Beyond its faces the field falls as a dipole's."""
        beyond = np.maximum(self.outness(points_mm), 1)
        index = (points_mm - self.centre_mm[:, None]) / (self.cell_mm * beyond)
        index += (np.array(self.ppm.shape)[:, None] - 1) / 2
        return np.asarray(ndimage.map_coordinates(self.ppm, index, order=1, mode="nearest") / beyond**3)


def field_ppm(phantom: Phantom, points_mm: FloatArray) -> FloatArray:
    """The Lorentz-corrected shift at each of the points, (N, 3). It is 0 in a uniform sphere."""
    steps, maps = _prepare(bodies_of(phantom))
    points = np.ascontiguousarray(np.asarray(points_mm).T, float)
    field = np.zeros(points.shape[1])
    for start in range(0, field.size, _BATCH):
        for shape, step_ppm in steps:
            field[start : start + _BATCH] += step_ppm * unit_field(shape, points[:, start : start + _BATCH])
    if maps:
        fine, coarse = maps
        weight = np.clip((1 - fine.outness(points)) * (min(fine.ppm.shape) - 1) / 2, 0, 1)
        for grid, share in ((fine, weight), (coarse, 1 - weight)):
            index = np.flatnonzero(share)
            field[index] += share[index] * grid.at(points.take(index, axis=1))
    return field


@lru_cache(maxsize=8)
def _prepare(bodies: tuple[Body, ...]) -> tuple[_Steps, tuple[_Map, _Map] | None]:
    steps: _Steps = []
    irregular: list[FloatArray] = []
    layers: list[tuple[Region, float]] = []
    boxes = np.empty((0, 2, 3))
    for body in bodies:
        wall = [(outline(body)[0], body.wall_ppm)] if body.wall_mm else []
        for region, own_ppm in (*wall, (body.inner, body.inner_ppm)):
            box = region.bounds_mm()
            touching = np.flatnonzero(((boxes[:, 0] < box[1]) & (boxes[:, 1] > box[0])).all(axis=1))
            found_ppm = own_ppm - _beneath_ppm(region, [layers[number] for number in touching])
            shape, *others = (*region.parts, *region.within, *region.without)
            usual_ppm = 0.0
            if found_ppm.size and not others and isinstance(shape, Simple):
                usual_ppm = float(np.sort(found_ppm)[found_ppm.size // 2])
                steps += [(shape, usual_ppm)] if usual_ppm else []
            if (found_ppm != usual_ppm).any():
                irregular.append(box)
            layers.append((region, own_ppm))
            boxes = np.concatenate([boxes, box[None]])
    if not irregular:
        return steps, None
    return steps, _remainder(bodies, steps, enclosing(irregular), enclosing(list(boxes)))


def _beneath_ppm(region: Region, layers: list[tuple[Region, float]]) -> FloatArray:
    """What the region is painted over, at points spread through it."""
    low, high = region.bounds_mm()
    points = low[:, None] + (high - low)[:, None] * _PROBES
    points = points.compress(region.contains(points), axis=1)
    found = np.full(points.shape[1], AIR_PPM)
    for layer, own_ppm in layers:
        found[layer.contains(points)] = own_ppm
    return found


def _remainder(
    bodies: tuple[Body, ...], steps: _Steps, box_mm: FloatArray, whole_mm: FloatArray
) -> tuple[_Map, _Map]:
    """The field of what the closed forms leave: finely around it, and coarsely over the whole phantom."""
    coarse_mm = _cell_mm(whole_mm, _COARSE_CELLS)
    wider_mm = box_mm + np.array([[-1], [1]]) * 2 * coarse_mm
    fine_mm = _cell_mm(wider_mm, _FINE_CELLS)
    axes = _axes_mm(wider_mm, fine_mm)
    left_ppm = np.zeros([axis.size for axis in axes], np.float32)
    # In slabs, which most bodies miss and which fit in the processor's cache.
    for start in range(0, axes[0].size, 4):
        points = np.stack(np.meshgrid(axes[0][start : start + 4], *axes[1:], indexing="ij"), axis=-1)
        cells = Cells.of(points.reshape(-1, 3), fine_mm * np.eye(3))
        left_ppm[start : start + 4] = _left_ppm(bodies, steps, cells).reshape(points.shape[:3])
    binned = left_ppm
    for source, target in zip(axes, _axes_mm(whole_mm, coarse_mm), strict=True):
        weights = np.maximum(1 - np.abs(source[:, None] - target) / coarse_mm, 0) * fine_mm / coarse_mm
        binned = np.tensordot(binned, weights.astype(np.float32), (0, 0))
    fine = _Map(box_mm.mean(axis=0), fine_mm, _convolved(left_ppm))
    return fine, _Map(whole_mm.mean(axis=0), coarse_mm, _convolved(binned))


def _left_ppm(bodies: tuple[Body, ...], steps: _Steps, cells: Cells) -> FloatArray:
    left = np.zeros(cells.centres_mm.shape[1], np.float32)
    for number, index, inner, outer in paint(bodies, cells):
        body = bodies[number]
        left[index] += inner * (body.inner_ppm - body.wall_ppm) + outer * (body.wall_ppm - AIR_PPM)
    for shape, step_ppm in steps:
        left -= step_ppm * region_share(Region(parts=(shape,)), cells).share
    return left


def _cell_mm(box_mm: FloatArray, cells: int) -> float:
    size_mm = box_mm[1] - box_mm[0]
    return float(max((size_mm.prod() / cells) ** (1 / 3), size_mm.max() / 256))


def _axes_mm(box_mm: FloatArray, cell_mm: float) -> list[FloatArray]:
    halves = np.ceil((box_mm[1] - box_mm[0]) / (2 * cell_mm)) + _MARGIN_CELLS
    return [mid + cell_mm * np.arange(-n, n + 1) for mid, n in zip(box_mm.mean(axis=0), halves, strict=True)]


def _convolved(susceptibility_ppm: FloatArray) -> FloatArray:
    """With the exact field of one cubic cell, and padded, so that there are no periodic images."""
    shape = susceptibility_ppm.shape
    halves = [fft.next_fast_len(size, real=True) for size in shape]
    angles = corner_angle(*np.ix_(*(np.arange(half + 2) - 0.5 for half in halves)))
    kernel = -np.diff(np.diff(np.diff(angles, axis=0), axis=1), axis=2)
    kernel[0, 0, 0] += 1 / 3
    # The kernel is even, so the cosine transform of one octant is its whole spectrum.
    octant = fft.dctn(kernel.astype(np.float32), type=1)
    x, y = (np.minimum(np.arange(2 * half), np.arange(2 * half, 0, -1)) for half in halves[:2])
    padded = [2 * half for half in halves]
    # A round blur takes out the steps, and leaves the field as it is away from surfaces.
    spectrum = fft.rfftn(ndimage.gaussian_filter(susceptibility_ppm, _BLUR_CELLS, mode="constant"), padded)
    spectrum *= octant[x][:, y]
    return np.array(fft.irfftn(spectrum, padded)[: shape[0], : shape[1], : shape[2]])
