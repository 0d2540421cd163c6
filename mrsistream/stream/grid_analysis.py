"""The analysis of a streamed grid, which checks each transient and averages nothing."""

from dataclasses import dataclass, replace
from typing import Any

from mrsistream.assess.assessment import Assessment, assessed
from mrsistream.averaging.results import Verdict
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.mrsi.screening import GridResult, left_out, verdict_on
from mrsistream.stream.events import Arrived, Event

_RUN_TO_STOP = 3
_UNCHECKED = ("movement", "drift", "shim", "water suppression", "fat", "interference", "coil elements")


@dataclass(frozen=True)
class AssessedGrid(GridResult):
    """Its `findings` are those of its assessment."""

    assessment: Assessment

    def summary(self) -> dict[str, Any]:
        return {**super().summary(), "assessment": self.assessment.as_json()}


class GridAnalysis:
    """Stands in for `Analysis`. It holds the transients, for the monitor to reconstruct."""

    failure, review_due = None, False

    def __init__(
        self, name: str, header: ScanHeader, events: list[Event], findings: tuple[Finding, ...] = ()
    ) -> None:
        self._name, self._header, self._events = name, header, events
        self._transients: list[Transient] = []
        self._verdicts: list[Verdict] = []
        self._counts = {"signal": 0, "reference": 0, "noise": 0}
        self._of_source, self._run = findings, 0
        self._faults: dict[str, Finding] = {}
        self._noticed_at: dict[str, int] = {}

    @property
    def verdicts(self) -> tuple[Verdict, ...]:
        return tuple(self._verdicts)

    def snapshot(self) -> Scan:
        """The transients so far, the unusable ones too. Any thread may ask."""
        return Scan(self._header, tuple(self._transients))

    def add(self, transient: Transient, *, quietly: bool) -> None:
        kind, expected = transient.kind, self._header.expected_transients
        index, verdict, assessment, done = self._counts[kind], None, None, None
        self._counts[kind] += 1
        self._transients.append(transient)
        if kind == "signal":
            self._verdicts.append(verdict := verdict_on(index, transient, self._header))
            self._observe(verdict, transient)
            assessment = self._assess()
            done = (index + 1) / expected if expected else None
        if not quietly:
            status = assessment.status("The data are readable") if assessment else None
            self._events.append(
                Arrived(self._name, kind, index, verdict, status, self, transient.cell, done, assessment)
            )

    def catch_up(self) -> None:
        """Nothing: a verdict on a grid's transient is final."""

    def finish(self, *more: Finding) -> AssessedGrid:
        count, expected = len(self._verdicts), self._header.expected_transients or 0
        if count < max(expected, 1):
            held = f"only {count} of its {expected}" if expected else "no"
            more += (doubt("incomplete", f"The grid holds {held} transients.", "Its maps may be wrong."),)
        for counted in left_out(self._verdicts):
            self._faults["unreadable"] = replace(self._faults["unreadable"], message=counted.message)
        assessment = self._assess(*more)
        return AssessedGrid(self._header, self.verdicts, assessment.findings, assessment)

    def _observe(self, verdict: Verdict, transient: Transient) -> None:
        """A bad step spoils every voxel, so its finding stays for the rest of the scan."""
        if verdict.reason:
            message = f"Transient {verdict.index} is left out: {verdict.reason}."
            found = doubt("unreadable", message, "Check the export.")
        elif self._header.k_space and not transient.samples.any():
            found = doubt("coil", f"No signal at transient {verdict.index}.", "Check the coil's plug.")
        else:
            self._run = 0
            return
        self._run += 1
        self._noticed_at.setdefault(found.code, verdict.index)
        self._faults = {found.code: found} | {c: one for c, one in self._faults.items() if c != found.code}

    def _assess(self, *more: Finding) -> Assessment:
        faults = list(self._faults.values())
        if self._run >= _RUN_TO_STOP:
            faults[0] = replace(faults[0], state="stop")
        return assessed([*more, *faults, *self._of_source], self._noticed_at, _UNCHECKED).advised()
