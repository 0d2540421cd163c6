"""The solids that phantoms are built from. Points are columns, (3, N), in mm."""

import math
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial.transform import Rotation

from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.validation import Model

Position = Annotated[float, Field(ge=-2000, le=2000)]
Point = tuple[Position, Position, Position]
_Length = Annotated[float, Field(ge=0.1, le=2000)]
_Width = Annotated[float, Field(ge=0, le=2000)]
_Triple = tuple[float, float, float]
_FAR_MM = 1e5


class _Solid(Model):
    centre_mm: Point = (0.0, 0.0, 0.0)
    rotation_deg: _Triple = (0.0, 0.0, 0.0)
    """About its centre: around x, then y, then z."""

    @property
    def half_mm(self) -> _Triple:
        """Half of its size along its own axes."""
        raise NotImplementedError

    @property
    def axes(self) -> FloatArray:
        return rotated_axes(self.rotation_deg)

    def local(self, points_mm: FloatArray) -> FloatArray:
        moved = points_mm - np.array(self.centre_mm, points_mm.dtype)[:, None]
        return self.axes.astype(points_mm.dtype) @ moved if any(self.rotation_deg) else moved

    def bounds_mm(self) -> FloatArray:
        reach = self._reach_mm(self.axes.T * self.half_mm)
        return np.array([self.centre_mm - reach, self.centre_mm + reach])

    def _reach_mm(self, half_edges: FloatArray) -> FloatArray:
        return np.asarray(np.abs(half_edges).sum(axis=1))

    def moved(self, shift_mm: FloatArray) -> Self:
        return self.model_copy(update={"centre_mm": tuple((self.centre_mm + shift_mm).tolist())})


class _Round(_Solid):
    def _reach_mm(self, half_edges: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.norm(half_edges, axis=1))

    def depth_mm(self, local_mm: FloatArray) -> FloatArray:
        """Positive inside, and never further from 0 than the distance to the surface."""
        scaled = local_mm / np.array(self.half_mm, local_mm.dtype)[:, None]
        return np.asarray((1 - np.sqrt(np.einsum("in,in->n", scaled, scaled))) * min(self.half_mm))


class Sphere(_Round):
    type: Literal["sphere"]
    diameter_mm: _Length

    @property
    def half_mm(self) -> _Triple:
        return (self.diameter_mm / 2,) * 3

    def grown(self, by_mm: float) -> Self:
        return self.model_copy(update={"diameter_mm": self.diameter_mm + 2 * by_mm})


class _Sized(_Solid):
    size_mm: tuple[_Length, _Length, _Length]

    @property
    def half_mm(self) -> _Triple:
        return (self.size_mm[0] / 2, self.size_mm[1] / 2, self.size_mm[2] / 2)

    def grown(self, by_mm: float) -> Self:
        return self.model_copy(update={"size_mm": tuple(size + 2 * by_mm for size in self.size_mm)})


class Ellipsoid(_Round, _Sized):
    type: Literal["ellipsoid"]


class Box(_Sized):
    type: Literal["box"]

    def depth_mm(self, local_mm: FloatArray) -> FloatArray:
        return np.asarray((np.array(self.half_mm, local_mm.dtype)[:, None] - np.abs(local_mm)).min(axis=0))


class _Turned(_Solid):
    """Round about its own z axis."""

    length_mm: _Length

    @property
    def radii_mm(self) -> tuple[float, float]:
        """At -z and at +z."""
        raise NotImplementedError

    @property
    def slope(self) -> float:
        return (self.radii_mm[1] - self.radii_mm[0]) / self.length_mm

    @property
    def half_mm(self) -> _Triple:
        return (max(self.radii_mm), max(self.radii_mm), self.length_mm / 2)

    def _reach_mm(self, half_edges: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(half_edges[:, 0], half_edges[:, 1]) + np.abs(half_edges[:, 2]))

    def side_depth_mm(self, local_mm: FloatArray) -> FloatArray:
        x, y, z = local_mm
        radius = sum(self.radii_mm) / 2 + self.slope * z
        return np.asarray((radius - np.sqrt(x * x + y * y)) / math.hypot(1, self.slope))

    def depth_mm(self, local_mm: FloatArray) -> FloatArray:
        return np.asarray(np.minimum(self.side_depth_mm(local_mm), self.length_mm / 2 - np.abs(local_mm[2])))


