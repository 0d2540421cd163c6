"""What the operator sets: one flat list of keys, shared out among sequence, hardware, voxel and phantom."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from mrsistream.io.definitions import apply_overrides
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model, suggest
from mrsistream.scanner.hardware import Hardware
from mrsistream.scanner.phantom import Phantom, load_phantom
from mrsistream.scanner.sequence import SequenceSpec, load_sequence

Settings = Sequence[str] | Mapping[str, Any]

_Coordinate = Annotated[float, Field(ge=-1000, le=1000)]


def _three_numbers(value: Any) -> Any:
    numbers = value.split(",") if isinstance(value, str) else value
    if not isinstance(numbers, list | tuple) or len(numbers) != 3:
        raise ValueError("should be three numbers: x,y,z")
    return numbers


_Triple = Annotated[tuple[_Coordinate, _Coordinate, _Coordinate], BeforeValidator(_three_numbers)]


class Planning(Model):
    """Where the voxel lies, and what is acquired before the signal."""

    voxel_centre_mm: _Triple | None = None
    """Unless given, where the phantom's file puts it."""
    voxel_rotation_deg: _Triple = (0.0, 0.0, 0.0)
    references: int = Field(default=2, ge=0, le=1000, strict=True)
    noise_scans: int = Field(default=1, ge=0, le=1000, strict=True)


@dataclass(frozen=True)
class Setup:
    sequence: SequenceSpec
    phantom: Phantom
    hardware: Hardware
    planning: Planning
    settings: tuple[str, ...]
    """As KEY=VALUE, however they were given."""

    @property
    def readouts(self) -> int:
        return self.planning.noise_scans + self.planning.references + self.sequence.transients


def load_setup(sequence: str | Path, phantom: str | Path, settings: Settings = ()) -> Setup:
    texts = _as_texts(settings)
    owners: tuple[type[Model], ...] = (SequenceSpec, Hardware, Planning)
    shares: dict[type[Model], list[str]] = {owner: [] for owner in owners}
    for_phantom = []
    for text in texts:
        key, equals, _ = text.partition("=")
        first, dot, _ = key.strip().partition(".")
        if not equals:
            raise InputError(f"--set {text!r:.60}: should be KEY=VALUE")
        if first == "phantom" and dot:
            for_phantom.append(text.partition(".")[2])
        elif first == "hardware" and dot:  # the sequence has a name too
            shares[Hardware].append(text.partition(".")[2])
        elif owner := next((owner for owner in owners if first in owner.model_fields), None):
            shares[owner].append(text)
        else:
            known = [name for owner in owners for name in owner.model_fields]
            known += [f"phantom.{name}" for name in Phantom.model_fields]
            raise InputError(f"--set {first:.60}: unknown key; {suggest(first, known)}")
    return Setup(
        load_sequence(sequence, shares[SequenceSpec]),
        load_phantom(phantom, for_phantom),
        Hardware.parse(apply_overrides({}, shares[Hardware]), "--set"),
        Planning.parse(apply_overrides({}, shares[Planning]), "--set"),
        texts,
    )


def _as_texts(settings: Settings, prefix: str = "") -> tuple[str, ...]:
    if not isinstance(settings, Mapping):
        return (settings,) if isinstance(settings, str) else tuple(settings)
    texts: list[str] = []
    for key, value in settings.items():
        if isinstance(value, Mapping):
            texts += _as_texts(value, f"{prefix}{key}.")
        else:  # numbers, strings and lists read the same in JSON and TOML
            texts.append(f"{prefix}{key}={json.dumps(value, ensure_ascii=False, default=_plain)}")
    return tuple(texts)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
