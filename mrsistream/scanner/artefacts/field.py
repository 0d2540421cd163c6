"""The main field is not steady, or not even."""

import numpy as np
from pydantic import Field

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.scanner.artefacts.base import FIELD, Artefact, Hit, Readout
from mrsistream.scanner.setup import Setup


class Drift(Artefact):
    kind, unit = "drift", "Hz"
    summary = "The field creeps, and stays where it got to"
    aliases = ("frequency-drift", "b0-drift", "field-drift")

    hz_per_min: float = Field(default=4.0, ge=-1000, le=1000)

    def plan(
        self, readouts: list[Readout], levels: FloatArray, setup: Setup, rng: np.random.Generator
    ) -> list[float]:
        minutes = (np.cumsum(levels) - levels[0]) * setup.sequence.tr_ms / 60_000
        offsets_hz: list[float] = (self.hz_per_min * minutes).tolist()
        for readout, offset_hz in zip(readouts, offsets_hz, strict=True):
            readout.add_offset(offset_hz)
        return offsets_hz


class Breathing(Artefact):
    kind, unit = "breathing", "Hz"
    summary = "Frequency and phase swing with the chest"
    aliases = ("respiration", "breath")

    amplitude_hz: float = Field(default=2.0, ge=0, le=1000)
    period_s: float = Field(default=4.7, ge=0.1, le=3600)
    deg_per_hz: float = Field(default=5.0, ge=-360, le=360)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        breaths = readout.index * setup.sequence.tr_ms / 1000 / self.period_s
        offset_hz = level * self.amplitude_hz * float(np.sin(2 * np.pi * breaths))
        readout.add_offset(offset_hz)
        readout.phase_deg += self.deg_per_hz * offset_hz
        return offset_hz


class PhaseJitter(Artefact):
    kind, unit = "phase-jitter", "deg"
    summary = "Each transient has a random phase"
    aliases = ("jitter", "phase", "phase-noise")

    sd_deg: float = Field(default=30.0, ge=0, le=1000)

    def plan(
        self, readouts: list[Readout], levels: FloatArray, setup: Setup, rng: np.random.Generator
    ) -> list[float]:
        phases_deg: list[float] = (self.sd_deg * levels * rng.standard_normal(levels.size)).tolist()
        for readout, phase_deg in zip(readouts, phases_deg, strict=True):
            readout.phase_deg += phase_deg
        return phases_deg


class BadShim(Artefact):
    kind, unit = "bad-shim", "Hz"
    summary = "The field varies across the voxel, by this much along each of its axes"
    aliases = ("shim", "poor-shim", "broadening")
    also_in = ("reference",)

    spread_hz: float = Field(default=12.0, ge=0, le=1000)
    curved: float = Field(default=0.3, ge=0, le=1)
    """The share of the spread that is quadratic, which makes the line lopsided."""

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        x, y, z = setup.sequence.voxel_mm
        spread_hz = level * self.spread_hz
        readout.add_to_shot("shim_hz_per_mm", (1 / x, 1 / y, 1 / z), spread_hz * (1 - self.curved))
        readout.add_to_shot("shim_hz_per_mm2", (4 / x**2, 4 / y**2, 4 / z**2), spread_hz * self.curved)
        return spread_hz


class Eddy(Artefact):
    kind, unit = "eddy", "Hz"
    summary = "The field settles during the readout"
    aliases = ("eddy-current", "eddy-currents")
    also_in = ("reference",)
    stage = FIELD

    amplitude_hz: float = Field(default=15.0, ge=-5000, le=5000)
    decay_ms: float = Field(default=50.0, ge=0.01, le=10_000)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        return level * self.amplitude_hz

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        decay_s = self.decay_ms / 1000
        turns = hit.strength * decay_s * -np.expm1(-hit.receiver.time_s / decay_s)
        samples *= np.exp(-2j * np.pi * turns).astype(samples.dtype)
