"""Which pulses make the signal of a readout.

Files before version 1.5 do not say what a pulse is for, and later ones need not. So the coherence pathway is
found as the spins find it: the strongest of those that the gradients leave in phase.
"""

import math
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrsistream.io.pulseq.events import Events, Pulse, Readout
from mrsistream.model.arrays import FloatArray

_SPOILED_PER_M = 100.0  # a turn in a centimetre
_LONGEST_ECHO_S = 2.0
_MOST_PULSES = 64
_DECAY_S = 0.5
_LEAST_SINE = 0.02  # no real pulse is exactly 180 degrees


@dataclass(frozen=True)
class Echo:
    pulses: tuple[Pulse, ...]
    """From the excitation on."""
    orders: tuple[int, ...]
    """The coherence order after each: 1 in the readout, and 0 while it is stored along z."""
    readout: Readout

    @property
    def _edges_s(self) -> FloatArray:
        return np.array([*(pulse.centre_s for pulse in self.pulses), self.readout.start_s])

    @property
    def top_s(self) -> float:
        """When all frequencies are in phase. For an FID, at the pulse."""
        return self.readout.start_s - float(np.diff(self._edges_s) @ self.orders)

    @property
    def tm_s(self) -> float:
        return float(np.diff(self._edges_s) @ np.equal(self.orders, 0))

    @property
    def te_s(self) -> float:
        """As NIfTI-MRS has it: to the top of an echo, or to the start of an FID."""
        end_s = self.top_s if len(self.pulses) > 1 else self.readout.start_s
        return end_s - self.pulses[0].centre_s - self.tm_s

    def winding(self, events: Events) -> FloatArray:
        """What the gradients leave at the readout, in turns per metre."""
        return np.asarray(self.orders @ np.diff(events.gradients.area(self._edges_s), axis=0))

    def b_s_mm2(self, events: Events) -> float:
        """The integral of (2 pi k)^2."""
        total, wound = 0.0, np.zeros(3)
        for start_s, end_s, order in zip(self._edges_s, self._edges_s[1:], self.orders, strict=False):
            times_s = np.linspace(start_s, end_s, 256)
            area = events.gradients.area(times_s)
            k = wound + order * (area - area[0])
            total, wound = total + float(np.trapezoid((k**2).sum(axis=1), times_s)), k[-1]
        return total * (2 * np.pi) ** 2 / 1e6


def pulses_before(events: Events, start_s: float, end_s: float) -> list[Pulse]:
    first, last = (bisect(events.pulses, at, key=lambda pulse: pulse.centre_s) for at in (start_s, end_s))
    return [pulse for pulse in events.pulses[first:last] if pulse.flip_deg]


def echo_of(readout: Readout, events: Events) -> Echo | None:
    """None if nothing is excited, or all of it is spoiled."""
    pulses = pulses_before(events, readout.start_s - _LONGEST_ECHO_S, readout.start_s)[-_MOST_PULSES:]
    for _, echo in sorted(_pathways(pulses, readout), key=lambda found: -found[0]):
        if np.linalg.norm(echo.winding(events)) < _SPOILED_PER_M:
            return echo
    return None


def _pathways(pulses: list[Pulse], readout: Readout) -> Iterator[tuple[float, Echo]]:
    """From each pulse, the spin echo of all later ones and the stimulated echo, with their strengths."""

    def sine(pulse: Pulse, part: float = 1) -> float:
        return max(abs(math.sin(math.radians(part * pulse.flip_deg))), _LEAST_SINE)

    for index, first in enumerate(pulses):
        later = [pulse for pulse in pulses[index + 1 :] if not pulse.is_narrow]
        left = sine(first) * math.exp((first.centre_s - readout.start_s) / _DECAY_S)
        orders = tuple((-1) ** count for count in range(len(later), -1, -1))
        # Where an echo and the last pulse's own FID are alike, the echo is what was meant.
        refocused = math.prod(sine(pulse, 0.5) ** 2 for pulse in later) if later else 0.5
        yield left * refocused, Echo((first, *later), orders, readout)
        if len(later) >= 2:
            stored = 0.5 * sine(later[0]) * sine(later[-1])
            yield left * stored, Echo((first, later[0], later[-1]), (-1, 0, 1), readout)
