"""Signal that should have been suppressed, crushed or left outside."""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.physics.molecules.molecule import width_decay
from mrsistream.scanner.artefacts.base import ADDED, Artefact, Hit, Readout, Receiver
from mrsistream.scanner.hardware import receive_fields
from mrsistream.scanner.setup import Setup

# Shifts in ppm, and rounded shares of a triglyceride's protons.
_FAT = ((0.9, 0.09), (1.3, 0.64), (1.6, 0.06), (2.03, 0.08), (2.25, 0.06), (2.77, 0.01), (5.3, 0.06))
_FAT_DISTANCE_MM = 25.0


class PoorWater(Artefact):
    kind, unit = "poor-water", "%"
    summary = "This much more of the water survives its suppression"
    aliases: ClassVar[tuple[str, ...]] = (
        "water",
        "residual-water",
        "poor-suppression",
        "poor-water-suppression",
    )

    percent: float = Field(default=10.0, ge=0, le=100)

    def check(self, setup: Setup) -> None:
        if setup.sequence.suppression == "none":
            raise InputError(f"--artefact {self.kind}: needs water suppression; add --set suppression=wet")

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        readout.added_water += level * self.percent / 100
        return level * self.percent


class InvertedWater(PoorWater):
    kind = "inverted-water"
    summary = "The suppression overshoots, and leaves this much water upside down"
    aliases = ("inverted", "negative-water", "over-suppression", "water-overshoot")

    percent: float = Field(default=3.0, ge=0, le=100)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        readout.residual_water *= 1 - level
        readout.added_water -= level * self.percent / 100
        return level * self.percent


class Lipid(Artefact):
    kind, unit = "lipid", "%"
    summary = "Fat from outside the voxel, as a percentage of the unsuppressed signal"
    aliases = ("lipids", "fat", "lipid-contamination")
    also_in = ("reference",)
    in_grids = False
    stage = ADDED

    percent: float = Field(default=1.0, ge=0, le=1000)
    width_ppm: float = Field(default=0.2, ge=0.01, le=5)
    offset_ppm: float = Field(default=0.05, ge=-5, le=5)
    phase_deg: float = Field(default=50.0, ge=-360, le=360)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        return level * self.percent

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        coils, fid = _fat_signal(self, hit.receiver)
        drifted = remove_offsets(fid, hit.receiver.setup.sequence.dwell_s, -hit.readout.shot.offset_hz)
        samples += np.outer(hit.strength / 100 * hit.receiver.unsuppressed * coils, drifted)


@lru_cache(4)
def _fat_signal(lipid: Lipid, receiver: Receiver) -> tuple[ComplexArray, ComplexArray]:
    """How the coils see a place beside the voxel, and the fat's FID, each of size 1."""
    hardware, f0_mhz = receiver.setup.hardware, receiver.setup.sequence.f0_mhz
    coils = receive_fields(hardware, f0_mhz, np.add(receiver.centre_mm, [[_FAT_DISTANCE_MM, 0, 0]])).ravel()
    fid = sum(share * receiver.line(ppm + lipid.offset_ppm) for ppm, share in _FAT)
    fid *= width_decay(lipid.width_ppm, f0_mhz, receiver.time_s) * np.exp(1j * np.radians(lipid.phase_deg))
    return (coils / np.linalg.norm(coils)).astype(np.complex64), np.asarray(fid, np.complex64)


class Ghost(Artefact):
    kind, unit = "ghost", "NAA heights"
    summary = "Weak crushers let echoes of water from outside the voxel through"
    aliases = ("ghosts", "ghost-echo", "ghost-echoes", "spurious-echo", "spurious-echoes", "weak-crushers")
    also_in = ("reference",)
    in_grids = False

    strength: float = Field(default=1.0, ge=0, le=1000)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        readout.ghost += level * self.strength
        return level * self.strength
