"""What every artefact has: a time course, and a say in how a readout is played and received."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind
from mrsistream.model.validation import Model
from mrsistream.physics.events import Vector
from mrsistream.scanner.setup import Setup
from mrsistream.scanner.shot import Shot

_RAMP_STEPS = 64  # each new pose or shim is a new integration over the phantom
ADDED, FIELD, PICKED_UP, COIL, ADC = range(5)
"""The stages at which samples are altered, in their order. The noise comes in before ADC."""

_Index = Annotated[int, Field(ge=0)]
_Indices = Annotated[
    tuple[_Index, ...], BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
]


@dataclass
class Readout:
    """The plan of one readout, which the artefacts change in turn."""

    kind: Kind
    index: int
    """Among its kind."""
    shot: Shot
    time_s: float
    phase_deg: float = 0.0
    """The signal is multiplied by exp(-i phase), so that `remove_offsets` undoes it."""
    amplitude: float = 1.0
    broadening_hz: float = 0.0
    residual_water: float = 1.0
    """The share that stays of what the suppression leaves."""
    added_water: float = 0.0
    """As a share of the unsuppressed water."""
    ghost: float = 0.0
    suffered: dict[str, float] = field(default_factory=dict)

    def add_to_shot(self, name: str, vector: Vector, times: float) -> None:
        summed = tuple(old + times * new for old, new in zip(getattr(self.shot, name), vector, strict=True))
        changes: dict[str, Any] = {name: summed}
        self.shot = replace(self.shot, **changes)

    def add_offset(self, offset_hz: float) -> None:
        self.shot = replace(self.shot, offset_hz=self.shot.offset_hz + offset_hz)


@dataclass(frozen=True, eq=False)
class Receiver:
    """The healthy scan, against which an artefact's size is set. All is in the units of the samples."""

    setup: Setup
    time_s: FloatArray
    centre_mm: Vector
    unsuppressed: float
    """The first sample of a water reference, as the root sum of squares over the coils."""
    peaks: dict[Kind, float]
    """The largest real or imaginary part, without noise."""
    noise_sd: float
    """At a `noise_scale` of 1, so that a scan without noise can still have spikes."""

    def line(self, ppm: float) -> ComplexArray:
        sequence = self.setup.sequence
        line: ComplexArray = np.exp(
            2j * np.pi * (sequence.receiver_ppm - ppm) * sequence.f0_mhz * self.time_s
        )
        return line


class Hit(NamedTuple):
    """An artefact's turn at the samples of one readout."""

    strength: float
    readout: Readout
    receiver: Receiver
    rng: np.random.Generator


class Artefact(Model):
    """The keys here are the time course. They count signal transients from 0."""

    kind: ClassVar[str]
    summary: ClassVar[str]
    unit: ClassVar[str]
    """Of its strength in the truth."""
    aliases: ClassVar[tuple[str, ...]] = ()
    also_in: ClassVar[tuple[Kind, ...]] = ()
    """What else it reaches, if it is there all the time from the start."""
    once: ClassVar[bool] = False
    """Without a time course it strikes halfway through, and not all the time."""
    in_grids: ClassVar[bool] = True
    """False for a signal from outside the voxel that has no place, which phase encoding would need."""
    stage: ClassVar[int | None] = None
    """When `alter` acts; None for never."""

    at: _Indices | None = None
    start: _Index = 0
    stop: _Index | None = None
    every: int = Field(default=1, ge=1, le=10**6)
    probability: float = Field(default=1.0, ge=0, le=1)
    ramp: int = Field(default=0, ge=0, le=10**6)

    @model_validator(mode="after")
    def _check_course(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(
                f"stop: must be after start ({self.start}); it is the first transient left alone"
            )
        if self.at is not None and (others := self.model_fields_set & {"start", "stop", "every", "ramp"}):
            raise ValueError(f"at: names the transients, so it cannot go with {min(others)}")
        return self

    @property
    def strikes_halfway(self) -> bool:
        return self.once and not self.model_fields_set & set(Artefact.model_fields)

    def reaches(self, kind: Kind) -> bool:
        steady = (self.at, self.start, self.every, self.probability, self.ramp) == (None, 0, 1, 1, 0)
        return steady and kind in self.also_in

    def levels(self, count: int, rng: np.random.Generator) -> FloatArray:
        """From 0 to 1, for each signal transient."""
        for key, last in (("at", max(self.at or [0])), ("start", self.start)):
            if last >= count:
                raise InputError(
                    f"--artefact {self.kind}: {key}: {last} is past the last transient, {count - 1}"
                )
        levels = np.zeros(count)
        if self.strikes_halfway:
            levels[count // 2] = 1
        elif self.at is not None:
            levels[list(self.at)] = 1
        else:
            levels[self.start : self.stop : self.every] = 1
        if self.ramp:
            risen = np.clip((np.arange(count) - self.start + 1) / self.ramp, 0, 1)
            steps = min(self.ramp, _RAMP_STEPS)
            levels *= np.round(risen * steps) / steps
        return levels * (rng.random(count) < self.probability)

    def check(self, setup: Setup) -> None:
        """Refuse a scan in which this artefact could have no effect."""
        if setup.encoding and not self.in_grids:
            raise InputError(
                f"--artefact {self.kind}: is for single voxels; in a grid, signal from outside the box "
                "comes from the phantom alone, as from the scalp of head with a larger voxel_mm"
            )

    def plan(
        self, readouts: list[Readout], levels: FloatArray, setup: Setup, rng: np.random.Generator
    ) -> list[float]:
        """Change the readouts of one kind, and return the strength in each."""
        pairs = zip(readouts, levels.tolist(), strict=True)
        return [self.disturb(readout, level, setup) if level else 0.0 for readout, level in pairs]

    def disturb(self, readout: Readout, level: float, setup: Setup) -> float:
        """`plan` for an artefact whose readouts do not depend on each other."""
        raise NotImplementedError

    def alter(self, samples: ComplexArray, hit: Hit) -> None:
        """Change the (coils, points) samples in place."""
        raise NotImplementedError
