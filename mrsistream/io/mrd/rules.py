"""What MRD leaves unsaid about a spectroscopy scan, and a site must say.

docs/reference/mrd.md lists the rules.
"""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator

from mrsistream.io.definitions import apply_overrides
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model

Counter = Literal[
    "kspace_encode_step_1", "kspace_encode_step_2", "average", "slice", "contrast", "phase", "repetition",
    "set", "segment", "user0", "user1", "user2", "user3", "user4", "user5", "user6", "user7",
]  # fmt: skip
COUNTERS: tuple[Counter, ...] = get_args(Counter)
"""In the order of a readout's header."""

_Positive = Annotated[float, Field(strict=True, gt=0)]
_Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,64}$")]
_REFERENCE = rf"auto|none|phase-correction|flag:([1-9]|[1-5]\d|6[0-4])|(first|{'|'.join(COUNTERS)}):\d{{1,5}}"


class MrdRules(Model):
    """The defaults suit raw Siemens data. None means that the data decide."""

    conjugate: bool | None = None
    """Unless given: true, with a warning for any maker but Siemens."""
    reference: str = "auto"
    repeats: tuple[Counter, ...] = ("average", "repetition", "set")
    edit: Counter | Literal["alternate"] | None = None
    conditions: tuple[_Name, ...] = Field(default=("EDIT 0", "EDIT 1"), min_length=2, max_length=16)
    echo_sample: int | None = Field(default=None, strict=True, ge=0)
    dwell_us: _Positive | None = None
    tick_ms: _Positive | None = None
    voxel_mm: tuple[_Positive, _Positive, _Positive] | None = None
    nucleus: str = Field(default="1H", pattern=r"^\d{1,3}[A-Z]{1,2}$")
    f0_mhz: _Positive | None = None
    receiver_ppm: float | None = Field(default=None, strict=True)

    @field_validator("reference")
    @classmethod
    def _known_form(cls, rule: str) -> str:
        if not re.fullmatch(_REFERENCE, rule):
            raise ValueError(
                "should be auto, none, phase-correction, first:N, flag:N, or a counter's value such as set:0"
            )
        return rule

    @field_validator("repeats", "conditions", "voxel_mm", mode="before")
    @classmethod
    def _list_without_brackets(cls, value: object, /) -> object:
        if not isinstance(value, str):
            return value
        return apply_overrides({}, [f"items=[{value}]"])["items"]

    @classmethod
    def from_settings(cls, settings: Sequence[str]) -> Self:
        """From the KEY=VALUE texts of `--mrd-rule`."""
        try:
            fields = apply_overrides({}, settings)
        except InputError as error:
            raise InputError(str(error).replace("--set", "--mrd-rule", 1)) from None
        return cls.parse(fields, "--mrd-rule")
