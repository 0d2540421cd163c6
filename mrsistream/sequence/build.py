"""From a sequence to what the engines play, in the frame of the voxel, whose centre is the origin."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import ScanHeader
from mrsistream.physics import bloch
from mrsistream.physics.events import Acquisition, Experiment, duration_s
from mrsistream.physics.grid import Grid
from mrsistream.physics.pulses.pulse import CalibratedPulse
from mrsistream.sequence.kinds import phase_steps, pulse_steps
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, play
from mrsistream.sequence.suppression import suppression_steps
from mrsistream.sequence.timing import require

__all__ = [
    "build_experiment",
    "grid_scale",
    "phase_steps",
    "pulse_findings",
    "scan_header",
    "shot_steps",
    "voxel_grid",
]

_USUAL_SHIFTS_PPM = (0.5, 8.5)


def build_experiment(
    sequence: SequenceSpec, condition: str | None = None, phase_step: int = 0, *, suppress: bool = True
) -> Experiment:
    """One shot. A singlet at the carrier comes out real and positive at every step of the phase cycle.

    `condition` None is the sequence's first. In the standard sequences one coherence filter follows each
    pulse, so an unwanted pathway is played by changing the filters, and the phase cycle then acts on it.
    """
    steps, cycle_rad = _shot(sequence, condition, phase_step, suppress)
    events = play(sequence, steps)
    shot_ms = 1000 * (duration_s(events) + sequence.points * sequence.dwell_s)
    require(sequence, "tr_ms", sequence.tr_ms, shot_ms, f", with {sequence.points} points")
    acquisition = _acquisition(sequence, _receiver_zero_rad(sequence) + cycle_rad)
    return Experiment(sequence.f0_mhz, sequence.carrier_ppm, events, acquisition, sequence.tr_ms / 1000)


def shot_steps(sequence: SequenceSpec, condition: str | None = None, *, suppress: bool = True) -> list[Step]:
    """The pulses of one shot, with their roles and spacings."""
    return _shot(sequence, condition, 0, suppress)[0]


def pulse_findings(sequence: SequenceSpec) -> list[Finding]:
    """What is doubtful about the pulses, such as an amplitude under the adiabatic threshold."""
    steps = shot_steps(sequence, suppress=False)
    found = [finding for step in steps if step.pulse for finding in step.pulse.findings]
    axes = [
        step.slab and step.slab.axis
        for step in steps
        if step.role == "refocus" and step.pulse and step.pulse.adiabatic
    ]
    if any(axes.count(axis) % 2 for axis in axes):
        found.append(
            doubt(
                "pulse", "an adiabatic refocusing pulse has no partner on its axis, so its echo is dephased"
            )
        )
    return list(dict.fromkeys(found))


def _shot(
    sequence: SequenceSpec, condition: str | None, phase_step: int, suppress: bool
) -> tuple[list[Step], float]:
    if condition is not None and condition not in sequence.conditions:
        known = ", ".join(filter(None, sequence.conditions)) or "none"
        raise InputError(f"{sequence.name}: has no edit condition {condition!r}; it has {known}")
    steps, cycle_rad = pulse_steps(sequence, condition or sequence.conditions[0], phase_step)
    return (suppression_steps(sequence, steps[0], condition) if suppress else []) + steps, cycle_rad


def _acquisition(sequence: SequenceSpec, phase_rad: float) -> Acquisition:
    return Acquisition(sequence.points, sequence.dwell_s, sequence.receiver_ppm, phase_rad)


def _receiver_zero_rad(sequence: SequenceSpec) -> float:
    """What a scanner's adjustment does: play the first shot on a singlet, and take away its phase."""
    steps, cycle_rad = _shot(sequence, None, 0, suppress=False)
    # An editing pulse near the carrier would take away the signal whose phase is wanted.
    steps = [
        replace(step, pulse=None, flip_deg=0.0) if step.role == "invert" and step.ppm is not None else step
        for step in steps
    ]
    shot = Experiment(
        sequence.f0_mhz, sequence.carrier_ppm, play(sequence, steps), _acquisition(sequence, cycle_rad)
    )
    signal = complex(bloch.play(shot, sequence.carrier_ppm, np.zeros(3)).transverse)
    # A multiple-quantum filter passes no singlet: it gets the phase that suits a plain 90 degree pulse.
    return -cmath.phase(signal) if abs(signal) > 1e-6 else math.pi / 2


