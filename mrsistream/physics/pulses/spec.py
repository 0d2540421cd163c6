"""A pulse as it is written in a sequence file."""

import math
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mrsistream.model.validation import Model
from mrsistream.physics.pulses import shapes as pulse_shapes
from mrsistream.physics.pulses.files import MAX_SAMPLES, PhaseUnit

Shape = Literal["hard", "gaussian", "sinc", "refocusing", "hs", "goia", "ahp", "file"]

# Each shape's formula, and the keys that it takes with their defaults.
_FORMULAS: dict[str, tuple[Any, dict[str, float]]] = {
    "hard": (pulse_shapes.hard, {}),
    "gaussian": (pulse_shapes.gaussian, {"time_bandwidth": 2.3}),
    "sinc": (pulse_shapes.sinc, {"time_bandwidth": 8, "window_alpha": 0.46, "centre_fraction": 0.5}),
    "refocusing": (pulse_shapes.refocusing, {"time_bandwidth": 6}),
    "hs": (pulse_shapes.hyperbolic_secant, {"time_bandwidth": 20, "order": 1, "beta": 5.3}),
    "goia": (
        pulse_shapes.goia,
        {"time_bandwidth": 45, "order": 16, "gradient_order": 4, "gradient_dip": 0.9},
    ),
    "ahp": (pulse_shapes.half_passage, {"time_bandwidth": 20}),
}
_COMMON_KEYS = ("shape", "duration_ms", "peak_hz", "adiabatic_margin")
_MAX_DESIGNED_SAMPLES = 1024  # the design of the refocusing pulse takes their cube in time


class PulseSpec(Model):
    """A key that is left out takes the shape's default; docs/reference/pulses.md lists them."""

    shape: Shape
    duration_ms: float = Field(default=5.0, gt=0, le=1000)
    time_bandwidth: float | None = Field(default=None, ge=1, le=500)
    samples: int | None = Field(default=None, ge=1, le=MAX_SAMPLES)
    window_alpha: float | None = Field(default=None, ge=0, le=0.5)
    centre_fraction: float | None = Field(default=None, gt=0, lt=1)
    order: float | None = Field(default=None, ge=1, le=100)
    beta: float | None = Field(default=None, ge=1, le=20)
    gradient_order: float | None = Field(default=None, ge=1, le=100)
    gradient_dip: float | None = Field(default=None, ge=0, le=0.95)
    file: str | None = None
    phase_unit: PhaseUnit | None = None
    peak_hz: float | None = Field(default=None, ge=0.01, le=1e6)
    """Overrules the calibration."""
    adiabatic_margin: float = Field(default=1.25, ge=1, le=5)
    """An adiabatic pulse's peak over its threshold."""

    @field_validator("duration_ms")
    @classmethod
    def _in_milliseconds(cls, value: float) -> float:
        if value < 0.001:
            raise ValueError("is under a microsecond; give it in milliseconds")
        return value

    @model_validator(mode="after")
    def _fits_the_shape(self) -> Self:
        own = ("file", "phase_unit") if self.shape == "file" else ("samples", *_FORMULAS[self.shape][1])
        for key, value in self:
            if value is not None and key not in (*_COMMON_KEYS, *own):
                raise ValueError(f"{key} does not apply to shape {self.shape}, which takes {', '.join(own)}")
        if self.shape == "file":
            if not self.file:
                raise ValueError("shape file needs the key file, with the waveform's path")
            return self
        if self.shape not in ("hard", "ahp") and self.duration_ms < 0.05:
            raise ValueError(f"duration_ms of {self.duration_ms:g} is too short; is it in seconds?")
        time_bandwidth = self._parameters().get("time_bandwidth", 0)
        if self._samples() < 4 * time_bandwidth:
            raise ValueError(f"samples must be at least 4 x time_bandwidth, {math.ceil(4 * time_bandwidth)}")
        if self.shape == "refocusing" and not (3 <= time_bandwidth <= 40):
            raise ValueError("time_bandwidth of shape refocusing must be from 3 to 40")
        if self.shape == "refocusing" and self._samples() > _MAX_DESIGNED_SAMPLES:
            raise ValueError(f"samples of shape refocusing must be at most {_MAX_DESIGNED_SAMPLES}")
        return self

    def waveform(self) -> pulse_shapes.Waveform:
        """For every shape but file."""
        waveform: pulse_shapes.Waveform = _FORMULAS[self.shape][0](self._samples(), **self._parameters())
        return waveform

    def _parameters(self) -> dict[str, float]:
        defaults = _FORMULAS[self.shape][1]
        return defaults | {key: value for key, value in self if key in defaults and value is not None}

    def _samples(self) -> int:
        if self.shape == "hard":
            return self.samples or 32
        return self.samples or max(200, math.ceil(4 * self._parameters()["time_bandwidth"]))
