"""What the operator sets: one flat list of keys, shared out among sequence, hardware, voxel and phantom."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from mrsistream.io.definitions import Settings, apply_overrides, as_overrides
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model, suggest
from mrsistream.phantom.phantom import Phantom, load_phantom
from mrsistream.phantom.shapes import rotated_axes
from mrsistream.scanner.encoding import Encoding, GridSpec, default_box_mm, default_centre_mm, plan_encoding
from mrsistream.scanner.hardware import Hardware
from mrsistream.sequence.spec import SequenceSpec, load_sequence

_MOST_ENCODED_READOUTS = 100_000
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
    encoding: Encoding | None = None

    @property
    def references(self) -> int:
        """Readouts. In a grid, each reference is a pass through k-space."""
        return self.planning.references * (len(self.encoding.steps) if self.encoding else 1)

    @property
    def readouts(self) -> int:
        return self.planning.noise_scans + self.references + self.sequence.transients


def load_setup(sequence: str | Path, phantom: str | Path, settings: Settings = ()) -> Setup:
    texts = as_overrides(settings)
    owners: tuple[type[Model], ...] = (SequenceSpec, Hardware, Planning, GridSpec)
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
    setup = Setup(
        load_sequence(sequence, shares[SequenceSpec]),
        load_phantom(phantom, for_phantom),
        Hardware.parse(apply_overrides({}, shares[Hardware]), "--set"),
        Planning.parse(apply_overrides({}, shares[Planning]), "--set"),
        texts,
    )
    if not shares[GridSpec]:
        return setup
    given = {text.partition("=")[0].partition(".")[0].strip() for text in texts}
    return _with_grid(setup, GridSpec.parse(apply_overrides({}, shares[GridSpec]), "--set"), given)


def _with_grid(setup: Setup, spec: GridSpec, given: set[str]) -> Setup:
    """The voxel becomes the box, and a single voxel's defaults give way to a grid's."""
    if spec.grid is None:
        key = min(spec.model_fields_set)
        other = ", or set transients for a single voxel" if key == "averages" else ""
        raise InputError(f"--set {key}: is for a grid; add --set grid=16x16{other}")
    if "transients" in given:
        raise InputError("--set transients: a grid has one for each step of k-space; set averages instead")
    sequence, planning = setup.sequence, setup.planning
    axes, box_mm = rotated_axes(planning.voxel_rotation_deg), sequence.voxel_mm
    if "voxel_mm" not in given and box_mm == SequenceSpec.model_fields["voxel_mm"].default:
        box_mm = default_box_mm(spec.grid, setup.phantom, axes)
    encoding = plan_encoding(spec, box_mm, setup.phantom, axes)
    transients = len(encoding.steps) * encoding.averages * len(sequence.conditions)
    placed = {
        "voxel_centre_mm": planning.voxel_centre_mm or default_centre_mm(spec.grid, setup.phantom, axes),
        "references": planning.references if "references" in given else 0,
    }
    setup = replace(
        setup,
        sequence=sequence.model_copy(update={"voxel_mm": box_mm, "transients": transients}),
        planning=planning.model_copy(update=placed),
        encoding=encoding,
    )
    if setup.readouts > _MOST_ENCODED_READOUTS:
        raise InputError(
            f"--set grid: gives {setup.readouts:,} readouts, over the limit of {_MOST_ENCODED_READOUTS:,}; "
            "lower grid, averages or references"
        )
    return setup
