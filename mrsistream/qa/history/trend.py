"""Control charts of a scanner's history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrsistream.model.finding import Finding, remark
from mrsistream.qa.history.changes import LEAST_VALUES, Change, find_changes
from mrsistream.qa.history.runs import Entry, Subject, readings
from mrsistream.qa.history.settings import differences, explains
from mrsistream.qa.record import Check
from mrsistream.qa.wording import quantity

FALSE_ALARMS = 0.01
"""The chance that a steady scanner gets any flag at one look; its checks share it."""


@dataclass(frozen=True)
class Flag:
    kind: str
    run: str
    """The id of the first that it touches."""
    size: float
    text: str


@dataclass(frozen=True)
class Chart:
    check: Check
    """As of the latest run that has it."""
    entries: tuple[Entry, ...]
    values: tuple[float, ...]
    start: int
    """Values before the baseline are drawn, but not tested."""
    centre: float
    """The baseline's mean, or else the level at the start."""
    sd: float | None
    """From run to run. None when there are too few values to test."""
    fitted: tuple[float, ...]
    """From `start` on."""
    flags: tuple[Flag, ...]


@dataclass(frozen=True)
class Trend:
    subject: Subject
    entries: tuple[Entry, ...]
    baseline: tuple[Entry, ...]
    charts: tuple[Chart, ...]

    @property
    def changes_in_words(self) -> list[str]:
        return [f"{c.check.label}: {flag.text}." for c in self.charts for flag in c.flags]

    @property
    def findings(self) -> list[Finding]:
        """Of tested runs that were not scanned as the first of the baseline, or of all, was."""
        first = (self.baseline or self.entries)[0]
        groups: dict[tuple[tuple[str, str], ...], list[Entry]] = {}
        for entry in self.entries:
            if entry.date >= first.date and (found := differences(entry.run, first.run)):
                groups.setdefault(tuple(found), []).append(entry)
        findings = []
        for found_in_all, (entry, *more) in groups.items():
            moved = ", ".join(c.check.label for c in self.charts if explains(found_in_all, c.check))
            others = f" and {len(more)} more" * bool(more)
            words = (
                f"The settings of run {entry.id} ({entry.date:%Y-%m-%d}){others} "
                f"differ from the {'baseline' if self.baseline else 'first run'}'s: "
                f"{'; '.join(text for _, text in found_in_all)}."
                + f" That alone can move: {moved}."
                * bool(moved)
            )
            findings.append(remark("other-settings", words))
        return findings

    @property
    def tested(self) -> bool:
        return any(chart.sd is not None for chart in self.charts)

    @property
    def headline(self) -> str:
        if changed := sum(bool(chart.flags) for chart in self.charts):
            return f"{changed} of {len(self.charts)} checks {'has' if changed == 1 else 'have'} changed"
        return "No step or drift found" if self.tested else f"Too few runs to test: {LEAST_VALUES} are needed"


def find_trend(subject: Subject, entries: Sequence[Entry], baseline: Sequence[Entry] = ()) -> Trend:
    latest = {check.name: check for entry in entries for check in entry.run.checks}
    series = [(check, readings(entries, check.name, check.unit)) for check in latest.values()]
    series = [(check, found) for check, found in series if found]
    charts = (_chart(check, found, baseline, FALSE_ALARMS / len(series)) for check, found in series)
    return Trend(subject, tuple(entries), tuple(baseline), tuple(charts))


def _chart(
    check: Check, found: Sequence[tuple[Entry, float]], baseline: Sequence[Entry], false_alarms: float
) -> Chart:
    entries, values = zip(*found, strict=True)
    ids = {entry.id for entry in baseline}
    normal = [at for at, entry in enumerate(entries) if entry.id in ids]
    start = normal[0] if normal else 0
    course = find_changes(np.array(values[start:]), false_alarms)
    centre = float(np.mean([values[at] for at in normal]) if normal else course.fitted[0])
    sd = course.sd if len(values) - start >= LEAST_VALUES else None
    flags = tuple(_flag(change, check, entries[start:]) for change in course.changes)
    return Chart(check, entries, values, start, centre, sd, tuple(course.fitted.tolist()), flags)


def _flag(change: Change, check: Check, tested: Sequence[Entry]) -> Flag:
    entry = tested[change.index]
    size = quantity(change.size, check.unit, signed=True)
    words = {"step": "a step of {} on", "drift": "a drift of {} since", "outlier": "one run off by {} on"}
    text = f"{words[change.kind].format(size)} {entry.date:%Y-%m-%d}"
    if change.kind != "outlier" and check.status == "pass":
        text += ", still within limits"
    others = tested[change.index :] if change.kind == "drift" else [tested[abs(change.index - 1)]]
    if any(explains(differences(entry.run, other.run), check) for other in others):
        text += "; the scans' settings changed too"
    return Flag(change.kind, entry.id, change.size, text)
