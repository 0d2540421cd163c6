"""The scheme of rows that carry no labels: what was asked for or named, laid on what the samples show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrsistream.averaging.schemes.line_cells import LineCells
from mrsistream.averaging.schemes.patterns import (
    WEAK_POWER,
    Groups,
    best_block,
    course_of_sizes,
    in_blocks,
    recurring_groups,
    two_clusters,
)
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.choices import SchemeKind
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scheme import DOWN, OFF, ON, UP

_ALTERNATE = in_blocks(2, 1)
_LESS_WATER = 0.5
_WATER_ALTERNATES = doubt(
    "scheme",
    "Every other transient has far less residual water, as under an editing pulse for GSH, yet all are "
    "averaged.",
    "If the scan is edited, give --scheme edited.",
)
_TOO_WEAK = remark("scheme", "Single transients are too weak to show whether they are all of one kind.")


@dataclass(frozen=True)
class Guess:
    kind: SchemeKind = "repeats"
    conditions: tuple[str | None, ...] = (None,)
    """Of each row in turn. It repeats if the scan is longer."""
    finding: Finding | None = None


def first_guess(kind: SchemeKind | None) -> Guess:
    """Before there is anything to see."""
    if kind == "edited":
        return _undecided_editing(_ALTERNATE)
    if kind == "hadamard":
        return _hadamard(1)
    return Guess(kind, (UP, DOWN)) if kind == "metabolite-cycled" else Guess()


def guess_scheme(
    cells: LineCells, expected: SchemeKind | None, *, wet: bool, final: bool, editing: bool
) -> Guess:
    """`wet` rows hold unsuppressed water. `final` ones are the whole scan. `editing` may be assumed."""
    if expected == "hadamard":
        return _hadamard(best_block(cells, 4))
    if expected == "metabolite-cycled" or (wet and expected is None):
        if groups := next(
            (one for one in _halvings(len(cells.rows)) if cells.are_cycled(*_parts(cells, one))), None
        ):
            noticed = remark(
                "scheme",
                "The metabolites change sign beside steady water: this is taken as metabolite cycling.",
            )
            return Guess("metabolite-cycled", _named(groups, (UP, DOWN)), None if expected else noticed)
        if expected:
            return first_guess(expected)
    recurring = recurring_groups(cells)
    if editing and not wet and expected != "series":
        once = (in_blocks(2, len(cells.rows) // 2), two_clusters(cells)) if final else ()
        for groups in (recurring,) if recurring else once:
            if groups and max(groups) == 1 and (off := _edit_off(cells, groups, by_water=False)) is not None:
                return _edited(groups, off, expected)
    if expected == "edited":
        groups = recurring if recurring and max(recurring) == 1 else _ALTERNATE
        off = _edit_off(cells, groups, by_water=True)
        return _undecided_editing(groups) if off is None else _edited(groups, off, expected)
    singly = tuple(range(len(cells.rows))) if expected and final else None
    course = course_of_sizes(cells) if final and not recurring else None
    if groups := recurring or (course and course.groups) or singly:
        return _series(groups, explained=expected is not None)
    if course:
        message = (
            f"The lines' size changes by {course.change:.0%} among the transients, which is unlike repeats."
        )
        return Guess(finding=doubt("scheme", message, "If this is a series, give --scheme series."))
    if editing and not wet and len(cells.rows) >= 8 and _water_alternates(cells):
        return Guess(finding=_WATER_ALTERNATES)
    blind = final and cells.scale**2 < WEAK_POWER * cells.noise_variance
    return Guess(finding=_TOO_WEAK if blind else None)


def _water_alternates(cells: LineCells) -> bool:
    water = np.array([cells.water(row[None]) for row in cells.rows[: len(cells.rows) // 2 * 2]]).reshape(
        -1, 2
    )
    low, high = water.T[np.argsort(np.median(water, axis=0))]
    return bool(np.mean((low < high / 4) & (high > 8 * np.sqrt(cells.noise_variance))) > 0.8)


def _halvings(count: int) -> list[Groups]:
    return [
        in_blocks(2, block) for block in dict.fromkeys((1, 2, 4, 8, 16, count // 2)) if 0 < 2 * block <= count
    ]


def _parts(cells: LineCells, groups: Groups) -> list[ComplexArray]:
    each = np.resize(groups, len(cells.rows))
    return [cells.rows[each == group] for group in (0, 1)]


def _named(groups: Groups, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names[group] for group in groups)


def _edit_off(cells: LineCells, groups: Groups, *, by_water: bool) -> int | None:
    """Which of two groups lacks the editing pulse. One near water, as for glutathione, saturates that."""
    parts = _parts(cells, groups)
    for off in (0, 1):
        if cells.saturates_naa(parts[1 - off], parts[off]):
            return off
    water = [cells.water(part) for part in parts]
    seen = by_water and max(water) > 8 * np.sqrt(cells.noise_variance)
    return int(np.argmax(water)) if seen and min(water) < _LESS_WATER * max(water) else None


def _edited(groups: Groups, off: int, expected: SchemeKind | None) -> Guess:
    conditions = _named(groups, (ON, OFF) if off else (OFF, ON))
    if groups == _ALTERNATE * (len(groups) // 2):
        on, rest = ("even", "odd") if off else ("odd", "even")
        message = (
            f"The transients alternate without labels: {on} rows were taken as edit-ON, {rest} as edit-OFF."
        )
        return Guess("edited", conditions[:2], remark("scheme", message))
    order = ", ".join(conditions[:8]) + ", ..." * (len(conditions) > 8)
    message = f"The transients have no labels, and were taken as edit conditions in the order {order}."
    advice = (
        "If this is HERMES or HERCULES, give --scheme hadamard." if len(groups) == 4 and not expected else ""
    )
    return Guess("edited", conditions, remark("scheme", message, advice))


def _undecided_editing(groups: Groups) -> Guess:
    message = "Nothing shows which transients are edit-ON, so the difference may be upside down."
    return Guess(
        "edited", _named(groups, "AB"), doubt("scheme", message, "Give --edit on-first or off-first.")
    )


def _hadamard(block: int) -> Guess:
    how = "in turn" if block == 1 else f"in blocks of {block}"
    finding = remark(
        "scheme", f"The transients have no labels, and were taken as four edit conditions {how}."
    )
    return Guess("hadamard", _named(in_blocks(4, block), "ABCD"), finding)


def _series(groups: Groups, *, explained: bool) -> Guess:
    finding = doubt(
        "scheme",
        f"The transients fall into {max(groups) + 1} distinct groups that nothing in the file explains. "
        "The groups are kept apart, and only the strongest is measured.",
        "Say what they are with --scheme or --edit.",
    )
    return Guess("series", tuple(f"group {group + 1}" for group in groups), None if explained else finding)
