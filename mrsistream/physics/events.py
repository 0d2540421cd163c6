"""What the engines play: a list of events and an acquisition.

Hamiltonians are in Hz, and rho -> U rho U^H with U = exp(-2 pi i H t). A spin at shift d and position r has
H = ((carrier_ppm - d) f0_mhz - gradient . r) Iz + Re(rf) Ix + Im(rf) Iy. The coherence order of an element
is m(row) - m(column), and order -1 is what the receiver sees.
"""

from dataclasses import dataclass

from mrsistream.model.arrays import ComplexArray, FloatArray

Vector = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Slab:
    axis: int
    centre_mm: float
    width_mm: float


@dataclass(frozen=True)
class IdealPulse:
    """A rotation that takes no time, of the spins within `band_ppm` and `slab`, where those are given."""

    flip_deg: float
    phase_rad: float = 0.0
    band_ppm: tuple[float, float] | None = None
    slab: Slab | None = None


@dataclass(frozen=True, eq=False)
class ShapedPulse:
    """Each sample is held for `dwell_s`. An offset in frequency or position is a ramp in the RF's phase."""

    rf_hz: ComplexArray
    """gamma B1 / 2 pi times exp(i phase): 250 Hz for 1 ms turns by 90 degrees."""
    dwell_s: float
    gradient_hz_per_mm: Vector = ZERO
    gradient_shape: FloatArray | None = None
    """A factor on the gradient for each sample, as in GOIA."""

    @property
    def duration_s(self) -> float:
        return self.rf_hz.size * self.dwell_s


@dataclass(frozen=True)
class Delay:
    duration_s: float


@dataclass(frozen=True)
class Gradient:
    """A gradient lobe, played on the sample positions. It takes no time: a Delay beside it does that."""

    area_cycles_per_mm: Vector


@dataclass(frozen=True)
class Crusher:
    """A lobe so strong that only the pathways which all crushers together refocus are seen.

    The areas are in any one unit. It takes no time.
    """

    area: Vector


@dataclass(frozen=True)
class CoherenceFilter:
    """Keeps the listed coherence orders, as ideal crushers or a complete phase cycle would."""

    keep: tuple[int, ...]


Pulse = IdealPulse | ShapedPulse
Event = IdealPulse | ShapedPulse | Delay | Gradient | Crusher | CoherenceFilter


@dataclass(frozen=True)
class Acquisition:
    """Starts when the last event ends. The FID is multiplied by exp(i phase - pi linewidth t)."""

    points: int
    dwell_s: float
    receiver_ppm: float
    phase_rad: float = 0.0
    linewidth_hz: float = 0.0


@dataclass(frozen=True)
class Experiment:
    """One shot."""

    f0_mhz: float
    carrier_ppm: float
    events: tuple[Event, ...]
    acquisition: Acquisition
    tr_s: float | None = None
    """Start from the steady state of shots this far apart; None starts fully relaxed."""


def duration_s(events: tuple[Event, ...]) -> float:
    return sum(event.duration_s for event in events if isinstance(event, ShapedPulse | Delay))
