"""What is going on now. The intake's thread writes, the web server's reads, and neither waits."""

import statistics
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mrsistream.averaging.results import Verdict
from mrsistream.stream.events import NOT_JUDGED, Arrived, Event, Ongoing, Opened, Problem, Stored
from mrsistream.stream.zeromq.publisher import SCHEMA_VERSION, message_of

SHORTEST_STALL_S = 5.0
_MISSED_TRANSIENTS = 3
_PROBLEM_SHOWN_S = 60.0


class LiveScan:
    def __init__(self, opened: Opened) -> None:
        self.opened = opened
        self.latest: Arrived | None = None
        """The newest signal transient."""
        self.analysis: Ongoing | None = None
        self.stored: Stored | None = None
        self.revision = 0
        """Rises whenever there is something new to draw."""
        self._heard_at: deque[float] = deque([time.monotonic()], maxlen=9)

    def take(self, event: Event) -> None:
        if isinstance(event, Arrived):
            self._heard_at.append(time.monotonic())
            self.analysis = event.analysis
            if event.kind == "signal":
                self.latest = replace(event, analysis=None)
        elif isinstance(event, Stored):
            self.stored, self.analysis = event, None
        self.revision += 1

    @property
    def verdicts(self) -> Sequence[Verdict]:
        if analysis := self.analysis:
            return analysis.verdicts
        result = (self.stored.result or self.stored.grid) if self.stored else None
        return result.verdicts if result else ()

    def fields(self) -> dict[str, Any]:
        revision, verdicts, latest, stored = self.revision, self.verdicts, self.latest, self.stored
        heard_at, tr_s = self._heard_at.copy(), (self.opened.header.tr_ms or 0) / 1000
        gaps_s = [heard_at[at] - heard_at[at - 1] for at in range(1, len(heard_at))]
        interval_s = max(tr_s, statistics.median(gaps_s or [0]))
        silent_s = time.monotonic() - heard_at[-1]
        stalled = silent_s > max(SHORTEST_STALL_S, _MISSED_TRANSIENTS * interval_s)
        failed = not (stored.result or stored.grid) if stored else bool(latest and not latest.verdict)
        assessment = stored.assessment if stored else NOT_JUDGED if failed else latest and latest.assessment
        return {
            "scan": self.opened.name,
            "stage": "stored" if stored else "stalled" if stalled else "running",
            "revision": revision,
            "silent_s": round(silent_s, 1),
            "transients": max(len(verdicts), latest.index + 1 if latest else 0),
            "accepted": sum(verdict.accepted for verdict in verdicts),
            "analysis_failed": failed,
            "assessment": assessment.as_json() if assessment else None,
            "opened": message_of(self.opened),
            "transient": latest and message_of(latest),
            "stored": stored and message_of(stored),
        }


class Board:
    """Holds the open scans and the one that was stored last, so memory does not grow with the day."""

    def __init__(self) -> None:
        self.scans: dict[str, LiveScan] = {}
        """Replaced and never changed, so that a reader needs no lock."""
        self._problems: deque[tuple[float, str]] = deque(maxlen=3)

    def observe(self, event: Event) -> None:
        if isinstance(event, Problem):
            self._problems.append((time.monotonic(), event.message))
        elif isinstance(event, Opened):
            self.scans = {**self.scans, event.name: LiveScan(event)}
        elif scan := self.scans.get(event.name):
            scan.take(event)
            if isinstance(event, Stored):
                self.scans = {name: s for name, s in self.scans.items() if s is scan or not s.stored}

    def fields(self) -> dict[str, Any]:
        since = time.monotonic() - _PROBLEM_SHOWN_S
        return {
            "schema_version": SCHEMA_VERSION,
            "scans": [scan.fields() for scan in self.scans.values()],
            "problems": [message for at, message in self._problems.copy() if at > since],
        }
