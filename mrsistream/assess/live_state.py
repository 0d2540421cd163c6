"""Good, watch or stop, in a radiographer's words. See docs/methods/live-state.md."""

import math
from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

from mrsistream.averaging.outliers import DROPOUT, GHOST, LIPID, SPIKE, STRONGER, WATER, WEAKENED
from mrsistream.averaging.results import Verdict
from mrsistream.model.scan import ScanHeader
from mrsistream.model.scheme import DOWN, UP
from mrsistream.spectrum.quality import MOST_WIDTH_PPM

State = Literal["good", "watch", "stop"]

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
_DRIFT_PPM, _FAR_DRIFT_PPM = 0.12, 0.25
_WATER_GROWTH, _LEAST_WATER, _POOR_WATER, _FAILED_WATER = 5.0, 10.0, 100.0, 500.0
_BLIND_TO_WATCH, _BLIND_TO_STOP = 16, 64
_REJECTIONS = {
    WEAKENED: "Signal dropped at transient {at}: check for movement",
    STRONGER: "Signal rose at transient {at}: check for movement",
    LIPID: "Fat signal at transient {at}: check for movement towards the scalp",
    WATER: "Water suppression failed at transient {at}: check for movement, and the frequency",
    GHOST: "Stray signal from transient {at}: check for movement, and the shim",
    SPIKE: "Spike at transient {at}: check for loose metal or cables",
    DROPOUT: "No signal at transient {at}: check the coil and its plug",
}
_UNREADABLE = "Transient {at} cannot be read: check the export from the scanner"


@dataclass(frozen=True)
class Status:
    state: State
    reason: str


class _Trouble(NamedTuple):
    kind: str
    state: State
    words: str
    """{at} stands for the transient at which this kind of trouble began."""


