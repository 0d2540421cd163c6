"""Maps side by side, with the voxels that must not be read in grey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.report.style import INK, dress, new_figure

_ACROSS, _MOST_SLICES = 3, 5
_MASKED = ListedColormap(["#c9ced6"])
_DIRECTIONS = (("left", "right"), ("posterior", "anterior"), ("inferior", "superior"))


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    values: FloatArray
    """(x, y, z); NaN is not drawn."""
    limits: tuple[float, float] | None = None
    """Unless given: from zero to nearly the largest value."""
    colours: str = "viridis"  # it has no grey, which is kept for the masked voxels


def map_figure(panels: Sequence[Panel], signal: BoolArray, header: ScanHeader) -> Figure:
    """One slice gives three maps to a row; several give a row to each map."""
    through = 2 - int(np.argmin(signal.shape[::-1]))
    filled = np.flatnonzero(np.moveaxis(signal, through, 0).any(axis=(1, 2)))
    slices = filled[np.linspace(0, len(filled) - 1, min(len(filled), _MOST_SLICES)).round().astype(int)]
    across = _ACROSS if len(slices) == 1 else len(slices)
    rows = math.ceil(len(panels) * len(slices) / across)
    row_in = 2.7 if across <= _ACROSS else 2.1
    figure = new_figure(rows * row_in)
    # Solving for the layout would take longer than fitting a small grid.
    figure.set_layout_engine("none")
    top, bottom = 1 - 0.3 / (rows * row_in), 0.5 / (rows * row_in)
    gaps = {"hspace": 0.8 / (row_in - 0.8), "wspace": 0.55 if len(slices) == 1 else 0.4}
    margins = {"left": 0.06, "right": 0.92, "top": top, "bottom": bottom}
    cells = list(figure.subplots(rows, across, squeeze=False, gridspec_kw=gaps | margins).flat)
    for panel in panels:
        own, cells = cells[: len(slices)], cells[len(slices) :]
        for axes, index in zip(own, slices, strict=True):
            picture = _draw(axes, panel, signal, header, through, index)
        scale = figure.colorbar(
            picture, own[-1].inset_axes((1.04, 0, 0.05, 1)), ticks=MaxNLocator(4), extend="max"
        )
        scale.ax.tick_params(labelsize=8, labelcolor=INK)
    for axes in cells:
        axes.set_visible(False)
    return figure


def _draw(
    axes: Axes, panel: Panel, signal: BoolArray, header: ScanHeader, through: int, index: int
) -> AxesImage:
    first, second = (axis for axis in range(3) if axis != through)
    size_mm = header.voxel_mm or (1, 1, 1)
    aspect: float | Literal["auto"] = (
        size_mm[second] / size_mm[first] if min(signal.shape[first], signal.shape[second]) > 1 else "auto"
    )
    finite = panel.values[np.isfinite(panel.values)]
    low, high = panel.limits or (0, (float(np.quantile(finite, 0.97)) if finite.size else 0) or 1)
    for values, colours in ((np.where(signal, 0, np.nan), _MASKED), (panel.values, panel.colours)):
        picture = axes.imshow(
            values.take(index, through).T, colours, Normalize(low, high), interpolation="none", origin="lower"
        )
    axes.set_aspect(aspect)
    title = panel.title + (f", {'xyz'[through]} {index}" if signal.shape[through] > 1 else "")
    dress(axes, title, _label(header, first), _label(header, second))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    return picture


def _label(header: ScanHeader, axis: int) -> str:
    if header.affine_mm is None:
        return "xyz"[axis]
    step = np.array(header.affine_mm)[:3, axis]
    main = int(np.abs(step).argmax())
    return f"{'xyz'[axis]}, to {_DIRECTIONS[main][int(step[main] > 0)]}"
