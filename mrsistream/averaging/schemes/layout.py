"""How a scan's steps stand to each other: which is measured, how the others lie, and what they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids
from mrsistream.averaging.schemes.editing import (
    Pulses,
    Weights,
    difference_weights,
    hadamard_pulses,
    hadamard_weights,
    is_named,
    stated_targets,
)
from mrsistream.averaging.schemes.line_cells import LineCells, line_cells
from mrsistream.averaging.schemes.links import Links, link_conditions, link_series, refine_on_choline
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import ScanHeader
from mrsistream.model.scheme import OFF, ON, UP, Scheme
from mrsistream.model.settings import TI, TR, Settings, quantity_of

_MOST_CHOLINE_LEFT = 0.03  # of its height; GABA's is about a tenth of it
_POOR_SUBTRACTION = doubt(
    "subtraction",
    "Choline does not cancel between the edit conditions, so creatine does not either, and is left in the "
    "difference.",
    "Check for movement, and the shim.",
)

Steps = Mapping[str | None, tuple[str | None, Settings]]


@dataclass(frozen=True, eq=False)
class Layout:
    scheme: Scheme = field(default_factory=Scheme)
    steps: Steps = field(default_factory=dict)
    """By name: the condition and the settings."""
    measured: str | None = None
    links: Links = field(default_factory=dict)
    weights: Weights = field(default_factory=dict)
    pulses: Pulses = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()


def lay_out(
    groups: Mapping[str | None, Sequence[Row]],
    targets: Mapping[str | None, Target],
    scheme: Scheme,
    steps: Steps,
    header: ScanHeader,
    final: bool,
) -> Layout:
    names, steps = list(groups), dict(steps)
    if len(names) == 1:
        return Layout(scheme, steps, names[0])
    means = {
        name: aligned_fids(accepted(rows) or rows, header.dwell_s).mean(axis=0)
        for name, rows in groups.items()
    }
    band = min((targets[name] for name in names), key=lambda target: target.band.water_hz is not None).band
    cells = line_cells(np.array(list(means.values())), band, header)
    strength = dict(zip(names, np.linalg.norm(cells.lines, axis=1).tolist(), strict=True))
    if scheme.kind == "series":
        clear = [name for name in names if strength[name] >= max(strength.values()) / 2]
        measured = max(
            clear, key=lambda name: (_recovery(steps[name][1]), is_named(steps[name][0], OFF), strength[name])
        )
        weights = (
            difference_weights(list(map(str, names)), str(measured))
            if len(names) == 2 and None not in names
            else {}
        )
        # Motion under diffusion gradients turns each shot's phase, and no sign is at stake.
        own_phases = any(quantity_of(key).name == "b" for key in scheme.varies)
        return Layout(
            scheme,
            steps,
            measured,
            link_series(means, measured, targets[measured].band, header.f0_mhz, own_phases),
            weights,
        )
    conditions, pulses, findings = [str(name) for name in names], {}, []
    if scheme.kind == "hadamard" and len(names) == 4 and None not in names:
        pulses = hadamard_pulses({name: steps[name][1] for name in conditions}, cells.rows, cells, header)
        measured = max(
            conditions, key=lambda name: (-sum(name in on for on in pulses.values()), strength[name])
        )
        weights, findings = hadamard_weights(conditions, pulses), _missing_pulses(pulses)
    else:
        measured = max(
            names,
            key=lambda name: (name == UP or is_named(name, OFF), not is_named(name, ON), strength[name]),
        )
        weights = (
            difference_weights(conditions, str(measured)) if len(names) == 2 and None not in names else {}
        )
        findings = _reversed_labels(cells, names.index(measured)) if weights and measured != UP else []
        if (
            weights
            and not findings
            and any("GABA" in stated_targets(name, steps[name][1], header) for name in conditions)
        ):
            findings = _missed_pulse(cells, names.index(measured))
    links = link_conditions(means, measured, targets[measured].band)
    if final and measured != UP:
        links, left = refine_on_choline(means, measured, links, header)
        findings += [_POOR_SUBTRACTION] * (left > _MOST_CHOLINE_LEFT)
    return Layout(scheme, steps, measured, links, weights, pulses, tuple(findings))


def combine(layout: Layout, fids: Mapping[str | None, ComplexArray]) -> dict[str, ComplexArray]:
    """Those differences and sums for which every condition is there."""
    return {
        name: np.sum([weight * fids[condition] for condition, weight in weights.items()], axis=0)
        for name, weights in layout.weights.items()
        if all(condition in fids for condition in weights)
    }


def _recovery(settings: Settings) -> tuple[float, ...]:
    """After an inversion, the strongest step may be upside down. The most recovered one seldom is."""
    times = (settings.get(key) for key in ((TI, TR) if TI in settings else ()))
    return tuple(float(time) if isinstance(time, int | float) else 0.0 for time in times) or (np.inf,)


def _missing_pulses(pulses: Pulses) -> list[Finding]:
    if "GABA" not in pulses:
        message = (
            "Nothing shows which of the four conditions had which editing pulse, so only their sum is given."
        )
        return [doubt("scheme", message)]
    if "GSH" not in pulses:
        message = (
            "No residual water shows which conditions had the pulse for GSH, so there is no such difference."
        )
        return [doubt("scheme", message)]
    return []


def _reversed_labels(cells: LineCells, off: int) -> list[Finding]:
    if not cells.saturates_naa(cells.rows[[off]], cells.rows[[1 - off]]):
        return []
    message = (
        "NAA is saturated in the condition that counts as edit-OFF, so ON and OFF seem to be the wrong way "
        "round: the difference is upside down, and the measures are of the wrong condition."
    )
    return [doubt("edit-labels", message, "Say which comes first with --edit.")]


def _missed_pulse(cells: LineCells, off: int) -> list[Finding]:
    naa = cells.naa_and_others(cells.rows)[0]
    if naa[off] < 10 * np.sqrt(cells.noise_variance) or naa[1 - off] < 0.8 * naa[off]:
        return []
    message = (
        "The pulse for GABA should saturate NAA, but NAA is whole in both conditions: nothing was edited."
    )
    return [doubt("editing", message, "Check the editing pulse's frequency and power.")]
