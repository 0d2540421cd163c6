"""Outer-volume saturation: a band on each side of the voxel, on each of its axes."""

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.physics import bloch
from mrsistream.physics.events import Acquisition, Experiment, Slab
from mrsistream.physics.pulses.pulse import PulseSpec
from mrsistream.scanner.hardware import Hardware
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, calibrated, play

_PULSE = PulseSpec(shape="sinc", duration_ms=3.0, time_bandwidth=16)
_SPACING_S = 0.004
_LEAD_S = 0.002  # from the last band's turn to the excitation


def outer_volume_mz(
    hardware: Hardware,
    sequence: SequenceSpec,
    axis: int,
    positions_mm: FloatArray,
    shift_ppm: FloatArray,
    b1_scale: FloatArray,
    t1_s: float,
) -> FloatArray:
    """(shifts, B1 scales, positions): the Mz that one axis's two bands leave at the excitation.

    Positions are from the voxel's centre. The bands are played in the slice order, each with a spoiler.
    """
    shift, b1, along_mm = (np.atleast_1d(values) for values in (shift_ppm, b1_scale, positions_mm))
    shape = (shift.size, b1.size, along_mm.size)
    if not hardware.outer_volume_saturation:
        return np.ones(shape)
    thickness_mm = hardware.saturation_thickness_mm
    centre_mm = sequence.voxel_mm[axis] / 2 + hardware.saturation_gap_mm + thickness_mm / 2
    later_s = 2 * _SPACING_S * (2 - sequence.slice_order.index("xyz"[axis])) + _LEAD_S
    pulse = (
        calibrated(sequence, "saturation", _PULSE, 90, "saturate") if sequence.pulses == "shaped" else None
    )
    mz = np.ones(shape)
    for side, spacing_s in ((-1, _SPACING_S), (1, _SPACING_S + later_s)):
        # Each band is played about its own centre, where its pulse needs no ramp of phase.
        step = Step("saturate", 90.0, pulse, (0,), slab=Slab(axis, 0.0, thickness_mm))
        acquisition = Acquisition(sequence.points, sequence.dwell_s, sequence.receiver_ppm)
        shot = Experiment(sequence.f0_mhz, sequence.carrier_ppm, play(sequence, [step]), acquisition)
        points_mm = np.outer(along_mm - side * centre_mm, np.eye(3)[axis])
        mz *= bloch.play(shot, shift[:, None, None], points_mm, b1_scale=b1[:, None]).longitudinal
        mz = 1 - (1 - mz) * np.exp(-spacing_s / t1_s)
    return mz
