"""Phase encoding as the operator plans it: the grid, its field of view, and the steps of k-space."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model
from mrsistream.phantom.geometry import bounds_mm
from mrsistream.phantom.phantom import Phantom
from mrsistream.physics.events import Vector

Cell = tuple[int, int, int]

_SLICE_MM = 15.0
_BOX_2D, _BOX_3D = (0.5, 0.5, 0.5), (0.5, 0.5, 0.25)  # of the phantom: the corners stay within a brain
_Steps = Annotated[int, Field(ge=1, le=64)]


class GridSpec(Model):
    grid: tuple[_Steps, _Steps, _Steps] | None = None
    fov_mm: tuple[Annotated[float, Field(ge=1, le=1000)], ...] | None = None
    """One size, or one for each encoded axis."""
    sampling: Literal["full", "elliptical"] = "full"
    averages: int = Field(default=1, ge=1, le=1000, strict=True)

    @field_validator("grid", mode="before")
    @classmethod
    def _two_or_three_counts(cls, written: Any) -> Any:
        counts = _as_list(written)
        if len(counts) not in (2, 3):
            raise ValueError("should be two or three counts, as in 16x16 or 16x16x8")
        return [*counts, 1][:3]

    @field_validator("fov_mm", mode="before")
    @classmethod
    def _sizes(cls, written: Any) -> Any:
        return _as_list(written)

    @field_validator("sampling", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word


@dataclass(frozen=True)
class Encoding:
    """The grid is centred on the box. Positions are from that centre, along the box's axes."""

    grid: Cell
    fov_mm: Vector
    """Along an axis that is not encoded, the box."""
    sampling: str
    averages: int

    @cached_property
    def steps(self) -> list[Cell]:
        """In the order in which they are played."""
        return [
            (x, y, z)
            for x, y, z in np.ndindex(self.grid)
            if self.sampling == "full"
            or sum((2 * (at - n // 2) / n) ** 2 for at, n in zip((x, y, z), self.grid, strict=True)) <= 1
        ]

    @property
    def pitch_mm(self) -> FloatArray:
        return np.divide(self.fov_mm, self.grid)

    def affine_mm(self, box_affine_mm: FloatArray) -> FloatArray:
        """From the affine of the box as a single voxel."""
        box_mm = np.linalg.norm(box_affine_mm[:3, :3], axis=0)
        grid = np.array(self.grid)
        scale = np.where(grid > 1, self.pitch_mm / box_mm, 1)
        to_box = np.diag([*scale, 1])
        to_box[:3, 3] = -scale * (grid - 1) / 2
        affine_mm: FloatArray = box_affine_mm @ to_box
        return affine_mm

    def phases(self, axis: int, edges_mm: FloatArray) -> ComplexArray:
        """(steps, cells): the mean of exp(-2 pi i k x) over each cell. Voxel size // 2 is at no phase."""
        size = self.grid[axis]
        per_mm = (np.arange(size)[:, None] - size // 2) / self.fov_mm[axis]
        away_mm = (edges_mm[1:] + edges_mm[:-1]) / 2 - (size // 2 - (size - 1) / 2) * self.pitch_mm[axis]
        phases: ComplexArray = np.exp(-2j * np.pi * per_mm * away_mm) * np.sinc(per_mm * np.diff(edges_mm))
        return phases.astype(np.complex64)

    def overlaps(self, axis: int, edges_mm: FloatArray) -> FloatArray:
        """(voxels, cells): the share of each cell that lies in each voxel, or folds into it."""
        size = self.grid[axis]
        if size == 1:
            return np.ones((1, edges_mm.size - 1))
        turns, within = np.divmod(edges_mm / self.pitch_mm[axis] + size / 2, size)
        covered = turns + np.clip(within - np.arange(size)[:, None], 0, 1)
        shares: FloatArray = np.diff(covered) * self.pitch_mm[axis] / np.diff(edges_mm)
        return shares


def default_box_mm(grid: Cell, phantom: Phantom, axes: FloatArray) -> Vector:
    sizes_mm = _extents_mm(phantom, axes) * (_BOX_3D if min(grid) > 1 else _BOX_2D)
    x, y, z = np.where(np.array(grid) > 1, np.clip(np.round(sizes_mm, -1), 10, 500), _SLICE_MM).tolist()
    return x, y, z


def default_centre_mm(grid: Cell, phantom: Phantom, axes: FloatArray) -> Vector:
    """The middle of the slice through the place that the phantom's file suggests for a voxel."""
    suggested_mm, in_plane = np.array(phantom.voxel_centre_mm), axes[_in_plane(grid)]
    x, y, z = (suggested_mm + in_plane @ (bounds_mm(phantom).mean(axis=0) - suggested_mm) @ in_plane).tolist()
    return x, y, z


def plan_encoding(spec: GridSpec, box_mm: Vector, phantom: Phantom, axes: FloatArray) -> Encoding:
    assert spec.grid is not None
    encoded, in_plane = np.array(spec.grid) > 1, _in_plane(spec.grid)
    if not encoded.any():
        raise InputError("--set grid: needs more than one voxel; leave it out for a single voxel")
    fov_mm = np.array(box_mm)
    if spec.fov_mm is None:
        widest_mm = np.maximum(_extents_mm(phantom, axes), box_mm)[in_plane].max()
        fov_mm[encoded] *= 2  # across a slab, whose displaced edges would fold in
        fov_mm[in_plane] = 20 * math.ceil(widest_mm / 20 - 1e-9)
    elif len(spec.fov_mm) in (1, encoded.sum()):
        fov_mm[encoded] = spec.fov_mm
    else:
        raise InputError(
            f"--set fov_mm: give one size, or one for each of the {encoded.sum()} encoded axes; "
            "a slice's thickness is in voxel_mm"
        )
    x, y, z = fov_mm.tolist()
    return Encoding(spec.grid, (x, y, z), spec.sampling, spec.averages)


def _in_plane(grid: Cell) -> list[int]:
    return [axis for axis, size in enumerate(grid) if size > 1][:2]


def _extents_mm(phantom: Phantom, axes: FloatArray) -> FloatArray:
    """Along the box's axes, taking the phantom for an ellipsoid."""
    extents_mm: FloatArray = np.linalg.norm(axes * np.diff(bounds_mm(phantom), axis=0), axis=1)
    return extents_mm


def _as_list(written: Any) -> list[Any]:
    if isinstance(written, str):
        return re.split(r"\s*[xX,\N{MULTIPLICATION SIGN}]\s*", written.strip())
    return list(written) if isinstance(written, list | tuple) else [written]
