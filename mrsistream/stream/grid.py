"""A streamed grid. Its transients differ by design, so they are only checked, and never averaged together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.online.faults import fault_of
from mrsistream.online.judge import DROPOUT
from mrsistream.online.results import Verdict
from mrsistream.online.status import Status
from mrsistream.stream.events import Arrived, Event

_RUN_TO_STOP = 3
_SOUND = Status("good", "The data are readable. Movement and shim are not judged in a grid.")


@dataclass(frozen=True)
class GridResult:
    header: ScanHeader
    verdicts: tuple[Verdict, ...]
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        rejected = [{"index": one.index, "reason": one.reason} for one in self.verdicts if not one.accepted]
        return {
            "grid": self.header.grid,
            "k_space": self.header.k_space,
            "transients": len(self.verdicts),
            "accepted": len(self.verdicts) - len(rejected),
            "rejected": rejected,
            "warnings": list(self.warnings),
        }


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
            self._verdicts.append(verdict := _verdict(index, transient, self._header))
            status = self._observe(verdict, transient)
            done = (index + 1) / expected if expected else None
        if not quietly:
            self._events.append(Arrived(self._name, kind, index, verdict, status, self, transient.cell, done))

    def catch_up(self) -> None:
        """Nothing: a verdict on a grid's transient is final."""

    def finish(self) -> GridResult:
        count, expected = len(self._verdicts), self._header.expected_transients or 0
        short = (f"the grid holds only {count} of its {expected} transients",) if count < expected else ()
        return GridResult(self._header, self.verdicts, short + _left_out(self._verdicts))

    def _observe(self, verdict: Verdict, transient: Transient) -> Status:
        """A bad step spoils every voxel, so the warning stays for the rest of the scan."""
        silent = self._header.k_space and not transient.samples.any()
        self._run = self._run + 1 if verdict.reason or silent else 0
        if verdict.reason:
            self._status = Status("watch", f"Transient {verdict.index} is left out: {verdict.reason}")
        elif silent:
            self._status = Status("watch", f"No signal at transient {verdict.index}: check the coil's plug")
        return Status("stop", self._status.reason) if self._run >= _RUN_TO_STOP else self._status


def screen(scan: Scan) -> tuple[Scan, list[Verdict]]:
    """A grid without the transients that cannot be used, and the verdicts on its signal transients."""
    header = scan.header
    verdicts = [_verdict(index, one, header) for index, one in enumerate(scan.of_kind("signal"))]
    kept = [one for one, verdict in zip(scan.of_kind("signal"), verdicts, strict=True) if verdict.accepted]
    warnings = [*scan.warnings, *_left_out(verdicts)]
    for kind in ("reference", "noise"):
        ones = scan.of_kind(kind)
        sound = [one for one in ones if not _fault(one, header)]
        sound = [one for one in sound if kind == "noise" or one.samples.shape == sound[0].samples.shape]
        kept += sound
        if len(sound) < len(ones):
            warnings.append(f"{len(ones) - len(sound)} of {len(ones)} {kind} transients cannot be used")
    return Scan(header, tuple(kept), tuple(warnings)), verdicts


def _verdict(index: int, transient: Transient, header: ScanHeader) -> Verdict:
    return Verdict(index, _fault(transient, header), None, None, transient.condition, time_s=transient.time_s)


def _fault(transient: Transient, header: ScanHeader) -> str | None:
    """Zeros are none: they stand for voxels that were masked, and steps that were not sampled."""
    fault = fault_of(transient, header)
    return None if fault == DROPOUT else fault


def _left_out(verdicts: Sequence[Verdict]) -> tuple[str, ...]:
    if not (rejected := [verdict for verdict in verdicts if not verdict.accepted]):
        return ()
    first = f"the first is number {rejected[0].index} ({rejected[0].reason})"
    return (f"{len(rejected)} of {len(verdicts)} transients cannot be used; {first}",)
