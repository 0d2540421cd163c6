"""What the report of a history says."""

from collections.abc import Iterator, Sequence

from mrsistream.qa.history.runs import Entry
from mrsistream.qa.history.trend import Chart, Trend
from mrsistream.qa.wording import limit_text, quantity
from mrsistream.report.page import Banner
from mrsistream.report.qa.document import SIGN_OFF, Cell, Document, Picture, Section, Table
from mrsistream.report.qa.figures import chart_figure
from mrsistream.report.qa.run import SIMULATED, STATES

_LISTED_RUNS = 10
_KEY = (
    "Runs are evenly spaced. The grey band is the centre ± 3 SD, and a black line is the step or drift that "
    "was found. Tolerance (dashed) and action limits (solid) are drawn when near. "
    "Grey runs precede the baseline."
)


def trend_document(trends: Sequence[Trend], warnings: Sequence[str]) -> Document:
    entries = sorted((entry for trend in trends for entry in trend.entries), key=lambda entry: entry.date)
    virtual = trends[0].subject.virtual
    span = f"{len(entries)} run{'s' * (len(entries) > 1)}, {_days(entries)}"
    sections = (
        Section("Warnings", items=tuple(warnings)),
        *(s for t in trends for s in _sections(t)),
        SIGN_OFF,
    )
    return Document(f"Phantom QA: trends{' (simulated)' * virtual}", span, _banner(trends), sections)


def _banner(trends: Sequence[Trend]) -> Banner:
    if len(trends) == 1:
        headline, reasons = trends[0].headline, trends[0].changes_in_words
    else:
        changed = sum(bool(trend.changes_in_words) for trend in trends)
        headline = f"Changes were found in {changed} of {len(trends)} series"
        reasons = [f"{trend.subject}: {trend.headline}." for trend in trends]
    latest = {trend.subject: trend.entries[-1].run.verdict for trend in trends}
    reasons += [
        f"The latest run of {name}: {verdict}." for name, verdict in latest.items() if verdict != "pass"
    ]
    steady = all(trend.tested and not trend.changes_in_words for trend in trends) and {*latest.values()} == {
        "pass"
    }
    reasons += [SIMULATED] * trends[0].subject.virtual
    return Banner(
        "stop" if "fail" in latest.values() else "good" if steady else "watch", headline, (*reasons,)
    )


def _sections(trend: Trend) -> Iterator[Section]:
    columns = (("Check", 25), ("Runs", 7), ("Centre", 13), ("SD", 12), ("Latest", 15), ("Finding", 28))
    if baseline := trend.baseline:
        note = f"The centre is the mean of the baseline: {len(baseline)} of the runs, {_days(baseline)}."
    else:
        note = "No baseline is set, so the centre is the level at the start."
    yield Section(str(trend.subject), note, tables=(Table(columns, tuple(map(_row, trend.charts))),))
    yield Section("Control charts", _KEY, pictures=tuple(map(_picture, trend.charts)), across=2)
    rows = tuple(
        (
            Cell(f"{entry.date:%Y-%m-%d %H:%M}"),
            Cell(entry.id, code=True),
            Cell(entry.run.verdict.capitalize(), state=STATES.get(entry.run.verdict)),
            Cell(", ".join(cause.name for cause in entry.run.likely_causes)),
        )
        for entry in reversed(trend.entries[-_LISTED_RUNS:])
    )
    table = Table((("Date", 25), ("Run", 20), ("Verdict", 20), ("Likely causes", 35)), rows)
    yield Section("Latest runs", tables=(table,))


def _days(entries: Sequence[Entry]) -> str:
    return " to ".join(dict.fromkeys(f"{entry.date:%Y-%m-%d}" for entry in (entries[0], entries[-1])))


def _row(chart: Chart) -> tuple[Cell, ...]:
    check = chart.check
    if chart.flags:
        finding = Cell("; ".join(flag.text for flag in chart.flags), state="watch")
    else:
        finding = Cell("too few runs") if chart.sd is None else Cell("steady", state="good")
    latest = "not measured" if check.value is None else quantity(check.value, check.unit)
    return (
        Cell(check.label),
        Cell(str(len(chart.values))),
        Cell(quantity(chart.centre, check.unit)),
        Cell("" if chart.sd is None else quantity(chart.sd, check.unit)),
        Cell(latest, state=STATES.get(check.status)),
        finding,
    )


def _picture(chart: Chart) -> Picture:
    check = chart.check
    limits = {"Tolerance": check.limits.tolerance, "Action limit": check.limits.action}
    caption = " · ".join(f"{name} {limit_text(limit, check.unit)}" for name, limit in limits.items() if limit)
    return Picture(check.label, chart_figure(chart), caption or "No limits")
