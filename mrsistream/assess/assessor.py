"""Averages a scan and assesses it as it goes. `serve` and `process` both use it, and so they agree."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from mrsistream.assess.assessment import Assessment, Status, assessed
from mrsistream.assess.conclusion import (
    course_findings,
    criteria_findings,
    not_checked,
    score_findings,
    shim_is_judged,
)
from mrsistream.assess.faults.checks import FaultChecks
from mrsistream.assess.live_state import EARLY_WIDTH_ROOM, Watchdog
from mrsistream.assess.quality_score import ScanScore, score_result
from mrsistream.averaging.averager import StreamAverager
from mrsistream.averaging.faults import fault_of
from mrsistream.averaging.results import Result, Verdict
from mrsistream.averaging.snapshot import Snapshot
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.model.scheme import UNKNOWN
from mrsistream.spectrum.options import Options
from mrsistream.spectrum.quality import MOST_WIDTH_PPM

History = tuple[tuple[int, Status], ...]
"""What the monitor showed, from each transient at which that changed."""

# What a fault does to the other measures, which then says nothing of its own.
_EXPLAINS = {
    "lipid": ("weak", "score", "unrecognised", "rejected"),
    **dict.fromkeys(
        ("motion", "shim", "ghost", "interference", "spike", "clipping", "coil"), ("score", "rejected")
    ),
}
_MEASURED_AFTER = (2, 12)
"""Counts of transients. A single one's width is only an estimate, so the average is measured in full too."""
_LEAST_EARLY_SNR = 15.0
_GROUPS_MOVED = doubt(
    "motion",
    "If the transients are meant to be repeats, the subject has moved or signal was lost.",
    "Check for movement, and the coil.",
)
_LOOK_ALWAYS, _LOOK_EVERY = (
    64,
    16,
)  # for revised verdicts, which costs time in proportion to the scan's length


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssessedResult(Result):
    """Its `findings` are those of its assessment."""

    assessment: Assessment
    """Internal, like the next two: use `state`, `findings` and `summary()`."""
    score: ScanScore
    history: History

    @property
    def state(self) -> str:
        """One of "good", "watch" and "stop"."""
        return self.assessment.state

    def advised(self, flags: Collection[str] = ()) -> Self:
        """Without the advice that needs any flag but these."""
        assessment = self.assessment.advised(flags)
        return replace(self, assessment=assessment, findings=assessment.findings)

    def summary(self) -> dict[str, Any]:
        return {**super().summary(), "score": self.score.as_json(), "assessment": self.assessment.as_json()}


@dataclass(frozen=True, eq=False)
class LiveSnapshot:
    """Picklable: `result` may be called from another thread or process."""

    snapshot: Snapshot
    assessment: Assessment
    history: History

    def result(self) -> AssessedResult:
        result = self.snapshot.result()
        score = score_result(result)
        remarks = [one for one in (*result.findings, *score.findings) if one.state == "good"]
        return _with(result, self.assessment.adding(remarks).advised(), score, self.history)


