"""What the course of a scan's verdicts shows, in a radiographer's words. See docs/methods/live-state.md."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from statistics import median
from typing import NamedTuple

from mrsistream.assess.drift import drift_finding
from mrsistream.averaging.change import Change
from mrsistream.averaging.outliers import DROPOUT, GHOST, LIPID, MOVED, SPIKE, STRONGER, WATER, WEAKENED
from mrsistream.averaging.results import Verdict
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import ScanHeader
from mrsistream.model.scheme import DOWN, UP
from mrsistream.spectrum.quality import MOST_WIDTH_PPM

_START, _RECENT = 16, 3  # the transients that say what is usual, and what is happening now
_HOLD = 3  # clean transients before a trouble counts as past, so that it stays long enough to be read
_RUN_TO_STOP = 3
_GHOSTS_APART = 8  # a lone one is left out of the average, and calls for nothing
_AFTER_A_JOLT = 3  # extra signal that begins this soon after a drop comes from the voxel's new place
_LOWERED = 0.9
_HEIGHT_MARGIN = 2.5  # times a width's relative noise, which is about twice a height's
_MOST_WIDTH_ERROR = 0.25
_WIDENED, _DOUBLED, _WIDTH_SIGMAS, _SHIM_SIGMAS = 1.4, 1.8, 4.5, 2.0
_JUMP_PPM, _LEAST_JUMP_HZ, _JUMP_SIGMAS = 0.04, 5.0, 6.0
_WATER_GROWTH, _LEAST_WATER, POOR_WATER, FAILED_WATER = 5.0, 10.0, 100.0, 500.0
_BLIND_TO_WATCH, _BLIND_TO_STOP = 16, 64
_LASTING = 4  # transients
_STILL_WIDE = 1.2
EARLY_WIDTH_ROOM = 1.15  # an early width can read this much over the finished average's
_SETTLED = 8  # transients, before which a phase cycle's steps pass for ghosts
_MOVE = "Check for movement."
REJECTIONS = {
    WEAKENED: doubt("motion", "Signal dropped at transient {at}.", _MOVE),
    STRONGER: doubt("motion", "Signal rose at transient {at}.", _MOVE),
    MOVED: doubt("motion", "The spectrum has changed since transient {at}.", "Check the voxel's position."),
    LIPID: doubt("lipid", "Fat signal at transient {at}.", "Check for movement towards the scalp."),
    WATER: doubt(
        "suppression", "Water suppression failed at transient {at}.", "Check for movement, and the frequency."
    ),
    GHOST: doubt("ghost", "Stray signal from transient {at}.", "Check for movement, and the shim."),
    SPIKE: doubt("spike", "Spike at transient {at}.", "Check for loose metal or cables."),
    DROPOUT: doubt("coil", "No signal at transient {at}.", "Check the coil and its plug."),
}
UNREADABLE = doubt("unreadable", "Transient {at} cannot be read.", "Check the export from the scanner.")


class _Trouble(NamedTuple):
    kind: str
    finding: Finding
    """In its message, {at} stands for the transient at which this kind of trouble began."""


def _trouble(kind: str, code: str, grave: bool, message: str, advice: str) -> _Trouble:
    return _Trouble(kind, Finding(code, "stop" if grave else "watch", message, advice))


@dataclass
class _Move:
    """A movement after which the scan has not been seen to come back."""

    at: int
    frequency_hz: float | None
    """Before it."""
    rejected: set[int] = field(default_factory=set)
    mixed: bool = False
    """Whether transients from after it, which were rejected, have since been let into the average."""
    calm: int = 0


@dataclass
class _Course:
    """What one edit condition has shown."""

    start: dict[int, Verdict] = field(default_factory=dict)
    recent: deque[Verdict] = field(default_factory=lambda: deque(maxlen=_RECENT))
    usual_width_hz: float | None = None
    usual_width_sd_hz: float = 0.0
    usual_water: float | None = None

    @property
    def settled(self) -> bool:
        """Until then, transients are held against the first alone, with its noise and its phase step."""
        return len(self.start) >= _LASTING

    def note_start(self, verdict: Verdict) -> None:
        self.start[verdict.index] = verdict
        good = [verdict for verdict in self.start.values() if verdict.accepted]
        self.usual_width_hz = _median([verdict.linewidth_hz for verdict in good])
        # Not less for being a median: the early readings share the error of one calibration.
        self.usual_width_sd_hz = _median([verdict.linewidth_sd_hz for verdict in good]) or 0.0
        self.usual_water = _median([verdict.residual_water for verdict in good])


class Watchdog:
    """Follows the verdicts of one scan, and says whether someone should act."""

    def __init__(self, header: ScanHeader) -> None:
        self._header = header
        self._courses: dict[str | None, _Course] = {}
        self._run: set[int] = set()
        self._blind = 0
        self._ghost_at: int | None = None
        self._dropped_at: int | None = None
        self._moved_at: int | None = None  # the drop with which the present series of ghosts began
        self._episodes: dict[str, tuple[int, int, _Trouble]] = {}  # by kind: first, last, how it last stood
        self._move: _Move | None = None
        self._now = 0
        self.edited = False
        """Whether the scan has editing pulses, which drift takes off their target."""

    @property
    def blind(self) -> bool:
        """Whether no line is seen."""
        return self._blind > 0

    @property
    def lasting_move(self) -> Change | None:
        """One from which the scan has not come back. A jump in frequency alone may be the magnet's."""
        return Change(self._move.at, True, float(bool(self._move.rejected))) if self._move else None

    @property
    def findings(self) -> list[Finding]:
        """The most telling first. What has stopped happening is only worth watching."""
        shown = [
            replace(
                one, state=one.state if last == self._now else "watch", message=one.message.format(at=first)
            )
            for first, last, (_, one) in self._episodes.values()
        ]
        if self._move and not any(one.code == "motion" for one in shown):
            moved = REJECTIONS[MOVED]
            shown.insert(0, replace(moved, message=moved.message.format(at=self._move.at)))
        return shown

    def observe(self, verdict: Verdict) -> None:
        """Take the verdict on a transient that has just arrived."""
        course = self._courses.setdefault(verdict.condition, _Course())
        self._now = verdict.index
        self._run = set() if verdict.accepted else {*sorted(self._run)[-_RUN_TO_STOP:], verdict.index}
        self._blind = self._blind + 1 if verdict.linewidth_hz is None else 0
        self._note_movement(verdict)
        troubles = (
            self._widening(verdict, course),
            self._shim(verdict, course),
            self._rejection(verdict, course),
            self._drift(verdict, course),
            self._suppression(verdict, course),
            self._jump(verdict, course),
            self._blindness(),
        )
        past, self._episodes = self._episodes, {}
        for trouble in filter(None, troubles):
            first = past.pop(trouble.kind, (verdict.index,))[0]
            self._episodes[trouble.kind] = (first, verdict.index, trouble)
        self._follow_move(verdict, course, any(one and one.finding.code == "motion" for one in troubles))
        self._episodes |= {kind: held for kind, held in past.items() if verdict.index - held[1] < _HOLD}
        if len(course.start) < _START and self._move is None:
            course.note_start(verdict)
        course.recent.append(verdict)
        self._ghost_at = verdict.index if verdict.reason == GHOST else self._ghost_at

    def revise(self, verdict: Verdict) -> None:
        """Take a second opinion on an earlier transient. It can end an alarm, but raises none."""
        course = self._courses.get(verdict.condition)
        if course and verdict.index in course.start:
            course.note_start(verdict)
        if not verdict.accepted:
            return
        self._run.discard(verdict.index)
        self._ghost_at = None if self._ghost_at == verdict.index else self._ghost_at
        for kind, (first, last, _) in list(self._episodes.items()):
            if kind in REJECTIONS and first == last == verdict.index:
                del self._episodes[kind]
        if self._move and verdict.index in self._move.rejected:
            self._move.mixed = len(self._move.rejected) >= _LASTING
            self._move = self._move if len(self._move.rejected) > 1 else None

    def _follow_move(self, verdict: Verdict, course: _Course, moving: bool) -> None:
        """A move is over once the transients are as before it, and not just as has become usual."""
        if moving and self._move is None:
            self._move = _Move(verdict.index, _median([one.frequency_offset_hz for one in course.recent]))
        if (move := self._move) is None:
            return
        if not verdict.accepted:
            move.rejected.add(verdict.index)
        width_hz, sd_hz = verdict.linewidth_hz or 0, verdict.linewidth_sd_hz or 0
        wider = width_hz - 2 * sd_hz > _STILL_WIDE * (course.usual_width_hz or math.inf)
        apart_hz = abs((verdict.frequency_offset_hz or 0) - (move.frequency_hz or 0))
        back = verdict.accepted and not moving and not wider and apart_hz < self._least_jump_hz(verdict)
        move.calm = move.calm + 1 if back else 0
        if move.calm >= _HOLD and not move.mixed:
            self._move = None

    def _note_movement(self, verdict: Verdict) -> None:
        if verdict.reason == WEAKENED:
            self._dropped_at = verdict.index
        elif verdict.reason == GHOST and not self._follows_a_ghost(verdict):
            jolted = self._dropped_at is not None and verdict.index - self._dropped_at <= _AFTER_A_JOLT
            self._moved_at = self._dropped_at if jolted else None

    def _follows_a_ghost(self, verdict: Verdict) -> bool:
        return self._ghost_at is not None and verdict.index - self._ghost_at <= _GHOSTS_APART

    def _widening(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        width_hz, usual_hz = _trusted_width_hz(verdict), course.usual_width_hz
        if width_hz is None or usual_hz is None:
            return None
        ratio = width_hz / usual_hz
        sd_hz = math.hypot(verdict.linewidth_sd_hz or 0, course.usual_width_sd_hz)
        if not course.settled or ratio < _WIDENED or width_hz - usual_hz < _WIDTH_SIGMAS * sd_hz:
            return None
        # Broader lines are lower too, until they have lasted so long that they are what is usual.
        lasting = any((each.linewidth_hz or 0) > _WIDENED * usual_hz for each in course.recent)
        if (verdict.relative_height or 1) > _LOWERED and not lasting:
            return None
        change = "rose by half" if ratio < _DOUBLED else "doubled" if ratio < 2.5 else "more than doubled"
        message = f"Linewidth {change} at transient {{at}}."
        return _trouble("width", "motion", ratio >= _DOUBLED, message, _MOVE)

    def _shim(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        limit_hz, own_hz = MOST_WIDTH_PPM * self._header.f0_mhz, _trusted_width_hz(verdict)
        if own_hz is None:
            return None
        width_hz = _median([own_hz, *map(_trusted_width_hz, course.recent)]) or own_hz
        sd_hz, usual_hz = verdict.linewidth_sd_hz or 0, course.usual_width_hz or math.inf
        if sd_hz > _MOST_WIDTH_ERROR * width_hz:
            return None
        if self._header.nucleus == "1H" and min(own_hz, width_hz - sd_hz) > EARLY_WIDTH_ROOM * limit_hz:
            message = f"Linewidth is {width_hz:.0f} Hz, over the limit of {limit_hz:.0f} Hz."
            return _trouble(
                "shim",
                "shim",
                width_hz - _SHIM_SIGMAS * sd_hz > EARLY_WIDTH_ROOM * limit_hz,
                message,
                "Shim again.",
            )
        if course.settled and min(own_hz, width_hz - _WIDTH_SIGMAS / 2 * sd_hz) > _WIDENED * usual_hz:
            message = f"Linewidth is {width_hz:.1f} Hz, and was {usual_hz:.1f} Hz at the start."
            return _trouble("shim", "shim", False, message, "Shim again.")
        return None

    def _rejection(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        if verdict.reason is None:
            return None
        if verdict.reason == GHOST:
            moved = replace(REJECTIONS[MOVED], message=REJECTIONS[MOVED].message.format(at=self._moved_at))
            finding = REJECTIONS[GHOST] if self._moved_at is None else moved
            persists = self._moved_at is not None or len(self._run) >= _RUN_TO_STOP
            shown = self._follows_a_ghost(verdict) and persists and verdict.index >= _SETTLED
            return _Trouble(GHOST, finding) if shown else None
        if verdict.reason in (WEAKENED, STRONGER):
            if verdict.relative_height is None or not course.settled:  # no line is known to lose
                return None
            noise = (verdict.linewidth_sd_hz or 0) / (course.usual_width_hz or math.inf)
            if len(self._run) == 1 and abs(verdict.relative_height - 1) < _HEIGHT_MARGIN * noise:
                return None
        grave = len(self._run) >= _RUN_TO_STOP or verdict.reason == DROPOUT
        finding = REJECTIONS.get(verdict.reason, UNREADABLE)
        return _Trouble(verdict.reason, replace(finding, state="stop") if grave else finding)

    def _drift(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        drift_hz = _median([each.frequency_offset_hz for each in (*course.recent, verdict)][-_RECENT:]) or 0
        finding = drift_finding(abs(drift_hz), self._header, self.edited, verdict.residual_water is not None)
        return _Trouble("drift", finding) if finding else None

    def _suppression(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        water, header = verdict.residual_water, self._header
        if water is None:
            meant = header.water_suppressed and header.nucleus == "1H" and verdict.condition not in (UP, DOWN)
            if meant and verdict.linewidth_hz is not None:
                return _trouble(
                    "water", "suppression", True, "Water is not suppressed.", "Adjust the suppression."
                )
            return None
        grave = water > FAILED_WATER
        if course.usual_water is not None and water > max(_WATER_GROWTH * course.usual_water, _LEAST_WATER):
            message = "Water signal grew at transient {at}."
            return _trouble("water", "suppression", grave, message, "Check for movement, and the frequency.")
        if water > POOR_WATER:
            return _trouble("water", "suppression", grave, "Water suppression is poor.", "Adjust it.")
        return None

    def _least_jump_hz(self, verdict: Verdict) -> float:
        # A matched filter finds a frequency twice as precisely as a width.
        noise_hz = _JUMP_SIGMAS * (verdict.linewidth_sd_hz or 0) / 2
        return max(_JUMP_PPM * self._header.f0_mhz, _LEAST_JUMP_HZ, noise_hz)

    def _jump(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        before_hz = _median([each.frequency_offset_hz for each in course.recent if each.linewidth_hz])
        if before_hz is None or verdict.frequency_offset_hz is None or verdict.linewidth_sd_hz is None:
            return None
        if (jump_hz := abs(verdict.frequency_offset_hz - before_hz)) < self._least_jump_hz(verdict):
            return None
        message = f"Frequency jumped by {jump_hz:.0f} Hz at transient {{at}}."
        return _trouble("jump", "motion", False, message, _MOVE)

    def _blindness(self) -> _Trouble | None:
        if self._blind < _BLIND_TO_WATCH:
            return None
        message, advice = "No lines stand out of the noise.", "Check the coil, the voxel and the shim."
        return _trouble("blind", "weak", self._blind >= _BLIND_TO_STOP, message, advice)


def _trusted_width_hz(verdict: Verdict) -> float | None:
    """Added signal, such as lipid, upsets the fitted width."""
    return verdict.linewidth_hz if verdict.reason in (None, WEAKENED) else None


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
