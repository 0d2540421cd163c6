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
from mrsistream.model.finding import Finding, doubt, remark, sentences
from mrsistream.model.validation import Model
from mrsistream.qa.causes import likely_causes
from mrsistream.qa.history import runs as history
from mrsistream.qa.history.runs import Entry, Subject
from mrsistream.qa.history.settings import SNR_MEASURES, differences, explains
from mrsistream.qa.record import Cause, Check, Run
from mrsistream.qa.wording import against_baseline, quantity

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
) -> tuple[list[Entry], tuple[Finding, ...]]:
    """Those of the subject's `entries` that are its baseline, and warnings."""
    path = _path(folder, subject)
    if not path.exists():
        return [], ()
    try:
        ids = history.read_stored(_Choice, path).runs
    except InputError as error:
        return [], (doubt("baseline", f"The baseline is not used: {error}"),)
    chosen = [entry for entry in entries if entry.id in ids]
    gone = len(ids) - len(chosen)
    return chosen, (
        doubt("baseline", f"The history lacks {gone} of the baseline's {len(ids)} runs."),
    ) if gone else ()


def with_history(folder: str | Path, run: Run) -> tuple[Run, list[Finding]]:
    """All that `qa run --history` does: compare with the baseline, name causes by it, and keep the run."""
    findings: list[Finding] = []
    if Path(folder).is_dir():
        subject = history.subject_of(run)
        entries = history.read_history(folder).entries.get(subject, [])
        baseline, doubts = read_baseline(folder, subject, entries)
        findings += doubts
        if baseline:
            run, departures = compare_with_baseline(run, baseline)
            run = run.model_copy(update={"likely_causes": _causes(run, baseline)})
            findings += departures
    run = run.model_copy(update={"warnings": (*run.warnings, *sentences(findings))})
    return run, [*findings, *history.record_run(folder, run)]


def _causes(run: Run, baseline: Sequence[Entry]) -> tuple[Cause, ...]:
    # Other settings can take the SNR past even its limits, with no fault in the coil.
    telling = [c for c in run.checks if c.measure not in SNR_MEASURES or _comparable(baseline, run, c)]
    return tuple(likely_causes(run.model_copy(update={"checks": tuple(telling)}), mean_run(baseline, run)))


def mean_run(baseline: Sequence[Entry], like: Run) -> Run:
    """The baseline as one run: each check's mean, with the SD of a single run as its uncertainty.

    A check is left out if no run of the baseline had the settings of `like` that it depends on.
    """
    latest = {check.name: check for entry in baseline for check in entry.run.checks}
    checks = {}
    for name, check in latest.items():
        if values := _values(_comparable(baseline, like, check), check):
            scatter = statistics.stdev(values) if len(values) > 1 else 0.0
            uncertainty = max(scatter, check.uncertainty or 0.0) or None
            checks[name] = check.model_copy(
                update={"value": statistics.fmean(values), "uncertainty": uncertainty}
            )
    return baseline[-1].run.model_copy(update={"checks": tuple(checks.values())})


def compare_with_baseline(run: Run, baseline: Sequence[Entry]) -> tuple[Run, list[Finding]]:
    """Each check's note gets the baseline, and a departure gets a warning. Limits alone set the verdict."""
    checks, findings, apart = [], [], []
    for check in run.checks:
        values, against = _values(_comparable(baseline, run, check), check), ""
        if check.value is not None and values:
            mean = statistics.fmean(values)
            against = against_baseline(check.value, mean, check.unit, check.uncertainty)
            if abs(check.value - mean) > _usual_change(check, values):
                now, was = quantity(check.value, check.unit), quantity(mean, check.unit)
                findings.append(
                    doubt("left-baseline", f"{check.label} has left its baseline: {now}, from {was}.")
                )
        elif check.value is not None and _values(baseline, check):
            against = "the baseline had other settings"
            apart.append(check.label)
        if against:
            note = "; ".join(filter(None, (check.note.rstrip("."), against)))
            check = check.model_copy(update={"note": note})
        checks.append(check)
    found = [differences(run, entry.run) for entry in baseline]
    if apart or all(found):
        words = "; ".join(dict.fromkeys(text for each in found for _, text in each))
        left_out = f" Not compared with it: {', '.join(apart)}." * bool(apart)
        findings.insert(
            0, remark("other-settings", f"The scans' settings differ from the baseline's: {words}.{left_out}")
        )
    return run.model_copy(update={"checks": tuple(checks)}), findings


def _comparable(baseline: Sequence[Entry], run: Run, check: Check) -> list[Entry]:
    """Those that were scanned as the run was, in all that bears on the check."""
    return [entry for entry in baseline if not explains(differences(run, entry.run), check)]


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


def _path(folder: str | Path, subject: Subject) -> Path:
    return Path(folder, "baselines", f"{history.digest(subject)}.json")