def voxel_grid(
    sequence: SequenceSpec, positions_per_axis: int = 0, shifts_ppm: Iterable[float] = ()
) -> Grid | None:
    """Positions that hold the displaced slabs of 0.5 to 8.5 ppm and of `shifts_ppm`, with their edges.

    An axis gets more than `positions_per_axis` where its pulses need that, and one if it is not selected.
    None where position plays no part.
    """
    steps = shot_steps(sequence, suppress=False)
    held_ppm = np.array([sequence.carrier_ppm, *_USUAL_SHIFTS_PPM, *shifts_ppm])
    offsets_hz = (sequence.carrier_ppm - held_ppm) * sequence.f0_mhz
    x, y, z = (
        width_mm * _axis_positions(steps, axis, offsets_hz, positions_per_axis)
        for axis, width_mm in enumerate(sequence.voxel_mm)
    )
    return Grid((x, y, z)) if x.size * y.size * z.size > 1 else None


def grid_scale(sequence: SequenceSpec, grid: Grid | None) -> float:
    """The factor from the mean over `voxel_grid` to signal per nominal voxel, where a perfect box gives 1."""
    if grid is None:
        return 1.0
    return math.prod(
        float(positions[1] - positions[0]) * positions.size / width_mm
        for positions, width_mm in zip(grid.positions_mm, sequence.voxel_mm, strict=True)
        if positions.size > 1
    )


def _axis_positions(steps: list[Step], axis: int, offsets_hz: FloatArray, at_least: int) -> FloatArray:
    """In slab widths."""
    pulses = [step.pulse for step in steps if step.pulse and step.slab and step.slab.axis == axis]
    if not pulses:
        return np.zeros(1)
    # An edge is about as wide as one over the time-bandwidth product.
    products = [pulse.bandwidth_hz * pulse.duration_s for pulse in pulses]
    reach = 0.5 + max(0.3, 3 / min(products))
    centres = offsets_hz / min(pulse.bandwidth_hz * _weakest_gradient(pulse) for pulse in pulses)
    low, high = centres.min() - reach, centres.max() + reach
    count = max(at_least, math.ceil((high - low) * min(1.5 * max(products), 32)))
    positions: FloatArray = low + (high - low) * (np.arange(count) + 0.5) / count
    return positions


def _weakest_gradient(pulse: CalibratedPulse) -> float:
    """As a share of the peak. Off resonance, a GOIA slab smears as far as its weakest gradient takes it."""
    return 1.0 if pulse.gradient_shape is None else max(0.1, float(np.abs(pulse.gradient_shape).min()))


def scan_header(sequence: SequenceSpec) -> ScanHeader:
    """The header of a single-coil scan of a voxel at the isocentre. An axis that is not selected is 10 m."""
    steps = shot_steps(sequence, suppress=False)
    selected = {step.slab.axis for step in steps if step.slab}
    x, y, z = (size if axis in selected else 10_000.0 for axis, size in enumerate(sequence.voxel_mm))
    return ScanHeader(
        f0_mhz=sequence.f0_mhz,
        dwell_s=sequence.dwell_s,
        points=sequence.points,
        receiver_ppm=sequence.receiver_ppm,
        te_ms=1000 * steps[0].spacing_s if sequence.kind == "fid" else sequence.te_ms or None,
        tr_ms=sequence.tr_ms,
        tm_ms=sequence.tm_ms,
        sequence=sequence.name,
        water_suppressed=sequence.suppression not in ("none", "cycling"),
        expected_transients=sequence.transients,
        affine_mm=((x, 0, 0, 0), (0, y, 0, 0), (0, 0, z, 0), (0, 0, 0, 1)),
    )
