"""Groups among rows that carry no labels, found from their lines. See docs/methods/schemes.md.

Only the narrow lines count. Lipid, water and echoes that differ from shot to shot are what a phase cycle is
meant to cancel, and those rows must be averaged together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from mrsistream.averaging.schemes.line_cells import LineCells
from mrsistream.model.arrays import ComplexArray, IntArray

Groups = tuple[int, ...]
"""The group of each row in turn, numbered as they first appear. It repeats if the scan is longer."""

_LEAST_GAP, _LEAST_LONE_GAP = 0.15, 0.25  # of the tallest line: for a gap that recurs, and one that does not
_SIGMAS, _FALSE_ALARMS = 4.5, 1e-7
_MOST_STEPS, _MOST_LONE_STEPS, _LONGEST_BLOCK = 8, 16, 32
WEAK_POWER = 25.0
"""Of a row's tallest line over the noise. Under it, some series and cycles go unseen."""
_MOST_TRIED = 8
_PENALTY = 6.0  # for each complex value of a model, in noise variances


def in_blocks(steps: int, block: int) -> Groups:
    return tuple(step for step in range(steps) for _ in range(block))


def recurring_groups(cells: LineCells) -> Groups | None:
    """Steps that come round at least twice, singly or in blocks."""
    values, count = cells.lines, len(cells.lines)
    shapes: list[tuple[int, int]] = [
        (steps, block)
        for steps in range(2, _MOST_STEPS + 1)
        for block in range(1, count // (2 * steps) + 1)
        if (block <= _LONGEST_BLOCK or count % block == 0)
        and count // (steps * block) * block >= min(steps + 1, 4)
    ]
    ranked = sorted(shapes, key=lambda shape: -_gain(values, shape[0], shape[1], cells.noise_variance))
    for steps, block in ranked[:_MOST_TRIED]:
        cycles = _by_cycle(values, steps, block)
        distinct = {
            (one, other)
            for one, other in combinations(range(steps), 2)
            if _differ_every_time(cycles[:, one], cycles[:, other], cells)
        }
        if distinct:
            merged = _merge(_median(cycles, axis=(0, 2)), distinct)
            return tuple(merged[step] for step in in_blocks(steps, block))
    return None


def best_block(cells: LineCells, steps: int) -> int:
    """How many rows in turn belong to each of a known number of steps. One, unless more is clearly better."""
    values, noise = cells.lines, cells.noise_variance
    water = np.array([cells.water(row[None]) for row in cells.rows])
    if water.max() > 8 * np.sqrt(noise):  # one of the pulses shows only in the residual water
        values = np.column_stack([values, water / water.max() * cells.scale])
    gains = [_gain(values, steps, block, noise) for block in range(1, len(values) // steps + 1)]
    enough = 0.8 * max(gains, default=0) - _PENALTY * steps * values.shape[1]
    return next((block for block, gain in enumerate(gains, start=1) if gain >= enough), 1)


def two_clusters(cells: LineCells) -> Groups | None:
    """Rows in any order, parted by NAA's size against creatine's and choline's. The caller judges them."""
    naa, others = cells.naa_and_others(cells.rows)
    share = naa / np.maximum(np.hypot(naa, others), 1e-30)
    ranked = np.sort(share)
    cuts = range(max(len(share) // 4, 1), len(share) - max(len(share) // 4, 1) + 1)
    cut = max(cuts, key=lambda at: at * (len(share) - at) * (ranked[at:].mean() - ranked[:at].mean()) ** 2)
    low = share < ranked[cut]
    # Any scatter can be cut in two, but only distinct groups leave the middle empty.
    lower, upper = np.median(ranked[:cut]), np.median(ranked[cut:])
    between = np.abs(share - (lower + upper) / 2) < (upper - lower) / 4
    if (
        not low.any()
        or between.mean() > 0.15
        or np.ptp([naa[low].mean(), naa[~low].mean()]) < 3 * np.sqrt(cells.noise_variance / 2)
    ):
        return None
    return tuple(int(one != low[0]) for one in low)


@dataclass(frozen=True)
class Course:
    """The lines' size changes along the scan, and not by their width."""

    groups: Groups | None
    """Blocks of one length, where those describe it."""
    change: float
    """As a share of the tallest line."""


def course_of_sizes(cells: LineCells) -> Course | None:
    """A series that was acquired step after step. Movement widens the lines, and leaves their area."""
    values, count, noise = cells.lines, len(cells.lines), cells.noise_variance
    if cells.scale**2 < noise * (2 + 6 / np.sqrt(count)):  # there are no lines to go by
        return None
    blocks = [block for block in range(1, count // 2 + 1) if count % block == 0]
    blocks = [block for block in blocks if count // block <= _MOST_LONE_STEPS]
    if blocks:
        block = min(blocks, key=lambda one: _cost(values, np.arange(count) // one, noise))
        groups = np.arange(count) // block
        if _is_a_staircase(cells, groups, block) and (change := _change_of_area(cells, groups)):
            return Course(tuple(groups.tolist()), change)
    thirds = np.arange(count) * 3 // count
    change = _change_of_area(cells, thirds) if count >= 6 else None
    change = change or _scatter_of_sizes(cells) or _unexplained_fall(cells, thirds)
    return Course(None, change) if change else None


def _unexplained_fall(cells: LineCells, thirds: IntArray) -> float | None:
    """From the first third to the last, in a scan too weak to show whether the lines have only widened."""
    if len(thirds) < 6 or cells.scale**2 > WEAK_POWER * cells.noise_variance:
        return None
    sizes = [float(np.linalg.norm(cells.lines[thirds == one].mean(axis=0))) for one in (0, 2)]
    change = 1 - min(sizes) / max(sizes)
    return (
        change if change > _LEAST_LONE_GAP and _steps_apart(cells, thirds, (0, 2), _LEAST_LONE_GAP) else None
    )


def _scatter_of_sizes(cells: LineCells) -> float | None:
    """How far most rows differ in size, if that is far more than in any scan of repeats."""
    usual = cells.lines.mean(axis=0)
    sizes = (cells.lines @ usual.conj()).real / max(float(np.linalg.norm(usual)), 1e-30)
    steps = np.abs(np.diff(sizes))  # from one to the next, which a lasting movement does not sway
    typical, noise_sd = float(np.quantile(steps, 0.4)), np.sqrt(cells.noise_variance)
    clear = typical > max(noise_sd * (0.52 + 3.5 / np.sqrt(steps.size)), _LEAST_GAP * sizes.mean())
    return float(np.ptp(sizes) / np.abs(sizes).max()) if clear and steps.size > 4 else None


def _is_a_staircase(cells: LineCells, groups: IntArray, block: int) -> bool:
    steps, values, noise = groups[-1] + 1, cells.lines, cells.noise_variance
    if steps == 2:  # a lasting fault can begin anywhere, and one row is no group
        rivals = ((np.arange(len(values)) >= block + shift).astype(int) for shift in (-1, 1))
        return block > 1 and all(_cost(values, one, noise) > _cost(values, groups, noise) for one in rivals)
    # Faults leave most of a scan as it was.
    like = np.eye(steps)
    for pair in combinations(range(steps), 2):
        like[pair] = like[pair[::-1]] = not _steps_apart(cells, groups, pair, _LEAST_GAP / 2, sigmas=3.5)
    return bool(like.sum(axis=1).max() <= (steps + 1) // 2 - (steps == 3))


def _steps_apart(
    cells: LineCells, groups: IntArray, pair: Sequence[int], least: float, sigmas: float = _SIGMAS
) -> bool:
    first, second = (cells.lines[groups == one] for one in pair)
    gap = np.linalg.norm(_median(first, axis=0) - _median(second, axis=0)) ** 2
    variance, columns = 1.5 * cells.noise_variance * (1 / len(first) + 1 / len(second)), first.shape[1]
    gap -= columns * variance
    return bool(gap > max(sigmas * np.sqrt(columns) * variance, (least * cells.scale) ** 2))


def _change_of_area(cells: LineCells, groups: IntArray) -> float | None:
    """Between the strongest group and the weakest, if the start of the FID has changed as the rest has."""
    lines, early = (
        np.array([_median(values[groups == one], axis=0) for one in range(groups[-1] + 1)])
        for values in (cells.lines, cells.early)
    )
    order = np.argsort(np.linalg.norm(lines, axis=1))
    weak, strong = order[0], order[-1]
    late_left, early_left = (
        abs(np.vdot(one[strong], one[weak])) / max(np.vdot(one[strong], one[strong]).real, 1e-30)
        for one in (lines, early)
    )
    sd = (
        1.25
        * np.sqrt(cells.noise_variance / np.sum(groups == weak))
        / max(np.linalg.norm(early[strong]), 1e-30)
    )
    changed = 1 - late_left > _LEAST_LONE_GAP and 1 - early_left > 3.5 * sd
    return float(1 - late_left) if changed and early_left < max(late_left, 0.1) ** 0.7 else None


def _cost(values: ComplexArray, groups: IntArray, noise_variance: float) -> float:
    parts = [values[groups == one] for one in range(groups[-1] + 1)]
    left = sum(np.sum(np.abs(part - part.mean(axis=0)) ** 2) for part in parts)
    # Real scans vary by some percent, however little noise they have.
    variance = noise_variance + 0.02**2 * np.mean(np.abs(values) ** 2)
    return float(left / variance + _PENALTY / 2 * len(parts) * values.shape[1])


def _by_cycle(values: ComplexArray, steps: int, block: int) -> ComplexArray:
    """(cycles, steps, block, columns)."""
    return values[: len(values) // (steps * block) * steps * block].reshape(-1, steps, block, values.shape[1])


def _gain(values: ComplexArray, steps: int, block: int, noise_variance: float) -> float:
    """What the steps explain, in noise variances, less what as many values would explain by chance."""
    cycles = _by_cycle(values, steps, block).mean(axis=2)
    effects = (cycles - cycles.mean(axis=1, keepdims=True)).mean(axis=0)
    explained = len(cycles) * block * np.sum(np.abs(effects) ** 2)
    return float(explained / noise_variance - _PENALTY * (steps - 1) * values.shape[1])


def _differ_every_time(first: ComplexArray, second: ComplexArray, cells: LineCells) -> bool:
    """Of two steps, as (cycles, block, columns). The way back counts too, or a trend would pass."""
    usual, least = (first - second).mean(axis=(0, 1)), _LEAST_GAP * cells.scale
    chi_square = first[..., 0].size * np.sum(np.abs(usual) ** 2) / cells.noise_variance
    if np.abs(usual).max() < least or chi_square < chdtri(2 * usual.size, _FALSE_ALARMS):
        return False
    strong = usual * (np.abs(usual) > np.abs(usual).max() / 2)
    direction, noise_sd = strong.conj() / np.linalg.norm(strong), np.sqrt(cells.noise_variance)
    there, back = ((first - second) @ direction).real, ((first[1:] - second[:-1]) @ direction).real
    # One movement can part two steps in one cycle, so the cycle in which they differ most has no say.
    others = np.delete(there, there.mean(axis=1).argmax(), axis=0)
    gap = min(np.median(others), np.median(back))
    scatter = max(1.4826 * np.median(np.abs(others - np.median(others))), noise_sd)
    agreeing = np.mean(np.concatenate([there, back]) > gap / 4 - 2 * noise_sd)
    beyond_chance = gap > _SIGMAS * scatter / np.sqrt(others.size)
    return bool(gap > least and beyond_chance and agreeing >= (1 if there.size < 6 else 0.85))


def _merge(centres: ComplexArray, distinct: set[tuple[int, int]]) -> list[int]:
    """Each step joins the nearest group from none of whose steps it differs."""
    groups: list[int] = []
    for step in range(len(centres)):
        barred = {groups[other] for other in range(step) if (other, step) in distinct}
        open_steps = [other for other in range(step) if groups[other] not in barred]
        nearest = min(
            open_steps, key=lambda one: float(np.linalg.norm(centres[one] - centres[step])), default=None
        )
        groups.append(max(groups, default=-1) + 1 if nearest is None else groups[nearest])
    return groups


def _median(values: ComplexArray, axis: int | tuple[int, ...]) -> ComplexArray:
    return np.asarray(np.median(values.real, axis) + 1j * np.median(values.imag, axis))
