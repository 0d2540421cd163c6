"""Find steps, drifts and lone outliers in a series of values.

docs/reference/qa-history.md gives the method.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import stdtr

LEAST_VALUES = 6
_LEAST_LEVEL = 2  # values to either side of a step; one alone is an outlier
_MOST_OUTLIERS = 3
_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Change:
    kind: Literal["step", "drift", "outlier"]
    index: int
    """The first value that it touches."""
    size: float
    """Of a drift: from its first value to its last."""


@dataclass(frozen=True, eq=False)
class Course:
    changes: tuple[Change, ...]
    fitted: _Floats
    sd: float
    """Of the values about the fit, without the outliers."""


def find_changes(values: _Floats, false_alarms: float) -> Course:
    """`false_alarms` is about the chance of any change being found in independent Gaussian values."""
    count, level = len(values), false_alarms / 3
    if count < LEAST_VALUES:
        return Course((), np.full(count, values.mean()), 0.0)
    floor = 1e-9 * float(np.abs(values).max()) or 1e-30  # rounding is no change
    kept = _without_outliers(values, level, floor)
    changes, fit = _fit(kept, values[kept], level, floor)
    fitted = np.interp(np.arange(count), kept, fit)
    lone = np.setdiff1d(np.arange(count), kept)
    changes += [Change("outlier", int(at), float(values[at] - fitted[at])) for at in lone]
    sd = np.sqrt(np.sum((values[kept] - fit) ** 2) / (len(kept) - 1 - (len(changes) - len(lone))))
    return Course(tuple(sorted(changes, key=lambda change: change.index)), fitted, float(sd))


def _without_outliers(values: _Floats, level: float, floor: float) -> NDArray[np.intp]:
    """Several are set aside in turn, so that one cannot hide another."""
    kept = trial = np.arange(len(values))
    for _ in range(min(_MOST_OUTLIERS, len(values) // LEAST_VALUES)):
        worst = int(np.argmax(np.abs(values[trial] - median_filter(values[trial], 5, mode="mirror"))))
        at, trial = trial[worst], np.delete(trial, worst)
        changes, fit = _fit(trial, values[trial], level, floor)
        freedom = len(trial) - 1 - len(changes)
        sd = max(np.sqrt(np.sum((values[trial] - fit) ** 2) / freedom), floor)
        # Beside a step, the value may belong to either level.
        miss = np.abs(values[at] - fit[max(worst - 1, 0) : worst + 1]).min()
        leverage = (1 + 3 * len(changes)) / len(trial)
        if len(values) * _chance(miss / (sd * np.sqrt(1 + leverage)), freedom) < level:
            kept = trial
    return kept


def _fit(at: NDArray[np.intp], values: _Floats, level: float, floor: float) -> tuple[list[Change], _Floats]:
    """Flat, a line, or a step whose two sides are searched in turn."""
    count = len(values)
    flat = np.full(count, values.mean())
    if count < LEAST_VALUES:
        return [], flat
    centred, x = values - flat, at - at.mean()
    total = centred @ centred

    def chance(explained: float) -> float:
        return _chance(np.sqrt(explained / max((total - explained) / (count - 2), floor**2)), count - 2)

    slope = (x @ centred) / (x @ x)
    by_line = slope**2 * (x @ x)
    before = np.arange(_LEAST_LEVEL, count - _LEAST_LEVEL + 1)
    by_steps = np.cumsum(centred)[before - 1] ** 2 * count / (before * (count - before))
    by_step, cut = by_steps.max(), int(before[by_steps.argmax()])
    if min(chance(by_line), len(before) * chance(by_step)) >= level:
        return [], flat
    # A step has its place as a further parameter, so it must fit better by Schwarz's criterion.
    if total - by_line <= (total - by_step) * count ** (1 / count):
        return [Change("drift", int(at[0]), float(slope * (at[-1] - at[0])))], flat + slope * x
    earlier, left = _fit(at[:cut], values[:cut], level, floor)
    later, right = _fit(at[cut:], values[cut:], level, floor)
    step = Change("step", int(at[cut]), float(right[0] - left[-1]))
    return [*earlier, step, *later], np.concatenate([left, right])


def _chance(t: float, freedom: int) -> float:
    return float(2 * stdtr(freedom, -abs(t)))
