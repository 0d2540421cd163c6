"""The means that the checks look at: of the latest transients, of those accepted, and of a phase cycle."""

from collections import deque
from dataclasses import dataclass
from statistics import median

from mrsistream.assess.faults.interference import quarter_powers
from mrsistream.assess.faults.sighting import Sighting
from mrsistream.model.arrays import ComplexArray, FloatArray

RECENT, START = 4, 8


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over transients."""

    count: int
    fid: ComplexArray
    powers: FloatArray
    """For tones, which cancel in `fid`."""
    spike_energy: float

    @classmethod
    def of(cls, fid: ComplexArray, points: int, spike_energy: float) -> "Tally":
        return cls(1, fid.astype(complex), quarter_powers(fid[:points]), spike_energy)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.fid + other.fid,
            self.powers + other.powers,
            self.spike_energy + other.spike_energy,
        )

    @property
    def mean(self) -> ComplexArray:
        return self.fid / self.count


class Course:
    """Of one edit condition, or one step of a series."""

    def __init__(self) -> None:
        self._recent: deque[Tally] = deque(maxlen=RECENT)
        self._rejected: Tally | None = None
        self._run = 0
        self.count = 0
        self.accepted: Tally | None = None
        """Less the first few, which are accepted before there is anything to hold them against."""
        self.start: Tally | None = None
        """Those accepted among the first few."""
        self.cycle: ComplexArray | None = None
        """The mean over the last whole phase cycle."""
        self.cycled = False
        self.lasting: list[Sighting] = []
        self.in_average: list[Sighting] = []
        self.last_index = 0
        self._steps: set[int] = set()
        self._cycle_sum: Tally | None = None

    def add(self, one: Tally, accepted: bool, phase_step: int | None) -> None:
        self.count += 1
        if accepted and self.count > RECENT:
            self.accepted = self.accepted + one if self.accepted else one
        if accepted and self.count <= START:
            self.start = self.start + one if self.start else one
        # A lone rejected transient is no lasting fault. A second one brings the first in with it.
        self._run = 0 if accepted else self._run + 1
        if self._run == 2 and self._rejected:
            self._recent.append(self._rejected)
        if self._run == 1:
            self._rejected = one
        else:
            self._recent.append(one)
        if phase_step is not None:
            self._follow_cycle(one, phase_step)

    @property
    def recent(self) -> Tally | None:
        latest = list(self._recent)
        return sum(latest[1:], latest[0]) if latest else None

    @property
    def recent_spike_energy(self) -> float:
        """What most of the latest transients have."""
        energies = sorted(one.spike_energy for one in self._recent)
        return median(energies[:-1]) if len(energies) > 1 else 0.0

    @property
    def awaits_cycle(self) -> bool:
        """Whether a phase cycle may yet cancel what is seen."""
        return self.cycle is None and bool(self._steps) and (self.cycled or self.count == 1)

    def _follow_cycle(self, one: Tally, step: int) -> None:
        if step in self._steps and self._cycle_sum:
            self.cycle, self._cycle_sum, self._steps = self._cycle_sum.mean, None, set()
        self._steps.add(step)
        self._cycle_sum = self._cycle_sum + one if self._cycle_sum else one
        self.cycled |= len(self._steps) > 1
