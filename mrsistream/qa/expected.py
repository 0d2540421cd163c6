"""What the virtual scanner gives for a run's curves, at the field and voxel sizes that were taken."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mrsistream._version import __version__
from mrsistream.io.cache import ArrayCache, content_key
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.qa.protocol import Protocol, Step
from mrsistream.qa.record import Run, ScanRecord, Series
from mrsistream.qa.run import Outcome, run_protocol
from mrsistream.qa.virtual import plan_step, virtual_inputs
from mrsistream.scanner.setup import load_setup

_QUIET = ("transients=1", "coils=1", "points=1024", "noise_scans=0", "noise_scale=0.01")
_MOST_SIZES = 12
_DRAWN = {
    "selection_efficiency",
    "contamination",
    "oil_linearity",
    "profile_width",
    "signal_efficiency",
    "suppression_efficiency",
    "overall_performance",
}
"""The measures whose curves are worth a simulation."""


def expected_curves(protocol: Protocol, outcome: Outcome) -> Outcome:
    """The run with `expected` beside each curve that comes from a sweep. The pulses are ours."""
    run = outcome.run
    wanted = [curve.name for curve in run.curves if curve.x_unit != "min"]
    model = _like_the_run(protocol, run) if wanted and run.field_t else None
    if model is None:
        return outcome
    try:
        series = _simulate(model, (*_QUIET, f"field_t={run.field_t:.2f}"), wanted)
    except InputError as error:
        return outcome.noting(run, [remark("simulation", f"No expectation is simulated: {error}")])
    curves = tuple(curve.model_copy(update={"expected": series.get(curve.name)}) for curve in run.curves)
    return outcome.noting(run.model_copy(update={"curves": curves}), [])


def _like_the_run(protocol: Protocol, run: Run) -> Protocol | None:
    """The checks that start from a sweep which was taken, and their steps."""
    taken = {step.name: [scan for scan in run.scans if scan.step == step.name] for step in protocol.steps}
    swept = {step.name for step in protocol.steps if step.virtual.sweep}
    checks = tuple(
        check
        for check in protocol.checks
        if check.measure in _DRAWN and swept & set(check.steps) and all(taken[name] for name in check.steps)
    )
    needed = {name for check in checks for name in check.steps}
    steps = tuple(_resized(step, taken[step.name]) for step in protocol.steps if step.name in needed)
    return (
        protocol.model_copy(update={"steps": steps, "checks": checks, "centre_mm": None}) if checks else None
    )


def _resized(step: Step, scans: Sequence[ScanRecord]) -> Step:
    """A sweep over the voxel's size takes the sizes of `scans`."""
    sweep = step.virtual.sweep
    sizes = sorted({round(float(np.cbrt(np.prod(scan.voxel_mm))), 1) for scan in scans if scan.voxel_mm})
    if not (sizes and sweep and all(len(one) == 1 and one[0].startswith("voxel_mm=") for one in sweep)):
        return step
    chosen = np.unique(np.linspace(0, len(sizes) - 1, _MOST_SIZES).round().astype(int))
    sweep = tuple((f"voxel_mm={sizes[at]}",) for at in chosen)
    return step.model_copy(update={"virtual": step.virtual.model_copy(update={"sweep": sweep})})


def _simulate(model: Protocol, settings: Sequence[str], names: Sequence[str]) -> dict[str, Series]:
    def rows() -> NDArray[np.float64]:
        curves = run_protocol(model, virtual_inputs(model, settings)).run.curves
        found = [
            (names.index(curve.name), x, y)
            for curve in curves
            if curve.name in names
            for x, y in zip(curve.x, curve.y, strict=True)
        ]
        return np.array(found, float).reshape(-1, 3)

    # The set-ups hold the sequence and the phantom themselves, so an edited file is simulated again.
    plans = [plan for step in model.steps for plan in plan_step(model, step, settings)]
    setups = [load_setup(plan.sequence, plan.phantom, plan.settings) for plan in plans]
    table = ArrayCache().fetch(content_key("qa expectation", __version__, model, setups, list(names)), rows)
    parts = {name: table[table[:, 0] == number] for number, name in enumerate(names)}
    return {
        name: Series(x=tuple(part[:, 1]), y=tuple(part[:, 2])) for name, part in parts.items() if len(part)
    }
