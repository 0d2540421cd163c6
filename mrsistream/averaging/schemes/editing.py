"""Which conditions of an edited scan had which pulse, and the differences that follow."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mrsistream.averaging.schemes.line_cells import LineCells
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.scan import ScanHeader
from mrsistream.model.scheme import OFF, ON
from mrsistream.model.settings import Settings

Pulses = dict[str, frozenset[str]]
"""By what is edited, such as GABA: the conditions in which its pulse is on."""
Weights = dict[str, dict[str, float]]
"""By the name of a combination: the weight of each condition in it."""

EDITS = "Edits"
"""The setting under which our own files name a condition's pulses, once its water is gone."""
_TARGETS_PPM = {"GABA": (1.7, 2.1), "GSH": (4.4, 4.7)}
_LESS_WATER = 0.6


def is_named(condition: str | None, word: str) -> bool:
    """Whether it is ON or OFF, however a site spells that: "off", "Edit-OFF"."""
    return re.split(r"[\W_]+", (condition or "").upper())[-1] == word


def hadamard_pulses(
    steps: Mapping[str, Settings], means: ComplexArray, cells: LineCells, header: ScanHeader
) -> Pulses:
    """By the labels where they tell, and else by what each pulse saturates: NAA, or the residual water."""
    names = list(steps)
    stated = [stated_targets(name, steps[name], header) for name in names]
    pulses = {
        target: frozenset(name for name, own in zip(names, stated, strict=True) if target in own)
        for target in _TARGETS_PPM
    }
    pulses = {target: on for target, on in pulses.items() if len(on) == 2}
    if "GABA" not in pulses:
        order = np.argsort(cells.naa_and_others(means)[0])
        if all(cells.saturates_naa(means[[on]], means[[off]]) for on in order[:2] for off in order[2:]):
            pulses["GABA"] = frozenset(names[at] for at in order[:2])
    if "GSH" not in pulses and "GABA" in pulses:
        water = {name: cells.water(means[[at]]) for at, name in enumerate(names)}
        pairs = [
            sorted(half, key=water.__getitem__) for half in (pulses["GABA"], set(names) - pulses["GABA"])
        ]
        seen = 8 * np.sqrt(cells.noise_variance)
        if all(water[low] < min(_LESS_WATER * water[high], water[high] - seen) for low, high in pairs):
            pulses["GSH"] = frozenset(low for low, _ in pairs)
    return {target: pulses[target] for target in _TARGETS_PPM if target in pulses}


def stated_targets(name: str, settings: Settings, header: ScanHeader) -> set[str]:
    table: Any = settings.get("EditPulse") or header.extra.get("EditPulse")
    pulses = [table.get(part, table) for part in name.split("+")] if isinstance(table, dict) else []
    offsets = [pulse.get("PulseOffset") for pulse in pulses if isinstance(pulse, dict)]
    ppm = [one for given in offsets for one in np.ravel(given or []).tolist() if isinstance(one, int | float)]
    words = str(settings.get(EDITS, name)).upper()
    return {
        target
        for target, (low, high) in _TARGETS_PPM.items()
        if any(low < one < high for one in ppm) or re.search(rf"{target}(?![\W_]*{OFF})", words)
    }


def difference_weights(conditions: Sequence[str], off: str) -> Weights:
    (on,) = set(conditions) - {off}
    name = f"{ON} minus {OFF}" if is_named(off, OFF) else f"{on} minus {off}"
    return {name: {on: 1.0, off: -1.0}}


def hadamard_weights(conditions: Sequence[str], pulses: Pulses) -> Weights:
    """A difference is the mean with its pulse less the mean without, as in MEGA. The sum is a mean too."""
    weights = {
        target: {name: 0.5 if name in on else -0.5 for name in conditions} for target, on in pulses.items()
    }
    return weights | {"sum": dict.fromkeys(conditions, 0.25)}


def points_up(difference: ComplexArray, water: ComplexArray, header: ScanHeader) -> bool:
    """Whether the metabolites in a difference have the sign of the water."""
    header = header.model_copy(update={"points": difference.size})
    ppm = ppm_axis(header)
    spectrum = (to_spectrum(difference) * np.exp(-1j * np.angle(water[:4].sum()))).real
    bins_per_ppm = 1 / abs(ppm[1] - ppm[0])
    lines = gaussian_filter1d(spectrum, 0.015 * bins_per_ppm) - gaussian_filter1d(
        spectrum, 0.15 * bins_per_ppm
    )
    return bool(np.sum(lines[(ppm > 0.8) & (ppm < 3.6)] ** 3) >= 0)
