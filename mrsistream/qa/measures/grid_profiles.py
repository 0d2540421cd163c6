"""Across a grid: the selected box in a uniform phantom, and the edge between two compartments."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.qa.measures.base import Measured, NotMeasuredError
from mrsistream.qa.measures.grid import (
    CREATINE_PPM,
    LEAST_SDS,
    NAA_PPM,
    NAMES,
    Direction,
    Gridded,
    Grids,
    crossing_mm,
    line_maps,
    line_profiles,
)
from mrsistream.qa.record import Curve, Series

_INNER = 0.7  # of the box, on each axis
_PLATEAU_VOXELS = (1, 3)  # from the edge: one whole period of its ringing

_profiles = lru_cache(4)(line_profiles)


@dataclass(frozen=True)
class _Box:
    centre_mm: float
    width_mm: float
    sd_mm: float
    """Of the width; that of the centre is half as much."""
    level: float


def box_width(grids: Grids, *, axis: Direction, box_mm: PositiveFloat, ppm: float = NAA_PPM) -> Measured:
    """The selected width at half height, over the planned one."""
    at_mm, (values,), sd = _profiles(grids[0], axis, (ppm,))
    box = _box(at_mm, values, sd)
    curve = Curve(
        name=f"selection_{axis}",
        label=f"Selection profile along {axis}, at {ppm:g} ppm",
        x_label=NAMES[axis],
        x_unit="mm",
        y_unit="fraction",
        x=tuple(at_mm),
        y=tuple(values / box.level),
    )
    note = f"{box.width_mm:.1f} mm for {box_mm:g} mm, centred at {box.centre_mm:+.1f} mm"
    return Measured(box.width_mm / box_mm, box.sd_mm / box_mm, note, (curve,))


def box_displacement(
    grids: Grids, *, axis: Direction, ppm: float = NAA_PPM, other_ppm: float = CREATINE_PPM
) -> Measured:
    """How far apart the boxes of two lines lie, in percent of their width."""
    at_mm, profiles, sd = _profiles(grids[0], axis, (ppm, other_ppm))
    one, other = (_box(at_mm, values, sd) for values in profiles)
    apart_mm, scale = abs(one.centre_mm - other.centre_mm), 100 / one.width_mm
    return Measured(
        scale * apart_mm, scale * float(np.hypot(one.sd_mm, other.sd_mm)) / 2, f"{apart_mm:.1f} mm"
    )


def grid_uniformity(grids: Grids, *, ppm: float = NAA_PPM, over_ppm: float | None = None) -> Measured:
    """The SD over the mean of a line's area, or of its ratio to another, in the inner part of the box."""
    one, shifts = grids[0], (ppm,) if over_ppm is None else (ppm, over_ppm)
    maps, sd = line_maps(one, shifts)
    inner = _inner(one, "x", shifts)[:, None] & _inner(one, "y", shifts)
    if inner.sum() < 9:
        raise NotMeasuredError(f"only {inner.sum()} voxels lie well inside the box, and 9 are needed")
    values = maps[0] if over_ppm is None else maps[0] / np.maximum(maps[1], sd)
    values = 100 * values / values[inner].mean()
    spread = float(values[inner].std(ddof=1))
    noise = 100 * sd * float(np.linalg.norm(1 / maps[:, inner].mean(axis=1)))
    label = f"Area at {ppm:g} ppm" + (f" over that at {over_ppm:g} ppm" if over_ppm else "")
    shown = values if over_ppm is None else np.where(inner, values, np.nan)
    return Measured(
        spread,
        noise / float(np.sqrt(inner.sum() - 1)),
        f"{inner.sum()} voxels, from {values[inner].min():.0f}% to {values[inner].max():.0f}% of their mean; "
        f"noise alone gives {noise:.2g}%",
        maps=(one.picture(f"{label}, in % of the inner mean", shown),),
    )


