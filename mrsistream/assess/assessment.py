"""One state for a scan, which follows from all that the checks have found."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from mrsistream.model.finding import Finding, State, advised

_GRAVITY: dict[State, int] = {"stop": 0, "watch": 1, "good": 2}


@dataclass(frozen=True)
class Status:
    """An assessment in one line."""

    state: State
    reason: str


@dataclass(frozen=True)
class Assessment:
    findings: tuple[Finding, ...] = ()
    """The gravest first, and among equals the likeliest cause first. Remarks come last."""
    noticed_at: Mapping[str, int] = field(default_factory=dict)
    """By code: the transient at which the monitor first showed it."""
    unchecked: tuple[str, ...] = ()
    """What could not be checked, in a few words each."""

    @property
    def state(self) -> State:
        return self.findings[0].state if self.findings else "good"

    @property
    def faults(self) -> tuple[Finding, ...]:
        """Those that call for attention."""
        return tuple(one for one in self.findings if one.state != "good")

    @property
    def remarks(self) -> tuple[Finding, ...]:
        return tuple(one for one in self.findings if one.state == "good")

    def status(self, calm: str) -> Status:
        """`calm` is said if nothing calls for attention."""
        return Status(self.state, str(self.faults[0]) if self.faults else calm)

    def adding(self, findings: Iterable[Finding]) -> "Assessment":
        return assessed([*self.findings, *findings], self.noticed_at, self.unchecked)

    def advised(self, flags: Collection[str] = ()) -> "Assessment":
        """Without the advice that needs any flag but these."""
        return replace(self, findings=advised(self.findings, flags))

    def as_json(self) -> dict[str, Any]:
        findings = [{**asdict(one), "noticed_at": self.noticed_at.get(one.code)} for one in self.findings]
        return {"state": self.state, "findings": findings, "unchecked": list(self.unchecked)}


def assessed(
    findings: Iterable[Finding], noticed_at: Mapping[str, int] | None = None, unchecked: Iterable[str] = ()
) -> Assessment:
    ranked = sorted(dict.fromkeys(findings), key=lambda one: _GRAVITY[one.state])
    return Assessment(tuple(ranked), dict(noticed_at or {}), tuple(dict.fromkeys(unchecked)))
