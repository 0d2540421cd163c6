"""The signal comes from somewhere else than was planned."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.scanner.artefacts.base import Artefact, Readout
from mrsistream.scanner.setup import Setup
from mrsistream.sequence.build import shot_steps

# Assumed. They stand for the gradient pairs of a shot, which no longer cancel on spins that move.
_LOSS_PER_MM, _PHASE_DEG_PER_MM, _BROADENING_HZ_PER_MM = 0.05, 10.0, 0.3
_ARM_MM = 50.0  # a rotation counts as the arc at this radius


def _is_single(value: Any) -> bool:
    if isinstance(value, list | tuple) and len(value) != 3:
        raise ValueError("should be one number, or three: x,y,z")
    return not isinstance(value, list | tuple)


_Size = Annotated[float, Field(ge=-500, le=500)]
_Scale = Annotated[float, Field(ge=0.2, le=5)]
_AlongX = Annotated[
    tuple[_Size, _Size, _Size], BeforeValidator(lambda size: (size, 0, 0) if _is_single(size) else size)
]
_Scales = Annotated[
    tuple[_Scale, _Scale, _Scale], BeforeValidator(lambda size: (size,) * 3 if _is_single(size) else size)
]


class Motion(Artefact):
    kind, unit = "motion", "mm"
    summary = "The phantom moves, which also spoils the shot under way"
    aliases = ("movement", "move", "head-motion")
    once = True

    shift_mm: _AlongX = (8.0, 0.0, 0.0)
    rotation_deg: _AlongX = (0.0, 0.0, 0.0)
    stay: bool = True

    def plan(
        self, readouts: list[Readout], levels: FloatArray, setup: Setup, rng: np.random.Generator
    ) -> list[float]:
        if not self.stay:
            away, travel = levels, levels
        else:
            jerks = self.strikes_halfway or self.at is not None or self.every > 1 or self.probability < 1
            away = _back_and_forth(levels) if jerks else levels
            travel = np.abs(np.diff(away, prepend=0))
        path_mm = math.hypot(*self.shift_mm) + _ARM_MM * math.radians(math.hypot(*self.rotation_deg))
        for readout, share, travel_mm in zip(
            readouts, away.tolist(), (path_mm * travel).tolist(), strict=True
        ):
            if share:
                readout.add_to_shot("phantom_shift_mm", self.shift_mm, share)
                readout.add_to_shot("phantom_rotation_deg", self.rotation_deg, share)
                readout.suffered["displaced"] = readout.suffered.get("displaced", 0) + share * path_mm
            readout.amplitude *= math.exp(-_LOSS_PER_MM * travel_mm)
            readout.phase_deg += _PHASE_DEG_PER_MM * travel_mm
            readout.broadening_hz += _BROADENING_HZ_PER_MM * travel_mm
        return list((path_mm * travel).tolist())


def _back_and_forth(levels: FloatArray) -> FloatArray:
    """Each jerk leaves home or goes back to it, so that many do not walk the phantom out of the magnet."""
    away, here = np.zeros_like(levels), 0.0
    for index, level in enumerate(levels):
        if level:
            here = 0.0 if here else level
        away[index] = here
    return away


class MisplacedVoxel(Artefact):
    kind, unit = "misplaced-voxel", "mm"
    summary = "The voxel lies this far from where the header says"
    aliases = ("misplaced", "misplacement", "voxel-offset", "position")
    also_in = ("reference",)

    shift_mm: _AlongX = (8.0, 0.0, 0.0)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        readout.add_to_shot("phantom_shift_mm", self.shift_mm, -level)
        return level * math.hypot(*self.shift_mm)


class GradientScale(Artefact):
    kind, unit = "gradient-scale", "%"
    summary = "The gradients are this many times too strong, and the voxel that much too small"
    aliases = ("gradient", "gradients", "gradient-fault")
    also_in = ("reference",)

    scale: _Scales = (1.15, 1.15, 1.15)

    def check(self, setup: Setup) -> None:
        if not any(step.slab for step in shot_steps(setup.sequence, suppress=False)):
            raise InputError(f"--artefact {self.kind}: has no effect without selection gradients")

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        errors = [level * (scale - 1) for scale in self.scale]
        x, y, z = (old * (1 + error) for old, error in zip(readout.shot.gradient_scale, errors, strict=True))
        readout.shot = replace(readout.shot, gradient_scale=(x, y, z))
        return 100 * max(errors, key=abs)
