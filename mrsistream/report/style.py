"""The look that all reports' figures share."""

from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart in every common form of colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, FAINT = "#1c2430", "#7b8594", "#e3e7ec"
HEAT = "cividis"

_PAGE_WIDTH_IN = 9.5


def new_figure(height_in: float) -> Figure:
    """As wide as a report's page."""
    return Figure(figsize=(_PAGE_WIDTH_IN, height_in), layout="constrained")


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


def add_legend(axes: Axes, place: Literal["best", "lower right"] = "best") -> None:
    for text in axes.legend(loc=place, fontsize=8.5, frameon=False, labelcolor=INK).get_texts():
        text.set_parse_math(False)
