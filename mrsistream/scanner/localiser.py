"""The signal of a voxel in a phantom: each molecule's response, integrated over the compartments.

    signal = sum over compartments and cells of  share x volume x coil x profile(shift, B1) x exp(-2 pi i B0 t)
             x the solution's spectrum

See docs/methods/localisation.md.
"""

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
from mrsistream.scanner.field import ShimmedField, in_phantom_mm, rotated_axes
from mrsistream.scanner.geometry import bounds_mm, fractions
from mrsistream.scanner.hardware import Hardware, receive_fields, transmit_field
from mrsistream.scanner.lineshape import Dephasing, within_cells
from mrsistream.scanner.phantom import Phantom
from mrsistream.scanner.response import SliceProfiles, WaterSuppression
from mrsistream.scanner.sampling import axis_cells
from mrsistream.scanner.saturation import outer_volume_mz
from mrsistream.scanner.sequence import SequenceSpec
from mrsistream.scanner.shot import Shot
from mrsistream.scanner.solution import WATER, Spectra, choose_nodes, node_shares, species_of

_NODE_DISPLACEMENT = 0.08  # in slab widths, between neighbouring nodes
_LEFT_OUT = 5e-4  # of the voxel: the faintest cells
_MODE_ERROR = 4e-3
_ROOM_TO_MOVE_MM = 10.0
_FAT_T1_S = 0.3  # outer bands are there for fat

_Variant = tuple[str | None, int]


