"""How much of each cell a shape covers, from the depth of the cell's centre below the surface."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mrsistream.model.arrays import FloatArray, IntArray
from mrsistream.phantom.shapes import Box, Cone, Cylinder, HalfSpace, Region, Solid

_TINY = 1e-6
_MOST_SPLITS = 16
_MOST_PIECES = 500_000


@dataclass(frozen=True)
class Cells:
    centres_mm: FloatArray
    """(3, N)"""
    edges_mm: FloatArray
    """(N, 3, 3), or (1, 3, 3) if all are alike."""
    reach_mm: FloatArray
    """(N,) or (1,): no corner is further from its centre."""

    @classmethod
    def of(cls, points_mm: FloatArray, edges_mm: FloatArray) -> "Cells":
        edges = np.asarray(edges_mm, np.float32).reshape(-1, 3, 3)
        reach = np.sqrt(0.75 * np.einsum("nij,nij->n", edges, edges))
        return cls(np.ascontiguousarray(np.asarray(points_mm).T, np.float32), edges, reach)

    def take(self, index: IntArray) -> "Cells":
        centres = self.centres_mm.take(index, axis=1)
        if len(self.edges_mm) == 1:
            return Cells(centres, self.edges_mm, self.reach_mm)
        return Cells(centres, self.edges_mm.take(index, axis=0), self.reach_mm.take(index))


class PartialVolume(NamedTuple):
    share: FloatArray
    inward: FloatArray
    """(N, 3): the surface's unit normal, in the cells that it cuts."""

    def opposite(self) -> "PartialVolume":
        return PartialVolume(1 - self.share, -self.inward)


def region_share(region: Region, cells: Cells) -> PartialVolume:
    limits = [_shape_share(shape, cells) for shape in region.within]
    limits += [_shape_share(shape, cells).opposite() for shape in region.without]
    return reduce(both, limits, reduce(either, (_shape_share(part, cells) for part in region.parts)))


def overlap(a: PartialVolume, b: PartialVolume) -> FloatArray:
    """Two surfaces in one cell: shares nest if they face the same way, and multiply if they cross."""
    share = a.share * b.share
    cut = np.flatnonzero((share > 0) & (np.maximum(a.share, b.share) < 1))
    if cut.size:
        one, other = a.share[cut], b.share[cut]
        cosine = np.einsum("ni,ni->n", a.inward.take(cut, axis=0), b.inward.take(cut, axis=0))
        parallel = np.where(cosine > 0, np.minimum(one, other), np.maximum(one + other - 1, 0))
        share[cut] += np.minimum(cosine**2, 1) * (parallel - share[cut])
    return share


def both(a: PartialVolume, b: PartialVolume) -> PartialVolume:
    return PartialVolume(overlap(a, b), _normals(a, b, (b.share < a.share) & (b.share > 0)))


def either(a: PartialVolume, b: PartialVolume) -> PartialVolume:
    share = np.minimum(a.share + (b.share - overlap(a, b)), 1)
    return PartialVolume(share, _normals(a, b, (b.share > a.share) & (b.share < 1)))


def _normals(a: PartialVolume, b: PartialVolume, from_b: Any) -> FloatArray:
    inward, index = a.inward.copy(), np.flatnonzero(from_b)
    inward[index] = b.inward.take(index, axis=0)
    return inward


def _shape_share(shape: Solid, cells: Cells) -> PartialVolume:
    local = shape.local(cells.centres_mm)
    depth = shape.depth_mm(local)
    share, inward = (depth > 0).astype(np.float32), np.zeros((depth.size, 3), np.float32)
    near = np.flatnonzero(np.abs(depth) < cells.reach_mm)
    if near.size:
        axes = shape.axes.astype(np.float32)
        edges = cells.edges_mm if len(cells.edges_mm) == 1 else cells.edges_mm.take(near, axis=0)
        # Indexed by edge, component and cell.
        edges = np.ascontiguousarray((edges.reshape(-1, 3) @ axes.T).reshape(-1, 3, 3).transpose(1, 2, 0))
        local = local.take(near, axis=1)
        share[near], normal = _cut(shape, local, edges)
        inward[near] = normal.T @ axes
        if not isinstance(shape, Box | HalfSpace):
            _refine(shape, local, edges, share, near)
    return PartialVolume(share, inward)


