"""`mrsistream qa trend` and `mrsistream qa baseline`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_json, print_warnings, printable
from mrsistream.model.errors import InputError
from mrsistream.model.finding import sentences

if TYPE_CHECKING:
    from mrsistream.qa.history.runs import Entry, History
    from mrsistream.qa.history.trend import Trend

_Folder = Annotated[Path, typer.Option("--history", metavar="DIR", help="As given to `qa run --history`.")]
_Scanner = Annotated[str | None, typer.Option(metavar="NAME", help="Only this scanner.")]
_Coil = Annotated[str | None, typer.Option(metavar="NAME", help="Only this coil.")]
_Protocol = Annotated[str | None, typer.Option(metavar="NAME", help="Only this protocol.")]
_Virtual = Annotated[
    bool, typer.Option("--virtual", help="The simulated runs, where there are real ones too.")
]


def trend(
    folder: _Folder,
    scanner: _Scanner = None,
    coil: _Coil = None,
    protocol: _Protocol = None,
    virtual: _Virtual = False,
    reports: Annotated[
        list[Path] | None, typer.Option("--report", metavar="OUT", help="Control charts, as .html or .pdf.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Look for steps and slow drifts in the history.

    \b
    Example:
      mrsistream qa trend --history qa-history --report trend.pdf
    """
    from mrsistream.cli.qa.text import print_trend
    from mrsistream.qa.history.baseline import read_baseline
    from mrsistream.qa.history.trend import find_trend

    history = _select(folder, scanner, coil, protocol, virtual)
    trends, warnings = [], sentences(history.findings)
    for subject, entries in history.entries.items():
        chosen, doubts = read_baseline(folder, subject, entries)
        trends.append(find_trend(subject, entries, chosen))
        series = f"{subject}: " * (len(history.entries) > 1)
        warnings += [*sentences(doubts), *(series + text for text in sentences(trends[-1].findings))]
    if reports:
        from mrsistream.report.qa.write import TREND_FORMATS, check_report_path, write_trend_report

        for path in reports:
            check_report_path(path, TREND_FORMATS)
        for path in reports:
            write_trend_report(path, trends, warnings)
    print_warnings(warnings)
    if as_json:
        print_json({"trends": [_fields(each) for each in trends], "warnings": warnings})
    else:
        for at, each in enumerate(trends):
            print(end="\n" * bool(at))
            print_trend(each)
        for path in reports or ():
            print(printable(f"Wrote {path}"))


def baseline(
    folder: _Folder,
    ids: Annotated[list[str] | None, typer.Option("--run", metavar="ID", help="Repeatable.")] = None,
    first: Annotated[int | None, typer.Option(min=1, metavar="N", help="The first N runs.")] = None,
    last: Annotated[int | None, typer.Option(min=1, metavar="N", help="The latest N runs.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Have no baseline.")] = False,
    scanner: _Scanner = None,
    coil: _Coil = None,
    protocol: _Protocol = None,
    virtual: _Virtual = False,
    as_json: JsonFlag = False,
) -> None:
    """Choose the runs that later ones are compared with. Without a choice, list the runs.

    \b
    Example:
      mrsistream qa baseline --history qa-history --last 5
    """
    from mrsistream.qa.history.baseline import read_baseline, set_baseline

    choices = sum(map(bool, (ids, first, last, clear)))
    if choices > 1:
        raise InputError("give only one of --run, --first, --last and --clear")
    history = _select(folder, scanner, coil, protocol, virtual)
    series, warnings = history.entries, sentences(history.findings)
    if choices:
        series = {
            key: each for key, each in series.items() if not ids or ids[0] in (e.id for e in each)
        } or series
        if len(series) > 1:
            raise InputError(
                f"choose with --scanner, --coil or --protocol among: {'; '.join(map(str, series))}"
            )
        [(subject, entries)] = series.items()
        chosen = [] if clear else _choose(entries, ids, first, last)
        set_baseline(folder, subject, chosen)
        warnings += [f"Run {e.id} of the baseline did not pass." for e in chosen if e.run.verdict != "pass"]
    listed = []
    for subject, entries in series.items():
        chosen, doubts = read_baseline(folder, subject, entries)
        warnings += sentences(doubts)
        marked = [entry.id for entry in chosen]
        listed.append({**subject._asdict(), "runs": _runs(entries), "baseline": marked})
        if not as_json:
            print(printable(f"{subject}: {f'{len(marked)} in the baseline' if marked else 'no baseline'}"))
            for entry in chosen if choices else entries:
                mark = "  (baseline)" * (entry.id in marked)
                print(f"  {entry.id}  {entry.date:%Y-%m-%d %H:%M}  {entry.run.verdict}{mark}")
    print_warnings(warnings)
    if as_json:
        print_json({"baselines": listed, "warnings": warnings})


def _select(
    folder: Path, scanner: str | None, coil: str | None, protocol: str | None, virtual: bool
) -> "History":
    from mrsistream.qa.history.runs import History, read_history

    history = read_history(folder)
    virtual = virtual or all(subject.virtual for subject in history.entries)
    wanted = {"scanner": scanner, "coil": coil, "protocol": protocol}
    entries = {
        subject: each
        for subject, each in history.entries.items()
        if subject.virtual == virtual
        and all(name in (None, getattr(subject, key)) for key, name in wanted.items())
    }
    if not entries:
        print_warnings(sentences(history.findings))
        held = "; ".join(map(str, history.entries))
        raise InputError(f"{folder}: " + (f"no run fits; it holds: {held}" if held else "holds no runs"))
    return History(entries, history.findings)


def _choose(
    entries: "list[Entry]", ids: list[str] | None, first: int | None, last: int | None
) -> "list[Entry]":
    if ids:
        if unknown := set(ids) - {entry.id for entry in entries}:
            raise InputError(f"--run: this series has no run {min(unknown)}; leave out --run to list them")
        return [entry for entry in entries if entry.id in ids]
    count = first or last or 0
    if count > len(entries):
        raise InputError(f"{count} runs were asked for, but the history has {len(entries)}")
    return entries[:count] if first else entries[-count:]


def _runs(entries: "list[Entry]") -> list[dict[str, str]]:
    return [{"id": e.id, "date": e.date.isoformat(), "verdict": e.run.verdict} for e in entries]


def _fields(found: "Trend") -> dict[str, Any]:
    charts = [
        {
            "name": chart.check.name,
            "unit": chart.check.unit,
            "runs": [entry.id for entry in chart.entries],
            "values": chart.values,
            "centre": chart.centre,
            "sd": chart.sd,
            "flags": [asdict(flag) for flag in chart.flags],
        }
        for chart in found.charts
    ]
    runs = {"runs": _runs(list(found.entries)), "baseline": [entry.id for entry in found.baseline]}
    return {**found.subject._asdict(), **runs, "charts": charts}
