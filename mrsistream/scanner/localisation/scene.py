"""A voxel placed in a phantom: what lies in each of its cells, at what field, and how well it is heard."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import WATER_PPM
from mrsistream.phantom.geometry import bounds_mm, spans_mm
from mrsistream.phantom.phantom import WATER, Phantom
from mrsistream.phantom.shapes import rotated_axes
from mrsistream.physics.events import ZERO, Experiment, Vector
from mrsistream.scanner.encoding import Encoding
from mrsistream.scanner.field import ShimmedField
from mrsistream.scanner.hardware import Hardware, receive_fields, transmit_field
from mrsistream.scanner.localisation.lineshape import Dephasing, within_cells
from mrsistream.scanner.localisation.response import SliceProfiles
from mrsistream.scanner.localisation.sampling import AxisCells, axis_cells, refined_for_grid
from mrsistream.scanner.localisation.saturation import outer_volume_mz
from mrsistream.scanner.localisation.solution import choose_nodes, node_shares, species_of
from mrsistream.scanner.localisation.voxel import Voxel, compress
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.build import build_experiment, shot_steps
from mrsistream.sequence.spec import SequenceSpec

_NODE_DISPLACEMENT = 0.08  # in slab widths, between neighbouring nodes
_ROOM_TO_MOVE_MM = 10.0
_FAT_T1_S = 0.3  # outer bands are there for fat
_LEFT_OUT = 5e-4  # of the voxel: the faintest cells
_LEFT_OUT_OF_GRID = 2e-5  # faint cells in the scalp show in voxels of their own

Variant = tuple[str | None, int]
"""An edit condition and a step of the phase cycle."""


@dataclass(frozen=True, eq=False)
class Filling:
    """One compartment's part of the cells, in one pose."""

    compartment: int
    cells: IntArray | slice
    volume_mm3: FloatArray
    offset_hz: FloatArray
    dephasing: Dephasing
    decay: FloatArray


class Response(NamedTuple):
    """How strongly each cell is excited and heard."""

    profile: ComplexArray
    """(cells, nodes + 1); the last is for water."""
    water: ComplexArray
    """(cells, coil modes)."""
    solutes: ComplexArray
    solute_mixing: ComplexArray
    """Turns the few columns of `solutes` into one for each node and coil mode."""


