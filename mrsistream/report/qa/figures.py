"""The figures of QA reports: limit bars, curves and control charts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.qa.history.trend import Chart
from mrsistream.qa.measures.base import Map
from mrsistream.qa.record import Check, Curve, Limit
from mrsistream.qa.wording import shown_unit
from mrsistream.report import style
from mrsistream.report.qa.document import LimitBar

_INSIDE, _BETWEEN, _OUTSIDE = "#a5dcc8", "#f7dc9b", "#f0b596"
_MOST_MARKED = 40  # points; more are drawn as a line


def limit_bar(check: Check) -> LimitBar | None:
    tolerance, action = check.limits.tolerance, check.limits.action
    marks = _ends(tolerance) + _ends(action)
    if not marks or check.value is None:
        return None
    marks.append(check.value)
    margin = 0.25 * (max(marks) - min(marks)) or 0.25 * abs(check.value) or 1.0
    least, span = min(marks) - margin, max(marks) - min(marks) + 2 * margin

    def zone(limit: Limit, colour: str) -> tuple[float, float, str]:
        start = 0.0 if limit.low is None else (limit.low - least) / span
        return start, 1.0 if limit.high is None else (limit.high - least) / span, colour

    zones = (
        (0.0, 1.0, _OUTSIDE),
        zone(action or Limit(), _BETWEEN),
        zone(tolerance or action or Limit(), _INSIDE),
    )
    return LimitBar(zones, (check.value - least) / span)


def curve_figure(curve: Curve) -> Figure:
    figure, axes = _half_page()
    factor, unit = shown_unit(curve.y_unit)
    y = factor * np.array(curve.y)
    errors = None if curve.y_uncertainty is None else factor * np.array(curve.y_uncertainty)
    if len(y) > _MOST_MARKED:
        axes.plot(curve.x, y, color=style.BLUE, linewidth=1, label="Measured", zorder=3)
    else:
        axes.errorbar(
            curve.x, y, errors, fmt="o", color=style.BLUE, markersize=4.5, label="Measured", zorder=3
        )
    if curve.expected:
        order = np.argsort(curve.expected.x)
        x, expected = np.array(curve.expected.x)[order], factor * np.array(curve.expected.y)[order]
        marker = "D" if len(x) <= _MOST_MARKED else ""
        axes.plot(x, expected, color=style.ORANGE, marker=marker, markersize=3.5, label="Simulated")
    if curve.theory:
        axes.plot(curve.theory.x, factor * np.array(curve.theory.y), "--", color=style.ORANGE, label="Theory")
    if curve.expected or curve.theory:
        figure.legend(loc="outside upper right", ncols=2, fontsize=8.5, frameon=False)
    x_unit = shown_unit(curve.x_unit)[1] if curve.x_unit != "fraction" else curve.x_unit
    style.dress(axes, "", f"{curve.x_label} ({x_unit})" if x_unit else curve.x_label, unit or "ratio")
    return figure


def map_figure(picture: Map) -> Figure:
    figure, axes = _half_page()
    mesh = axes.pcolormesh(picture.right_mm, picture.anterior_mm, picture.values.T, rasterized=True)
    figure.colorbar(mesh, label="%")
    style.dress(axes, "", "Right (mm)", "Anterior (mm)")
    axes.grid(False)
    axes.set_aspect("equal")
    return figure


def chart_figure(chart: Chart) -> Figure:
    """Against the runs' order, as the tests are; the ticks give their dates."""
    figure, axes = _half_page()
    factor, unit = shown_unit(chart.check.unit)
    values, centre, order = (
        factor * np.array(chart.values),
        factor * chart.centre,
        np.arange(len(chart.values)),
    )
    axes.axhline(centre, color=style.GREY, linewidth=0.8)
    if chart.sd:
        reach = 3 * factor * chart.sd
        axes.axhspan(centre - reach, centre + reach, color=style.FAINT, alpha=0.7, linewidth=0)
    axes.plot(order, values, "o-", color=style.GREY, linewidth=0.5, markersize=2.5)
    axes.plot(order[chart.start :], values[chart.start :], "o", color=style.BLUE, markersize=3.2)
    if any(flag.kind != "outlier" for flag in chart.flags):
        axes.plot(order[chart.start :], factor * np.array(chart.fitted), color=style.INK, linewidth=1.6)
    ids = [entry.id for entry in chart.entries]
    for at in (ids.index(flag.run) for flag in chart.flags if flag.kind != "drift"):
        axes.plot(at, values[at], "o", markersize=9, fillstyle="none", color=style.VERMILION)

    # A distant limit would flatten the runs into a line; the caption still gives it.
    low, high = axes.get_ylim()
    limits = chart.check.limits
    for limit, colour, dashes in (
        (limits.tolerance, style.ORANGE, "--"),
        (limits.action, style.VERMILION, "-"),
    ):
        for end in _ends(limit):
            if 2 * low - high < factor * end < 2 * high - low:
                axes.plot([-0.5, order[-1] + 0.5], [factor * end] * 2, dashes, color=colour, linewidth=1.2)
    ticks = np.unique(np.linspace(0, order[-1], 4).round().astype(int))
    axes.set_xticks(ticks, [f"{chart.entries[at].date:%Y-%m-%d}" for at in ticks])
    style.dress(axes, "", "", unit or "ratio")
    return figure


def _half_page() -> tuple[Figure, Axes]:
    figure = style.new_figure(2.7)
    figure.set_figwidth(figure.get_figwidth() / 2)
    axes = figure.subplots()
    axes.ticklabel_format(useOffset=False)
    return figure, axes


def _ends(limit: Limit | None) -> list[float]:
    return [end for end in (limit.low, limit.high) if end is not None] if limit else []
