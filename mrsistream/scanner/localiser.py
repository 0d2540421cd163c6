"""The signal of a voxel in a phantom: each molecule's response, integrated over the compartments.

    signal = sum over cells of  share x volume x coil x profile(shift, B1) x exp(-2 pi i B0 t)
             x the solution's spectrum

See docs/methods/localisation.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mrsistream.dsp.spectrum import remove_offsets, time_axis_s
from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.model.scan import WATER_PPM
from mrsistream.physics.events import ZERO, Experiment, Vector
from mrsistream.physics.grid import Grid
from mrsistream.scanner.build import build_experiment, shot_steps, voxel_grid
from mrsistream.scanner.field import ShimmedField, rotated_axes
from mrsistream.scanner.geometry import bounds_mm
from mrsistream.scanner.hardware import Hardware, receive_fields, transmit_field
from mrsistream.scanner.lineshape import Dephasing, within_cells
from mrsistream.scanner.phantom import Phantom
from mrsistream.scanner.response import SliceProfiles, WaterSuppression
from mrsistream.scanner.sampling import AxisCells, axis_cells
from mrsistream.scanner.saturation import outer_volume_mz
from mrsistream.scanner.sequence import SequenceSpec
from mrsistream.scanner.shot import Shot
from mrsistream.scanner.solution import WATER, Spectra, choose_nodes, node_shares, species_of
from mrsistream.scanner.voxel import Voxel, compress

_NODE_DISPLACEMENT = 0.08  # in slab widths, between neighbouring nodes
ROOM_TO_MOVE_MM = 10.0
_FAT_T1_S = 0.3  # outer bands are there for fat

_Variant = tuple[str | None, int]


@dataclass(frozen=True, eq=False)
class Filling:
    """One compartment's part of the cells, in one pose."""

    compartment: int
    cells: IntArray | slice
    volume_mm3: FloatArray
    offset_hz: FloatArray
    dephasing: Dephasing
    decay: FloatArray


class _Response(NamedTuple):
    """How strongly each cell is excited and heard."""

    profile: ComplexArray
    """(cells, nodes + 1); the last is for water."""
    water: ComplexArray
    """(cells, coil modes)."""
    solutes: ComplexArray
    solute_mixing: ComplexArray
    """Turns the few columns of `solutes` into one for each node and coil mode."""