class Scene:
    """The nodes are the shifts at which the voxel, displaced by each, is worked out."""

    def __init__(
        self,
        sequence: SequenceSpec,
        phantom: Phantom,
        hardware: Hardware,
        centre_mm: Vector = ZERO,
        rotation_deg: Vector = ZERO,
        encoding: Encoding | None = None,
    ) -> None:
        self.sequence, self.phantom, self.hardware = sequence, phantom, hardware
        self.centre_mm, self.axes = np.array(centre_mm, float), rotated_axes(rotation_deg)
        self.species = species_of(phantom)
        self.experiment = lru_cache(None)(self._build)
        self.fillings = lru_cache(4)(self._fill_cells)
        self._profiles = lru_cache(None)(self._tabulate_profiles)
        self._responses = lru_cache(4)(self._weigh_cells)
        self._scanner_hz = lru_cache(4)(
            lambda shot: self._field.of_scanner_hz(self.voxel.points_mm(shot), shot)
        )

        f0_mhz, steps = sequence.f0_mhz, shot_steps(sequence, suppress=False)
        slowest_hz = min((step.pulse.bandwidth_hz for step in steps if step.pulse), default=np.inf)
        self.nodes_ppm = choose_nodes(self.species, _NODE_DISPLACEMENT * slowest_hz / f0_mhz)
        self.rows = self._rows_of_cells(encoding)
        profiles = self._profiles((None, 0))
        voxel = self.voxel = Voxel(
            self.rows,
            self.centre_mm,
            self.axes,
            lambda indices: np.abs(profiles.at(indices, np.ones(indices.shape[1]))).max(axis=1),
            _LEFT_OUT_OF_GRID if encoding else _LEFT_OUT,
        )

        transmit = transmit_field(hardware, f0_mhz, np.vstack([voxel.nominal_mm, self.centre_mm]))
        self.b1_scale = voxel.without_extremes(transmit[:-1] / transmit[-1] * hardware.b1_scale)
        self.coil_mixing, self.coil_modes = compress(
            receive_fields(hardware, f0_mhz, voxel.nominal_mm), voxel.weights
        )
        self.shares_at_rest = voxel.shares(phantom, Shot())
        filled = self.shares_at_rest[[bool(group) for group in self.species]].max(axis=0, initial=0) > 0.9
        self._field = ShimmedField(
            phantom, hardware, f0_mhz, self.centre_mm, self.axes, voxel.nominal_mm, voxel.weights * filled
        )

    def shape_of(self, shot: Shot) -> Variant:
        """Editing pulses do not change the voxel's shape; whatever a user's events do may."""
        condition = None if shot.condition == self.sequence.conditions[0] else shot.condition
        return (condition, shot.phase_step) if self.sequence.kind == "events" else (None, 0)

    def response(self, shot: Shot) -> Response:
        return self._responses(self.shape_of(shot), shot.transmit_scale)

    def amounts(self, shot: Shot) -> dict[str, dict[str, float]]:
        """Micromoles of each solute in its own displaced voxel, weighted by the profile, whose top is 1."""
        profile = self.response(shot).profile
        top = np.maximum(np.abs(profile).max(axis=0), 1e-12)
        found = {one.name: {solute.name: 0.0 for solute in one.solutes} for one in self.phantom.compartments}
        for filling in self.fillings(shot.pose):
            volumes_ml = np.abs(filling.volume_mm3 @ profile[filling.cells]) / top / 1000
            amounts = found[self.phantom.compartments[filling.compartment].name]
            for name, per_ml in self.per_volume(filling.compartment):
                amounts[name] += float(per_ml @ volumes_ml)
        return found

    def per_volume(self, compartment: int) -> Iterator[tuple[str, FloatArray]]:
        """Each spin system's solute, and its micromoles in a millilitre seen at each node and at water."""
        for one in self.species[compartment]:
            protons = np.zeros(self.nodes_ppm.size + 1)
            if one.solute.name == WATER:
                protons[-1] = 1
            else:
                protons[:-1] = node_shares(np.array(one.system.shifts_ppm), self.nodes_ppm).sum(axis=1)
            per_proton = one.system.multiplicity / one.solute.molecule.protons * one.solute.concentration_mm
            yield one.solute.name, protons * per_proton

    def shift_findings(self, shots: Iterable[Shot]) -> list[Finding]:
        open_axes = self.axes[[not row.selected for row in self.rows]]
        shifts_mm = np.array([shot.phantom_shift_mm for shot in shots]) @ open_axes.T
        if np.abs(shifts_mm).max(initial=0) <= _ROOM_TO_MOVE_MM:
            return []
        return [
            doubt(
                "simulation",
                f"the phantom moves over {_ROOM_TO_MOVE_MM:g} mm along an axis that the sequence does not "
                "select; what lies further out is not simulated, so the signal may be too low",
            )
        ]

    def resting_field_hz(self, points_mm: FloatArray) -> FloatArray:
        """The shimmed field at positions in the scanner's frame. Positive is higher ppm."""
        return self._field.of_phantom_hz(points_mm, Shot()) + self._field.of_scanner_hz(points_mm, Shot())

    def _rows_of_cells(self, encoding: Encoding | None) -> list[AxisCells]:
        sequence, steps = self.sequence, shot_steps(self.sequence, suppress=False)
        # Finely as far as the main lines are displaced; faint ones downfield make do with the wider cells.
        main_ppm = np.append(self.nodes_ppm[self.nodes_ppm < WATER_PPM], WATER_PPM)
        off_carrier_hz = float(np.abs(main_ppm - sequence.carrier_ppm).max() * sequence.f0_mhz)
        reach_mm = spans_mm(bounds_mm(self.phantom), self.centre_mm, self.axes)
        reach_mm += (-_ROOM_TO_MOVE_MM, _ROOM_TO_MOVE_MM)
        rows = [axis_cells(steps, axis, reach_mm[axis], off_carrier_hz) for axis in range(3)]
        if not encoding:
            return rows
        boxes_mm = (part.region.bounds_mm() for part in self.phantom.compartments)
        bodies_mm = np.array([spans_mm(box_mm, self.centre_mm, self.axes) for box_mm in boxes_mm])
        return refined_for_grid(rows, encoding, sequence.voxel_mm, reach_mm, bodies_mm)

    def _build(self, variant: Variant, suppress: bool) -> Experiment:
        return build_experiment(self.sequence, *variant, suppress=suppress)

    def _tabulate_profiles(self, shape: Variant) -> SliceProfiles:
        shifts_ppm = np.append(self.nodes_ppm, WATER_PPM)

        def saturation(axis: int, positions_mm: FloatArray, b1_scale: FloatArray) -> FloatArray:
            return outer_volume_mz(
                self.hardware, self.sequence, axis, positions_mm, shifts_ppm, b1_scale, _FAT_T1_S
            )

        experiment = replace(self.experiment(shape, False), tr_s=None)
        return SliceProfiles(experiment, self.rows, shifts_ppm, saturation)

    def _weigh_cells(self, shape: Variant, transmit_scale: float) -> Response:
        profile = self._profiles(shape).at(self.voxel.indices, self.b1_scale * transmit_scale)
        heard = (profile[:, :-1, None] * self.coil_modes[:, None]).reshape(len(profile), -1)
        mixing, solutes = compress(heard.T, self.voxel.volumes_mm3)
        return Response(profile, profile[:, -1:] * self.coil_modes, solutes, mixing)

    def _fill_cells(self, pose: Shot) -> list[Filling]:
        voxel, points, dwell_s = self.voxel, self.sequence.points, self.sequence.dwell_s
        phantom_hz = self._field.of_phantom_hz(voxel.points_mm(pose), pose)
        scanner_hz = self._scanner_hz(replace(pose, phantom_shift_mm=ZERO, phantom_rotation_deg=ZERO))
        fillings = []
        for number, shares in enumerate(voxel.shares(self.phantom, pose)):
            present = np.flatnonzero(shares)
            if not present.size or not self.species[number]:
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
