"""The values of a recipe: fixed, a range or a choice."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, JsonValue, StrictBool, StrictFloat, model_validator

from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model


class Draw(Model):
    """Either `choices`, or a range from `min` to `max`. A fixed value is a choice of one."""

    choices: tuple[JsonValue, ...] | None = Field(default=None, min_length=1)
    min: StrictFloat | None = None
    max: StrictFloat | None = None
    step: StrictFloat | None = Field(default=None, gt=0)
    log: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.choices is not None:
            if self.model_fields_set != {"choices"}:
                raise ValueError("give either choices or a range, not both")
        elif self.min is None or self.max is None:
            raise ValueError("a range needs both min and max")
        elif self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        elif self.log and (self.min <= 0 or self.step):
            raise ValueError("a log range needs a min above 0, and no step")
        return self

    def draw(self, rng: np.random.Generator) -> JsonValue:
        return self.choices[rng.integers(len(self.choices))] if self.choices else self._at(rng.random())

    def probes(self) -> tuple[JsonValue, ...]:
        """Values to try before any work. The one from within a range shows a key that takes whole numbers."""
        return self.choices or (self._at(0.0), self._at(1.0), self._at(1 / math.pi))

    def _at(self, fraction: float) -> float:
        assert self.min is not None and self.max is not None
        if self.step:
            steps = math.floor((self.max - self.min) / self.step + 1e-9)
            value = self.min + self.step * min(steps, math.floor(fraction * (steps + 1)))
            return round(value) if self.min.is_integer() and self.step.is_integer() else round(value, 12)
        if self.log:
            return min(self.max, self.min * math.pow(self.max / self.min, fraction))
        return min(self.max, self.min + fraction * (self.max - self.min))


def parse_draws(table: Mapping[str, Any], place: str, prefix: str = "") -> dict[str, Draw]:
    """By flat key: TOML reads `phantom.a = 1` as a table within a table, and `--set` wants it back."""
    draws: dict[str, Draw] = {}
    for name, value in table.items():
        key = prefix + name
        if isinstance(value, dict) and value and not _is_draw(value):
            found = parse_draws(value, place, f"{key}.")
        else:
            fields = value if isinstance(value, dict) else {"choices": [value]}
            found = {key: Draw.parse(fields, f"{place}.{key}")}
        if twice := found.keys() & draws.keys():
            raise InputError(f"{place}.{min(twice)}: is set twice")
        draws |= found
    return draws


def _is_draw(table: Mapping[str, Any]) -> bool:
    return any(key in ("choices", "choice", "range", "min", "max") for key in table)
