"""The base of every validated model, and its errors in plain words."""

import difflib
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from mrsistream.model.errors import InputError


class Model(BaseModel):
    """Frozen; refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, fields: Mapping[str, Any], source: str) -> Self:
        """Validate `fields`, or raise an InputError that names `source`, the key and the cause."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            # A misspelt key also shows as a missing one, and the misspelling is the better clue.
            problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
            key = ".".join(str(part) for part in problem["loc"])
            if problem["type"] == "extra_forbidden":
                nearest = difflib.get_close_matches(str(problem["loc"][-1]), cls.model_fields, n=1)
                cause = f"unknown key; did you mean {nearest[0]}?" if nearest else "unknown key"
            else:
                cause = problem["msg"].removeprefix("Value error, ")
                if isinstance(problem["input"], str | int | float):
                    cause += f" (got {problem['input']!r:.40})"
            raise InputError(": ".join(part for part in (source, key, cause) if part)) from None
