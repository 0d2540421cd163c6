"""A phantom as its user describes it, in a TOML file or with `--set`."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from mrsistream.model.validation import Model, suggest
from mrsistream.phantom.shapes import HalfSpace, Point, Position, Shape

MAX_COMPARTMENTS = 512
AIR_PPM = 9.41
"""Susceptibilities are SI, by volume, and less that of water: air has +0.36 ppm and water -9.05."""
WALL_SHIFTS_PPM = {
    "perspex": 0.004,
    "polycarbonate": 0.014,
    "glass": 0.023,
    "polyethylene": 0.087,
    "teflon": 0.096,
    "pvc": 0.12,
}
"""Read as the shift in a sheet along B0, which is a third of its susceptibility, and as diamagnetic."""

_Susceptibility = Annotated[float, Field(ge=-1000, le=1000)]
_Seconds = Annotated[float, Field(gt=0)]
_Count = Annotated[int, Field(ge=1, le=MAX_COMPARTMENTS)]
_LONGEST_RELAXATION_S = 30.0


class Wall(Model):
    """Lies outside the compartment's stated size, and gives no signal."""

    thickness_mm: float = Field(gt=0, le=100)
    material: str = "perspex"
    susceptibility_ppm: _Susceptibility | None = None
    """Takes the place of the material's."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.susceptibility_ppm is None and self.material.lower() not in WALL_SHIFTS_PPM:
            advice = suggest(self.material, WALL_SHIFTS_PPM)
            raise ValueError(f"material: {self.material!r:.40} needs its susceptibility_ppm, or {advice}")
        return self

    @property
    def against_water_ppm(self) -> float:
        given = self.susceptibility_ppm
        return -3 * WALL_SHIFTS_PPM[self.material.lower()] if given is None else given


class _Relaxing(Model):
    t1_s: _Seconds | None = None
    t2_s: _Seconds | None = None

    @field_validator("t1_s", "t2_s")
    @classmethod
    def _in_seconds(cls, time_s: float | None) -> float | None:
        if time_s and time_s > _LONGEST_RELAXATION_S:
            raise ValueError(f"is likely a mix-up of units; for {time_s:g} ms, give {time_s / 1000:g}")
        return time_s


class SoluteSpec(_Relaxing):
    mm: Annotated[float, Field(ge=0, le=200_000)] | tuple[Annotated[float, Field(ge=0, le=200_000)], ...]
    """In an array, a list gives each copy its own."""
    molecule: str | None = None
    """A shipped name or a file, if the solute's own name is neither."""


class Array(Model):
    """Copies centred on the compartment's place, counted along x first, then y, then z."""

    count: tuple[_Count, _Count, _Count]
    pitch_mm: tuple[Position, Position, Position]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(count > 1 and not pitch for count, pitch in zip(self.count, self.pitch_mm, strict=True)):
            raise ValueError("pitch_mm: cannot be 0 along an axis with several copies")
        return self


class CompartmentSpec(_Relaxing):
    """Its `t1_s` and `t2_s` serve the solutes that have none."""

    shape: Shape
    plus: tuple[Shape, ...] = Field(default=(), max_length=32)
    within: tuple[Shape, ...] = Field(default=(), max_length=32)
    without: tuple[Shape, ...] = Field(default=(), max_length=32)
    wall: Wall | None = None
    array: Array | None = None
    susceptibility_ppm: _Susceptibility = 0.0
    microscopic_width_ppm: float = Field(default=0.0, ge=0, le=5)
    solutes: dict[str, SoluteSpec] = Field(default_factory=dict, max_length=100)

    @property
    def copies(self) -> int:
        return math.prod(self.array.count) if self.array else 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        endless = any(isinstance(part, HalfSpace) for part in (self.shape, *self.plus))
        if endless and all(isinstance(limit, HalfSpace) for limit in self.within):
            raise ValueError("a half-space has no end; list it under within, to cut another shape")
        return self


class PhantomSpec(Model):
    name: str | None = Field(default=None, min_length=1, max_length=256)
    description: str = ""
    source: str = ""
    assumed: str = ""
    temperature_c: float = Field(default=20.0, ge=0, le=100)
    voxel_centre_mm: Point = (0.0, 0.0, 0.0)
    compartments: dict[str, CompartmentSpec] = Field(min_length=1)

    @field_validator("compartments", mode="before")
    @classmethod
    def _no_misspelt_names(cls, tables: Any) -> Any:
        """A wrong name, in `--set` or in a table's heading, makes a new compartment with no whole shape."""
        if isinstance(tables, dict):
            shapes = {name: table.get("shape") for name, table in tables.items() if isinstance(table, dict)}
            whole = [name for name, shape in shapes.items() if isinstance(shape, dict) and "type" in shape]
            for name in shapes:
                if whole and name not in whole and tables[name].keys() <= CompartmentSpec.model_fields.keys():
                    advice = suggest(name, whole)
                    raise ValueError(f"{name}: a new compartment needs a shape with a type; else {advice}")
        return tables

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (count := sum(spec.copies for spec in self.compartments.values())) > MAX_COMPARTMENTS:
            raise ValueError(f"compartments: {count} are too many; the limit is {MAX_COMPARTMENTS}")
        return self
