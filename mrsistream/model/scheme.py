"""How the shots of a scan combine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrsistream.model.choices import SchemeKind
from mrsistream.model.scan import ScanHeader
from mrsistream.model.settings import is_tag, quantity_of

ON, OFF = "ON", "OFF"
UP, DOWN = "UP", "DOWN"
"""The conditions of metabolite cycling, whose metabolites are DOWN minus UP."""
EDIT_CONDITION = "EditCondition"
UNKNOWN = "unknown"
"""What varies between groups that nothing explains."""

_COMBINATION = "Combination"


@dataclass(frozen=True)
class Scheme:
    kind: SchemeKind = "repeats"
    varies: tuple[str, ...] = ()
    """The keys of NIfTI-MRS."""

    def __str__(self) -> str:
        names = [quantity_of(key).name for key in self.varies if not is_tag(key)]
        return f"series in {', '.join(names)}" if self.kind == "series" and names else self.kind

    def as_json(self) -> dict[str, Any]:
        return {"kind": self.kind, "varies": list(self.varies)}


@dataclass(frozen=True)
class Combination:
    """What a spectrum is that was made from several conditions."""

    kind: str
    """Of the scheme that it came from."""
    name: str
    """Such as "ON minus OFF", "GABA" or "sum"."""

    @property
    def is_edit_difference(self) -> bool:
        return self.kind != "metabolite-cycled" and self.name != "sum"


def marked(header: ScanHeader, combination: Combination) -> ScanHeader:
    entry = {
        "Value": combination.name,
        "Scheme": combination.kind,
        "Description": "Which combination of its scan's conditions this is. A difference is not halved.",
    }
    return header.model_copy(update={"extra": {**header.extra, _COMBINATION: entry}})


def is_combination(keys: Mapping[str, Any]) -> bool:
    """Of a NIfTI-MRS header."""
    return _COMBINATION in keys


def combination_of(header: ScanHeader) -> Combination | None:
    """None for a plain spectrum."""
    entry, steps = header.extra.get(_COMBINATION), header.extra.get("ProcessingApplied")
    if isinstance(entry, dict) and "Scheme" in entry:
        return Combination(str(entry["Scheme"]), str(entry.get("Value")))
    for step in steps if isinstance(steps, list) else ():  # our files of version 1 say it only here
        if isinstance(step, dict) and str(step.get("Details")).startswith("the other condition less "):
            cycled = str(step["Details"]).endswith(f"less {UP}")
            return (
                Combination("metabolite-cycled", "DOWN minus UP")
                if cycled
                else Combination("edited", "ON minus OFF")
            )
    return None
