"""Faults of the transmitter and the receiver, and what leaks into the room."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.scanner.artefacts.base import ADC, COIL, PICKED_UP, Artefact, Hit, Readout
from mrsistream.scanner.setup import Setup

_NOISE_PEAK_SD = 4.0


def _random_phases(count: int, rng: np.random.Generator) -> ComplexArray:
    phases: ComplexArray = np.exp(2j * np.pi * rng.random(count)).astype(np.complex64)
    return phases


class Spike(Artefact):
    kind, unit = "spike", "noise SD"
    summary = "A discharge hits single samples of every coil"
    aliases = ("spikes", "spark")
    once = True
    stage = PICKED_UP

    amplitude_sd: float = Field(default=300.0, ge=0, le=1e9)
    count: int = Field(default=1, ge=1, le=1000)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        return level * self.amplitude_sd

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        for point in hit.rng.integers(samples.shape[1], size=self.count):
            samples[:, point] += hit.strength * hit.receiver.noise_sd * _random_phases(len(samples), hit.rng)


class RfInterference(Artefact):
    kind, unit = "rf-interference", "noise SD"
    summary = "A tone from outside the cage, with a new phase in each readout"
    aliases = ("rf", "rfi", "interference", "zipper")
    also_in = ("reference", "noise")
    stage = PICKED_UP

    amplitude_sd: float = Field(default=20.0, ge=0, le=1e9)
    ppm: float = Field(default=0.6, ge=-500, le=500)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        return level * self.amplitude_sd

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        # The source stands still, so the coils see it in the same way every time.
        coils = _random_phases(len(samples), np.random.default_rng(0)) * _random_phases(1, hit.rng)
        tone = hit.strength * hit.receiver.noise_sd * hit.receiver.line(self.ppm)
        samples += np.outer(coils, tone.astype(samples.dtype))


class Clipping(Artefact):
    kind, unit = "clipping", "%"
    summary = "The ADC cuts this much off the height of the FID"
    aliases = ("clip", "adc", "adc-clipping", "overflow")
    also_in = ("reference",)
    stage = ADC

    percent: float = Field(default=85.0, ge=0, lt=100)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        return level * self.percent

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        noise = _NOISE_PEAK_SD * hit.receiver.noise_sd * hit.receiver.setup.hardware.noise_scale
        full_scale = (1 - hit.strength / 100) * (hit.receiver.peaks[hit.readout.kind] + noise)
        parts = samples.view(np.float32)
        np.clip(parts, -full_scale, full_scale, out=parts)


class DeadCoil(Artefact):
    kind, unit = "dead-coil", "%"
    summary = "One element loses this much of its signal, and keeps its noise"
    aliases = ("coil", "dead-channel", "dead-element", "broken-coil")
    also_in = ("reference", "noise")
    stage = COIL

    coil: int = Field(default=0, ge=0)
    percent: float = Field(default=100.0, ge=0, le=100)

    def check(self, setup: Setup) -> None:
        if self.coil >= setup.hardware.coils:
            raise InputError(
                f"--artefact {self.kind}: coil: {self.coil} is past the last, {setup.hardware.coils - 1}; "
                "--set coils=N gives more"
            )

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        return level * self.percent

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        samples[self.coil] *= 1 - hit.strength / 100


class Transmitter(Artefact):
    kind, unit = "transmitter", "%"
    summary = "Every pulse has this many times its proper amplitude"
    aliases = ("transmit", "transmitter-fault", "b1", "flip-angle")
    also_in = ("reference",)

    scale: float = Field(default=0.5, ge=0, le=3)

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        error = level * (self.scale - 1)
        readout.shot = replace(readout.shot, transmit_scale=readout.shot.transmit_scale * (1 + error))
        return 100 * error
