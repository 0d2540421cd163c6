"""What the intake tells whoever shows its work. `name` is the stem of the scan's file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from mrsistream.assess.assessment import Assessment, Status, assessed
from mrsistream.assess.assessor import AssessedResult, LiveSnapshot
from mrsistream.averaging.results import Verdict
from mrsistream.model.finding import doubt
from mrsistream.model.scan import Kind, Scan, ScanHeader
from mrsistream.mrsi.screening import GridResult

NOT_JUDGED = assessed(
    [doubt("not-judged", "The live analysis failed, so the scan is not judged.", "Its transients are kept.")]
)


class Ongoing(Protocol):
    """The analysis of a scan in progress, as any thread may ask it."""

    @property
    def verdicts(self) -> tuple[Verdict, ...]: ...

    def snapshot(self) -> LiveSnapshot | Scan | None: ...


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
    status: Status | None = None
    """Of the scan, with this transient. None where the verdict is."""
    analysis: Ongoing | None = None
    """Where any thread can ask for the whole scan so far. To keep it is to keep the scan in memory."""
    cell: tuple[int, int, int] | None = None
    done: float | None = None
    """Of a grid: the share of its expected transients that has come."""
    assessment: Assessment | None = None
    """The whole of what `status` is the first line of."""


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
    result: AssessedResult | None
    """None for a grid, and if the analysis failed."""
    warnings: tuple[str, ...]
    grid: GridResult | None = None
    assessment: Assessment = NOT_JUDGED


@dataclass(frozen=True)
class Problem:
    message: str


Event = Opened | Arrived | Revised | Stored | Problem