def _refine(shape: Solid, local: FloatArray, edges: FloatArray, share: FloatArray, near: IntArray) -> None:
    """A surface is far from flat in a cell that is longer than its radius, so such cells are split."""
    radius = sum(shape.radii_mm) / 2 if isinstance(shape, Cone | Cylinder) else min(shape.half_mm)
    across = edges[:, :2] if isinstance(shape, Cylinder) else edges
    lengths = np.sqrt((across**2).sum(axis=1))
    wanted = np.ceil(1.5 * lengths / radius).clip(1, _MOST_SPLITS).astype(int)
    coarse = np.flatnonzero(np.broadcast_to((wanted > 1).any(axis=0), near.shape))
    if not coarse.size:
        return
    splits = wanted.max(axis=1)
    steps = ((np.indices(tuple(splits)).reshape(3, -1) + 0.5) / splits[:, None] - 0.5).astype(np.float32)
    pieces = steps.shape[1]
    for batch in np.array_split(coarse, math.ceil(coarse.size * pieces / _MOST_PIECES)):
        whole = edges if edges.shape[2] == 1 else edges[:, :, batch]
        centres = (local[:, batch, None] + whole.transpose(1, 2, 0) @ steps).reshape(3, -1)
        small = whole / splits.astype(np.float32)[:, None, None]
        small = small if edges.shape[2] == 1 else np.repeat(small, pieces, axis=2)
        share[near[batch]] = _cut(shape, centres, small)[0].reshape(-1, pieces).mean(axis=1)


def _cut(shape: Solid, local: FloatArray, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The share and the inward normal, (3, N), in the shape's own frame."""
    if isinstance(shape, HalfSpace):
        normal = np.broadcast_to(shape.inward.astype(np.float32)[:, None], local.shape)
        return _below(shape.depth_mm(local), _along(edges, normal)), normal
    half = np.array(shape.half_mm, np.float32)[:, None]
    if isinstance(shape, Box):
        slabs = np.array([_slab(local[axis], half[axis], edges[:, axis]) for axis in range(3)])
        return slabs.prod(axis=0), -np.sign(local) * (np.arange(3)[:, None] == slabs.argmin(axis=0))
    if isinstance(shape, Cone | Cylinder):
        radius = np.maximum(np.hypot(local[0], local[1]), _TINY)
        x, y = (local[0] + _TINY * (radius <= _TINY)) / radius, local[1] / radius
        normal = np.array([-x, -y, np.full_like(x, shape.slope)]) / math.hypot(1, shape.slope)
        tangent = ((edges[:, 1] * x - edges[:, 0] * y) ** 2).sum(axis=0)
        depth = shape.side_depth_mm(local) - _sagitta(tangent, radius) / math.hypot(1, shape.slope)
        side, ends = _below(depth, _along(edges, normal)), _slab(local[2], half[2], edges[:, 2])
        axial = np.array([[0], [0], [-1]], np.float32) * np.sign(local[2])
        return side * ends, np.where(side < ends, normal, axial)
    scaled = local / half + _TINY
    level = np.maximum(np.sqrt((scaled**2).sum(axis=0)), _TINY**2)
    slope = np.maximum(np.sqrt(((scaled / half) ** 2).sum(axis=0)), _TINY**2)
    normal = -scaled / half / slope
    extents = _along(edges, normal)
    tangent = np.maximum((edges**2).sum(axis=(0, 1)) - (extents**2).sum(axis=0), 0)
    return _below((1 - level) * level / slope - _sagitta(tangent, level**2 / slope), extents), normal


def _sagitta(squared_width: FloatArray, radius: FloatArray) -> FloatArray:
    """How far, on average, a round surface falls below its tangent plane across a cell."""
    return np.asarray(squared_width / (24 * np.maximum(radius, 0.3 * np.sqrt(squared_width) + _TINY)))


def _along(edges: FloatArray, normal: FloatArray) -> FloatArray:
    return np.asarray(edges[:, 0] * normal[0] + edges[:, 1] * normal[1] + edges[:, 2] * normal[2])


def _slab(position: FloatArray, half: FloatArray, extents: FloatArray) -> FloatArray:
    return np.maximum(_below(half - np.abs(position), extents) - _below(-half - np.abs(position), extents), 0)


def _below(depth: FloatArray, extents: FloatArray) -> FloatArray:
    """The share of a cell under a plane, given its three edges' extents along the normal.

    Along the normal the cell is a sum of three uniform spreads: the longest gives a ramp, whose corners
    the others round. Written so, the cubic stays exact as extents go to 0.
    """
    a, b, c = np.abs(extents) + _TINY
    low, high = np.minimum(a, b), np.maximum(a, b)
    short, middle, long = np.minimum(low, c), np.clip(c, low, high), np.maximum(high, c)

    def rounding(from_corner: FloatArray) -> FloatArray:
        u = np.maximum((middle + short) / 2 - from_corner, 0)
        v = np.maximum(u - short, 0)
        return np.asarray(np.minimum(u, short) * (u * (u + v) + v * v))

    distance = np.abs(depth)
    corners = (rounding(distance + long / 2) - rounding(np.abs(distance - long / 2))) / (6 * short * middle)
    return np.asarray(
        0.5 + np.sign(depth) * np.minimum((np.minimum(distance, long / 2) + corners) / long, 0.5)
    )
