"""Basis sets: each molecule played through a sequence, on several cores and through the cache."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mrsistream.io.cache import ArrayCache, content_key
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.physics.bloch import DEFAULT_TOLERANCE
from mrsistream.physics.density import ENGINE_VERSION, simulate_fid
from mrsistream.physics.events import Experiment
from mrsistream.physics.grid import Grid
from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES, Molecule, find_molecule, width_decay
from mrsistream.sequence.build import (
    build_experiment,
    grid_scale,
    phase_steps,
    pulse_findings,
    scan_header,
    voxel_grid,
)
from mrsistream.sequence.spec import SequenceSpec

MAX_POSITIONS = 1024
_SILENT = 0.01  # of one proton's signal
_MOST_DEFAULT_JOBS = 4  # glucose alone is over a quarter of the work


def simulate_basis(
    sequence: SequenceSpec,
    molecules: Sequence[Molecule | str | Path] = BRAIN_METABOLITES,
    *,
    condition: str | None = None,
    linewidth_hz: float = 2.0,
    positions: int = 0,
    tolerance: float = DEFAULT_TOLERANCE,
    cache: bool = True,
    jobs: int | None = None,
    progress: Callable[[str], object] | None = None,
) -> Basis:
    """FIDs without relaxation or water suppression, in which a proton that fills a perfect voxel gives 1.

    `condition` None is the sequence's first. `positions` is the least number along each selected axis.
    `progress` is called with each molecule's name as it is finished, in the caller's thread.
    """
    if not 0 <= linewidth_hz < math.inf:
        raise InputError(f"linewidth: must be 0 Hz or more (got {linewidth_hz:g})")
    if not 0 <= positions <= MAX_POSITIONS:
        raise InputError(f"positions: must be from 0 to {MAX_POSITIONS} (got {positions})")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs: must be 1 or more (got {jobs})")
    chosen = _choose(molecules)
    shots = _shots(sequence, condition)
    grids = [voxel_grid(sequence, positions, molecule.shifts_ppm) for molecule in chosen]
    store = ArrayCache() if cache else None
    fids = np.zeros((len(chosen), sequence.points), complex)
    jobs = jobs or min(os.cpu_count() or 1, _MOST_DEFAULT_JOBS)
    # The matrices are small: BLAS's own threads would only fight ours.
    with threadpool_limits(1), ThreadPoolExecutor(jobs) as pool:
        largest_first = sorted(range(len(chosen)), key=lambda row: -_cost(chosen[row]))
        rows = {
            pool.submit(_fid, chosen[row], shots, grids[row], tolerance, store): row for row in largest_first
        }
        try:
            for done in as_completed(rows):
                fids[rows[done]] = done.result()
                if progress:
                    progress(chosen[rows[done]].name)
        finally:
            pool.shutdown(cancel_futures=True)
    fids *= np.array([grid_scale(sequence, grid) for grid in grids])[:, None]
    findings = [*pulse_findings(sequence), *_folding_findings(sequence, chosen)]
    if np.abs(fids).max() < _SILENT:
        findings.append(
            doubt(
                "basis",
                "next to no signal reaches the receiver",
                "check the coherence orders and the phase cycle",
            )
        )
    decay = np.exp(-np.pi * linewidth_hz * time_axis_s(sequence.points, sequence.dwell_s))
    return Basis(
        tuple(molecule.name for molecule in chosen),
        fids * decay,
        sequence.f0_mhz,
        sequence.dwell_s,
        sequence.receiver_ppm,
        te_ms=scan_header(sequence).te_ms,
        sequence=sequence.name,
        condition=condition or sequence.edit_conditions[0],
        linewidth_hz=linewidth_hz,
        findings=tuple(findings),
    )


def combine_conditions(conditions: Sequence[Basis]) -> Basis:
    """ON minus OFF. Of two other conditions, the first minus the second; of more, their sum."""
    if len(conditions) != 2:
        label = "+".join(str(one.condition) for one in conditions)
        return replace(conditions[0], fids=np.sum([one.fids for one in conditions], axis=0), condition=label)
    first, second = sorted(conditions, key=lambda one: str(one.condition).upper() == "OFF")
    return replace(first, fids=first.fids - second.fids, condition=f"{first.condition}-{second.condition}")


def _choose(molecules: Sequence[Molecule | str | Path]) -> list[Molecule]:
    chosen = [one if isinstance(one, Molecule) else find_molecule(one) for one in molecules]
    if not chosen:
        raise InputError("molecules: name at least one")
    names = [molecule.name for molecule in chosen]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise InputError(f"molecules: {name} is named twice")
    return chosen


def _shots(sequence: SequenceSpec, condition: str | None) -> list[Experiment]:
    """The standard kinds filter each pathway, so their steps are alike. A user's may rely on its cycle."""
    steps = phase_steps(sequence) if sequence.kind == "events" else 1
    return [
        replace(build_experiment(sequence, condition, step, suppress=False), tr_s=None)
        for step in range(steps)
    ]


def _fid(
    molecule: Molecule, shots: list[Experiment], grid: Grid | None, tolerance: float, store: ArrayCache | None
) -> ComplexArray:
    by_width = molecule.systems_by_width()
    time_s = time_axis_s(shots[0].acquisition.points, shots[0].acquisition.dwell_s)

    def compute() -> ComplexArray:
        fid = np.zeros(time_s.size, complex)
        for width_ppm, systems in by_width.items():
            for shot in shots:
                sharp = simulate_fid(shot, systems, grid, tolerance=tolerance)
                fid += sharp * width_decay(width_ppm, shot.f0_mhz, time_s) / len(shots)
        return fid

    if store is None:
        return compute()
    return store.fetch(content_key("basis", ENGINE_VERSION, shots, by_width, grid, tolerance), compute)


def _cost(molecule: Molecule) -> int:
    return sum(1 << 2 * len(system.shifts_ppm) for system in molecule.spin_systems())


def _folding_findings(sequence: SequenceSpec, molecules: Sequence[Molecule]) -> Iterator[Finding]:
    reach_ppm = sequence.bandwidth_hz / 2 / sequence.f0_mhz
    outside = [
        molecule.name
        for molecule in molecules
        if any(abs(ppm - sequence.receiver_ppm) > reach_ppm for ppm in molecule.shifts_ppm)
    ]
    if outside:
        low, high = sequence.receiver_ppm - reach_ppm, sequence.receiver_ppm + reach_ppm
        yield (
            doubt(
                "basis",
                f"lines of {', '.join(outside)} lie outside {low:.2f} to {high:.2f} ppm and fold into that "
                f"band, where a scanner would filter them out",
                "raise bandwidth_hz",
            )
        )
