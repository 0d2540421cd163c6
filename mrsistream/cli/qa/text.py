"""QA protocols, runs and trends, as the terminal shows them."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mrsistream.cli.output import print_remarks, printable
from mrsistream.model.finding import Finding
from mrsistream.qa.history.runs import subject_of
from mrsistream.qa.history.trend import Trend
from mrsistream.qa.record import Limit, Run, ScanRecord
from mrsistream.qa.wording import (
    limit_text,
    quantity,
    unchecked_water,
    unused_by_reason,
    warns_of_scans_alone,
)

if TYPE_CHECKING:
    from mrsistream.qa.protocol import Bounds, Protocol

_MOST_EXTRAS = 4
_OF_SCANS = "the values are within tolerance, but a scan shows a fault (see the warnings)"
_MEANING = {
    "pass": "every value that was measured is within tolerance",
    "warning": "outside tolerance, but within the action limits",
    "fail": "an action limit is exceeded",
    "incomplete": "not every check could be measured and judged",
    "not measured": "no check could be measured",
}


def print_run(
    run: Run, findings: Sequence[Finding], written: Sequence[Path], history: Path | None = None
) -> None:
    meaning = _OF_SCANS if warns_of_scans_alone(run) else _MEANING[run.verdict]
    verdict = f"{run.verdict.upper()}: {meaning}"
    print(printable(". ".join(filter(None, (verdict, unchecked_water(run))))))
    print(printable(str(subject_of(run))))
    checks = [
        (
            check.label,
            "" if check.value is None else quantity(check.value, check.unit, check.uncertainty),
            check.status.upper() if check.status in ("fail", "warning") else check.status,
            limit_text(check.limits.tolerance, check.unit),
            limit_text(check.limits.action, check.unit),
            check.note,
        )
        for check in run.checks
    ]
    _table(("Check", "Value", "Status", "Tolerance", "Action", "Note"), checks)
    if causes := [f"Likely cause, {cause.name}: {cause.explanation}" for cause in run.likely_causes]:
        print("", *(_wrapped(line, hanging=2) for line in causes), sep="\n")
    scans = sorted(
        run.scans, key=lambda scan: ([s.step for s in run.scans].index(scan.step), scan.voxel_mm or ())
    )
    _table(("Scan", "Step", "Voxel", "Gain", "Efficiency", "Contamination", "Reference"), [*map(_row, scans)])
    lines = [
        f"Not used ({reason}): {', '.join(files[:_MOST_EXTRAS])}"
        + (f" and {len(files) - _MOST_EXTRAS} more" if len(files) > _MOST_EXTRAS else "")
        for reason, files in unused_by_reason(run).items()
    ]
    if history and run.scans:
        known = any(one.code == "known-data" for one in findings)
        lines.append(f"{'Already in' if known else 'Added to'} the history: {history}")
    remarks = [one for one in findings if one.state == "good"]
    names = tuple(f"{scan.file}: " for scan in run.scans)
    if minor := [one for one in remarks if one.message.startswith(names)]:
        lines.append(f"Remarks on single scans, which need no action: {len(minor)} (see --report or --json)")
    lines += [f"Wrote {path}" for path in written]
    if lines:
        print("", *(_wrapped(line, hanging=2) for line in lines), sep="\n")
    print_remarks(one for one in remarks if one not in minor)


def _row(scan: ScanRecord) -> tuple[str, ...]:
    fractions = (
        (scan.selection_efficiency, scan.selection_efficiency_uncertainty),
        (scan.contamination, scan.contamination_uncertainty),
    )
    return (
        scan.file,
        scan.step,
        f"{' x '.join(f'{edge:.0f}' for edge in scan.voxel_mm)} mm" if scan.voxel_mm else "",
        f"{scan.receiver_gain:g}" if scan.receiver_gain else "",
        *("" if value is None else quantity(value, "fraction", error) for value, error in fractions),
        scan.reference_file or "",
    )


def print_protocol(protocol: "Protocol") -> None:
    from mrsistream.qa.measures import MEASURES  # slow to import, and a trend does without

    print(_wrapped(f"{protocol.name}: {protocol.description}"))
    print("", _wrapped(f"Phantom: {protocol.phantom}. {protocol.preparation}"), "", sep="\n")
    for number, step in enumerate(protocol.steps, start=1):
        print(_wrapped(f"{number}. {step.name}: {step.instruction}", hanging=3))
    sources: list[str] = []

    def limits(choices: Sequence["Bounds"], unit: str) -> str:
        texts = []
        for bounds in choices:
            sources.extend({bounds.source} - set(sources))
            text = limit_text(Limit(low=bounds.low, high=bounds.high), unit) + " per T" * bounds.per_tesla
            where = f" at {bounds.field_t[0]:g} to {bounds.field_t[1]:g} T" if bounds.field_t else ""
            texts.append(f"{text}{where} [{sources.index(bounds.source) + 1}]")
        return ", else ".join(texts)

    rows = [
        (
            (check.label or check.name) + " (optional)" * check.optional,
            limits(check.tolerance, MEASURES[check.measure].unit),
            limits(check.action, MEASURES[check.measure].unit),
        )
        for check in protocol.checks
    ]
    _table(("Check", "Tolerance", "Action"), rows)
    print("", *(_wrapped(f"[{at}] {source}") for at, source in enumerate(sources, start=1)), sep="\n")


def print_trend(trend: Trend) -> None:
    for line in (str(trend.subject), trend.headline, *(f"  {change}" for change in trend.changes_in_words)):
        print(printable(line))
    rows = []
    for chart in trend.charts:
        check, numbers = chart.check, (chart.centre, chart.sd, chart.check.value)
        shown = ("" if number is None else quantity(number, check.unit) for number in numbers)
        rows.append((check.label, str(len(chart.values)), *shown, check.status))
    _table(
        ("Check", "Runs", "Baseline" if trend.baseline else "At the start", "SD", "Latest", "Status"), rows
    )


def _wrapped(text: str, hanging: int = 0) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent=" " * hanging, break_on_hyphens=False)


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Without its empty columns."""
    columns = [[*map(printable, column)] for column in zip(titles, *rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    if padded:
        print("", *("  ".join(row).rstrip() for row in zip(*padded, strict=True)), sep="\n")
