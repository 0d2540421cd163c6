"""A QA run in one picture: its first spectrum, and each check among its limits."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.qa.record import Check
from mrsistream.qa.run import Outcome
from mrsistream.qa.wording import quantity
from mrsistream.report import style
from mrsistream.report.qa.figures import limit_bar
from mrsistream.report.scan.overview import build_overview


def run_figure(outcome: Outcome) -> Figure:
    run = outcome.run
    checks = [check for check in run.checks if check.value is not None]
    result = next((one for one in outcome.results.values() if one.fid is not None), None)
    if not checks:
        return style.notice("Nothing could be measured")
    heights_in = [*([2.6] if result else []), 0.5 + 0.3 * len(checks)]
    figure = style.new_figure(sum(heights_in))
    *upper, lower = figure.subfigures(len(heights_in), squeeze=False, height_ratios=heights_in)[:, 0]
    if result:
        overview, axes = build_overview(result), upper[0].subplots()
        axes.plot(overview.ppm, overview.spectra["screened"], color=style.INK, linewidth=0.8)
        style.dress_spectrum(axes, (overview.ppm[0], overview.ppm[-1]), run.scanner)
    axes = lower.subplots()
    for row, check in enumerate(checks):
        _draw_check(axes, row, check)
    style.dress(axes, f"{run.protocol}: {run.verdict}")
    axes.set(xlim=(0, 1), ylim=(len(checks) - 0.5, -0.5))
    axes.set_axis_off()
    return figure


def _draw_check(axes: Axes, row: int, check: Check) -> None:
    texts = {
        0.0: check.label,
        0.36: quantity(check.value or 0, check.unit, check.uncertainty),
        0.9: check.status,
    }
    for left, text in texts.items():
        axes.text(left, row, text, va="center", fontsize=9, color=style.INK, parse_math=False)
    if bar := limit_bar(check):
        left, width = 0.58, 0.3
        for start, end, colour in bar.zones:
            axes.barh(row, width * (end - start), 0.5, left + width * start, color=colour)
        axes.plot(left + width * bar.at, row, "o", color=style.INK, markeredgecolor="white")
