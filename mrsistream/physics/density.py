"""The density-matrix engine: the lines and the FID of coupled spins. See docs/methods/engines.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.physics.bloch import DEFAULT_TOLERANCE
from mrsistream.physics.events import Acquisition, Experiment
from mrsistream.physics.grid import Grid
from mrsistream.physics.pathways import without_crushers
from mrsistream.physics.player import Player
from mrsistream.physics.spins import SpinSystem

ENGINE_VERSION = 1
"""Raised whenever a result changes, so that caches are not trusted past it."""
_TOLERANCE_RANGE = (1e-8, 0.1)
_ORIGIN = Grid.midpoints((0, 0, 0), 1)


@dataclass(frozen=True, eq=False)
class Lines:
    frequency_hz: FloatArray
    """From the receiver."""
    amplitude: ComplexArray
    """(sums over x, over y, over z, lines), in the receiver's phase."""
    t2_s: float

    def fid(self, acquisition: Acquisition) -> ComplexArray:
        """(sums over x, over y, over z, points)."""
        rate = 2j * np.pi * self.frequency_hz - 1 / self.t2_s - np.pi * acquisition.linewidth_hz
        # Sample q n + r is a power for q times a power for r, which makes the sum over lines one product.
        run = math.isqrt(acquisition.points) + 1
        fine, coarse = (_powers(np.exp(rate * acquisition.dwell_s * step), run) for step in (1, run))
        *sums, count = self.amplitude.shape
        rows = [((coarse * row) @ fine.T).ravel() for row in self.amplitude.reshape(math.prod(sums), count)]
        return np.reshape(rows, (*sums, -1))[..., : acquisition.points]


def _powers(base: ComplexArray, count: int) -> ComplexArray:
    powers = np.ones((count, base.size), complex)
    for power in range(1, count):
        np.multiply(powers[power - 1], base, out=powers[power])
    return powers


def simulate_fid(
    experiment: Experiment,
    systems: Sequence[SpinSystem],
    grid: Grid | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
) -> ComplexArray:
    """The systems' summed signal, as the mean over the grid. A proton after an ideal 90 degrees gives 1."""
    fid = np.zeros(experiment.acquisition.points, complex)
    for system in systems:
        lines = simulate_lines(experiment, system, grid, tolerance=tolerance)
        fid += lines.fid(experiment.acquisition).reshape(fid.shape)
    return fid


def simulate_lines(
    experiment: Experiment,
    system: SpinSystem,
    grid: Grid | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    b1_scale: float = 1.0,
) -> Lines:
    """Ideal pulses and delays are exact; `tolerance` is the error that a shaped pulse may bring."""
    least, most = _TOLERANCE_RANGE
    if not least <= tolerance <= most:
        raise InputError(f"tolerance: must be from {least:g} to {most:g} (got {tolerance:g})")
    grid = grid or _ORIGIN
    player = Player(experiment, system, grid, tolerance, b1_scale)
    sums = [len(grid.axis_weights(axis)) for axis in range(3)]
    played = [player.play(events) for events in without_crushers(experiment.events, len(system.shifts_ppm))]
    heard = [one for one in played if one is not None]
    if not heard:
        return Lines(np.zeros(0), np.zeros((*sums, 0), complex), system.t2_s)
    acquisition = experiment.acquisition
    frequency_hz = heard[0][0] + (acquisition.receiver_ppm - experiment.carrier_ppm) * experiment.f0_mhz
    amplitude = (
        np.sum([one[1] for one in heard], axis=0) * system.multiplicity * np.exp(1j * acquisition.phase_rad)
    )
    return Lines(frequency_hz, amplitude, system.t2_s)
