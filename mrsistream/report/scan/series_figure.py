"""A series: its steps' spectra on one scale and phase, and the line's size along it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.averaging.results import Result
from mrsistream.averaging.schemes.series import Series
from mrsistream.report import style
from mrsistream.report.scan.display import choose_display

_MOST_STEPS, _MOST_POINTS = 12, 1024


def series_figure(result: Result, series: Series) -> Figure:
    figure = style.new_figure(3.8)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    # The tallest on top and the inverted at the bottom, so that the lines point away from each other.
    order = np.argsort(-series.amplitudes)[:: -(-len(series.names) // _MOST_STEPS)]
    names = [series.names[at] for at in order]
    fids = np.array([result.averages[name].screened for name in names])
    ppm, spectra = choose_display(result).spectra(fids, _MOST_POINTS)
    style.stack_spectra(left, ppm, dict(zip(map(str, names), spectra, strict=True)))
    style.dress_spectrum(left, (ppm[0], ppm[-1]), "Steps")
    _draw_curve(right, series)
    return figure


def curve_figure(series: Series) -> Figure:
    figure = style.new_figure(2.8)
    _draw_curve(figure.subplots(), series)
    return figure


def _draw_curve(axes: Axes, series: Series) -> None:
    x = np.arange(len(series.names)) if series.x is None else series.x
    axes.axhline(0, color=style.FAINT)
    axes.errorbar(
        x, series.amplitudes, series.errors, fmt="o", color=style.BLUE, markersize=4.5, label="Measured"
    )
    if series.fit and series.curve:
        axes.plot(*series.curve, color=style.VERMILION, linewidth=1.1, label=series.fit.formula)
        style.add_legend(axes)
    style.dress(axes, str(series.fit or "The line's size"), series.axis, "Size at time zero")
