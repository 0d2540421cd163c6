"""Which compartment lies where: the share of each cell that it fills."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mrsistream.model.arrays import FloatArray, IntArray
from mrsistream.phantom.partial_volume import Cells, PartialVolume, either, overlap, region_share
from mrsistream.phantom.phantom import Phantom
from mrsistream.phantom.shapes import Region

_VOLUME_STEPS = 32


class Body(NamedTuple):
    """A compartment without its contents. Susceptibilities are less that of water."""

    inner: Region
    wall_mm: float
    inner_ppm: float
    wall_ppm: float


def bodies_of(phantom: Phantom) -> tuple[Body, ...]:
    return tuple(
        Body(part.region, part.wall.thickness_mm, part.susceptibility_ppm, part.wall.against_water_ppm)
        if part.wall
        else Body(part.region, 0.0, part.susceptibility_ppm, part.susceptibility_ppm)
        for part in phantom.compartments
    )


@lru_cache(maxsize=2048)
def outline(body: Body) -> tuple[Region, FloatArray]:
    """The body with its wall, and the box around that."""
    outer = body.inner.grown(body.wall_mm)
    return outer, outer.bounds_mm()


def bounds_mm(phantom: Phantom) -> FloatArray:
    """The lowest and highest corner, (2, 3), of a box around the phantom, walls included."""
    return enclosing([outline(body)[1] for body in bodies_of(phantom)])


def spans_mm(box_mm: FloatArray, centre_mm: FloatArray, axes: FloatArray) -> FloatArray:
    """(3, 2): from where to where a box reaches along each of a voxel's axes, from the voxel's centre."""
    corners_mm = (np.array(list(product(*box_mm.T))) - centre_mm) @ axes.T
    return np.stack([corners_mm.min(axis=0), corners_mm.max(axis=0)], axis=1)


def enclosing(boxes_mm: list[FloatArray]) -> FloatArray:
    return np.array([np.min(boxes_mm, axis=(0, 1)), np.max(boxes_mm, axis=(0, 1))])


def fractions(phantom: Phantom, points_mm: FloatArray, edges_mm: FloatArray) -> FloatArray:
    """The share of each cell in each compartment: float32, (compartments, N).

    A cell is centred on a row of `points_mm`, (N, 3). Its edge vectors are the rows of `edges_mm`,
    (3, 3) or (N, 3, 3). What the shares leave of 1 is wall or air.
    """
    shares = np.zeros((len(phantom.compartments), len(points_mm)), np.float32)
    first, *later = bodies_of(phantom)
    # The first one's wall hides nothing but air.
    for number, index, inner, _ in paint(
        (first._replace(wall_mm=0.0), *later), Cells.of(points_mm, edges_mm)
    ):
        shares[number, index] = inner
    return shares


def volumes_ml(phantom: Phantom) -> FloatArray:
    """What shows of each compartment, summed over a grid of its own."""
    bodies, volumes = bodies_of(phantom), []
    steps = (np.indices((_VOLUME_STEPS,) * 3).reshape(3, -1).T + 0.5) / _VOLUME_STEPS
    for number, body in enumerate(bodies):
        low, high = body.inner.bounds_mm()
        cell_mm = (high - low) / _VOLUME_STEPS
        layers = paint(bodies[number:], Cells.of(low + (high - low) * steps, np.diag(cell_mm)))
        volumes.append(sum(inner.sum() for n, _, inner, _ in layers if n == 0) * cell_mm.prod() / 1000)
    return np.array(volumes)


def paint(
    bodies: tuple[Body, ...], cells: Cells
) -> Iterator[tuple[int, IntArray | slice, FloatArray, FloatArray]]:
    """From the top down: a body's number, the cells near it, and what shows of it without and with wall."""
    count = cells.centres_mm.shape[1]
    if not count:
        return
    covered = PartialVolume(np.zeros(count, np.float32), np.zeros((count, 3), np.float32))
    reach = float(cells.reach_mm.max())
    low, high = cells.centres_mm.min(axis=1), cells.centres_mm.max(axis=1)
    for number, body in reversed(list(enumerate(bodies))):
        outer_region, box = outline(body)
        start, end = (box + np.array([[-reach], [reach]])).astype(np.float32)
        if (start > high).any() or (end < low).any():
            continue
        wanted = covered.share < 1
        for axis in np.flatnonzero((start > low) | (end < high)):
            wanted &= (cells.centres_mm[axis] >= start[axis]) & (cells.centres_mm[axis] <= end[axis])
        chosen = np.flatnonzero(wanted)
        if not chosen.size:
            continue
        index: IntArray | slice = chosen
        if chosen.size > count // 2:  # picking them out would cost more than it saves
            index, near, above = slice(None), cells, covered
        else:
            near, above = (
                cells.take(chosen),
                PartialVolume(covered.share[chosen], covered.inward.take(chosen, axis=0)),
            )
        outer = region_share(outer_region, near)
        inner = region_share(body.inner, near) if body.wall_mm else outer
        joined = either(above, outer)
        shown = np.maximum(joined.share - above.share, 0)
        filled = np.clip(inner.share - overlap(inner, above), 0, shown) if body.wall_mm else shown
        yield number, index, filled, shown
        if number:
            covered.share[index], covered.inward[index] = joined
