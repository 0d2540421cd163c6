"""Linearity on an array of vials, whose columns hold rising concentrations from left to right."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from mrsistream.model.arrays import FloatArray
from mrsistream.qa.measures.base import Measured, NotMeasuredError
from mrsistream.qa.measures.grid import CREATINE_PPM, LEAST_SDS, NAA_PPM, Direction, Gridded, Grids, line_maps
from mrsistream.qa.record import Curve, Series

_Columns = Annotated[tuple[PositiveFloat, ...], Field(min_length=3, max_length=64)]
_Rows = Annotated[int, Field(ge=2, le=64)]
_FURTHEST_PITCHES = 0.3

_maps = lru_cache(1)(line_maps)


def vial_linearity(grids: Grids, *, columns_mm: _Columns, rows: _Rows, pitch_mm: PositiveFloat) -> Measured:
    """The greatest departure of a column from proportionality, in percent of the highest concentration."""
    one, planned = grids[0], np.array(columns_mm)
    read = _concentrations(one, planned, rows, pitch_mm)
    means, errors = read.mean(axis=1), read.std(axis=1, ddof=1) / np.sqrt(rows)
    worst = int(np.abs(means - planned).argmax())
    curve = Curve(
        name="vials",
        label="Each column's reading, scaled to the recipe",
        x_label="NAA",
        x_unit="mM",
        y_unit="mM",
        x=columns_mm,
        y=tuple(means),
        y_uncertainty=tuple(errors),
        theory=Series(x=(0, planned.max()), y=(0, planned.max())),
    )
    area = _maps(one, (NAA_PPM, CREATINE_PPM))[0][0]
    return Measured(
        float(100 * abs(means - planned)[worst] / planned.max()),
        float(100 * errors[worst] / planned.max()),
        f"{planned[worst]:g} mM reads {means[worst]:.2f} mM",
        (curve,),
        maps=(one.picture("NAA, in % of the greatest", 100 * area / area.max()),),
    )


def vial_scatter(grids: Grids, *, columns_mm: _Columns, rows: _Rows, pitch_mm: PositiveFloat) -> Measured:
    """The pooled SD among vials of the same contents, in percent of the highest concentration."""
    read = _concentrations(grids[0], np.array(columns_mm), rows, pitch_mm)
    value = float(100 * np.sqrt(read.var(axis=1, ddof=1).mean()) / max(columns_mm))
    return Measured(value, value / float(np.sqrt(2 * len(columns_mm) * (rows - 1))))


def _concentrations(one: Gridded, planned: FloatArray, rows: int, pitch_mm: float) -> FloatArray:
    """(columns, rows): NAA over creatine, which cancels coil and volume, times the best single factor."""
    maps, sd = _maps(one, (NAA_PPM, CREATINE_PPM))
    x, y = _voxels(one, "x", len(planned), pitch_mm), _voxels(one, "y", rows, pitch_mm)
    naa, standard = maps[:, x][:, :, y]
    if empty := int((standard < max(LEAST_SDS * sd / 2, 0.1 * np.median(standard))).sum()):
        raise NotMeasuredError(f"{empty} of the vials show too little creatine; the box must cover them all")
    ratios = naa / standard
    return np.asarray(ratios * (planned @ planned) / (planned @ ratios.mean(axis=1)))


def _voxels(one: Gridded, axis: Direction, count: int, pitch_mm: float) -> list[int]:
    vials_mm = (np.arange(count) - (count - 1) / 2) * pitch_mm
    apart_mm = np.abs(vials_mm[:, None] - one.positions_mm(axis))
    if apart_mm.min(axis=1).max() > _FURTHEST_PITCHES * pitch_mm:
        raise NotMeasuredError(
            f"the voxels do not lie on vials {pitch_mm:g} mm apart about the grid's centre"
        )
    return [int(at) for at in apart_mm.argmin(axis=1)]
