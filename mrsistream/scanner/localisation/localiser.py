"""The signal of a voxel in a phantom: each molecule's response, integrated over the compartments.

    signal = sum over cells of  share x volume x coil x profile(shift, B1) x exp(-2 pi i B0 t)
             x the solution's spectrum

See docs/methods/localisation.md.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import WATER_PPM
from mrsistream.phantom.phantom import WATER
from mrsistream.physics.grid import Grid
from mrsistream.scanner.localisation.response import WaterSuppression
from mrsistream.scanner.localisation.scene import Filling, Scene, Variant
from mrsistream.scanner.localisation.solution import Spectra
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.build import voxel_grid


class Localiser:
    """Prepares once, and keeps what recent shots had in common."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self._sequence = scene, scene.sequence
        self._spectra = lru_cache(None)(self._prepare_spectra)
        self._solution = lru_cache(None)(self._simulate_solution)
        self._grid = lru_cache(None)(lambda number: scene.voxel.weighted_grid(scene.shares_at_rest[number]))
        self._suppression = lru_cache(None)(self._tabulate_suppression)
        self._solutes = lru_cache(64)(self._sum_solutes)
        self._water = lru_cache(64)(self._sum_water)
        # A singlet's spectrum is divided by a singlet's, so only multiplets need their whole slabs.
        systems = (one.system.shifts_ppm for group in scene.species for one in group)
        coupled_ppm = [ppm for shifts_ppm in systems if len(shifts_ppm) > 1 for ppm in shifts_ppm]
        self._whole_grid = voxel_grid(scene.sequence, shifts_ppm=coupled_ppm)
        self._water_relaxation_s = {
            compartment: (one.solute.t1_s, one.solute.t2_s)
            for compartment, group in enumerate(scene.species)
            for one in group
            if one.solute.name == WATER
        }
        self._waters = sorted(set(self._water_relaxation_s.values()))

    def signal(self, shot: Shot) -> ComplexArray:
        """(coils, points), without noise, in micromoles of protons times the receive field."""
        return self._to_coils(np.add(*self._parts(shot)), shot)

    def parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        """`signal` as water and all else."""
        water, rest = self._parts(shot)
        return self._to_coils(water, shot), self._to_coils(rest, shot)

    def _parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        steady = self._steady(shot)
        suppressed = shot.suppress and self._sequence.suppression != "none"
        # Within half a hertz the suppression is the same, and a drifting scan can reuse its water.
        return self._water(steady, round(shot.offset_hz) if suppressed else 0), self._solutes(steady)

    def _steady(self, shot: Shot) -> Shot:
        """Without what many shots differ in, and the sums do not depend on."""
        return replace(shot, phase_step=self._variant_of(shot)[1], offset_hz=0.0, cell=None)

    def _variant_of(self, shot: Shot) -> Variant:
        """The standard kinds filter their pathway, so their phase steps give the same signal."""
        return shot.condition, shot.phase_step if self._sequence.kind == "events" else 0

    def _sum_solutes(self, shot: Shot) -> ComplexArray:
        response = self.scene.response(shot)
        total = np.zeros((self.scene.coil_modes.shape[1], self._sequence.points), np.complex64)
        for filling in self.scene.fillings(shot.pose):
            spectra = self._solution_in(filling, shot)[:-1]
            if spectra.any():
                modes = filling.dephasing.sum(filling.volume_mm3, response.solutes[filling.cells])
                shapes = (response.solute_mixing @ modes).reshape(len(spectra), *total.shape)
                total += (shapes * spectra[:, None]).sum(axis=0) * filling.decay
        return total

    def _sum_water(self, shot: Shot, offset_hz: float) -> ComplexArray:
        response = self.scene.response(shot).water
        total = np.zeros((self.scene.coil_modes.shape[1], self._sequence.points), np.complex64)
        for filling in self.scene.fillings(shot.pose):
            mz = self._water_mz(filling, shot, offset_hz)
            if mz is not None:
                shapes = filling.dephasing.sum(filling.volume_mm3 * mz, response[filling.cells])
                total += shapes * (self._solution_in(filling, shot)[-1] * filling.decay)
        return total

    def _water_mz(self, filling: Filling, shot: Shot, offset_hz: float) -> FloatArray | None:
        """In each cell, at the excitation; None for a compartment without water."""
        if filling.compartment not in self._water_relaxation_s:
            return None
        return self._suppression(self._variant_of(shot), shot.suppress).mz(
            self._waters.index(self._water_relaxation_s[filling.compartment]),
            filling.offset_hz + offset_hz,
            self.scene.b1_scale[filling.cells] * shot.transmit_scale,
        )

    def _tabulate_suppression(self, variant: Variant, suppress: bool) -> WaterSuppression:
        prepared, bare = self.scene.experiment(variant, suppress), self.scene.experiment(variant, False)
        return WaterSuppression(prepared, bare, WATER_PPM, np.array(self._waters))

    def _solution_in(self, filling: Filling, shot: Shot) -> ComplexArray:
        """(nodes + 1, points); the last is water."""
        variant, shape = self._variant_of(shot), self.scene.shape_of(shot)
        return self._solution(filling.compartment, variant, shape, shot.suppress)

    def _simulate_solution(
        self, compartment: int, variant: Variant, shape: Variant, suppress: bool
    ) -> ComplexArray:
        species, prepared = self.scene.species[compartment], self.scene.experiment(variant, suppress)
        spectra = self._spectra(variant, shape).of(species, self._positions_of(compartment), prepared)
        return spectra.astype(np.complex64)

    def _prepare_spectra(self, variant: Variant, shape: Variant) -> Spectra:
        bare, plain = self.scene.experiment(variant, False), self.scene.experiment(shape, False)
        return Spectra(bare, plain, self.scene.nodes_ppm, self.scene.hardware.b1_scale)

    def _positions_of(self, compartment: int) -> Grid | None:
        """Over which its multiplets are averaged."""
        return self._whole_grid and (self._grid(compartment) or self._whole_grid)

    def _to_coils(self, modes: ComplexArray, shot: Shot) -> ComplexArray:
        return self.scene.coil_mixing @ remove_offsets(modes, self._sequence.dwell_s, -shot.offset_hz)
