"""What varies from shot to shot, under the keys and in the units of NIfTI-MRS."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrsistream.model.errors import InputError

Settings = Mapping[str, Any]
"""JSON values by key. The tag of a dimension, such as DIM_INDIRECT_0, is a key too: it gives the step."""

TE, TR, TI, TM = "EchoTime", "RepetitionTime", "InversionTime", "MixingTime"
FLIP_ANGLE = "ExcitationFlipAngle"
B_VALUE = "DiffusionBValue"
"""In s/mm². The standard has no key for this or the next."""
POSITION = "VoxelPosition"
"""The voxel's centre in mm: right, anterior, superior."""
ISIS, METCYCLE, EDIT = "DIM_ISIS", "DIM_METCYCLE", "DIM_EDIT"
HEADER_TIMES = {TE: "te_ms", TR: "tr_ms", TM: "tm_ms"}

_MOST_CHARACTERS = 4096


@dataclass(frozen=True)
class Quantity:
    """How a setting is shown."""

    name: str
    unit: str
    per_stored: float = 1.0


_QUANTITIES = {
    TE: Quantity("TE", "ms", 1000),
    TR: Quantity("TR", "ms", 1000),
    TI: Quantity("TI", "ms", 1000),
    TM: Quantity("TM", "ms", 1000),
    FLIP_ANGLE: Quantity("flip angle", "degrees"),
    POSITION: Quantity("position", "mm"),
}
_B_VALUE = re.compile(r"(diffusion)?[ _-]?b([ _-]?(val(ue)?s?|factor))?", re.IGNORECASE)


def quantity_of(key: str) -> Quantity:
    if _B_VALUE.fullmatch(key):  # each tool spells it in its own way
        return Quantity("b", "s/mm²")
    return _QUANTITIES.get(key) or Quantity("step" if is_tag(key) else key, "")


def is_tag(key: str) -> bool:
    return key.startswith("DIM_")


def checked_settings(settings: object) -> dict[str, Any]:
    """A copy in plain JSON values, without those that are None."""
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) and key for key in settings):
        raise InputError(f"settings: expected values by name, such as {{'{TE}': 0.03}}, got {settings!r:.40}")
    if not settings:
        return {}
    try:
        text = json.dumps(dict(settings), allow_nan=False, default=lambda value: value.tolist())
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise InputError("settings: expected finite numbers, texts, or lists and tables of those") from None
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"settings: take {len(text)} characters, over the limit of {_MOST_CHARACTERS}")
    return {key: value for key, value in json.loads(text).items() if value is not None}
