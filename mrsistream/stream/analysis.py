"""The averager of one streamed scan, fenced so that its failure costs the results and nothing more."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mrsistream.assess.assessor import AssessedResult, Assessor, LiveSnapshot
from mrsistream.averaging.results import Verdict
from mrsistream.model.finding import Finding
from mrsistream.model.scan import ScanHeader, Transient
from mrsistream.stream.events import Arrived, Event, Problem, Revised

_REVIEW_S = 0.25  # looking for revised verdicts costs time in proportion to the length of the scan


class Analysis:
    """Appends what there is to tell to `events`. Any thread may ask for `verdicts` and `snapshot`."""

    def __init__(
        self, name: str, header: ScanHeader, events: list[Event], findings: Sequence[Finding] = ()
    ) -> None:
        self.failure: str | None = None
        self._name, self._events = name, events
        self._counts: Counter[str] = Counter()
        self._verdicts: list[Verdict] = []
        self._told: dict[int, bool] = {}  # whether each transient was last said to be accepted
        self._reviewed_at = 0.0
        self._changing = threading.Lock()
        self._assessor: Assessor | None = None
        with self._fenced():
            self._assessor = Assessor(header, findings=findings)

    @property
    def verdicts(self) -> tuple[Verdict, ...]:
        return tuple(self._verdicts)

    def snapshot(self) -> LiveSnapshot | None:
        """The scan between two transients; None once the analysis has failed."""
        with self._changing:
            return self._assessor.snapshot() if self._assessor else None

    def add(self, transient: Transient, *, quietly: bool) -> None:
        verdict = status = assessment = None
        if self._assessor is not None:
            with self._fenced():
                if verdict := self._assessor.add(transient):
                    self._verdicts.append(verdict)
                    status, assessment = self._assessor.status, self._assessor.assessment.advised()
        if not quietly:
            kind = transient.kind
            self._events.append(
                Arrived(self._name, kind, self._counts[kind], verdict, status, self, assessment=assessment)
            )
            if verdict is not None:
                self._told[verdict.index] = verdict.accepted
        self._counts[transient.kind] += 1
        if self._assessor is not None and time.monotonic() - self._reviewed_at > _REVIEW_S:
            with self._fenced():
                self._review(self._assessor.averager.verdicts)

    @property
    def review_due(self) -> bool:
        return self._assessor is not None and self._assessor.behind

    def catch_up(self) -> None:
        """Do the review that `add` has left, so that its verdict could go out first."""
        if self._assessor is not None:
            with self._fenced():
                self._assessor.catch_up()
                self._review(self._assessor.averager.verdicts)

    def finish(self, *more: Finding) -> AssessedResult | None:
        result = None
        if self._assessor is not None:
            with self._fenced():
                result = self._assessor.finish(*more).advised()
                self._review(result.verdicts)
        return result

    def _review(self, verdicts: Sequence[Verdict]) -> None:
        self._reviewed_at = time.monotonic()
        self._verdicts = list(verdicts)
        for verdict in verdicts:
            if self._told.get(verdict.index, verdict.accepted) != verdict.accepted:
                self._told[verdict.index] = verdict.accepted
                self._events.append(Revised(self._name, verdict))

    @contextmanager
    def _fenced(self) -> Iterator[None]:
        try:
            with self._changing:
                yield
        except Exception as error:
            self._assessor = None
            self.failure = analysis_failure(error)
            self._events.append(Problem(f"{self._name}: {self.failure}"))


def analysis_failure(error: Exception) -> str:
    return f"the live analysis failed ({type(error).__name__}: {error}); the raw transients are kept"
