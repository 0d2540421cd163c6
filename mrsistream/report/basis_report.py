"""A basis set as a picture, and as a self-contained HTML page."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.basis import Basis
from mrsistream.model.scan import describe
from mrsistream.report import style
from mrsistream.report.page import Banner, figure_html, render_page

_SHOWN_PPM = (0.5, 4.5)
_VISIBLE = 0.05  # of the tallest line: one beyond the usual range widens the picture


def basis_figure(basis: Basis) -> Figure:
    ppm, spectra = ppm_axis(basis, 4 * basis.points), to_spectrum(basis.fids, 4 * basis.points).real
    sizes = np.abs(spectra).max(axis=0)
    lines_ppm = ppm[sizes > _VISIBLE * sizes.max()]
    span = min([_SHOWN_PPM[0], *(lines_ppm - 0.2)]), max([_SHOWN_PPM[1], *(lines_ppm + 0.2)])
    shown = (ppm >= span[0]) & (ppm <= span[1])
    figure = style.new_figure(2.2 + 0.28 * len(basis.names))
    axes = figure.subplots()
    style.stack_spectra(axes, ppm[shown], dict(zip(basis.names, spectra[:, shown], strict=True)))
    style.dress_spectrum(axes, span, ", ".join(filter(None, (describe(basis.header), basis.condition))))
    return figure


def basis_report_html(sets: Sequence[Basis]) -> str:
    """`sets` are the main one, and then any conditions'."""
    first = sets[0]
    headline = f"{len(first.names)} molecules, {first.linewidth_hz:g} Hz wide, without relaxation"
    return render_page(
        "basis.html",
        "Basis set",
        Banner("watch" if first.findings else "good", headline, tuple(map(str, first.findings))),
        subtitle=describe(first.header),
        pictures=[
            (one.condition or "Spectra", figure_html(basis_figure(one), "Each molecule's spectrum"))
            for one in sets
        ],
    )
