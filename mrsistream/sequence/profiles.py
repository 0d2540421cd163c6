"""What each selective pulse does across its slab."""

from dataclasses import replace

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.physics import bloch
from mrsistream.physics.events import Acquisition, Experiment
from mrsistream.sequence.build import shot_steps
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, play


def slice_profile(
    sequence: SequenceSpec, axis: int, shift_ppm: float, positions_mm: FloatArray
) -> FloatArray:
    """The size of an uncoupled proton's signal along a line through the voxel, from that axis's pulses alone.

    Every other pulse is taken as perfect, so a slab that is displaced on another axis does not dim this one.
    """
    steps = [
        step if step.slab and step.slab.axis == axis else _perfect(step)
        for step in shot_steps(sequence, suppress=False)
    ]
    acquisition = Acquisition(sequence.points, sequence.dwell_s, sequence.receiver_ppm)
    shot = Experiment(sequence.f0_mhz, sequence.carrier_ppm, play(sequence, steps), acquisition)
    profile: FloatArray = np.abs(
        bloch.play(shot, shift_ppm, np.outer(positions_mm, np.eye(3)[axis])).transverse
    )
    return profile


def displacement_per_ppm(sequence: SequenceSpec, step: Step) -> float | None:
    """In mm: the shift in Hz over the pulse's bandwidth, times the slab's width. None without a slab."""
    if step.slab is None:
        return None
    return step.slab.width_mm * sequence.f0_mhz / step.pulse.bandwidth_hz if step.pulse else 0.0


def _perfect(step: Step) -> Step:
    return replace(step, pulse=None, slab=None)
