"""The higher dimensions of a NIfTI-MRS array to transients in acquisition order, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsistream.io.nifti.grid import sampled_slots, spread
from mrsistream.io.nifti.header import OWN_KEY, Keys, own_keys
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import Transient

_DEFAULT_TAGS = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
# Steps of these differ by design, so they become conditions, which are never averaged together.
_KEPT_APART = ("DIM_ISIS", "DIM_METCYCLE", "DIM_INDIRECT_0", "DIM_INDIRECT_1", "DIM_INDIRECT_2")
# The standard does not record the order of the loops. This is the usual one, from the outermost.
_LOOP_DEPTH = {"DIM_MEAS": 0, "DIM_DYN": 1, "DIM_PHASE_CYCLE": 3, "DIM_EDIT": 4, "DIM_COIL": 5}
_OTHER_LOOP_DEPTH = 2
_CONTRAST_KEYS = ("EchoTime", "RepetitionTime", "InversionTime", "MixingTime", "WaterSuppressed")
_PER_TRANSIENT = {"phase_step": "PhaseSteps", "time_s": "Times"}
_START_POINTS = 32  # where signal outweighs noise, and drift has not yet turned the phase
_LEAST_LIKENESS = 0.8
_FEWEST_STEPS = 4  # fewer coils are often alike by chance


@dataclass(frozen=True)
class Dimension:
    axis: int
    """Counted from the first dimension after time."""
    tag: str
    size: int
    header: Keys


def dimensions(shape: Sequence[int], keys: Keys) -> list[Dimension]:
    """Those after time, from the outermost loop. NIfTI libraries drop trailing ones of length 1."""
    sizes = (*shape[4:], 1, 1, 1)[:3]
    found = []
    for axis, size in enumerate(sizes):
        tag = keys.get(f"dim_{axis + 5}") or (_DEFAULT_TAGS[axis] if size > 1 else "DIM_DYN")
        found.append(Dimension(axis, tag, size, keys.get(f"dim_{axis + 5}_header") or {}))
    return sorted(found, key=lambda one: (_LOOP_DEPTH.get(one.tag, _OTHER_LOOP_DEPTH), -one.axis))


def count_coils(layout: Sequence[Dimension]) -> int:
    return math.prod(dimension.size for dimension in layout if dimension.tag == "DIM_COIL")


def looks_repeated(samples: ComplexArray) -> bool:
    """Whether a single voxel's only higher dimension holds repeats. Coils differ in gain and phase."""
    points, steps = samples.shape[3], (*samples.shape, 1)[4]
    if steps < _FEWEST_STEPS or samples.size != points * steps:
        return False
    starts = samples.reshape(points, steps)[:_START_POINTS].astype(complex)
    starts = starts[:, np.isfinite(starts).all(axis=0)]
    before, after = starts[:, :-2], starts[:, 2:]  # edit conditions and phase steps may alternate
    energy = (np.abs(before) ** 2 + np.abs(after) ** 2).sum(axis=0) / 2
    alike = (before.conj() * after).real.sum(axis=0) > _LEAST_LIKENESS * energy
    return bool(3 * alike.sum() > 2 * np.count_nonzero(energy))


def unpack(samples: ComplexArray, keys: Keys, k_space: bool = False) -> tuple[Transient, ...]:
    """The cells of a grid run inside every other loop."""
    layout = dimensions(samples.shape, keys)
    loops = [dimension for dimension in layout if dimension.tag != "DIM_COIL"]
    coil_axes = [dimension.axis + 4 for dimension in layout if dimension.tag == "DIM_COIL"]
    grid, points = samples.shape[:3], samples.shape[3]
    rows = samples.reshape((*samples.shape, 1, 1, 1)[:7])
    rows = rows.transpose(*(loop.axis + 4 for loop in loops), 0, 1, 2, *coil_axes, 3)
    rows = np.ascontiguousarray(rows, np.complex64).reshape(-1, count_coils(layout), points)
    cells = list(np.ndindex(*grid)) if math.prod(grid) > 1 else [None]
    slots = sampled_slots(rows, keys, k_space) if len(cells) > 1 else range(len(rows))

    labels = [_conditions(dimension) for dimension in loops]
    overall = "" if any(map(any, labels)) else _label(keys.get("EditCondition"))
    steps: list[dict[str, Any]] = []
    for indices in np.ndindex(*(dimension.size for dimension in loops)):
        names = [names[index] for names, index in zip(labels, indices, strict=True) if names[index]]
        phases = [index for loop, index in zip(loops, indices, strict=True) if loop.tag == "DIM_PHASE_CYCLE"]
        steps.append({"condition": ", ".join(names) or overall or None, "phase_step": (*phases, None)[0]})
    # Another tool may have cut transients out and left our lists as they were.
    own = own_keys(keys)
    listed = {field: own[key] for field, key in _PER_TRANSIENT.items() if len(own.get(key, ())) == len(slots)}
    transients = []
    for index, slot in enumerate(slots):
        step, cell = divmod(slot, len(cells))
        fields: dict[str, Any] = (
            steps[step] | {"cell": cells[cell]} | {field: own[index] for field, own in listed.items()}
        )
        transients.append(Transient(rows[slot], **fields))
    return tuple(transients)


