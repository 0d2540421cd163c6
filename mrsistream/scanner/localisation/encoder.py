"""The localiser under phase encoding: the same sum, over finer cells, for each step of k-space."""

from functools import lru_cache

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.physics.grid import Grid
from mrsistream.scanner.encoding import Encoding
from mrsistream.scanner.localisation.kspace import add_encoded
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.localisation.scene import Filling, Scene
from mrsistream.scanner.shot import Shot


class Encoder(Localiser):
    """A shot without a `cell` gives the whole box, as the centre of k-space does."""

    def __init__(self, scene: Scene, encoding: Encoding) -> None:
        super().__init__(scene)
        self.encoding = encoding
        self._phases = [encoding.phases(axis, row.edges_mm) for axis, row in enumerate(scene.rows)]
        kept = 2 * len(scene.sequence.conditions) + 1
        self._water_steps = lru_cache(kept)(self._encode_water)
        self._solute_steps = lru_cache(kept)(self._encode_solutes)

    def amount_maps(self) -> dict[str, FloatArray]:
        """The scene's `amounts` in each voxel, over all compartments, as if voxels had sharp edges."""
        profile = self.scene.response(Shot()).profile
        profile = profile / np.maximum(np.abs(profile).max(axis=0), 1e-12)
        maps: dict[str, FloatArray] = {}
        for filling in self.scene.fillings(Shot()):
            indices = self.scene.voxel.indices[:, filling.cells]
            in_cells_ml = (filling.volume_mm3 * one / 1000 for one in profile[filling.cells].T)
            volumes_ml = np.abs([self._in_voxels(indices, one) for one in in_cells_ml])
            for name, per_ml in self.scene.per_volume(filling.compartment):
                maps[name] = maps.get(name, 0) + np.tensordot(per_ml, volumes_ml, 1)
        return maps

    def field_map_hz(self) -> FloatArray:
        """The mean field over the excited solution in each voxel; 0 where there is none."""
        voxel, sums = self.scene.voxel, np.zeros((2, *self.encoding.grid))
        strength = voxel.weights / voxel.volumes_mm3
        for filling in self.scene.fillings(Shot()):
            indices, weights = voxel.indices[:, filling.cells], filling.volume_mm3 * strength[filling.cells]
            sums += [self._in_voxels(indices, one).real for one in (weights * filling.offset_hz, weights)]
        field_hz: FloatArray = np.divide(sums[0], sums[1], out=np.zeros_like(sums[0]), where=sums[1] > 1e-9)
        return field_hz

    def _in_voxels(self, indices: IntArray, values: ComplexArray | FloatArray) -> ComplexArray:
        lattice = np.zeros([row.centres_mm.size for row in self.scene.rows], np.complex64)
        lattice[tuple(indices)] = values
        x, y, z = (self.encoding.overlaps(axis, row.edges_mm) for axis, row in enumerate(self.scene.rows))
        voxels: ComplexArray = np.einsum("xyz,ax,by,cz->abc", lattice, x, y, z, optimize=True)
        return voxels

    def _positions_of(self, compartment: int) -> Grid | None:
        return self._whole_grid

    def _parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        if shot.cell is None:
            return super()._parts(shot)
        steady = self._steady(shot)
        return self._water_steps(steady)[shot.cell], self._solute_steps(steady)[shot.cell]

    def _encode_solutes(self, shot: Shot) -> ComplexArray:
        profile, total = self.scene.response(shot).profile, self._no_signal()
        for filling in self.scene.fillings(shot.pose):
            spectra = self._solution_in(filling, shot)
            nodes = np.flatnonzero(spectra[:-1].any(axis=1))
            if nodes.size:
                self._add(total, filling, profile[filling.cells][:, nodes], spectra[nodes])
        return total

    def _encode_water(self, shot: Shot) -> ComplexArray:
        profile, total = self.scene.response(shot).profile, self._no_signal()
        for filling in self.scene.fillings(shot.pose):
            mz = self._water_mz(filling, shot, 0.0)
            if mz is not None:
                spectrum = self._solution_in(filling, shot)[-1:]
                self._add(total, filling, profile[filling.cells, -1:] * mz[:, None], spectrum)
        return total

    def _no_signal(self) -> ComplexArray:
        shape = (*self.encoding.grid, self.scene.coil_modes.shape[1], self._sequence.points)
        return np.zeros(shape, np.complex64)

    def _add(
        self, total: ComplexArray, filling: Filling, excited: ComplexArray, spectra: ComplexArray
    ) -> None:
        add_encoded(
            total,
            self._phases,
            self.scene.voxel.indices[:, filling.cells],
            filling.offset_hz,
            (excited * filling.volume_mm3[:, None]).astype(np.complex64),
            self.scene.coil_modes[filling.cells],
            spectra * filling.decay,
            self._sequence.dwell_s,
        )
