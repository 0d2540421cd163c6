"""What the intake tells whoever shows its work. `name` is the stem of the scan's file."""

from dataclasses import dataclass
from pathlib import Path

from mrsistream.model.scan import Kind, ScanHeader
from mrsistream.online.results import Result, Verdict


@dataclass(frozen=True)
class Opened:
    name: str
    header: ScanHeader
    held: int
    """Transients kept from before, when the scan is taken up again."""


@dataclass(frozen=True)
class Arrived:
    name: str
    kind: Kind
    index: int
    """Among the transients of its kind."""
    verdict: Verdict | None
    """None for a reference or noise, and once the analysis has failed."""


@dataclass(frozen=True)
class Revised:
    """A transient that was accepted is now rejected, or the reverse."""

    name: str
    verdict: Verdict


@dataclass(frozen=True)
class Stored:
    name: str
    path: Path
    complete: bool
    result: Result | None
    """None if the analysis failed."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Problem:
    message: str


Event = Opened | Arrived | Revised | Stored | Problem