def layout_findings(layout: Sequence[Dimension], keys: Keys) -> tuple[Finding, ...]:
    findings = []
    for dimension in layout:
        name = f"dim_{dimension.axis + 5}"
        if dimension.size == 1:
            continue
        if not keys.get(name):
            findings.append(
                remark("layout", f"{name} has no tag, and is read as the standard's default, {dimension.tag}")
            )
        if dimension.tag in _KEPT_APART:
            findings.append(
                remark(
                    "layout", f"the steps of {dimension.tag} are kept apart as conditions, and not combined"
                )
            )
        elif dimension.tag not in _LOOP_DEPTH:
            findings.append(
                doubt("unlike-rows", f"the {dimension.size} steps of {dimension.tag} are read as repeats")
            )
        findings += [
            doubt("unlike-rows", f"{key} varies along {dimension.tag}, so an average mixes unlike transients")
            for key in _CONTRAST_KEYS
            if dimension.tag not in (*_KEPT_APART, "DIM_EDIT") and _varies(dimension.header.get(key))
        ]
    return tuple(findings)


def pack(
    transients: Sequence[Transient], keys: Keys, grid: tuple[int, int, int] | None = None
) -> tuple[ComplexArray, Keys]:
    """The array, and `keys` with its dimensions described.

    Grids and whole, regular edit cycles get a DIM_EDIT. Any other order, such as a scan stopped within a
    cycle, stays along DIM_DYN with a label for each transient.
    """
    coils, points = transients[0].samples.shape
    if grid is None:
        samples = np.stack([transient.samples for transient in transients])
        conditions = [transient.condition or "" for transient in transients]
    else:
        samples, conditions, keys = spread(transients, grid, keys)
        conditions *= len(samples)
    cycle = list(dict.fromkeys(conditions))
    repeats = len(conditions) // len(cycle)
    keys = dict(keys)
    described: list[tuple[str, int, list[str]]] = [("DIM_COIL", coils, [])]
    if len(cycle) == 1:
        described.append(("DIM_DYN", repeats, []))
        if cycle[0]:
            keys["EditCondition"] = cycle
    elif all(cycle) and conditions == cycle * repeats:
        described += [("DIM_DYN", repeats, []), ("DIM_EDIT", len(cycle), cycle)]
    else:
        described.append(("DIM_DYN", len(conditions), conditions))
    described = [entry for entry in described if entry[1] > 1]

    for number, (tag, _, labels) in enumerate(described, start=5):
        keys[f"dim_{number}"] = tag
        if labels:
            keys[f"dim_{number}_header"] = {"EditCondition": labels}
    for field, key in _PER_TRANSIENT.items():
        values = [getattr(transient, field) for transient in transients]
        if any(value is not None for value in values):
            keys[OWN_KEY] = {**keys[OWN_KEY], key: values}
    voxels = grid or (1, 1, 1)
    samples = samples.reshape(-1, *voxels, coils, points).transpose(1, 2, 3, 5, 4, 0)
    return samples.reshape(*voxels, points, *(size for _, size, _ in described)), keys


def _conditions(dimension: Dimension) -> list[str]:
    labels = dimension.header.get("EditCondition")
    if isinstance(labels, dict):  # early files wrap it as a user-defined key
        labels = labels.get("Value")
    if labels is not None:
        labels = labels if isinstance(labels, list) else [labels]
        if len(labels) != dimension.size:
            raise InputError(f"EditCondition: {len(labels)} labels for {dimension.size} steps")
        return [_label(label) for label in labels]
    if dimension.size > 1 and dimension.tag in (*_KEPT_APART, "DIM_EDIT"):
        return [f"{dimension.tag.removeprefix('DIM_')} {index}" for index in range(dimension.size)]
    return [""] * dimension.size


def _label(value: Any) -> str:
    if isinstance(value, list):
        return "+".join(map(str, value))
    return "" if value is None else str(value)


def _varies(values: Any) -> bool:
    if isinstance(values, dict):
        return bool(values.get("increment"))
    return isinstance(values, list) and any(value != values[0] for value in values)