class Localiser:
    """Prepares once, and keeps what recent shots had in common."""

    _left_out = 5e-4  # of the voxel: the faintest cells

    def __init__(
        self,
        sequence: SequenceSpec,
        phantom: Phantom,
        hardware: Hardware,
        voxel_centre_mm: Vector = ZERO,
        voxel_rotation_deg: Vector = ZERO,
    ) -> None:
        self.sequence, self.phantom, self.hardware = sequence, phantom, hardware
        self.centre_mm, self.axes = np.array(voxel_centre_mm, float), rotated_axes(voxel_rotation_deg)
        self._species = species_of(phantom)
        self._experiment = lru_cache(None)(self._build)
        self._profiles = lru_cache(None)(self._tabulate_profiles)
        self._spectra = lru_cache(None)(self._prepare_spectra)
        self._solution = lru_cache(None)(self._simulate_solution)
        self._grid = lru_cache(None)(lambda number: self._voxel.weighted_grid(self._resting[number]))
        self._suppression = lru_cache(None)(self._tabulate_suppression)
        self._response = lru_cache(4)(self._weigh_cells)
        self._fillings = lru_cache(4)(self._fill_cells)
        self._scanner_hz = lru_cache(4)(
            lambda shot: self._field.of_scanner_hz(self._voxel.points_mm(shot), shot)
        )
        self._solutes = lru_cache(64)(self._sum_solutes)
        self._water = lru_cache(64)(self._sum_water)
        self._lay_out_cells()
        self._whole_grid = voxel_grid(sequence)
        waters = {
            (one.solute.t1_s, one.solute.t2_s)
            for group in self._species
            for one in group
            if one.solute.name == WATER
        }
        self._waters = sorted(waters)

    def signal(self, shot: Shot) -> ComplexArray:
        """(coils, points), without noise, in micromoles of protons times the receive field."""
        return self._to_coils(np.add(*self._parts(shot)), shot)

    def parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        """`signal` as water and all else."""
        water, rest = self._parts(shot)
        return self._to_coils(water, shot), self._to_coils(rest, shot)

    def amounts(self, shot: Shot) -> dict[str, dict[str, float]]:
        """Micromoles of each solute in its own displaced voxel, weighted by the profile, whose top is 1."""
        profile = self._response(self._shape_of(shot), shot.transmit_scale).profile
        top = np.maximum(np.abs(profile).max(axis=0), 1e-12)
        found = {one.name: {solute.name: 0.0 for solute in one.solutes} for one in self.phantom.compartments}
        for filling in self._fillings(pose_of(shot)):
            volumes_ml = np.abs(filling.volume_mm3 @ profile[filling.cells]) / top / 1000
            amounts = found[self.phantom.compartments[filling.compartment].name]
            for name, per_ml in self._per_volume(filling.compartment):
                amounts[name] += float(per_ml @ volumes_ml)
        return found

    def field_hz(self, points_mm: FloatArray, shot: Shot) -> FloatArray:
        """The shimmed field at positions in the scanner's frame. Positive is higher ppm."""
        return (
            self._field.of_phantom_hz(points_mm, shot)
            + self._field.of_scanner_hz(points_mm, shot)
            + shot.offset_hz
        )

    def _per_volume(self, compartment: int) -> Iterator[tuple[str, FloatArray]]:
        """Each spin system's solute, and its micromoles in a millilitre seen at each node and at water."""
        for one in self._species[compartment]:
            protons = np.zeros(self._nodes_ppm.size + 1)
            if one.solute.name == WATER:
                protons[-1] = 1
            else:
                protons[:-1] = node_shares(np.array(one.system.shifts_ppm), self._nodes_ppm).sum(axis=1)
            per_proton = one.system.multiplicity / one.solute.molecule.protons * one.solute.concentration_mm
            yield one.solute.name, protons * per_proton

    def _rows_of_cells(self) -> list[AxisCells]:
        sequence, steps = self.sequence, shot_steps(self.sequence, suppress=False)
        # Finely as far as the main lines are displaced; faint ones downfield make do with the wider cells.
        main_ppm = np.append(self._nodes_ppm[self._nodes_ppm < WATER_PPM], WATER_PPM)
        off_carrier_hz = float(np.abs(main_ppm - sequence.carrier_ppm).max() * sequence.f0_mhz)
        corners_mm = (np.array(list(product(*bounds_mm(self.phantom).T))) - self.centre_mm) @ self.axes.T
        spans_mm = zip(
            corners_mm.min(axis=0) - ROOM_TO_MOVE_MM, corners_mm.max(axis=0) + ROOM_TO_MOVE_MM, strict=True
        )
        return [axis_cells(steps, axis, span_mm, off_carrier_hz) for axis, span_mm in enumerate(spans_mm)]

    def _lay_out_cells(self) -> None:
        sequence, steps = self.sequence, shot_steps(self.sequence, suppress=False)
        slowest_hz = min((step.pulse.bandwidth_hz for step in steps if step.pulse), default=np.inf)
        self._nodes_ppm = choose_nodes(self._species, _NODE_DISPLACEMENT * slowest_hz / sequence.f0_mhz)
        self._cells = self._rows_of_cells()
        profiles = self._profiles((None, 0))
        voxel = self._voxel = Voxel(
            self._cells,
            self.centre_mm,
            self.axes,
            lambda indices: np.abs(profiles.at(indices, np.ones(indices.shape[1]))).max(axis=1),
            self._left_out,
        )

        f0_mhz, hardware = sequence.f0_mhz, self.hardware
        transmit = transmit_field(hardware, f0_mhz, np.vstack([voxel.nominal_mm, self.centre_mm]))
        self._b1_scale = voxel.without_extremes(transmit[:-1] / transmit[-1] * hardware.b1_scale)
        self._mixing, self._receive = compress(
            receive_fields(hardware, f0_mhz, voxel.nominal_mm), voxel.weights
        )
        self._resting = voxel.shares(self.phantom, Shot())
        filled = self._resting[[bool(group) for group in self._species]].max(axis=0, initial=0) > 0.9
        self._field = ShimmedField(
            self.phantom, hardware, f0_mhz, self.centre_mm, voxel.nominal_mm, voxel.weights * filled
        )

    def _fill_cells(self, pose: Shot) -> list[Filling]:
        voxel, points, dwell_s = self._voxel, self.sequence.points, self.sequence.dwell_s
        phantom_hz = self._field.of_phantom_hz(voxel.points_mm(pose), pose)
        scanner_hz = self._scanner_hz(replace(pose, phantom_shift_mm=ZERO, phantom_rotation_deg=ZERO))
        fillings = []
        for number, shares in enumerate(voxel.shares(self.phantom, pose)):
            present = np.flatnonzero(shares)
            if not present.size or not self._species[number]:
                continue
            offset_hz = phantom_hz[voxel.inward(shares)] + scanner_hz
            width_hz = self.phantom.compartments[number].microscopic_width_ppm * self.sequence.f0_mhz
            decay = within_cells(voxel.spreads_hz(offset_hz, shares), points, dwell_s)
            decay = (decay * np.exp(-np.pi * width_hz * time_axis_s(points, dwell_s))).astype(np.float32)
            cells = present if present.size < 0.8 * shares.size else slice(None)
            volume_mm3 = (shares * voxel.volumes_mm3)[cells] / np.prod(pose.gradient_scale)
            dephasing = Dephasing(offset_hz[cells], points, dwell_s)
            fillings.append(Filling(number, cells, volume_mm3, offset_hz[cells], dephasing, decay))
        return fillings

    def _variant_of(self, shot: Shot) -> _Variant:
        """The standard kinds filter their pathway, so their phase steps give the same signal."""
        return shot.condition, shot.phase_step if self.sequence.kind == "events" else 0

    def _shape_of(self, shot: Shot) -> _Variant:
        """Editing pulses do not change the voxel's shape; whatever a user's events do may."""
        condition = None if shot.condition == self.sequence.conditions[0] else shot.condition
        return (condition, shot.phase_step) if self.sequence.kind == "events" else (None, 0)

    def _build(self, variant: _Variant, suppress: bool) -> Experiment:
        return build_experiment(self.sequence, *variant, suppress=suppress)

    def _tabulate_profiles(self, shape: _Variant) -> SliceProfiles:
        shifts_ppm = np.append(self._nodes_ppm, WATER_PPM)

        def saturation(axis: int, positions_mm: FloatArray, b1_scale: FloatArray) -> FloatArray:
            return outer_volume_mz(
                self.hardware, self.sequence, axis, positions_mm, shifts_ppm, b1_scale, _FAT_T1_S
            )

        return SliceProfiles(
            replace(self._experiment(shape, False), tr_s=None), self._cells, shifts_ppm, saturation
        )

    def _weigh_cells(self, shape: _Variant, transmit_scale: float) -> _Response:
        profile = self._profiles(shape).at(self._voxel.indices, self._b1_scale * transmit_scale)
        heard = (profile[:, :-1, None] * self._receive[:, None]).reshape(len(profile), -1)
        mixing, solutes = compress(heard.T, self._voxel.volumes_mm3)
        return _Response(profile, profile[:, -1:] * self._receive, solutes, mixing)

    def _prepare_spectra(self, variant: _Variant, shape: _Variant) -> Spectra:
        bare, plain = self._experiment(variant, False), self._experiment(shape, False)
        return Spectra(bare, plain, self._nodes_ppm, self.hardware.b1_scale)

    def _simulate_solution(self, compartment: int, kind: Shot) -> ComplexArray:
        variant = self._variant_of(kind)
        spectra, prepared = (
            self._spectra(variant, self._shape_of(kind)),
            self._experiment(variant, kind.suppress),
        )
        grid = self._positions_of(compartment)
        return spectra.of(self._species[compartment], grid, prepared).astype(np.complex64)

    def _positions_of(self, compartment: int) -> Grid | None:
        """Over which its multiplets are averaged."""
        return self._whole_grid and (self._grid(compartment) or self._whole_grid)

    def _tabulate_suppression(self, variant: _Variant, suppress: bool) -> WaterSuppression:
        prepared, bare = self._experiment(variant, suppress), self._experiment(variant, False)
        return WaterSuppression(prepared, bare, WATER_PPM, np.array(self._waters))

    def _parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        kind = Shot(*self._variant_of(shot), shot.suppress)
        pose, transmit = pose_of(shot), shot.transmit_scale
        if not shot.suppress or self.sequence.suppression == "none":
            return self._water(kind, pose, transmit, 1.0, 0.0), self._solutes(kind, pose, transmit)
        # Within half a hertz the suppression is the same, and a drifting scan can reuse its water.
        water = self._water(kind, pose, transmit, shot.suppression_scale, float(round(shot.offset_hz)))
        return water, self._solutes(kind, pose, transmit)

    def _sum_solutes(self, kind: Shot, pose: Shot, transmit_scale: float) -> ComplexArray:
        response = self._response(self._shape_of(kind), transmit_scale)
        total = np.zeros((self._receive.shape[1], self.sequence.points), np.complex64)
        for filling in self._fillings(pose):
            spectra = self._solution(filling.compartment, kind)[:-1]
            if spectra.any():
                modes = filling.dephasing.sum(filling.volume_mm3, response.solutes[filling.cells])
                shapes = response.solute_mixing @ modes
                total += (shapes.reshape(len(spectra), *total.shape) * spectra[:, None]).sum(
                    axis=0
                ) * filling.decay
        return total

    def _sum_water(
        self, kind: Shot, pose: Shot, transmit_scale: float, suppression_scale: float, offset_hz: float
    ) -> ComplexArray:
        response = self._response(self._shape_of(kind), transmit_scale).water
        total = np.zeros((self._receive.shape[1], self.sequence.points), np.complex64)
        for filling in self._fillings(pose):
            mz = self._water_mz(filling, kind, transmit_scale * suppression_scale, offset_hz)
            if mz is not None:
                shapes = filling.dephasing.sum(filling.volume_mm3 * mz, response[filling.cells])
                total += shapes * (self._solution(filling.compartment, kind)[-1] * filling.decay)
        return total

    def _water_mz(self, filling: Filling, kind: Shot, b1_scale: float, offset_hz: float) -> FloatArray | None:
        """In each cell, at the excitation; None for a compartment without water."""
        water = next(
            (one.solute for one in self._species[filling.compartment] if one.solute.name == WATER), None
        )
        if water is None:
            return None
        return self._suppression(self._variant_of(kind), kind.suppress).mz(
            self._waters.index((water.t1_s, water.t2_s)),
            filling.offset_hz + offset_hz,
            self._b1_scale[filling.cells] * b1_scale,
        )

    def _to_coils(self, modes: ComplexArray, shot: Shot) -> ComplexArray:
        return self._mixing @ remove_offsets(modes, self.sequence.dwell_s, -shot.offset_hz)


def pose_of(shot: Shot) -> Shot:
    """The part of a shot that decides what lies in each cell, and at what field."""
    return replace(
        shot,
        condition=None,
        phase_step=0,
        suppress=True,
        transmit_scale=1.0,
        suppression_scale=1.0,
        offset_hz=0.0,
        cell=None,
    )
