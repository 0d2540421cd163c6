"""The runs that a user chose as the normal state of a scanner and coil, and comparison with them."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field
from scipy.special import stdtrit

from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model
from mrsistream.qa import history
from mrsistream.qa.causes import likely_causes
from mrsistream.qa.history import Entry, Subject
from mrsistream.qa.record import Check, Run
from mrsistream.qa.wording import quantity

_LEAST_FOR_SCATTER = 5
_FALSE_ALARMS = 0.002  # a check, where the baseline's scatter is known
_NOTABLE_FRACTION = 0.1  # where it is not


class _Choice(Model):
    schema_version: Literal[1] = 1
    subject: Subject
    runs: tuple[str, ...] = Field(min_length=1)


def set_baseline(folder: str | Path, subject: Subject, entries: Sequence[Entry]) -> None:
    """No entries clears it."""
    path = _path(folder, subject)
    if not entries:
        path.unlink(missing_ok=True)
        return
    path.parent.mkdir(exist_ok=True)
    choice = _Choice(subject=subject, runs=tuple(entry.id for entry in entries))
    with replacing(path) as partial:
        partial.write_text(choice.model_dump_json(indent=1), encoding="utf-8")


def read_baseline(
    folder: str | Path, subject: Subject, entries: Sequence[Entry]
) -> tuple[list[Entry], tuple[str, ...]]:
    """Those of the subject's `entries` that are its baseline, and warnings."""
    path = _path(folder, subject)
    if not path.exists():
        return [], ()
    try:
        ids = history.read_stored(_Choice, path).runs
    except InputError as error:
        return [], (f"The baseline is not used: {error}",)
    chosen = [entry for entry in entries if entry.id in ids]
    gone = len(ids) - len(chosen)
    return chosen, (f"The history lacks {gone} of the baseline's {len(ids)} runs.",) if gone else ()


def with_history(folder: str | Path, run: Run) -> Run:
    """All that `qa run --history` does: compare with the baseline, name causes by it, and keep the run."""
    if Path(folder).is_dir():
        subject = history.subject_of(run)
        entries = history.read_history(folder).entries.get(subject, [])
        baseline, warnings = read_baseline(folder, subject, entries)
        run = _warned(run, warnings)
        if baseline:
            run = compare_with_baseline(run, baseline)
            run = run.model_copy(update={"likely_causes": tuple(likely_causes(run, mean_run(baseline)))})
    return _warned(run, history.record_run(folder, run))


def mean_run(baseline: Sequence[Entry]) -> Run:
    """The baseline as one run: each check's mean, with the SD of a single run as its uncertainty."""
    checks = {check.name: check for entry in baseline for check in entry.run.checks}
    for name, check in checks.items():
        if values := _values(baseline, check):
            scatter = statistics.stdev(values) if len(values) > 1 else 0.0
            uncertainty = max(scatter, check.uncertainty or 0.0) or None
            checks[name] = check.model_copy(
                update={"value": statistics.fmean(values), "uncertainty": uncertainty}
            )
    return baseline[-1].run.model_copy(update={"checks": tuple(checks.values())})


def compare_with_baseline(run: Run, baseline: Sequence[Entry]) -> Run:
    """Each check's note gets the baseline, and a departure gets a warning. Limits alone set the verdict."""
    checks, warnings = [], []
    for check in run.checks:
        values = _values(baseline, check)
        if check.value is not None and values:
            mean = statistics.fmean(values)
            was, change = quantity(mean, check.unit), quantity(check.value - mean, check.unit, signed=True)
            if abs(check.value - mean) > _usual_change(check, values):
                now = quantity(check.value, check.unit)
                warnings.append(f"{check.label} has left its baseline: {now}, from {was}.")
            note = "; ".join(filter(None, (check.note.rstrip("."), f"baseline {was} ({change})")))
            check = check.model_copy(update={"note": note})
        checks.append(check)
    return _warned(run.model_copy(update={"checks": tuple(checks)}), warnings)


def _usual_change(check: Check, values: Sequence[float]) -> float:
    count, mean = len(values), statistics.fmean(values)
    measuring = 3 * (check.uncertainty or 0.0) * math.sqrt(1 + 1 / count)
    if count >= _LEAST_FOR_SCATTER:  # Student's prediction interval
        reach = float(stdtrit(count - 1, 1 - _FALSE_ALARMS / 2)) * math.sqrt(1 + 1 / count)
        return max(reach * statistics.stdev(values), measuring, 1e-9 * abs(mean))
    # A value whose ideal is zero takes its scale from its upper limit.
    limit = check.limits.tolerance or check.limits.action
    return max(_NOTABLE_FRACTION * max(abs(mean), abs(limit.high or 0.0) if limit else 0.0), measuring)


def _values(baseline: Sequence[Entry], check: Check) -> list[float]:
    return [value for _, value in history.readings(baseline, check.name, check.unit)]


def _warned(run: Run, warnings: Sequence[str]) -> Run:
    return run.model_copy(update={"warnings": (*run.warnings, *warnings)})


def _path(folder: str | Path, subject: Subject) -> Path:
    return Path(folder, "baselines", f"{history.digest(subject)}.json")
