"""The events in which a user writes a new sequence."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from mrsistream.model.validation import Model
from mrsistream.physics.pulses.pulse import PulseSpec

Role = Literal["excite", "store", "refocus", "invert", "saturate"]
"""`store` turns transverse magnetisation back along z, as STEAM's second pulse does."""


class PulseEvent(Model):
    type: Literal["pulse"]
    role: Role
    pulse: str | None = None
    """The name of a [pulse.NAME] table. Without one the pulse is always ideal."""
    flip_deg: float | None = Field(default=None, gt=0, lt=360)
    """Unless given, 180 to refocus or invert, and otherwise 90."""
    phase_deg: tuple[float, ...] = Field(default=(0.0,), min_length=1, max_length=256)
    """One for each step of the phase cycle, repeated as needed."""
    axis: Literal["x", "y", "z"] | None = None
    ppm: float | dict[str, float] | None = None
    """The centre of a frequency-selective pulse, or one for each edit condition."""
    width_ppm: float = Field(default=0.6, gt=0)
    """Of the band about `ppm`, when the pulse is ideal."""
    keep: tuple[int, ...] | None = Field(default=None, min_length=1)
    """The coherence orders that pass on from this pulse."""

    @field_validator("phase_deg", "keep", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value


class DelayEvent(Model):
    """Lasts ms + te TE + tm TM, from the centre of one pulse to that of the next or the first sample."""

    type: Literal["delay"]
    ms: float = Field(default=0.0, ge=-5000, le=60_000)
    te: float = Field(default=0.0, ge=0, le=1)
    tm: float = Field(default=0.0, ge=0, le=1)


class CrusherEvent(Model):
    type: Literal["crusher"]
    area: tuple[float, float, float]


EventSpec = Annotated[PulseEvent | DelayEvent | CrusherEvent, Field(discriminator="type")]


def check_events(
    events: tuple[EventSpec, ...], tables: Mapping[str, PulseSpec], te_ms: float, tm_ms: float | None
) -> None:
    """Raise ValueError where the events do not agree with each other or with the rest of their file."""
    if not isinstance(events[0], PulseEvent):
        raise ValueError("events.0: the first event must be a pulse")
    conditions = None
    for index, event in enumerate(events):
        if not isinstance(event, PulseEvent):
            continue
        if event.pulse is not None and event.pulse not in tables:
            known = ", ".join(tables) or "none"
            raise ValueError(f"events.{index}.pulse: there is no [pulse.{event.pulse}]; the file has {known}")
        if event.axis and event.ppm is not None:
            raise ValueError(f"events.{index}: give axis or ppm, not both; slabs are centred at carrier_ppm")
        if isinstance(event.ppm, dict):
            conditions = conditions or set(event.ppm)
            if not event.ppm or set(event.ppm) != conditions:
                raise ValueError(f"events.{index}.ppm: every edited pulse must name the same conditions")
    for key, value in (("te", te_ms), ("tm", tm_ms)):
        used = any(getattr(event, key) for event in events if isinstance(event, DelayEvent))
        if used and not value:
            raise ValueError(f"{key}_ms: a delay has a share of it, so it must be given")
        if value and not used:
            raise ValueError(f"{key}_ms: would have no effect, as no delay has a `{key}` share")