class Cylinder(_Turned):
    type: Literal["cylinder"]
    diameter_mm: _Length

    @property
    def radii_mm(self) -> tuple[float, float]:
        return (self.diameter_mm / 2, self.diameter_mm / 2)

    def grown(self, by_mm: float) -> Self:
        sizes = {"diameter_mm": self.diameter_mm + 2 * by_mm, "length_mm": self.length_mm + 2 * by_mm}
        return self.model_copy(update=sizes)


class Cone(_Turned):
    type: Literal["cone"]
    diameters_mm: tuple[_Width, _Width]
    """At -z and at +z."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(self.diameters_mm) < 0.1:
            raise ValueError("diameters_mm: one end must be at least 0.1 mm wide")
        return self

    @property
    def radii_mm(self) -> tuple[float, float]:
        return (self.diameters_mm[0] / 2, self.diameters_mm[1] / 2)

    def grown(self, by_mm: float) -> Self:
        slant = math.hypot(1, self.slope)
        low, high = self.diameters_mm
        ends = (low + 2 * by_mm * (slant - self.slope), high + 2 * by_mm * (slant + self.slope))
        return self.model_copy(update={"diameters_mm": ends, "length_mm": self.length_mm + 2 * by_mm})


class HalfSpace(_Solid):
    """All that lies on the `towards` side of a plane through `centre_mm`."""

    type: Literal["half-space"]
    towards: Point

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.hypot(*self.towards) < 1e-6:
            raise ValueError("towards: needs a direction, such as [0, 1, 0]")
        return self

    @property
    def half_mm(self) -> _Triple:
        return (_FAR_MM,) * 3

    @property
    def inward(self) -> FloatArray:
        return np.asarray(np.divide(self.towards, math.hypot(*self.towards)))

    def grown(self, by_mm: float) -> Self:
        return self.moved(-by_mm * self.inward @ self.axes)

    def depth_mm(self, local_mm: FloatArray) -> FloatArray:
        return np.asarray(self.inward.astype(local_mm.dtype) @ local_mm)


Solid = Sphere | Ellipsoid | Box | Cylinder | Cone | HalfSpace
Shape = Annotated[Solid, Field(discriminator="type")]


class Region(Model):
    """The union of `parts`, cut down to what is in all of `within` and in none of `without`."""

    parts: tuple[Shape, ...]
    within: tuple[Shape, ...] = ()
    without: tuple[Shape, ...] = ()

    def grown(self, by_mm: float) -> "Region":
        holes = (hole.grown(-by_mm) for hole in self.without)
        return Region.model_construct(
            parts=tuple(part.grown(by_mm) for part in self.parts),
            within=tuple(limit.grown(by_mm) for limit in self.within),
            without=tuple(hole for hole in holes if min(hole.half_mm) > 0),
        )

    def moved(self, shift_mm: FloatArray) -> "Region":
        return self.model_copy(
            update={key: tuple(shape.moved(shift_mm) for shape in shapes) for key, shapes in self}
        )

    def bounds_mm(self) -> FloatArray:
        parts = np.array([part.bounds_mm() for part in self.parts])
        boxes = np.array([[parts[:, 0].min(0), parts[:, 1].max(0)], *(s.bounds_mm() for s in self.within)])
        return np.array([boxes[:, 0].max(0), boxes[:, 1].min(0)])

    def contains(self, points_mm: FloatArray) -> BoolArray:
        inside = np.any([part.depth_mm(part.local(points_mm)) > 0 for part in self.parts], axis=0)
        for shapes, wanted in ((self.within, True), (self.without, False)):
            for shape in shapes:
                inside &= (shape.depth_mm(shape.local(points_mm)) > 0) == wanted
        return np.asarray(inside)


@lru_cache(maxsize=256)
def rotated_axes(rotation_deg: _Triple) -> FloatArray:
    """As rows, after turning around x, then y, then z."""
    return np.asarray(Rotation.from_euler("xyz", rotation_deg, degrees=True).as_matrix().T)
