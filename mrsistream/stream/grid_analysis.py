"""The analysis of a streamed grid, which checks each transient and averages nothing."""

from mrsistream.assess.assessment import Status
from mrsistream.averaging.results import Verdict
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.mrsi.screening import GridResult, left_out, verdict_on
from mrsistream.stream.events import Arrived, Event

_RUN_TO_STOP = 3
_SOUND = Status("good", "The data are readable. Movement and shim are not judged in a grid.")


class GridAnalysis:
    """Stands in for `Analysis`. It holds the transients, for the monitor to reconstruct."""

    failure, review_due = None, False

    def __init__(self, name: str, header: ScanHeader, events: list[Event]) -> None:
        self._name, self._header, self._events = name, header, events
        self._transients: list[Transient] = []
        self._verdicts: list[Verdict] = []
        self._counts = {"signal": 0, "reference": 0, "noise": 0}
        self._status, self._run = _SOUND, 0

    @property
    def verdicts(self) -> tuple[Verdict, ...]:
        return tuple(self._verdicts)

    def snapshot(self) -> Scan:
        """The transients so far, the unusable ones too. Any thread may ask."""
        return Scan(self._header, tuple(self._transients))

    def add(self, transient: Transient, *, quietly: bool) -> None:
        kind, expected = transient.kind, self._header.expected_transients
        index, verdict, status, done = self._counts[kind], None, None, None
        self._counts[kind] += 1
        self._transients.append(transient)
        if kind == "signal":
            self._verdicts.append(verdict := verdict_on(index, transient, self._header))
            status = self._observe(verdict, transient)
            done = (index + 1) / expected if expected else None
        if not quietly:
            self._events.append(Arrived(self._name, kind, index, verdict, status, self, transient.cell, done))

    def catch_up(self) -> None:
        """Nothing: a verdict on a grid's transient is final."""

    def finish(self, *more: Finding) -> GridResult:
        count, expected = len(self._verdicts), self._header.expected_transients or 0
        short = (
            (doubt("incomplete", f"the grid holds only {count} of its {expected} transients"),)
            if count < expected
            else ()
        )
        return GridResult(self._header, self.verdicts, more + short + left_out(self._verdicts))

    def _observe(self, verdict: Verdict, transient: Transient) -> Status:
        """A bad step spoils every voxel, so the warning stays for the rest of the scan."""
        silent = self._header.k_space and not transient.samples.any()
        self._run = self._run + 1 if verdict.reason or silent else 0
        if verdict.reason:
            self._status = Status("watch", f"Transient {verdict.index} is left out: {verdict.reason}")
        elif silent:
            self._status = Status("watch", f"No signal at transient {verdict.index}: check the coil's plug")
        return Status("stop", self._status.reason) if self._run >= _RUN_TO_STOP else self._status
