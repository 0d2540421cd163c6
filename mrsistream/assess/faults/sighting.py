"""What a check sees of a fault, and how that is shown steadily from one transient to the next."""

import math
from dataclasses import dataclass

from mrsistream.model.finding import Finding, State, remark

_EASING = 0.7  # a fault that is shown stays so until it is this far under its limit
_HOLD = 4  # and for this many transients more


@dataclass(frozen=True)
class Sighting:
    code: str
    size: float
    """Over the limit for a watch. It is no more than the evidence over what noise could give."""
    stop_size: float
    """Likewise, over the limit for a stop."""
    message: str
    advice: str


def sized(harm: float, watch: float, stop: float, evidence: float = math.inf) -> tuple[float, float]:
    """A sighting's two sizes. `evidence` is 1 where noise ceases to explain it."""
    return min(harm / watch, evidence), min(harm / stop, evidence)


def largest(*sightings: Sighting | None) -> Sighting | None:
    """The gravest; among equals the first."""
    return max(filter(None, sightings), key=lambda one: (one.stop_size >= 1, min(one.size, 1)), default=None)


class Latch:
    """One code's finding, which does not flicker when the fault is near a limit."""

    def __init__(self) -> None:
        self.shown: Finding | None = None
        self._held = 0
        self._past: Finding | None = None

    def update(self, sighting: Sighting | None, index: int) -> None:
        now = self.judge(sighting)
        eases = self.shown and (now is None or (self.shown.state, now.state) == ("stop", "watch"))
        self._held = self._held + 1 if eases else 0
        if not 0 < self._held < _HOLD:
            self.shown = now
        if now:
            self._past = remark(
                now.code, f"Last seen at transient {index}, with no lasting harm: {now.message}"
            )

    def judge(self, sighting: Sighting | None) -> Finding | None:
        if sighting is None or sighting.size < (_EASING if self.shown else 1):
            return None
        stopped = self.shown is not None and self.shown.state == "stop"
        state: State = "stop" if sighting.stop_size >= (_EASING if stopped else 1) else "watch"
        return Finding(sighting.code, state, sighting.message, sighting.advice)

    def conclude(self, sighting: Sighting | None) -> Finding | None:
        return self.judge(sighting) or self._past
