"""The look that all reports' figures share."""

import io
from collections.abc import Mapping
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.model.arrays import FloatArray

# Okabe and Ito's colours, which stay apart in every common form of colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, FAINT = "#1c2430", "#7b8594", "#e3e7ec"
HEAT = "cividis"

_PAGE_WIDTH_IN = 9.5


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws only pyplot's figures by itself."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def notice(text: str) -> Figure:
    """In place of a picture for which there is nothing to draw."""
    figure = new_figure(1.5)
    figure.text(0.5, 0.5, text, ha="center", va="center", color=INK, parse_math=False)
    return figure


def new_figure(height_in: float) -> Figure:
    """As wide as a report's page."""
    return _Shown(figsize=(_PAGE_WIDTH_IN, height_in), layout="constrained")


def dress(axes: Axes, title: str = "", xlabel: str = "", ylabel: str = "") -> None:
    """Label the axes, and quieten their frame. The labels may hold users' text."""
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", color=INK, parse_math=False)
    axes.set_xlabel(xlabel, fontsize=9, color=INK, parse_math=False)
    axes.set_ylabel(ylabel, fontsize=9, color=INK, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=8.5, color=GREY, labelcolor=INK)


def dress_spectrum(axes: Axes, range_ppm: tuple[float, float], title: str = "") -> None:
    """With ppm falling to the right, and no scale of height, which is arbitrary."""
    dress(axes, title, "ppm")
    axes.set_xlim(max(range_ppm), min(range_ppm))
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def stack_spectra(axes: Axes, ppm: FloatArray, spectra: Mapping[str, FloatArray]) -> None:
    """One below the other on one scale, each named at the right."""
    step = 0.22 * max((float(abs(spectrum).max()) for spectrum in spectra.values()), default=0)
    for row, (name, spectrum) in enumerate(spectra.items()):
        axes.plot(ppm, spectrum - row * step, color=BLUE, linewidth=0.8)
        place = axes.get_yaxis_transform()
        axes.text(1.005, -row * step, name, transform=place, va="center", fontsize=8.5, parse_math=False)


def add_legend(axes: Axes, place: Literal["best", "lower right"] = "best") -> None:
    for text in axes.legend(loc=place, fontsize=8.5, frameon=False, labelcolor=INK).get_texts():
        text.set_parse_math(False)
