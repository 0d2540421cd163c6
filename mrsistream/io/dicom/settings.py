"""What may differ among the frames and files of a series, as the settings of its transients."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrsistream.io.dicom.fields import Fields, first
from mrsistream.io.dicom.geometry import affine_mm
from mrsistream.model.finding import Finding, remark
from mrsistream.model.settings import B_VALUE, FLIP_ANGLE, POSITION, TE, TI, TM, TR, Settings

Place = Sequence[float]

# The fields that give each setting, and how many of their units make one of NIfTI-MRS's.
_SOURCES = {
    TE: (("EffectiveEchoTime", "EchoTime"), 1000),
    TR: (("RepetitionTime",), 1000),
    TI: (("InversionTimes", "InversionTime"), 1000),
    TM: (("MixingTime",), 1000),
    FLIP_ANGLE: (("FlipAngle",), 1),
    B_VALUE: (("DiffusionBValue", "B_value"), 1),
}
_REACH_EDGES = 0.25
_NOTABLE_MM = 0.1


@dataclass(frozen=True)
class Setup:
    """How one frame was acquired."""

    values: Settings = field(default_factory=dict)
    centre_mm: Place | None = None
    """Of a single voxel."""
    reach_mm: float = 0.0
    """A voxel that moves no further than this follows the subject, and is still the same voxel."""

    def is_at(self, place: Place | None) -> bool:
        return not (place and self.centre_mm) or math.dist(place, self.centre_mm) <= self.reach_mm

    def among(self, places: list[Place]) -> Settings:
        """Its settings, with the first of the series' `places` that it is at. A new one is added to them."""
        if self.centre_mm is None:
            return self.values
        if not any(map(self.is_at, places)):
            places.append(self.centre_mm)
        return {**self.values, POSITION: next(list(place) for place in places if self.is_at(place))}


def setup_of(shared: Fields, own: Fields, dataset: Any, is_grid: bool) -> Setup:
    """Of the frame with the fields `own`, in the file with the fields `shared`."""
    values = {}
    for key, (sources, per_unit) in _SOURCES.items():
        with suppress(TypeError, ValueError):
            value = first(own, *sources)
            value = float(first(shared, *sources) if value is None else value)
            if math.isfinite(value) and (value or key not in (TI, TM)):  # 0 is written where there is none
                values[key] = float(f"{value / per_unit:.7g}")
    with suppress(LookupError, AttributeError, TypeError, ValueError):  # a header with half a position
        if not is_grid and (affine := affine_mm([shared], dataset, False)) is not None:
            centre_mm, key = affine[:3, 3], "ImagePositionPatient"
            if key in own:  # the file's voxel is that of its first frame
                centre_mm += (np.array(own[key], float) - np.array(shared[key], float)) * [-1, -1, 1]
            edge_mm = float(np.linalg.norm(affine[:3, :3], axis=0).min())
            if np.isfinite(centre_mm).all():
                return Setup(values, (centre_mm.round(3) + 0.0).tolist(), _REACH_EDGES * edge_mm)
    return Setup(values)


def varying(setups: Sequence[Setup]) -> tuple[list[Settings], list[Finding]]:
    """For each, the settings that are not the same in all."""
    places: list[Place] = []
    settings = [setup.among(places) for setup in setups]
    moved_mm = max(
        (
            math.dist(setup.centre_mm, its[POSITION])
            for setup, its in zip(setups, settings, strict=True)
            if setup.centre_mm
        ),
        default=0,
    )
    message = f"the voxel moves by up to {moved_mm:.1f} mm, which is taken as motion correction"
    keys = {key for one in settings for key in {*one, *settings[0]} if one.get(key) != settings[0].get(key)}
    return (
        [{key: value for key, value in one.items() if key in keys} for one in settings],
        [remark("position", message)] if moved_mm > _NOTABLE_MM else [],
    )