def edge_width(
    grids: Grids,
    *,
    axis: Direction = "x",
    wall_mm: NonNegativeFloat = 1,
    ppm: float = NAA_PPM,
    other_ppm: float = CREATINE_PPM,
) -> Measured:
    """The distance over which one compartment's share rises from 10% to 90%, over that in theory."""
    one = grids[0]
    index, step_mm = one.axis(axis)
    at_mm, profiles, sd = _profiles(one, axis, (ppm, other_ppm))
    edge = _edge(at_mm, profiles, sd, abs(step_mm))
    box = _box(at_mm, profiles.sum(axis=0), sd)
    weights = np.take(one.k_weights, one.k_weights.shape[1 - index] // 2, axis=1 - index)
    weights[0] *= len(weights) % 2  # as `line_profiles` does
    per_mm = (np.arange(len(weights)) - len(weights) // 2) / (len(weights) * abs(step_mm))

    def slab(low_mm: float, high_mm: float) -> FloatArray:
        waves = np.cos(2 * np.pi * np.outer(at_mm - (low_mm + high_mm) / 2, per_mm))
        return np.asarray(waves @ (weights * (high_mm - low_mm) * np.sinc(per_mm * (high_mm - low_mm))))

    sides = [
        slab(box.centre_mm - box.width_mm / 2, edge.place_mm - wall_mm / 2),
        slab(edge.place_mm + wall_mm / 2, box.centre_mm + box.width_mm / 2),
    ]
    ideal = _edge(at_mm, np.abs(edge.contents @ sides), 0, abs(step_mm))
    near = np.abs(at_mm - edge.place_mm) <= _PLATEAU_VOXELS[1] * abs(step_mm)
    curve = Curve(
        name="edge",
        label="The second compartment's share of the signal",
        x_label=NAMES[axis],
        x_unit="mm",
        y_unit="fraction",
        x=tuple(at_mm[near]),
        y=tuple(edge.share[near]),
        theory=Series(x=tuple(at_mm[near]), y=tuple(ideal.share[near])),
    )
    area = line_maps(one, (ppm, other_ppm))[0][1]
    return Measured(
        edge.width_mm / ideal.width_mm,
        edge.width_sd_mm / ideal.width_mm,
        f"{edge.width_mm:.1f} mm, for {ideal.width_mm:.1f} mm in theory",
        (curve,),
        maps=(one.picture(f"Area at {other_ppm:g} ppm, in % of the greatest", 100 * area / area.max()),),
    )


def edge_position(
    grids: Grids, *, axis: Direction = "x", ppm: float = NAA_PPM, other_ppm: float = CREATINE_PPM
) -> Measured:
    """Where the compartments' shares are equal, from the grid's centre."""
    edge = _edge(*_profiles(grids[0], axis, (ppm, other_ppm)), abs(grids[0].axis(axis)[1]))
    return Measured(edge.place_mm, edge.place_sd_mm)


def _box(at_mm: FloatArray, values: FloatArray, sd: float) -> _Box:
    """The edges are at half the median of the inner part, and are sought from outside."""
    bright = at_mm[values > 0.3 * values.max()]
    level = float(np.median(values[np.abs(at_mm - bright[[0, -1]].mean()) <= _INNER * np.ptp(bright) / 2]))
    if level < LEAST_SDS * sd / 2:
        raise NotMeasuredError("the box does not stand out of the noise")
    above = np.flatnonzero(values > level / 2)
    (low, fall), (high, other_fall) = (
        crossing_mm(at_mm, values, int(start), way, level / 2)
        for start, way in ((above[0], -1), (above[-1], 1))
    )
    return _Box((low + high) / 2, high - low, sd * float(np.hypot(1 / fall, 1 / other_fall)), level)


def _inner(one: Gridded, axis: Direction, shifts_ppm: tuple[float, ...]) -> BoolArray:
    at_mm, profiles, sd = _profiles(one, axis, shifts_ppm)
    boxes = [_box(at_mm, values, sd) for values in profiles]
    within = [np.abs(one.positions_mm(axis) - box.centre_mm) <= _INNER * box.width_mm / 2 for box in boxes]
    return np.asarray(np.all(within, axis=0))


@dataclass(frozen=True, eq=False)
class _Edge:
    share: FloatArray
    contents: FloatArray
    """(lines, compartments)."""
    place_mm: float
    place_sd_mm: float
    width_mm: float
    width_sd_mm: float


def _edge(at_mm: FloatArray, profiles: FloatArray, sd: float, pitch_mm: float) -> _Edge:
    """Each place's two areas as a mix of those on the two sides. A share is free of the coil's shading."""
    box = _box(at_mm, profiles.sum(axis=0), sd)
    room_mm = box.width_mm / 2 - _PLATEAU_VOXELS[1] * pitch_mm
    allowed = np.abs(at_mm - box.centre_mm) <= room_mm
    if not allowed.any():
        raise NotMeasuredError(f"the box must reach {_PLATEAU_VOXELS[1]} voxels to either side of the edge")
    steepness = np.abs(np.gradient(profiles[0] / np.maximum(profiles.sum(axis=0), 1e-30)))
    place_mm = float(at_mm[(steepness * allowed).argmax()])
    for _ in range(2):  # the plateaus move with the edge
        away = (at_mm - place_mm) / pitch_mm
        sides = [(way * away >= _PLATEAU_VOXELS[0]) & (way * away < _PLATEAU_VOXELS[1]) for way in (-1, 1)]
        contents = np.transpose([profiles[:, side].mean(axis=1) for side in sides])
        shares = contents[0] / contents.sum(axis=0)
        if np.ptp(shares) < max(0.1, LEAST_SDS * sd / box.level):
            raise NotMeasuredError("no edge is seen: the two sides hold the lines in much the same ratio")
        unmix = np.linalg.inv(contents)
        amounts = unmix @ profiles
        total = np.maximum(amounts.sum(axis=0), 1e-6)
        share = amounts[1] / total
        start = int(np.abs(away + _PLATEAU_VOXELS[0]).argmin())
        place_mm = crossing_mm(at_mm, -share, start, 1, -0.5)[0]
    before = int(np.searchsorted(at_mm, place_mm))

    def crossing(level: float) -> tuple[float, float]:
        way = -1 if level < 0.5 else 1
        found_mm, slope = crossing_mm(at_mm, -way * share, before - (way > 0), way, -way * level)
        noise = (
            sd * np.linalg.norm((1 - level) * unmix[1] - level * unmix[0]) / np.interp(found_mm, at_mm, total)
        )
        return found_mm, float(noise / slope)

    (low_mm, low_sd), (_, place_sd), (high_mm, high_sd) = map(crossing, (0.1, 0.5, 0.9))
    return _Edge(share, contents, place_mm, place_sd, high_mm - low_mm, float(np.hypot(low_sd, high_sd)))