class Assessor:
    """All that it says depends only on the transients and their order. `findings` are the source's."""

    def __init__(
        self, header: ScanHeader, options: Options | None = None, findings: Iterable[Finding] = ()
    ) -> None:
        self.averager = StreamAverager(header, options)
        self._of_source = tuple(findings)
        self._checks, self._watchdog = FaultChecks(header), Watchdog(header)
        self._faults: list[Finding] = []
        self._criteria: list[Finding] = []
        self._measuring_due, self._judges_shim = False, True
        self._accepted: list[bool] = []
        self._noticed_at: dict[str, int] = {}
        self._history: list[tuple[int, Status]] = []
        self.assessment = assessed(self._of_source)
        self.status = self.assessment.status("Waiting for the first transient")

    def add(self, transient: Transient) -> Verdict | None:
        self.catch_up()
        verdict, readable = self.averager.add(transient), not fault_of(transient, self.averager.header)
        if verdict is None:
            if readable:
                self._checks.add_calibration(transient)
            return None
        if verdict.index < _LOOK_ALWAYS or verdict.index % _LOOK_EVERY == 0:
            self._revise(self.averager.verdicts)
        self._accepted.append(verdict.accepted)
        aligned = self.averager.newest(verdict)
        if readable:
            self._faults = self._checks.observe(transient, verdict, aligned)
        if aligned is not None or verdict.reason:  # else its cycle is not whole yet
            self._watchdog.edited = self.averager.scheme.kind in ("edited", "hadamard")
            self._watchdog.observe(verdict)
        self._show(verdict.index)
        self._measuring_due = verdict.index + 1 in _MEASURED_AFTER
        return verdict

    @property
    def behind(self) -> bool:
        return self._measuring_due or self.averager.review_due

    def catch_up(self) -> None:
        """Do the slow work that `add` has left. Call it between transients, or the next one waits for it."""
        self.averager.catch_up()
        if self._measuring_due:
            self._measuring_due, result = False, self.averager.result()
            peak = result.finished and result.finished.peak
            clear = peak and (peak.snr or 0) >= _LEAST_EARLY_SNR
            self._judges_shim = shim_is_judged(result)
            width_ppm = (peak and peak.linewidth_ppm) or 0
            borderline = MOST_WIDTH_PPM < width_ppm <= EARLY_WIDTH_ROOM * MOST_WIDTH_PPM
            codes = ("suppression",) if borderline else ("shim", "suppression")
            self._criteria = [one for one in criteria_findings(result) if clear and one.code in codes]

    def _revise(self, verdicts: Sequence[Verdict]) -> None:
        for verdict, before in zip(verdicts, self._accepted, strict=False):
            if verdict.accepted != before:
                self._accepted[verdict.index] = verdict.accepted
                self._watchdog.revise(verdict)

    def _show(self, index: int) -> None:
        course = self._watchdog.findings
        course += [one for one in self._criteria if one.code not in {other.code for other in course}]
        if _is_fatty(self._faults) or not self._judges_shim:
            course = [one for one in course if one.code != "shim"]
        # While the scan runs, what is not known yet about its scheme is no cause to stop it.
        settled = [one for one in self.averager.findings if one.state == "good" or index >= 8]
        findings = _by_cause([*self._faults, *course, *self._of_source, *settled])
        for finding in findings:
            if finding.state != "good":
                self._noticed_at.setdefault(finding.code, index)
        self.assessment = assessed(findings, self._noticed_at, self._checks.unchecked())
        calm = "No lines yet: too early to judge" if self._watchdog.blind else "No fault is seen"
        self.status = self.assessment.advised().status(calm)
        if not self._history or _gist(self.status) != _gist(self._history[-1][1]):
            self._history.append((index, self.status))

    def snapshot(self) -> LiveSnapshot:
        return LiveSnapshot(self.averager.snapshot(), self.assessment, tuple(self._history))

    def finish(self, *more: Finding) -> AssessedResult:
        """`more` is what the source has found since the start."""
        self.averager.suspect_move(self._watchdog.lasting_move)
        result = self.averager.finish()
        score = score_result(result)
        faults = self._checks.conclude(result)
        fatty, swamped = _is_fatty(faults), _is_fatty([one for one in faults if one.state == "stop"])
        findings = [
            *faults,
            *(one for one in result.findings if one.code == "motion"),
            *(one for one in course_findings(result) if not (fatty and one.code == "shim")),
            *(one for one in criteria_findings(result) if not (swamped and one.code == "shim")),
            *self._of_source,
            *more,
            *result.findings,
            *[_GROUPS_MOVED] * (UNKNOWN in result.layout.scheme.varies and "motion" in self._noticed_at),
            *score_findings(score, result),
        ]
        # Water that had grown may since have become what is usual, or a group of its own.
        if not any(one.code == "suppression" for one in findings):
            findings += [one for one in self._watchdog.findings if one.code == "suppression"]
        unchecked = [*not_checked(result), *self._checks.unchecked()]
        assessment = assessed(_by_cause(findings), self._noticed_at, unchecked)
        return _with(result, assessment, score, tuple(self._history))


def assess_scan(
    scan: Scan, options: Options | None = None, on_transient: Callable[[], object] | None = None
) -> AssessedResult:
    """`on_transient` is called after each, for progress."""
    assessor = Assessor(scan.header, options, scan.findings)
    for transient in scan.transients:
        assessor.add(transient)
        if on_transient:
            on_transient()
    return assessor.finish()


def _with(result: Result, assessment: Assessment, score: ScanScore, history: History) -> AssessedResult:
    fields = vars(replace(result, findings=assessment.findings))
    return AssessedResult(**fields, assessment=assessment, score=score, history=history)


def _is_fatty(faults: Sequence[Finding]) -> bool:
    """Fat upsets the widths of single transients, which then say nothing of the shim."""
    return any(one.code == "lipid" and one.state != "good" for one in faults)


def _by_cause(findings: Sequence[Finding]) -> list[Finding]:
    """A finding that another explains hands its gravity to that cause, and becomes a remark."""
    causes = {one.code for one in findings if one.state != "good"}
    explained = {code: cause for cause in sorted(causes) for code in _EXPLAINS.get(cause, ())}
    grave = {explained[one.code] for one in findings if one.state == "stop" and one.code in explained}
    return [
        replace(one, state="good", advice="")
        if one.code in explained
        else replace(one, state="stop")
        if one.code in grave and one.state == "watch"
        else one
        for one in findings
    ]


def _gist(status: Status) -> tuple[str, str]:
    """A figure that moves is no new event."""
    return status.state, "".join(filter(str.isalpha, status.reason))