@dataclass(frozen=True, eq=False)
class _Filling:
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
        self._grid = lru_cache(None)(self._weighted_grid)
        self._suppression = lru_cache(None)(self._tabulate_suppression)
        self._response = lru_cache(4)(self._weigh_cells)
        self._fillings = lru_cache(4)(self._fill_cells)
        self._scanner_hz = lru_cache(4)(lambda shot: self._field.of_scanner_hz(self._points_mm(shot), shot))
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
        return self._to_coils(sum(self._parts(shot), np.complex64(0)), shot)

    def parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        """`signal` as water and all else."""
        water, rest = self._parts(shot)
        return self._to_coils(water, shot), self._to_coils(rest, shot)

    def amounts(self, shot: Shot) -> dict[str, dict[str, float]]:
        """Micromoles of each solute in its own displaced voxel, weighted by the profile, whose top is 1."""
        profile = self._response(self._shape_of(shot), shot.transmit_scale).profile
        top = np.maximum(np.abs(profile).max(axis=0), 1e-12)
        found = {one.name: {solute.name: 0.0 for solute in one.solutes} for one in self.phantom.compartments}
        for filling in self._fillings(_pose(shot)):
            volumes_ml = np.abs(filling.volume_mm3 @ profile[filling.cells]) / top / 1000
            amounts = found[self.phantom.compartments[filling.compartment].name]
            for one in self._species[filling.compartment]:
                shares = node_shares(np.array(one.system.shifts_ppm), self._nodes_ppm).sum(axis=1)
                seen_ml = volumes_ml[-1] if one.solute.name == WATER else shares @ volumes_ml[:-1]
                amounts[one.solute.name] += float(
                    seen_ml
                    * one.system.multiplicity
                    / one.solute.molecule.protons
                    * one.solute.concentration_mm
                )
        return found

    def field_hz(self, points_mm: FloatArray, shot: Shot) -> FloatArray:
        """The shimmed field at positions in the scanner's frame. Positive is higher ppm."""
        return (
            self._field.of_phantom_hz(points_mm, shot)
            + self._field.of_scanner_hz(points_mm, shot)
            + shot.offset_hz
        )

    def _lay_out_cells(self) -> None:
        sequence, steps = self.sequence, shot_steps(self.sequence, suppress=False)
        slowest_hz = min((step.pulse.bandwidth_hz for step in steps if step.pulse), default=np.inf)
        self._nodes_ppm = choose_nodes(self._species, _NODE_DISPLACEMENT * slowest_hz / sequence.f0_mhz)
        # Finely as far as the main lines are displaced; faint ones downfield make do with the wider cells.
        main_ppm = np.append(self._nodes_ppm[self._nodes_ppm < WATER_PPM], WATER_PPM)
        off_carrier_hz = float(np.abs(main_ppm - sequence.carrier_ppm).max() * sequence.f0_mhz)
        corners_mm = (np.array(list(product(*bounds_mm(self.phantom).T))) - self.centre_mm) @ self.axes.T
        spans_mm = zip(
            corners_mm.min(axis=0) - _ROOM_TO_MOVE_MM, corners_mm.max(axis=0) + _ROOM_TO_MOVE_MM, strict=True
        )
        self._cells = [
            axis_cells(steps, axis, span_mm, off_carrier_hz) for axis, span_mm in enumerate(spans_mm)
        ]

        shape = tuple(axis.centres_mm.size for axis in self._cells)
        indices = np.indices(shape).reshape(3, -1)
        local_mm, widths_mm = (
            np.stack(
                [getattr(axis, name)[index] for axis, index in zip(self._cells, indices, strict=True)], axis=1
            )
            for name in ("centres_mm", "widths_mm")
        )
        nominal = self._profiles((None, 0)).at(indices, np.ones(len(local_mm)))
        weights = np.abs(nominal).max(axis=1) * widths_mm.prod(axis=1)
        faintest = np.argsort(weights, kind="stable")
        kept = np.sort(faintest[np.cumsum(weights[faintest]) >= _LEFT_OUT * weights.sum()])
        self._indices, self._weights = indices[:, kept], weights[kept]
        self._nominal_mm = self.centre_mm + local_mm[kept] @ self.axes
        self._widths_mm = widths_mm[kept].astype(np.float32)
        self._neighbours = _neighbours(self._indices, shape)

        f0_mhz = sequence.f0_mhz
        transmit = transmit_field(self.hardware, f0_mhz, np.vstack([self._nominal_mm, self.centre_mm]))
        self._b1_scale = _without_extremes(
            transmit[:-1] / transmit[-1] * self.hardware.b1_scale, self._weights
        )
        self._mixing, self._receive = _compressed(
            receive_fields(self.hardware, f0_mhz, self._nominal_mm), self._weights
        )
        shares = self._shares(Shot())
        filled = shares[[bool(group) for group in self._species]].max(axis=0, initial=0) > 0.9
        self._field = ShimmedField(
            self.phantom, self.hardware, f0_mhz, self.centre_mm, self._nominal_mm, self._weights * filled
        )
        self._resting_shares = shares

    def _points_mm(self, shot: Shot) -> FloatArray:
        """A gradient that is too strong selects nearer to the isocentre."""
        return self._nominal_mm / shot.gradient_scale

    def _shares(self, shot: Shot) -> FloatArray:
        edges = (self.axes / shot.gradient_scale) @ rotated_axes(shot.phantom_rotation_deg).T
        edges_mm = self._widths_mm[:, :, None] * edges.astype(np.float32)
        return fractions(self.phantom, in_phantom_mm(self._points_mm(shot), shot), edges_mm)

    def _fill_cells(self, pose: Shot) -> list[_Filling]:
        points, dwell_s = self.sequence.points, self.sequence.dwell_s
        phantom_hz = self._field.of_phantom_hz(self._points_mm(pose), pose)
        scanner_hz = self._scanner_hz(replace(pose, phantom_shift_mm=ZERO, phantom_rotation_deg=ZERO))
        volumes_mm3 = self._widths_mm.prod(axis=1) / np.prod(pose.gradient_scale)
        fillings = []
        for number, shares in enumerate(self._shares(pose)):
            present = np.flatnonzero(shares)
            if not present.size or not self._species[number]:
                continue
            # The centre of a cell at the surface may lie in air, so it takes a fuller neighbour's field.
            partial, source = present[shares[present] < 0.9], np.arange(shares.size)
            choices = np.vstack([partial, self._neighbours[:, partial]])
            source[partial] = choices[shares[choices].argmax(axis=0), np.arange(partial.size)]
            offset_hz = phantom_hz[source] + scanner_hz
            cells = present if present.size < 0.8 * shares.size else slice(None)
            some = present[:: max(present.size // 1000, 1)]
            steps_hz = (
                np.abs(offset_hz[self._neighbours[:, some]] - offset_hz[some]).reshape(3, 2, -1).min(axis=1)
            )
            spreads_hz = np.sqrt(
                np.average(steps_hz**2, axis=1, weights=(self._weights * shares)[some] + 1e-30)
            )
            width_hz = self.phantom.compartments[number].microscopic_width_ppm * self.sequence.f0_mhz
            decay = within_cells(spreads_hz, points, dwell_s) * np.exp(
                -np.pi * width_hz * time_axis_s(points, dwell_s)
            )
            fillings.append(
                _Filling(
                    number,
                    cells,
                    (shares * volumes_mm3)[cells],
                    offset_hz[cells],
                    Dephasing(offset_hz[cells], points, dwell_s),
                    decay.astype(np.float32),
                )
            )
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
        profile = self._profiles(shape).at(self._indices, self._b1_scale * transmit_scale)
        heard = (profile[:, :-1, None] * self._receive[:, None]).reshape(len(profile), -1)
        mixing, solutes = _compressed(heard.T, self._widths_mm.prod(axis=1))
        return _Response(profile, profile[:, -1:] * self._receive, solutes, mixing)

    def _weighted_grid(self, compartment: int) -> Grid | None:
        """A multiplet changes its shape near a slab's edge. So where a compartment fills only part of the
        voxel, its spectrum is simulated with each position weighted by how much of the compartment is there.
        """
        seen, grid = self._weights * self._resting_shares[compartment], self._whole_grid
        if grid is None or not 0.02 < seen.sum() / self._weights.sum() < 0.98:
            return grid
        weights = []
        for cells, index, positions_mm in zip(self._cells, self._indices, grid.positions_mm, strict=True):
            size = cells.centres_mm.size
            share = np.bincount(index, seen, size) / np.maximum(
                np.bincount(index, self._weights, size), 1e-30
            )
            along = np.interp(positions_mm, cells.centres_mm, share / share.max())
            weights.append(np.maximum(along, 0.02)[None] / positions_mm.size)
        return Grid(grid.positions_mm, tuple(weights))

    def _prepare_spectra(self, variant: _Variant, shape: _Variant) -> Spectra:
        bare, plain = self._experiment(variant, False), self._experiment(shape, False)
        return Spectra(bare, plain, self._nodes_ppm, self.hardware.b1_scale)

    def _simulate_solution(self, compartment: int, kind: Shot) -> ComplexArray:
        variant = self._variant_of(kind)
        spectra, prepared = (
            self._spectra(variant, self._shape_of(kind)),
            self._experiment(variant, kind.suppress),
        )
        return spectra.of(self._species[compartment], self._grid(compartment), prepared).astype(np.complex64)

    def _tabulate_suppression(self, variant: _Variant, suppress: bool) -> WaterSuppression:
        prepared, bare = self._experiment(variant, suppress), self._experiment(variant, False)
        return WaterSuppression(prepared, bare, WATER_PPM, np.array(self._waters))

    def _parts(self, shot: Shot) -> tuple[ComplexArray, ComplexArray]:
        kind = Shot(*self._variant_of(shot), shot.suppress)
        pose, transmit = _pose(shot), shot.transmit_scale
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
            water = next(
                (one.solute for one in self._species[filling.compartment] if one.solute.name == WATER), None
            )
            if water is not None:
                b1_scale = self._b1_scale[filling.cells] * (transmit_scale * suppression_scale)
                suppression = self._suppression(self._variant_of(kind), kind.suppress)
                mz = suppression.mz(
                    self._waters.index((water.t1_s, water.t2_s)), filling.offset_hz + offset_hz, b1_scale
                )
                shapes = filling.dephasing.sum(filling.volume_mm3 * mz, response[filling.cells])
                total += shapes * (self._solution(filling.compartment, kind)[-1] * filling.decay)
        return total

    def _to_coils(self, modes: ComplexArray, shot: Shot) -> ComplexArray:
        return self._mixing @ remove_offsets(modes, self.sequence.dwell_s, -shot.offset_hz)


def _pose(shot: Shot) -> Shot:
    """The part of a shot that decides what lies in each cell, and at what field."""
    return replace(
        shot,
        condition=None,
        phase_step=0,
        suppress=True,
        transmit_scale=1.0,
        suppression_scale=1.0,
        offset_hz=0.0,
    )


def _neighbours(indices: IntArray, shape: tuple[int, ...]) -> IntArray:
    """(6, cells): the cell before and after on each axis, or the cell itself where there is none."""
    own = np.arange(indices.shape[1])
    numbers = np.full(np.add(shape, 2), -1)
    numbers[tuple(indices + 1)] = own
    found = np.array(
        [
            numbers[tuple(indices + 1 + side * step[:, None])]
            for step in np.eye(3, dtype=int)
            for side in (-1, 1)
        ]
    )
    return np.where(found < 0, own, found)


def _without_extremes(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Clipped where a few faint cells alone would stretch a table."""
    low, high = np.quantile(values, [1e-3, 1 - 1e-3], weights=weights + 1e-30, method="inverted_cdf")
    return np.clip(values, low, high)


def _compressed(fields: ComplexArray, weights: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """(fields, modes) and (cells, modes): over a voxel, many fields are mixtures of a few."""
    strengths, mixing = np.linalg.eigh(
        ((fields * weights.astype(np.float32)) @ fields.conj().T).astype(complex)
    )
    needed = np.cumsum(strengths) >= _MODE_ERROR**2 * strengths.sum()
    modes = mixing[:, needed].astype(np.complex64)
    return modes, fields.T @ modes.conj()
