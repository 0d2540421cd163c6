"""The localiser under phase encoding: the same sum, over finer cells, for each step of k-space."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.model.errors import InputError
from mrsistream.physics.events import Vector
from mrsistream.physics.grid import Grid
from mrsistream.scanner.encoding import Encoding
from mrsistream.scanner.geometry import bounds_mm
from mrsistream.scanner.hardware import Hardware
from mrsistream.scanner.kspace import add_encoded
from mrsistream.scanner.localiser import ROOM_TO_MOVE_MM, Filling, Localiser, pose_of
from mrsistream.scanner.phantom import Phantom
from mrsistream.scanner.sampling import AxisCells
from mrsistream.scanner.sequence import SequenceSpec
from mrsistream.scanner.shot import Shot

_CELLS_PER_VOXEL, _FINEST_PER_VOXEL, _CELLS_PER_BODY = 4, 16, 4
_MOST_CELLS = 3_000_000
_MOST_STATES = 4


class Encoder(Localiser):
    """A shot without a `cell` gives the whole box, as the centre of k-space does."""

    _left_out = 2e-5  # less than for one voxel: faint cells in the scalp show in voxels of their own

    def __init__(
        self,
        sequence: SequenceSpec,
        phantom: Phantom,
        hardware: Hardware,
        centre_mm: Vector,
        rotation_deg: Vector,
        encoding: Encoding,
    ) -> None:
        self.encoding = encoding
        super().__init__(sequence, phantom, hardware, centre_mm, rotation_deg)
        self._phases = [encoding.phases(axis, row.edges_mm) for axis, row in enumerate(self._cells)]
        kept = 2 * len(sequence.conditions)
        self._water_steps = lru_cache(kept + 1)(self._encode_water)
        self._solute_steps = lru_cache(kept + 1)(self._encode_solutes)

    def amount_maps(self) -> dict[str, FloatArray]:
        """`amounts` in each voxel, over all compartments, as if voxels had sharp edges."""
        profile = self._response(self._shape_of(Shot()), 1.0).profile
        profile = profile / np.maximum(np.abs(profile).max(axis=0), 1e-12)
        maps: dict[str, FloatArray] = {}
        for filling in self._fillings(Shot()):
            indices = self._voxel.indices[:, filling.cells]
            volumes_ml = np.abs(
                [
                    self._in_voxels(indices, filling.volume_mm3 * one / 1000)
                    for one in profile[filling.cells].T
                ]
            )
            for name, per_ml in self._per_volume(filling.compartment):
                maps[name] = maps.get(name, 0) + np.tensordot(per_ml, volumes_ml, 1)
        return maps

    def field_map_hz(self) -> FloatArray:
        """The mean field over the excited solution in each voxel; 0 where there is none."""
        sums = np.zeros((2, *self.encoding.grid))
        strength = self._voxel.weights / self._voxel.volumes_mm3
        for filling in self._fillings(Shot()):
            indices, weights = (
                self._voxel.indices[:, filling.cells],
                filling.volume_mm3 * strength[filling.cells],
            )
            sums += [self._in_voxels(indices, one).real for one in (weights * filling.offset_hz, weights)]
        field_hz: FloatArray = np.divide(sums[0], sums[1], out=np.zeros_like(sums[0]), where=sums[1] > 1e-9)
        return field_hz

    def _in_voxels(self, indices: IntArray, values: ComplexArray | FloatArray) -> ComplexArray:
        lattice = np.zeros([row.centres_mm.size for row in self._cells], np.complex64)
        lattice[tuple(indices)] = values
        x, y, z = (self.encoding.overlaps(axis, row.edges_mm) for axis, row in enumerate(self._cells))
        voxels: ComplexArray = np.einsum("xyz,ax,by,cz->abc", lattice, x, y, z, optimize=True)
        return voxels

    def _rows_of_cells(self) -> list[AxisCells]:
        rows = [self._refined(axis, row) for axis, row in enumerate(super()._rows_of_cells())]
        if (count := math.prod(row.centres_mm.size for row in rows)) > _MOST_CELLS:
            raise InputError(
                f"grid: voxels this small divide the phantom into {count:,} cells, over the limit of "
                f"{_MOST_CELLS:,}; lower grid, or raise fov_mm"
            )
        return rows

    def _refined(self, axis: int, row: AxisCells) -> AxisCells:
        """Only as far as box and phantom reach: several cells to a voxel, and more across a thin body."""
        if self.encoding.grid[axis] == 1:
            return row
        pitch_mm = self.encoding.pitch_mm[axis]
        edges_mm = _divided(row.edges_mm, pitch_mm / _CELLS_PER_VOXEL)
        low, high = self._span_mm(bounds_mm(self.phantom), axis)
        half_mm = self.sequence.voxel_mm[axis] / 2
        low, high = min(low - ROOM_TO_MOVE_MM, -half_mm), max(high + ROOM_TO_MOVE_MM, half_mm)
        near = np.flatnonzero((edges_mm[1:] > low) & (edges_mm[:-1] < high))
        edges_mm = edges_mm[near[0] : near[-1] + 2]
        starts_mm, ends_mm = edges_mm[:-1], edges_mm[1:]
        widest_mm = ends_mm - starts_mm
        for part in self.phantom.compartments:
            low, high = self._span_mm(part.region.bounds_mm(), axis)
            wanted_mm = max((high - low) / _CELLS_PER_BODY, pitch_mm / _FINEST_PER_VOXEL)
            widest_mm[(ends_mm > low) & (starts_mm < high) & (widest_mm > wanted_mm)] = wanted_mm
        return AxisCells(_divided(edges_mm, widest_mm), row.finest_mm)

    def _span_mm(self, bounds: FloatArray, axis: int) -> tuple[float, float]:
        along_mm = (np.array(list(product(*bounds.T))) - self.centre_mm) @ self.axes[axis]
        return along_mm.min(), along_mm.max()

    def _positions_of(self, compartment: int) -> Grid | None:
        return self._whole_grid

    def _parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        if shot.cell is None:
            return super()._parts(shot)
        state = Shot(*self._variant_of(shot), shot.suppress), pose_of(shot), shot.transmit_scale
        water = self._water_steps(*state, shot.suppression_scale if shot.suppress else 1.0)
        return water[shot.cell], self._solute_steps(*state)[shot.cell]

    def _encode_solutes(self, kind: Shot, pose: Shot, transmit_scale: float) -> ComplexArray:
        profile, total = self._response(self._shape_of(kind), transmit_scale).profile, self._no_signal()
        for filling in self._fillings(pose):
            spectra = self._solution(filling.compartment, kind)
            nodes = np.flatnonzero(spectra[:-1].any(axis=1))
            if nodes.size:
                self._add(total, filling, profile[filling.cells][:, nodes], spectra[nodes])
        return total

    def _encode_water(
        self, kind: Shot, pose: Shot, transmit_scale: float, suppression_scale: float
    ) -> ComplexArray:
        profile, total = self._response(self._shape_of(kind), transmit_scale).profile, self._no_signal()
        for filling in self._fillings(pose):
            mz = self._water_mz(filling, kind, transmit_scale * suppression_scale, 0.0)
            if mz is not None:
                spectrum = self._solution(filling.compartment, kind)[-1:]
                self._add(total, filling, profile[filling.cells, -1:] * mz[:, None], spectrum)
        return total

    def _no_signal(self) -> ComplexArray:
        return np.zeros((*self.encoding.grid, self._receive.shape[1], self.sequence.points), np.complex64)

    def _add(
        self, total: ComplexArray, filling: Filling, excited: ComplexArray, spectra: ComplexArray
    ) -> None:
        add_encoded(
            total,
            self._phases,
            self._voxel.indices[:, filling.cells],
            filling.offset_hz,
            (excited * filling.volume_mm3[:, None]).astype(np.complex64),
            self._receive[filling.cells],
            spectra * filling.decay,
            self.sequence.dwell_s,
        )


def refuse_many_states(shots: Sequence[Shot]) -> None:
    """Each pose, shim or transmit level is a new sum over all of k-space."""
    states = {
        (replace(pose_of(shot), transmit_scale=shot.transmit_scale), shot.suppression_scale) for shot in shots
    }
    if len(states) > _MOST_STATES:
        raise InputError(
            f"--artefact: a grid can have at most {_MOST_STATES} states of position, shim and transmitter, "
            f"and these artefacts give {len(states)}; leave out ramp, or use fewer of them"
        )


def _divided(edges_mm: FloatArray, widest_mm: FloatArray | float) -> FloatArray:
    counts = np.ceil(np.diff(edges_mm) / widest_mm - 1e-9).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges_mm)
