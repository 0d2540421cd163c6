"""The higher dimensions of a NIfTI-MRS array to transients in acquisition order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsistream.io.nifti.grid import sampled_slots
from mrsistream.io.nifti.header import Keys, as_permitted, own_keys, tidy
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import Transient
from mrsistream.model.settings import EDIT, ISIS, METCYCLE

CONDITION = "EditCondition"
CONDITION_AS_SETTING = "EditConditionSetting"
"""Stands in a file for a setting that a sender has named as the standard names the condition."""
DESCRIPTIONS = "SettingDescriptions"
"""A key of `ScanHeader.extra`: each `dim_N_info` by its tag, and each user-defined key's description."""
PER_TRANSIENT = {"phase_step": "PhaseSteps", "time_s": "Times", "settings": "Settings"}
NOT_SETTINGS = ("DIM_COIL", "DIM_DYN", "DIM_PHASE_CYCLE", EDIT)

_DEFAULT_TAGS = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
# The standard does not record the order of the loops. This is the usual one, from the outermost.
_LOOP_DEPTH = {"DIM_MEAS": 0, "DIM_DYN": 1, "DIM_PHASE_CYCLE": 3, EDIT: 4, ISIS: 5, METCYCLE: 5}
_OTHER_LOOP_DEPTH = 2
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
    return sorted(found, key=lambda one: loop_order(one.tag, one.axis))


def loop_order(tag: str, axis: int) -> tuple[int, int]:
    """Sorts dimensions from the outermost loop."""
    return _LOOP_DEPTH.get(tag, _OTHER_LOOP_DEPTH), -axis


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
    slots = sampled_slots(rows, keys, k_space and len(cells) > 1)

    steps = _steps(loops, keys)
    # Another tool may have cut transients out and left our lists as they were.
    own = own_keys(keys)
    listed = {field: own[key] for field, key in PER_TRANSIENT.items() if len(own.get(key, ())) == len(slots)}
    if "settings" in listed:
        listed["settings"] = as_permitted(listed["settings"])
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
        for key, entry in dimension.header.items():
            values = _values(entry, dimension.size)
            if key == CONDITION or dimension.tag == "DIM_COIL":
                continue
            if values is None:
                why = f"it does not give one value for each of the {dimension.size} steps"
            elif not as_permitted({key: None}) and any(value != values[0] for value in values):
                why = "its name marks it as private"
            else:
                continue
            # Under any other tag, the step itself keeps the rows apart.
            note = doubt if dimension.tag in ("DIM_DYN", "DIM_PHASE_CYCLE") else remark
            findings.append(note("unlike-rows", f"{key:.60} varies along {name}, but is left out: {why}"))
    return tuple(findings)


def descriptions(layout: Sequence[Dimension], keys: Keys) -> dict[str, str]:
    found: Keys = {}
    for dimension in layout:
        found[dimension.tag] = found.get(dimension.tag) or keys.get(f"dim_{dimension.axis + 5}_info")
        for key, entry in dimension.header.items():
            if isinstance(entry, dict) and key != CONDITION:
                found[key] = entry.get("Description")
    return {key: text for key, text in found.items() if text and isinstance(text, str)}


def _steps(loops: Sequence[Dimension], keys: Keys) -> list[dict[str, Any]]:
    """The fields of a transient, for each pass through the loops."""
    labels = [_conditions(loop) for loop in loops]
    overall = "" if any(map(any, labels)) else _label(keys.get(CONDITION))
    columns = _setting_columns(loops)
    steps = []
    for indices in np.ndindex(*(loop.size for loop in loops)):
        names = [names[index] for names, index in zip(labels, indices, strict=True) if names[index]]
        phases = [index for loop, index in zip(loops, indices, strict=True) if loop.tag == "DIM_PHASE_CYCLE"]
        steps.append(
            {
                "condition": ", ".join(names) or overall or None,
                "phase_step": (*phases, None)[0],
                "settings": {key: values[indices[depth]] for key, (depth, values) in columns.items()},
            }
        )
    return steps


def _setting_columns(loops: Sequence[Dimension]) -> dict[str, tuple[int, list[Any]]]:
    """For each setting, the loop that it follows and its value at each step."""
    columns: dict[str, tuple[int, list[Any]]] = {}
    for depth, loop in enumerate(loops):
        own = {loop.tag: list(range(loop.size))} if loop.size > 1 and loop.tag not in NOT_SETTINGS else {}
        for key, entry in as_permitted(loop.header).items():
            if key and key != CONDITION and (values := _values(entry, loop.size)):
                own[CONDITION if key == CONDITION_AS_SETTING else key] = values
        for key, values in own.items():
            # The standard does not say how two dimensions with one key combine, so both are kept.
            columns[f"{key} along dim_{loop.axis + 5}" if key in columns else key] = depth, values
    return columns


def _values(entry: Any, size: int) -> list[Any] | None:
    """An entry of `dim_N_header` in full, or None if it fits none of the standard's forms."""
    if isinstance(entry, dict) and "Value" in entry:
        entry = entry["Value"]
    if isinstance(entry, dict):
        start, increment = entry.get("start"), entry.get("increment")
        if not (isinstance(start, int | float) and isinstance(increment, int | float)):
            return None
        values = [start + step * increment for step in range(size)]
        return [value if isinstance(value, int) else tidy(value) for value in values]
    if isinstance(entry, list):
        return entry if len(entry) == size else None
    return [entry] * size  # R and MATLAB write a list of one as a scalar


def _conditions(dimension: Dimension) -> list[str]:
    labels = dimension.header.get(CONDITION)
    if isinstance(labels, dict):  # early files wrap it as a user-defined key
        labels = labels.get("Value")
    if labels is not None:
        labels = labels if isinstance(labels, list) else [labels]
        if len(labels) != dimension.size:
            raise InputError(f"{CONDITION}: {len(labels)} labels for {dimension.size} steps")
        return [_label(label) for label in labels]
    if dimension.size > 1 and dimension.tag == EDIT:
        return [f"EDIT {index}" for index in range(dimension.size)]
    return [""] * dimension.size


def _label(value: Any) -> str:
    if isinstance(value, list):
        return "+".join(map(str, value))
    return "" if value is None else str(value)
