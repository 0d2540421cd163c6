"""A pulse in its place in a sequence, and the events that play it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.model.errors import InputError
from mrsistream.physics.events import (
    CoherenceFilter,
    Crusher,
    Delay,
    Event,
    Gradient,
    IdealPulse,
    ShapedPulse,
    Slab,
)
from mrsistream.physics.pulses.pulse import CalibratedPulse, PulseSpec, design_pulse
from mrsistream.sequence.custom import Role
from mrsistream.sequence.spec import SequenceSpec


@dataclass(frozen=True, eq=False)
class Step:
    role: Role
    flip_deg: float
    pulse: CalibratedPulse | None
    """None for an ideal pulse."""
    keep: tuple[int, ...] | None
    """The coherence orders that pass on."""
    phase_rad: float = 0.0
    slab: Slab | None = None
    ppm: float | None = None
    """The centre of a frequency-selective pulse."""
    width_ppm: float = 0.0
    """Of the band about `ppm`, when the pulse is ideal."""
    crushers: tuple[Crusher, ...] = ()
    spacing_s: float = 0.0
    """From this pulse's centre to that of the next, or to the first sample."""

    @property
    def played_flip_deg(self) -> float | None:
        """None for a pulse whose peak was set, which gives whatever flip it gives."""
        return self.pulse.flip_deg if self.pulse else self.flip_deg

    @property
    def after_s(self) -> float:
        """From the centre, where an instant pulse would stand, to the end."""
        if self.pulse is None:
            return 0.0
        if self.role == "store":  # played backwards
            return self.pulse.duration_s - self.pulse.isodelay_s
        return self.pulse.isodelay_s if self.role in ("excite", "refocus") else self.pulse.duration_s / 2

    @property
    def before_s(self) -> float:
        return self.pulse.duration_s - self.after_s if self.pulse else 0.0


def calibrated(
    sequence: SequenceSpec, key: str, spec: PulseSpec, flip_deg: float, role: Role
) -> CalibratedPulse:
    try:
        return design_pulse(
            spec, flip_deg, role="excite" if role == "store" else role, folder=sequence.folder
        )
    except InputError as error:
        raise InputError(f"{sequence.name}: {key}: {error}") from None


def slab(sequence: SequenceSpec, turn: int) -> Slab | None:
    """The slab that is selected first (0), second or third."""
    axis = "xyz".index(sequence.slice_order[turn])
    return Slab(axis, 0.0, sequence.voxel_mm[axis]) if sequence.selection_gradients else None


def play(sequence: SequenceSpec, steps: list[Step]) -> tuple[Event, ...]:
    events: list[Event] = []
    for step, next_before_s in zip(steps, [step.before_s for step in steps[1:]] + [0.0], strict=True):
        events += _shaped(sequence, step, step.pulse) if step.pulse else [_ideal(step)]
        if step.keep is not None:
            events.append(CoherenceFilter(step.keep))
        events += step.crushers
        if (free_s := step.spacing_s - step.after_s - next_before_s) > 1e-12:
            events.append(Delay(free_s))
    return tuple(events)


def _ideal(step: Step) -> IdealPulse:
    band = None if step.ppm is None else (step.ppm - step.width_ppm / 2, step.ppm + step.width_ppm / 2)
    return IdealPulse(step.flip_deg, step.phase_rad, band, step.slab)


def _shaped(sequence: SequenceSpec, step: Step, pulse: CalibratedPulse) -> list[Event]:
    """The pulse, with the lobe beside it that leaves no twist of phase across its slab."""
    offset_hz = 0.0 if step.ppm is None else (sequence.carrier_ppm - step.ppm) * sequence.f0_mhz
    event = pulse.event(0.0, offset_hz, step.slab)
    if step.role == "store":  # the conjugate keeps the offset's sign
        shape = None if event.gradient_shape is None else event.gradient_shape[::-1]
        event = replace(event, rf_hz=event.rf_hz[::-1].conj(), gradient_shape=shape)
    event = replace(event, rf_hz=event.rf_hz * np.exp(1j * step.phase_rad))
    if step.slab is None:
        return [event]
    before_s = _gradient_time_s(event, step.before_s)
    after_s = _gradient_time_s(event, event.duration_s) - before_s
    if step.role == "excite":
        return [event, _lobe(event, -after_s)]
    if step.role == "store":
        return [_lobe(event, -before_s), event]
    if step.role == "refocus" and not math.isclose(before_s, after_s, rel_tol=1e-6):
        return [event, _lobe(event, before_s - after_s)]
    return [event]


def _gradient_time_s(event: ShapedPulse, until_s: float) -> float:
    """The gradient's area from the start of the pulse, over its full strength."""
    if event.gradient_shape is None:
        return until_s
    areas = np.concatenate([[0], np.cumsum(event.gradient_shape)]) * event.dwell_s
    return float(np.interp(until_s, np.arange(areas.size) * event.dwell_s, areas))


def _lobe(event: ShapedPulse, time_s: float) -> Gradient:
    x, y, z = (strength * time_s for strength in event.gradient_hz_per_mm)
    return Gradient((x, y, z))
