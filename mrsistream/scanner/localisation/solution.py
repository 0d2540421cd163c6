"""The spectrum of each compartment's solution, split by shift so that each part can have its own voxel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.io.cache import ArrayCache, content_key
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import WATER_PPM
from mrsistream.phantom.phantom import WATER, Phantom, Solute
from mrsistream.physics import bloch
from mrsistream.physics.density import ENGINE_VERSION, Lines, simulate_lines
from mrsistream.physics.events import Experiment
from mrsistream.physics.grid import Grid
from mrsistream.physics.molecules.molecule import find_molecule, width_decay
from mrsistream.physics.spins import SpinSystem
from mrsistream.scanner.localisation.response import mz_at_excitation

_WORTH_CACHING_SPINS = 4


@dataclass(frozen=True)
class Species:
    """One spin system of one solute, at the shifts that the scanner sees."""

    solute: Solute
    system: SpinSystem
    width_ppm: float


def species_of(phantom: Phantom) -> list[list[Species]]:
    """By compartment. A scanner tunes to the water, so in a cool phantom every other line lies lower."""
    water_ppm = find_molecule(WATER).spin_systems(phantom.temperature_c)[0].shifts_ppm[0]

    def of_solute(solute: Solute) -> Iterator[Species]:
        for width_ppm, systems in solute.molecule.systems_by_width(phantom.temperature_c).items():
            for system in systems:
                shifts_ppm = tuple(shift + WATER_PPM - water_ppm for shift in system.shifts_ppm)
                yield Species(solute, replace(system, shifts_ppm=shifts_ppm), width_ppm)

    return [
        [one for solute in compartment.solutes if solute.concentration_mm > 0 for one in of_solute(solute)]
        for compartment in phantom.compartments
    ]


def choose_nodes(species: list[list[Species]], gap_ppm: float) -> FloatArray:
    """Shifts at which to work out the voxel: so many of the solutes' own that none lies in a wider gap."""
    shifts = sorted(
        {
            shift
            for group in species
            for one in group
            if one.solute.name != WATER
            for shift in one.system.shifts_ppm
        }
    )
    nodes = shifts[:1]
    for shift, following in zip(shifts[1:], [*shifts[2:], np.inf], strict=False):
        if following - nodes[-1] > gap_ppm:
            nodes.append(shift)
    return np.array(nodes or [WATER_PPM])


def node_shares(shifts_ppm: FloatArray, nodes_ppm: FloatArray) -> FloatArray:
    """(nodes, shifts): linear interpolation."""
    return np.array([np.interp(shifts_ppm, nodes_ppm, row) for row in np.eye(nodes_ppm.size)])


def singlet_signal(
    experiment: Experiment, shifts_ppm: FloatArray, grid: Grid | None, b1_scale: float
) -> ComplexArray:
    singlets = (SpinSystem((shift,), ((0.0,),)) for shift in shifts_ppm.tolist())
    return np.array(
        [simulate_lines(experiment, one, grid, b1_scale=b1_scale).amplitude.sum() for one in singlets]
    )


class Spectra:
    """Density-matrix spectra under one shot's pulses, each as a multiple of what a singlet would give."""

    def __init__(self, bare: Experiment, plain: Experiment, nodes_ppm: FloatArray, b1_scale: float) -> None:
        """`bare` is the shot without suppression, and `plain` the one whose slice profiles will be used."""
        self._bare, self._plain = replace(bare, tr_s=None), replace(plain, tr_s=None)
        self._nodes_ppm, self._b1_scale = nodes_ppm, b1_scale
        self._known: dict[tuple[SpinSystem, Grid | None], Lines] = {}
        self._singlets: dict[Grid | None, ComplexArray] = {}
        self._cache = ArrayCache()

    def of(self, species: list[Species], grid: Grid | None, prepared: Experiment) -> ComplexArray:
        """(nodes + 1, points) in micromoles of protons per cubic millimetre. The last row is water.

        Water is left fully relaxed and unsuppressed, as that depends on where it lies.
        """
        acquisition, f0_mhz = self._bare.acquisition, self._bare.f0_mhz
        time_s = time_axis_s(acquisition.points, acquisition.dwell_s)
        if grid not in self._singlets:
            self._singlets[grid] = singlet_signal(
                self._plain, np.append(self._nodes_ppm, WATER_PPM), grid, self._b1_scale
            )
        fids = np.zeros((self._nodes_ppm.size + 1, acquisition.points), complex)
        for one, left in zip(species, self._left_by_relaxation(species, prepared), strict=True):
            lines = self._lines(one.system, grid)
            line_ppm = acquisition.receiver_ppm - lines.frequency_hz / f0_mhz
            shares = np.zeros((len(fids), line_ppm.size))
            if one.solute.name == WATER:
                shares[-1] = left
            else:
                shares[:-1] = node_shares(line_ppm, self._nodes_ppm) * np.interp(
                    line_ppm, sorted(one.system.shifts_ppm), left
                )
            used = shares.any(axis=1)
            parts = Lines(
                lines.frequency_hz, (shares[used] * lines.amplitude.ravel())[None, None], one.solute.t2_s
            )
            if used.any():
                fids[used] += (
                    parts.fid(acquisition)[0, 0]
                    * width_decay(one.width_ppm, f0_mhz, time_s)
                    * one.solute.concentration_mm
                    * 1e-3
                )
        singlets = self._singlets[grid][:, None]
        return np.divide(fids, singlets, out=np.zeros_like(fids), where=np.abs(singlets) > 1e-9)

    def _lines(self, system: SpinSystem, grid: Grid | None) -> Lines:
        def compute() -> ComplexArray:
            lines = simulate_lines(self._bare, system, grid, b1_scale=self._b1_scale)
            return np.stack([lines.frequency_hz, lines.amplitude.ravel()])

        if (system, grid) not in self._known:
            if len(system.shifts_ppm) < _WORTH_CACHING_SPINS:
                found = compute()
            else:
                found = self._cache.fetch(
                    content_key("lines", ENGINE_VERSION, self._bare, system, grid, self._b1_scale), compute
                )
            self._known[system, grid] = Lines(found[0].real, found[1][None, None, None], np.inf)
        return self._known[system, grid]

    def _left_by_relaxation(self, species: list[Species], prepared: Experiment) -> list[FloatArray]:
        """For each proton, by rising shift: its steady state times its decay, as if it were uncoupled."""
        if not species:
            return []
        protons = [
            (shift, one.solute.t1_s, one.solute.t2_s, one.solute.name == WATER)
            for one in species
            for shift in sorted(one.system.shifts_ppm)
        ]
        shifts_ppm, t1_s, t2_s, water = np.array(protons).T
        mz = np.where(
            water, 1, mz_at_excitation(prepared, self._bare, shifts_ppm, t1_s, t2_s, self._b1_scale)
        )
        times_s = np.append(t1_s, np.inf), np.append(t2_s, np.inf)
        echo = np.abs(
            bloch.play(self._plain, self._plain.carrier_ppm, t1_s=times_s[0], t2_s=times_s[1]).transverse
        )
        ends = np.cumsum([len(one.system.shifts_ppm) for one in species])
        return np.split(mz * echo[:-1] / max(echo[-1], 1e-12), ends[:-1])
