"""The figures of a scan's overview."""

from collections.abc import Iterable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mrsistream.averaging.results import Result
from mrsistream.report import style
from mrsistream.report.scan.overview import HeatMaps, Overview, build_overview
from mrsistream.report.scan.series_figure import series_figure
from mrsistream.report.scan.snr_growth import Growth

_SPECTRA = {
    "screened": ("Screened and aligned", style.BLUE),
    "arsos": ("ARSOS", style.GREEN),
    "plain": ("Plain, as it came", style.GREY),
}
_TRACES = {
    "frequency_offset_hz": "Frequency, Hz",
    "phase_offset_deg": "Phase, degrees",
    "linewidth_hz": "Linewidth, Hz",
    "relative_height": "Height, over the usual",
    "residual_water": "Residual water, over the tallest singlet",
}
_FROM_ZERO = ("linewidth_hz", "relative_height", "residual_water")
_CONDITIONS = ((style.BLUE, "o-"), (style.ORANGE, "s--"), (style.GREEN, "^-"), (style.PURPLE, "v--"))
_STACKED, _DEEPEST = 0.6, 1.5


def scan_figure(result: Result, title: str) -> Figure:
    if result.series:
        return series_figure(result, result.series)
    return spectra_figure(build_overview(result), title) or style.notice("No transient was accepted")


def spectra_figure(overview: Overview, title: str = "", differences: bool = True) -> Figure | None:
    """The averages one above the other at one scale, and any differences below them."""
    if "screened" not in overview.spectra:
        return None
    names = ["screened"] if overview.averaged else list(_SPECTRA)
    below = len(overview.differences) * differences
    heights_in = [2.6 if overview.averaged and overview.differences else 3.8, *[2.2] * below]
    figure = style.new_figure(sum(heights_in))
    panels = figure.subplots(len(heights_in), squeeze=False, height_ratios=heights_in)[:, 0]
    for rank, name in enumerate(names):
        label, colour = _SPECTRA[name]
        lowered = overview.spectra[name] - rank * _STACKED
        panels[0].plot(overview.ppm, lowered, color=colour, linewidth=1, zorder=3 - rank / 10)
        if len(names) > 1:
            end = (overview.ppm[-1], lowered[-20:].mean())
            panels[0].annotate(label, end, (5, 0), textcoords="offset points", va="center", fontsize=9)
    style.dress_spectrum(panels[0], (overview.ppm[0], overview.ppm[-1]), title)
    _draw_differences(panels[1:], overview)
    return figure


def differences_figure(overview: Overview) -> Figure | None:
    if not (count := len(overview.differences)):
        return None
    figure = style.new_figure(1.2 + 2.0 * count)
    _draw_differences(figure.subplots(count, squeeze=False)[:, 0], overview)
    return figure


def parts_figure(overview: Overview) -> Figure | None:
    if not overview.parts:
        return None
    axes = (figure := style.new_figure(3.4)).subplots()
    for (part, spectrum), colour in zip(overview.parts, (style.BLUE, style.ORANGE), strict=True):
        axes.plot(
            overview.ppm, spectrum, color=colour, linewidth=1, label=str(part), zorder=2 + part.averaged
        )
    axes.set_ymargin(0.05)
    axes.set_ylim(top=1.25 * axes.get_ylim()[1])  # room for the legend
    style.dress_spectrum(axes, (overview.ppm[0], overview.ppm[-1]), "")
    style.add_legend(axes)
    return figure


def _draw_differences(panels: Iterable[Axes], overview: Overview) -> None:
    for axes, (name, (ppm, spectrum)) in zip(panels, overview.differences.items(), strict=False):
        axes.plot(ppm, spectrum, color=style.INK, linewidth=0.9)
        if spectrum.min() < -_DEEPEST * spectrum.max() < 0:  # saturated NAA would dwarf the edited lines
            axes.set_ylim(-_DEEPEST * spectrum.max(), 1.15 * spectrum.max())
        style.dress_spectrum(axes, (ppm[0], ppm[-1]), f"Difference: {name}")


def heat_figure(maps: HeatMaps, overview: Overview) -> Figure:
    figure = style.new_figure(3.3)
    low, high = np.nanpercentile(maps.after, [1, 99.5])
    extent = (maps.ppm[0], maps.ppm[-1], len(maps.after) * maps.transients_per_row - 0.5, -0.5)
    rejected = [verdict.index for verdict in overview.rejected]
    panels = figure.subplots(1, 2, sharey=True)
    for axes, values, title in zip(
        panels, (maps.before, maps.after), ("As they came", "Aligned"), strict=True
    ):
        axes.imshow(
            values, style.HEAT, vmin=low, vmax=high, extent=extent, aspect="auto", interpolation="none"
        )
        style.dress(axes, title, "ppm", "Transient" if axes is panels[0] else "")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if rejected:
        margin = panels[1].get_yaxis_transform()
        marks = np.full(len(rejected), 1.02)
        panels[1].plot(marks, rejected, "x", color=style.VERMILION, ms=5, transform=margin, clip_on=False)
    return figure


def traces_figure(overview: Overview) -> Figure | None:
    traces = {name: np.array(overview.traces[name], float) for name in _TRACES}
    traces = {name: values for name, values in traces.items() if np.isfinite(values).any()}
    count = len(traces) + (len(overview.growth.snr) > 1)
    if not count:
        return None
    rows = -(-count // 2)
    figure = style.new_figure(1.75 * rows)
    panels = [figure.add_subplot(rows, 2, at + 1) for at in range(count)]
    index, accepted = np.array(overview.traces["index"]), np.array(overview.traces["accepted"])
    conditions = np.array([condition or "" for condition in overview.traces["condition"]])
    for axes, (name, values) in zip(panels, traces.items(), strict=False):
        for condition, (colour, line) in zip(dict.fromkeys(conditions), cycle(_CONDITIONS), strict=False):
            own = accepted & (conditions == condition)
            axes.plot(
                index[own], values[own], line, color=colour, linewidth=0.7, markersize=2.5, label=condition
            )
        axes.plot(index[~accepted], values[~accepted], "x", color=style.VERMILION, markersize=6)
        axes.set_xlim(-1, overview.measures["transients"])
        if name in _FROM_ZERO:
            axes.set_ylim(0, 1.15 * np.nanmax(values) or 1)
        style.dress(axes, _TRACES[name], "Transient")
    if traces and conditions.any():
        style.add_legend(panels[0])
    if count > len(traces):
        _draw_growth(panels[-1], overview.growth)
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(axis="y", color=style.FAINT)
    return figure


def _draw_growth(axes: Axes, growth: Growth) -> None:
    axes.plot(
        growth.accepted, growth.snr, ".-", color=style.BLUE, linewidth=1, markersize=4, label="Measured"
    )
    axes.plot(
        growth.accepted, growth.ideal, "--", color=style.GREY, linewidth=1.2, label="Square-root growth"
    )
    axes.set_ylim(bottom=0)
    style.dress(axes, "SNR", "Accepted transients")
    style.add_legend(axes, "lower right")
