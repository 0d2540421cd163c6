"""Values, limits and files as people read them. Fractions are written as percentages."""

import math

from mrsistream.qa.record import Limit, Run

NO_REFERENCE = "there is no unsuppressed water reference"
"""The note of a check that needs one."""


def shown_unit(unit: str) -> tuple[float, str]:
    """The factor to multiply by, and the unit that results."""
    return {"fraction": (100.0, "%"), "ratio": (1.0, "")}.get(unit, (1.0, unit))


def quantity(value: float, unit: str, uncertainty: float | None = None, *, signed: bool = False) -> str:
    """Three significant digits, or four to show the uncertainty, which is never written as zero."""
    factor, name = shown_unit(unit)
    value, spread = value * factor, (uncertainty or 0.0) * factor
    decimals = _decimals(value, spread, unit)
    text = f"{value:{'+' * signed}z.{decimals}f}"
    return _with_unit(f"{text} ± {max(spread, 10**-decimals):.{decimals}f}" if spread else text, name)


def against_baseline(value: float, baseline: float, unit: str, uncertainty: float | None) -> str:
    """The baseline and the change from it, to the last digit that the value is shown with."""
    factor, name = shown_unit(unit)
    decimals = _decimals(
        factor * (value if value or uncertainty else baseline), factor * (uncertainty or 0), unit
    )
    was, change = f"{factor * baseline:z.{decimals}f}", f"{factor * (value - baseline):+z.{decimals}f}"
    return f"baseline {_with_unit(was, name)} ({_with_unit(change, name)})"


def unchecked_water(run: Run) -> str:
    """A sentence that names the checks which lacked a water reference, if any did."""
    labels = [check.label for check in run.checks if check.note == NO_REFERENCE]
    return f"Not measured, as {NO_REFERENCE}: {', '.join(labels)}." if labels else ""


def warns_of_scans_alone(run: Run) -> bool:
    """Whether a fault seen in a scan, and no check, kept the run from passing."""
    return run.verdict == "warning" and all(check.status != "warning" for check in run.checks)


def _decimals(value: float, spread: float, unit: str) -> int:
    """Of a value and its uncertainty that are already in the shown unit."""
    decimals = 2 - _exponent(value) if value else 0
    if shown_unit(unit)[1] == "%" and 99 < value < 100:  # what it lacks of 100 is what matters
        decimals = 2
    if spread:
        decimals = min(1 - _exponent(spread), max(decimals, -_exponent(spread)), decimals + 1 if value else 6)
    if unit == "MHz":  # a scanner's frequency moves by Hz
        decimals = 6
    return min(max(decimals, 0), 15 if unit.startswith("a.u.") else 6)  # raw data can be tiny


def limit_text(limit: Limit | None, unit: str) -> str:
    factor, name = shown_unit(unit)
    ends = (limit.low, limit.high) if limit else (None, None)
    low, high = (None if end is None else _short(end * factor) for end in ends)
    if low is None and high is None:
        return ""
    return _with_unit(f"{low} to {high}" if low and high else f"≥ {low}" if low else f"≤ {high}", name)


def unused_by_reason(run: Run) -> dict[str, list[str]]:
    unused: dict[str, list[str]] = {}
    for extra in run.extra_files:
        unused.setdefault(extra.reason, []).append(extra.file)
    return unused


def _short(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 100 else f"{value:.9g}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _with_unit(text: str, name: str) -> str:
    return text + name if name in ("", "%") else f"{text} {name}"
