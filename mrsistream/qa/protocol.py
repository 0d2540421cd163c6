"""A QA protocol: the scans to take, how each is recognised, and the checks.

See docs/reference/qa-protocols.md.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, model_validator

from mrsistream.io.definitions import load_definition, shipped
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model, suggest
from mrsistream.mrsi.reconstruct import KFilter
from mrsistream.phantom.phantom import load_phantom
from mrsistream.qa.measures import MEASURES

OUR_DEFAULT = "mrsistream default"


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [least, most]")
    return bounds


Range = Annotated[tuple[float, float], AfterValidator(_rising)]
_Name = Annotated[str, Field(pattern=r"^[\w.-]{1,64}$")]


class Match(Model):
    """What a scan must be like to serve a step. Whatever is not given does not matter."""

    nucleus: str = "1H"
    grid: Range | None = None
    """The voxels along each of a grid's first two axes. Without it, only a single voxel matches."""
    suppressed: bool | None = None
    """Told from the data, as few headers say."""
    localised: bool | None = None
    """Whether the header gives a voxel, of under 200 mm an edge."""
    sequence: tuple[str, ...] = ()
    """One of these words is in the header's sequence or protocol name, in any case."""
    te_ms: Range | None = None
    voxel_mm: Range | None = None
    """Of every edge."""
    cubic: bool | None = None
    offset_mm: tuple[float, float, float] | None = None
    """From the phantom's centre: right, anterior, superior."""
    within_mm: float = Field(default=3, gt=0)
    distance_mm: Range | None = None
    """From the phantom's centre, in any direction."""
    least_transients: int = Field(default=1, ge=1)
    alike: bool = False
    """Whether the scans of the step must share their sequence, TE and TR. The largest such group is kept."""


class Virtual(Model):
    """How the virtual scanner takes a step."""

    sequence: str = "press"
    phantom: str | None = None
    """In place of the protocol's."""
    settings: tuple[str, ...] = ()
    artefacts: tuple[str, ...] = ()
    sweep: tuple[tuple[str, ...], ...] = ()
    """A scan for each entry, with those settings added."""


class Step(Model):
    name: _Name
    instruction: str
    match: Match = Match()
    many: bool = False
    """Takes every scan that matches, rather than one."""
    peak: str | float | None = None
    """The line to measure, as for `process --peak`."""
    sampling: Literal["full", "elliptical"] = "full"
    k_filter: KFilter = "none"
    """How a grid that is exported as voxels was sampled and filtered, which its header does not say."""
    virtual: Virtual = Virtual()


class Bounds(Model):
    """A value from `low` to `high`, both included, is within the limit."""

    low: float | None = None
    high: float | None = None
    source: str = OUR_DEFAULT
    field_t: Range | None = None
    """The fields at which it holds; all, unless given."""
    per_tesla: bool = False
    """Whether `low` and `high` are multiplied by the field."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("needs low or high")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low is above high")
        return self


class CheckSpec(Model):
    name: _Name
    """For programs and the history: it never changes."""
    label: str = ""
    measure: str
    steps: tuple[str, ...]
    """The measure gets the scans of each, in this order."""
    parameters: dict[str, JsonValue] = Field(default_factory=dict)
    tolerance: tuple[Bounds, ...] = ()
    action: tuple[Bounds, ...] = ()
    """Of each list, the first entry that holds at the scans' field applies."""
    optional: bool = False
    """Whether a run is complete without it."""

    @model_validator(mode="after")
    def _fits_its_measure(self) -> Self:
        if self.measure not in MEASURES:
            raise ValueError(f"unknown measure {self.measure!r:.40}; {suggest(self.measure, MEASURES)}")
        MEASURES[self.measure].arguments(len(self.steps), self.parameters)
        return self


class Protocol(Model):
    name: str = ""
    """The file's stem, unless given."""
    description: str = ""
    phantom: str
    """The virtual phantom, by name or path."""
    preparation: str = ""
    """What the operator does before the first scan."""
    centre_mm: tuple[float, float, float] | None = None
    """The phantom's centre in scanner coordinates. Unless given, it is found from the voxels' positions."""
    steps: tuple[Step, ...] = Field(min_length=1)
    checks: tuple[CheckSpec, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        steps = [step.name for step in self.steps]
        for kind, names in (("steps", steps), ("checks", [check.name for check in self.checks])):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"{kind}: two are named {twice[0]}")
        for check in self.checks:
            if unknown := [name for name in check.steps if name not in steps]:
                raise ValueError(
                    f"check {check.name}: there is no step {unknown[0]!r:.40}; {suggest(unknown[0], steps)}"
                )
            of_grids = MEASURES[check.measure].of_grids
            kind = "grids" if of_grids else "single voxels"
            for step in self.steps:
                if step.name in check.steps and of_grids != (step.match.grid is not None):
                    raise ValueError(
                        f"check {check.name}: {check.measure} is for {kind}, "
                        f"but step {step.name} has {'no ' * of_grids}match.grid"
                    )
        return self


def load_protocol(name_or_path: str | Path, overrides: Sequence[str] = ()) -> Protocol:
    """A shipped protocol by name, or a file. Each override is KEY=VALUE."""
    protocol, path = load_definition(Protocol, "qa", name_or_path, overrides)
    if len(protocol.name) > 100:
        raise InputError(f"{path}: name: is longer than 100 characters")
    return protocol.model_copy(update={"name": protocol.name or path.stem})


def with_phantom(protocol: Protocol, name: str) -> Protocol:
    """The protocol for scans of that phantom. Braino's recipe is checked if it is Braino, and else not."""
    name = name.strip().lower() if name.strip().lower() in shipped("phantoms") else name
    load_phantom(name)  # a misspelt name must not pass for another phantom
    checks = tuple(
        check.model_copy(update={"parameters": {**check.parameters, "declared": name == "braino"}})
        if check.measure == "braino_ratio"
        else check
        for check in protocol.checks
    )
    return protocol.model_copy(update={"phantom": name, "checks": checks})
