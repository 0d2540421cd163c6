"""Ghost echoes: unwanted pathways that a weak crusher winds up, and the local field's gradient unwinds.

Water or fat at r, in a field f(r), on a pathway that is wound by k and was dephasing for a time T, gives

    profile(r) Mz(r) coil(r) exp(-2 pi i (k . r + f(r) (t + T)))

which adds up where k + (t + T) grad f vanishes. The sample is cut into overlapping Gaussian cells, in each of
which f is linear. A cell's integral is then a windowed Fourier transform of the profile on each axis, so
a winding far finer than the cells does not alias. See docs/reference/hardware.md.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.model.axes import time_axis_s
from mrsistream.phantom.geometry import bounds_mm, fractions, spans_mm
from mrsistream.physics import bloch
from mrsistream.scanner.hardware import Hardware, receive_fields
from mrsistream.scanner.localisation.gaussian_cells import GaussianCells, curvature_correction, derivatives
from mrsistream.scanner.localisation.ghost_pathways import all_pathways, select, weak_crushers
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.localisation.saturation import outer_volume_mz
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.build import build_experiment, phase_steps, shot_steps
from mrsistream.sequence.kinds import pulse_steps
from mrsistream.sequence.spec import SequenceSpec

_CELL_MM, _MOST_CELLS_PER_AXIS = 8.0, 32
_PATHWAYS = 12  # the strongest
_ECHOES = 1000  # pairs of a pathway and a cell, for each pool
_WINDING_CYCLES_PER_MM = 0.15  # 3.5 mT/m for 1 ms
_FAR_PPM, _FAR_MM = -0.8, 80.0
_ABUNDANT_MM = 1000.0  # of protons
_NAA_MM_S = 1.5  # of protons, times T2*: the height of NAA in brain
_MOST_GAIN = 1000.0  # so that rounding errors are never blown up into a ghost
_SEARCH_S = np.linspace(0, 0.4, 33)


@dataclass(frozen=True, eq=False)
class _Pool:
    """The strongest line of an abundant molecule, in the cells that hold it."""

    shift_ppm: float
    t1_s: float
    cells: IntArray
    protons_mm: FloatArray
    t2_s: FloatArray


class Ghosts:
    """Of the phantom at rest. A shot's condition, suppression, phase step and frequency offset count."""

    def __init__(self, localiser: Localiser) -> None:
        scene = localiser.scene
        self._scene, self._sequence = scene, scene.sequence
        self._echoes = lru_cache(None)(self._simulate)
        self._phases = lru_cache(None)(self._phase_factors)
        self._time_s = time_axis_s(self._sequence.points, self._sequence.dwell_s)
        self._fill_cells()
        # Crushers and scale are fixed on the unprotected scan, so that a cure makes the ghost smaller.
        plain = self._sequence.model_copy(update={"slice_order": "xyz"})
        unsaturated = scene.hardware.model_copy(update={"outer_volume_saturation": False})
        self._choose_pathways(plain)
        first = (self._sequence.conditions[0], True)
        if self._sequence.slice_order == "xyz" and not scene.hardware.outer_volume_saturation:
            echoes = self._echoes(*first)
        else:
            echoes = self._sum_pathways(plain, unsaturated, *first)
        coils = receive_fields(scene.hardware, self._sequence.f0_mhz, scene.centre_mm[None])
        naa = _NAA_MM_S * math.prod(self._sequence.voxel_mm) / 1000 * float(np.linalg.norm(coils))
        wanted = max(naa / self._sequence.dwell_s, _height(localiser.parts(Shot())[1]))
        # At strength 1 the echoes are as high as the tallest line beside water, or as NAA in brain.
        self._gain = wanted / max(_height(echoes.sum(axis=0)), wanted / _MOST_GAIN)

    def signal(self, shot: Shot, strength: float) -> ComplexArray:
        """(coils, points), in micromoles of protons times the receive field."""
        echoes = self._echoes(shot.condition or self._sequence.conditions[0], shot.suppress)
        phases = self._phases(shot.phase_step % phase_steps(self._sequence))
        drift = strength * self._gain * np.exp(-2j * np.pi * shot.offset_hz * self._time_s)
        ghost: ComplexArray = np.tensordot(phases, echoes, 1) * drift.astype(np.complex64)
        return ghost

    def _fill_cells(self) -> None:
        scene, phantom = self._scene, self._scene.phantom
        cell_mm = max(_CELL_MM, float(np.ptp(bounds_mm(phantom), axis=0).max()) / _MOST_CELLS_PER_AXIS)
        finest_mm = max(min(*self._sequence.voxel_mm, 32) / 32, 0.25)
        self._axes = [
            GaussianCells(low_mm, high_mm, cell_mm, finest_mm)
            for low_mm, high_mm in spans_mm(bounds_mm(phantom), scene.centre_mm, scene.axes)
        ]
        indices = np.indices([axis.centres_mm.size for axis in self._axes]).reshape(3, -1)
        local_mm = np.stack([axis.centres_mm[at] for axis, at in zip(self._axes, indices, strict=True)], 1)
        shares = fractions(phantom, scene.centre_mm + local_mm @ scene.axes, cell_mm * scene.axes)
        inside = shares.sum(axis=0) > 0.6  # the centre of an emptier cell may lie in the field of the air
        self._indices, self._local_mm, shares = indices[:, inside], local_mm[inside], shares[:, inside]
        self._offset_hz, self._slope_hz_per_mm, curvatures = derivatives(self._field_hz, self._local_mm)
        self._chirps_rad_per_s = (2 * np.pi * self._axes[0].sd_mm ** 2 * curvatures).astype(np.float32)
        # For each molecule: protons, and protons times shift, T1 and T2.
        sums: dict[str, FloatArray] = {}
        for share, group in zip(shares, scene.species, strict=True):
            for solute in {one.solute.name: one.solute for one in group}.values():
                systems = (one.system for one in group if one.solute is solute)
                line = max(systems, key=lambda system: system.multiplicity)
                if (protons_mm := line.multiplicity * solute.concentration_mm) > _ABUNDANT_MM:
                    values = np.array([1, line.shifts_ppm[0], min(solute.t1_s, 10), min(solute.t2_s, 10)])
                    sums[solute.name] = sums.get(solute.name, 0) + np.outer(values, protons_mm * share)
        self._pools = []
        for values in sums.values():
            if (cells := np.flatnonzero(values[0])).size:
                shift_ppm, t1_s = values[1:3].sum(axis=1) / values[0].sum()
                protons, t2_sums = values[0, cells], values[3, cells]
                self._pools.append(_Pool(shift_ppm, t1_s, cells, protons, t2_sums / protons))

    def _field_hz(self, local_mm: FloatArray) -> FloatArray:
        """With an assumed fall of the field far from the voxel, where a local shim does not care."""
        points_mm = self._scene.centre_mm + local_mm @ self._scene.axes
        far = np.square((local_mm**2).sum(axis=1) / _FAR_MM**2)
        far_hz: FloatArray = _FAR_PPM * self._sequence.f0_mhz * far / (0.75 + 0.25 * far)
        return self._scene.resting_field_hz(points_mm) + far_hz

    def _choose_pathways(self, sequence: SequenceSpec) -> None:
        steps = shot_steps(sequence, suppress=False)
        orders, wanted = all_pathways(sequence, steps)
        positions_mm = [axis.positions_mm[::3] for axis in self._axes]
        b1_scale = self._scene.hardware.b1_scale
        profiles = select(sequence, steps, orders[~wanted], sequence.carrier_ppm, positions_mm, b1_scale)
        sizes = np.prod([np.abs(profile).mean(axis=1) for profile in profiles.profiles], axis=0)
        self._orders = orders[~wanted][
            np.argsort(-sizes, kind="stable")[: min(_PATHWAYS, (sizes > 1e-9).sum())]
        ]
        lobes = weak_crushers(orders[wanted], self._orders, _WINDING_CYCLES_PER_MM)
        self._crushed_cycles_per_mm = -self._orders @ lobes @ self._scene.axes.T

    def _phase_factors(self, phase_step: int) -> ComplexArray:
        """A pulse's phase counts once for each order by which it lowers the pathway."""
        lowered, angles_rad = -np.diff(self._orders, axis=1, prepend=0), []
        for step in (0, phase_step):
            steps, receiver_rad = pulse_steps(self._sequence, self._sequence.conditions[0], step)
            angles_rad.append(lowered @ [one.phase_rad for one in steps] + receiver_rad)
        factors: ComplexArray = np.exp(1j * (angles_rad[1] - angles_rad[0])).astype(np.complex64)
        return factors

    def _simulate(self, condition: str | None, suppress: bool) -> ComplexArray:
        return self._sum_pathways(self._sequence, self._scene.hardware, condition, suppress)

    def _sum_pathways(
        self, sequence: SequenceSpec, hardware: Hardware, condition: str | None, suppress: bool
    ) -> ComplexArray:
        """(pathways, coils, points) at the first step of the phase cycle."""
        total = np.zeros((len(self._orders), hardware.coils, sequence.points), np.complex64)
        for pool in self._pools if total.size else ():
            mz = self._mz(sequence, hardware, condition, suppress, pool)
            self._add_pool(total, sequence, hardware, condition, pool, mz)
        return total

    def _add_pool(
        self,
        total: ComplexArray,
        sequence: SequenceSpec,
        hardware: Hardware,
        condition: str | None,
        pool: _Pool,
        mz: FloatArray,
    ) -> None:
        """A coarse search in time finds the cells that echo, and only those are summed."""
        steps = shot_steps(sequence, condition, suppress=False)
        spacings_s = np.array([step.spacing_s for step in steps])
        dephased_s, transverse_s = -self._orders @ spacings_s, np.abs(self._orders) @ spacings_s
        receiver_rad = build_experiment(sequence, suppress=False).acquisition.phase_rad
        positions_mm = [axis.positions_mm for axis in self._axes]
        search_s = _SEARCH_S[: np.searchsorted(_SEARCH_S, self._time_s[-1]) + 1]
        selection = select(sequence, steps, self._orders, pool.shift_ppm, positions_mm, hardware.b1_scale)
        windings = selection.winding_cycles_per_mm + self._crushed_cycles_per_mm
        tables = [axis.transform(one) for axis, one in zip(self._axes, selection.profiles, strict=True)]
        umol_per_mm3 = pool.protons_mm / 1000 * mz
        indices, slopes = self._indices[:, pool.cells], self._slope_hz_per_mm[:, pool.cells]

        def envelopes(path: int, some: IntArray, time_s: FloatArray) -> ComplexArray:
            decay = np.exp(np.outer(-1 / pool.t2_s[some], time_s + transverse_s[path]))
            found: ComplexArray = (umol_per_mm3[some, None] * decay).astype(np.complex64)
            for axis, table, at, slope, winding in zip(
                self._axes, tables, indices, slopes, windings[path], strict=True
            ):
                wound = winding + np.outer(slope[some], time_s + dephased_s[path])
                found *= axis.look_up(table[path], at[some], wound)
            return found

        reach = np.abs(umol_per_mm3) * np.prod(
            [np.abs(table).max(axis=2)[:, at] for table, at in zip(tables, indices, strict=True)], axis=0
        )
        scores = np.zeros(reach.shape)
        for path, selected in enumerate(reach > 1e-4 * reach.max()):
            scores[path, selected] = np.abs(envelopes(path, np.flatnonzero(selected), search_s)).sum(1)
        least = max(np.sort(scores, axis=None)[-_ECHOES:][0], 1e-3 * scores.max())
        time_s = self._time_s[self._time_s < 8 * pool.t2_s.max()]
        line_hz = (pool.shift_ppm - sequence.receiver_ppm) * sequence.f0_mhz
        for path, loud in enumerate(scores > least):
            for some in np.array_split(np.flatnonzero(loud), 1 + loud.sum() * time_s.size // 2**16):
                local_mm, offset_hz = self._local_mm[pool.cells[some]], self._offset_hz[pool.cells[some]]
                points_mm = self._scene.centre_mm + local_mm @ self._scene.axes
                start = local_mm @ windings[path] + offset_hz * dephased_s[path]
                coils = receive_fields(hardware, sequence.f0_mhz, points_mm)
                coils *= np.exp(1j * (receiver_rad - 2 * np.pi * start))
                angle = np.outer(-2 * np.pi * (offset_hz + line_hz), time_s).astype(np.float32)
                gain, lag = curvature_correction(
                    self._chirps_rad_per_s[:, pool.cells[some]], time_s + dephased_s[path]
                )
                turning = gain * (np.cos(angle - lag) + 1j * np.sin(angle - lag))
                total[path, :, : time_s.size] += coils @ (envelopes(path, some, time_s) * turning)

    def _mz(
        self, sequence: SequenceSpec, hardware: Hardware, condition: str | None, suppress: bool, pool: _Pool
    ) -> FloatArray:
        """At the excitation. Far from the voxel water is off resonance, and escapes its suppression."""
        shot, bare = (build_experiment(sequence, condition, suppress=on) for on in (suppress, False))
        preparation = replace(shot, events=shot.events[: -len(bare.events)], tr_s=None)
        offset_hz = self._offset_hz[pool.cells]
        table_hz = np.unique(np.quantile(offset_hz, np.linspace(0, 1, 129)))
        left = bloch.play(
            preparation, pool.shift_ppm, b0_hz=table_hz, t1_s=pool.t1_s, b1_scale=hardware.b1_scale
        )
        mz = np.interp(offset_hz, table_hz, left.longitudinal)
        shift_ppm, b1_scale = np.array([pool.shift_ppm]), np.array([hardware.b1_scale])
        for number, (axis, at) in enumerate(zip(self._axes, self._indices, strict=True)):
            bands = outer_volume_mz(
                hardware, sequence, number, axis.centres_mm, shift_ppm, b1_scale, pool.t1_s
            )
            mz *= bands[0, 0, at[pool.cells]]
        return mz


def _height(fids: ComplexArray) -> float:
    return float(np.linalg.norm(np.fft.fft(fids), axis=0).max())