@dataclass
class _Course:
    """What one edit condition has shown."""

    start: dict[int, Verdict] = field(default_factory=dict)
    recent: deque[Verdict] = field(default_factory=lambda: deque(maxlen=_RECENT))
    usual_width_hz: float | None = None
    usual_width_sd_hz: float = 0.0
    usual_water: float | None = None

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
        self.status = Status("good", "Waiting for the first transient")

    def observe(self, verdict: Verdict) -> Status:
        """Take the verdict on a transient that has just arrived."""
        course = self._courses.setdefault(verdict.condition, _Course())
        self._run = set() if verdict.accepted else {*sorted(self._run)[-_RUN_TO_STOP:], verdict.index}
        self._blind = self._blind + 1 if verdict.linewidth_hz is None else 0
        self._note_movement(verdict)
        # The most telling first: of two that are equally grave, the earlier in this list is shown.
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
        self._episodes |= {kind: held for kind, held in past.items() if verdict.index - held[1] < _HOLD}
        if len(course.start) < _START:
            course.note_start(verdict)
        course.recent.append(verdict)
        self._ghost_at = verdict.index if verdict.reason == GHOST else self._ghost_at
        return self._conclude(verdict.index)

    def revise(self, verdict: Verdict) -> Status:
        """Take a second opinion on an earlier transient. It can end an alarm, but raises none."""
        course = self._courses.get(verdict.condition)
        if course and verdict.index in course.start:
            course.note_start(verdict)
        if verdict.accepted:
            self._run.discard(verdict.index)
            self._ghost_at = None if self._ghost_at == verdict.index else self._ghost_at
            for kind, (first, last, _) in list(self._episodes.items()):
                if kind in _REJECTIONS and first == last == verdict.index:
                    del self._episodes[kind]
                    self._conclude(max(each.recent[-1].index for each in self._courses.values()))
        return self.status

    def _note_movement(self, verdict: Verdict) -> None:
        if verdict.reason == WEAKENED:
            self._dropped_at = verdict.index
        elif verdict.reason == GHOST and not self._follows_a_ghost(verdict):
            jolted = self._dropped_at is not None and verdict.index - self._dropped_at <= _AFTER_A_JOLT
            self._moved_at = self._dropped_at if jolted else None

    def _follows_a_ghost(self, verdict: Verdict) -> bool:
        return self._ghost_at is not None and verdict.index - self._ghost_at <= _GHOSTS_APART

    def _conclude(self, now: int) -> Status:
        # What has stopped happening is only worth watching.
        shown = [
            Status(trouble.state if last == now else "watch", trouble.words.format(at=first))
            for first, last, trouble in self._episodes.values()
        ]
        calm = Status("good", "No lines yet: too early to judge" if self._blind else "The scan is steady")
        self.status = max(shown, key=lambda status: status.state == "stop", default=calm)
        return self.status

    def _widening(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        width_hz, usual_hz = _trusted_width_hz(verdict), course.usual_width_hz
        if width_hz is None or usual_hz is None:
            return None
        ratio = width_hz / usual_hz
        sd_hz = math.hypot(verdict.linewidth_sd_hz or 0, course.usual_width_sd_hz)
        if ratio < _WIDENED or width_hz - usual_hz < _WIDTH_SIGMAS * sd_hz:
            return None
        # Broader lines are lower too, until they have lasted so long that they are what is usual.
        lasting = any((each.linewidth_hz or 0) > _WIDENED * usual_hz for each in course.recent)
        if (verdict.relative_height or 1) > _LOWERED and not lasting:
            return None
        change = "rose by half" if ratio < _DOUBLED else "doubled" if ratio < 2.5 else "more than doubled"
        words = f"Linewidth {change} at transient {{at}}: check for movement"
        return _Trouble("width", "watch" if ratio < _DOUBLED else "stop", words)

    def _shim(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        limit_hz, own_hz = MOST_WIDTH_PPM * self._header.f0_mhz, _trusted_width_hz(verdict)
        if self._header.nucleus != "1H" or own_hz is None or own_hz <= limit_hz:
            return None
        width_hz = _median([own_hz, *map(_trusted_width_hz, course.recent)]) or own_hz
        sd_hz = verdict.linewidth_sd_hz or 0
        if width_hz - sd_hz <= limit_hz or sd_hz > _MOST_WIDTH_ERROR * width_hz:
            return None
        words = f"Linewidth is {width_hz:.0f} Hz, over the limit of {limit_hz:.0f} Hz: shim again"
        return _Trouble("shim", "stop" if width_hz - _SHIM_SIGMAS * sd_hz > limit_hz else "watch", words)

    def _rejection(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        if verdict.reason is None:
            return None
        if verdict.reason == GHOST:
            moved = f"The spectrum has changed since transient {self._moved_at}: check the voxel's position"
            words = _REJECTIONS[GHOST] if self._moved_at is None else moved
            return _Trouble(GHOST, "watch", words) if self._follows_a_ghost(verdict) else None
        if verdict.reason in (WEAKENED, STRONGER):
            if verdict.relative_height is None:  # no line was seen, so there is none to lose
                return None
            noise = (verdict.linewidth_sd_hz or 0) / (course.usual_width_hz or math.inf)
            if len(self._run) == 1 and abs(verdict.relative_height - 1) < _HEIGHT_MARGIN * noise:
                return None
        grave = len(self._run) >= _RUN_TO_STOP or verdict.reason == DROPOUT
        words = _REJECTIONS.get(verdict.reason, _UNREADABLE)
        return _Trouble(verdict.reason, "stop" if grave else "watch", words)

    def _drift(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        if verdict.residual_water is None:  # nothing is suppressed, so alignment repairs any drift
            return None
        drift_hz = _median([each.frequency_offset_hz for each in (*course.recent, verdict)][-_RECENT:]) or 0
        drift_ppm = abs(drift_hz) / self._header.f0_mhz
        if drift_ppm < _DRIFT_PPM:
            return None
        words = f"Frequency is off by {abs(drift_hz):.0f} Hz, which spoils water suppression: adjust it"
        return _Trouble("drift", "stop" if drift_ppm > _FAR_DRIFT_PPM else "watch", words)

    def _suppression(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        water, header = verdict.residual_water, self._header
        if water is None:
            meant = header.water_suppressed and header.nucleus == "1H" and verdict.condition not in (UP, DOWN)
            if meant and verdict.linewidth_hz is not None:
                return _Trouble("water", "stop", "Water is not suppressed: adjust the suppression")
            return None
        state: State = "stop" if water > _FAILED_WATER else "watch"
        if course.usual_water is not None and water > max(_WATER_GROWTH * course.usual_water, _LEAST_WATER):
            words = "Water signal grew at transient {at}: check for movement, and the frequency"
            return _Trouble("water", state, words)
        if water > _POOR_WATER:
            return _Trouble("water", state, "Water suppression is poor: adjust it")
        return None

    def _jump(self, verdict: Verdict, course: _Course) -> _Trouble | None:
        before_hz = _median([each.frequency_offset_hz for each in course.recent if each.linewidth_hz])
        if before_hz is None or verdict.frequency_offset_hz is None or verdict.linewidth_sd_hz is None:
            return None
        jump_hz = abs(verdict.frequency_offset_hz - before_hz)
        # A matched filter finds a frequency twice as precisely as a width.
        noise_hz = _JUMP_SIGMAS * verdict.linewidth_sd_hz / 2
        if jump_hz < max(_JUMP_PPM * self._header.f0_mhz, _LEAST_JUMP_HZ, noise_hz):
            return None
        words = f"Frequency jumped by {jump_hz:.0f} Hz at transient {{at}}: check for movement"
        return _Trouble("jump", "watch", words)

    def _blindness(self) -> _Trouble | None:
        if self._blind < _BLIND_TO_WATCH:
            return None
        words = "No lines stand out of the noise: check the coil, the voxel and the shim"
        return _Trouble("blind", "stop" if self._blind >= _BLIND_TO_STOP else "watch", words)


def _trusted_width_hz(verdict: Verdict) -> float | None:
    """Added signal, such as lipid, upsets the fitted width."""
    return verdict.linewidth_hz if verdict.reason in (None, WEAKENED) else None


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
