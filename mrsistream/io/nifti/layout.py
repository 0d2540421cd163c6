"""Transients to a NIfTI-MRS array, with the tags and headers that say what varies along each dimension."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsistream.io.nifti.dimensions import (
    CONDITION,
    CONDITION_AS_SETTING,
    DESCRIPTIONS,
    NOT_SETTINGS,
    PER_TRANSIENT,
    loop_order,
)
from mrsistream.io.nifti.grid import cell_indices, planes_of
from mrsistream.io.nifti.header import OWN_KEY, OWN_VERSION, Keys, as_permitted
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import Transient
from mrsistream.model.settings import EDIT, ISIS, METCYCLE

_HIGHER_DIMENSIONS = 3
_MOST_GROWTH = 4  # of a grid's array, if its cells have settings of their own
_Table = dict[str, list[Any]]
"""For each key of a `dim_N_header`, its value in each row or at each step."""


@dataclass(frozen=True)
class _Axis:
    tag: str
    steps: list[int]
    """Of each row."""
    header: _Table

    @property
    def size(self) -> int:
        return max(self.steps) + 1


def pack(
    transients: Sequence[Transient], keys: Keys, grid: tuple[int, int, int] | None = None
) -> tuple[ComplexArray, Keys]:
    """The array, and `keys` with its dimensions described.

    A loop whose steps all come equally often gets a dimension. Whatever else varies, as in a scan that was
    stopped within a cycle, is listed along DIM_DYN.
    """
    coils, points = transients[0].samples.shape
    keys, own = dict(keys), dict(keys[OWN_KEY])
    for field in ("phase_step", "time_s"):
        values = [getattr(transient, field) for transient in transients]
        if any(value is not None for value in values):
            own[PER_TRANSIENT[field]] = values
    labels = [_labels(transient) for transient in transients]
    cells = cell_indices(transients, grid) if grid else [0] * len(transients)
    rows, row_of = planes_of(list(map(_text, labels)), cells)
    plain = planes_of([transient.condition for transient in transients], cells)
    if len(rows) > _MOST_GROWTH * len(plain[0]):
        own[PER_TRANSIENT["settings"]] = [as_permitted(dict(one.settings)) for one in transients]
        labels = [{CONDITION: one[CONDITION]} for one in labels]
        rows, row_of = plain
    names = dict.fromkeys(key for one in labels for key in one)
    table = {key: [labels[row].get(key) for row in rows] for key in names}
    if len(set(table[CONDITION])) == 1 and (condition := table.pop(CONDITION)[0]):
        keys[CONDITION] = [condition]

    has_settings = len(names) > 1
    axes = _axes(table, len(rows), _HIGHER_DIMENSIONS - (coils > 1), any_order=has_settings or bool(grid))
    voxels = grid or (1, 1, 1)
    places = _places(axes, len(rows))
    slots = [places[row] * math.prod(voxels) + cell for row, cell in zip(row_of, cells, strict=True)]
    samples = np.zeros((len(rows) * math.prod(voxels), coils, points), np.complex64)
    for slot, transient in zip(slots, transients, strict=True):
        samples[slot] = transient.samples
    if slots != list(range(len(samples))):
        own |= {"Slots": slots, "SlotCount": len(samples)}
    if "Settings" in own or (has_settings and ("Slots" in own or _misread_by_version_1(axes))):
        own["Version"] = OWN_VERSION

    order = _outermost_first(axes)
    samples = samples.reshape(*(axes[index].size for index in order), *voxels, coils, points)
    x = len(axes)
    samples = samples.transpose(x, x + 1, x + 2, x + 4, x + 3, *np.argsort(order))
    axes = [_Axis("DIM_COIL", [coils - 1], {}), *axes] if coils > 1 else axes
    keys |= _described(axes, own.get("Extra", {}).get(DESCRIPTIONS)) | {OWN_KEY: own}
    return samples.reshape(*voxels, points, *(axis.size for axis in axes)), keys


def _labels(transient: Transient) -> Keys:
    settings = as_permitted(dict(transient.settings))
    renamed = {CONDITION_AS_SETTING if key == CONDITION else key: value for key, value in settings.items()}
    return {CONDITION: transient.condition or "", **renamed}


def _text(value: Any) -> str:
    """To compare by, as Python takes 1 and true for the same."""
    return json.dumps(value, sort_keys=True)


def _axes(table: _Table, count: int, room: int, any_order: bool) -> list[_Axis]:
    """As many dimensions as the rows fill evenly, in the order of the file."""
    loops = dict(_loops(table))
    for size in range(min(room, len(loops)), 0, -1):
        for tags in itertools.combinations(loops, size):
            axes = _arranged({tag: loops[tag] for tag in tags}, table, count)
            if axes and len(axes) <= room and (any_order or _places(axes, count) == list(range(count))):
                return axes
    return [_Axis("DIM_DYN", list(range(count)), table)] if table or count > 1 else []


def _loops(table: _Table) -> Iterator[tuple[str, list[int]]]:
    """The standard's tags that could be dimensions, with each row's step; first those that matter most."""
    from nifti_mrs.definitions import dimension_tags

    for tag in dict.fromkeys((ISIS, METCYCLE, EDIT, *dimension_tags)):
        if tag == EDIT and all(conditions := table.get(CONDITION, [""])):
            cycle = {condition: step for step, condition in enumerate(dict.fromkeys(conditions))}
            yield tag, [cycle[condition] for condition in conditions]
        elif tag not in NOT_SETTINGS and all(type(step) is int for step in table.get(tag, [None])):
            steps = set(table[tag])
            if len(steps) > 1 and steps == set(range(len(steps))):
                yield tag, table[tag]


def _arranged(loops: dict[str, list[int]], table: _Table, count: int) -> list[_Axis] | None:
    """None unless every combination of steps comes equally often, and each key follows one dimension."""
    seen: Counter[tuple[int, ...]] = Counter()
    repeats = []
    for steps in zip(*loops.values(), strict=True):
        repeats.append(seen[steps])
        seen[steps] += 1
    axes = [_Axis(tag, steps, {}) for tag, steps in loops.items()]
    axes.sort(key=lambda axis: -np.count_nonzero(np.diff(axis.steps)))  # the fastest first
    dynamic = _Axis("DIM_DYN", repeats, {})
    if math.prod(axis.size for axis in (*axes, dynamic)) != count:
        return None
    for key, values in table.items():
        if key in loops and key != EDIT:
            continue
        texts = list(map(_text, values))
        for axis in (*axes, dynamic):
            if len(set(zip(axis.steps, texts, strict=True))) == axis.size:
                axis.header[key] = values
                break
        else:
            return None
    return [dynamic, *axes] if dynamic.size > 1 else axes


def _outermost_first(axes: Sequence[_Axis]) -> list[int]:
    return sorted(range(len(axes)), key=lambda index: loop_order(axes[index].tag, index))


def _places(axes: Sequence[_Axis], count: int) -> list[int]:
    """Where each row comes in the order in which the dimensions are read."""
    places = [0] * count
    for axis in (axes[index] for index in _outermost_first(axes)):
        size = axis.size
        places = [place * size + step for place, step in zip(places, axis.steps, strict=True)]
    return places


def _misread_by_version_1(axes: Sequence[_Axis]) -> bool:
    """It averages whatever lies along some tags, and does not put a cycle's loop innermost."""
    tags = {axis.tag for axis in axes}
    return (
        any(axis.tag == "DIM_DYN" and axis.header.keys() - {CONDITION} for axis in axes)
        or any(tag.startswith(("DIM_MEAS", "DIM_USER")) for tag in tags)
        or bool(tags & {ISIS, METCYCLE} and len(tags - {"DIM_DYN"}) > 1)
    )


def _described(axes: Sequence[_Axis], descriptions: Any) -> Keys:
    from nifti_mrs.definitions import standard_defined

    given = descriptions if isinstance(descriptions, dict) else {}
    texts = {key: text for key, text in given.items() if isinstance(text, str)}
    keys: Keys = {}
    for number, axis in enumerate(axes, start=5):
        keys[f"dim_{number}"] = axis.tag
        if axis.tag in texts:
            keys[f"dim_{number}_info"] = texts[axis.tag]
        for key, in_rows in axis.header.items():
            at_step = dict(zip(axis.steps, in_rows, strict=True))
            values = [at_step[step] for step in range(axis.size)]
            user_defined = {"Value": values, "Description": texts.get(key, "")}
            entry = values if key in standard_defined else user_defined
            keys.setdefault(f"dim_{number}_header", {})[key] = entry
    return keys
