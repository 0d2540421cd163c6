"""The picture of a separation: each source's spectrum and map, and the colour map of all."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from mrsistream.model.arrays import FloatArray
from mrsistream.mrsi.separate import Separation
from mrsistream.report.style import FAINT, GREEN, HEAT, INK, VERMILION, dress, dress_spectrum, new_figure

_COLOURS = (("green", GREEN), ("red", VERMILION), ("blue", "#0050e0"))


def sources_figure(found: Separation, title: str) -> Figure:
    count = len(found.sources)
    figure = new_figure(2.3 * (count + 1) + 0.4)
    figure.suptitle(title, fontsize=11, color=INK, parse_math=False)
    rows = figure.subplots(count + 1, 2, width_ratios=(3, 2))
    low, high = min(found.sources.min(), 0), found.sources.max()
    for index, (left, right) in enumerate(rows[:-1]):
        name, colour = _COLOURS[index] if index < len(_COLOURS) else ("not coloured", INK)
        left.plot(found.ppm, found.sources[index], color=colour, linewidth=1)
        left.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        dress_spectrum(left, (found.ppm[0], found.ppm[-1]), f"Source {index + 1} ({name})")
        figure.colorbar(_show(right, found, found.fractions[..., index], f"Fraction of source {index + 1}"))
    dimmed = found.rgb * np.where(found.trusted, 1, 0.55)[..., None]
    _show(rows[-1, 0], found, dimmed, "As colours; dim where kept out of the sources")
    figure.colorbar(_show(rows[-1, 1], found, found.explained, "Share of power explained"))
    return figure


def _show(axes: Axes, found: Separation, values: FloatArray, title: str) -> AxesImage:
    """The slices across the grid's shortest axis as tiles, the first at the lower left."""
    through = 2 - int(np.argmin(found.mask.shape[::-1]))
    across, up = (axis for axis in range(3) if axis != through)
    shown = np.clip(values, 0, 1).astype(float)
    if shown.ndim == 4:
        shown = np.concatenate([shown, np.ones((*found.mask.shape, 1))], axis=-1)
    blank = 0.0 if shown.ndim == 4 else np.nan  # transparent either way
    shown[~found.mask] = blank
    slices = np.moveaxis(shown, (through, up, across), (0, 1, 2))
    count, height, width = slices.shape[:3]
    columns = math.ceil(math.sqrt(count))
    sheet = (math.ceil(count / columns) * (height + 1) - 1, columns * (width + 1) - 1)
    tiles = np.full((*sheet, *slices.shape[3:]), blank)
    for index, tile in enumerate(slices):
        row, column = index // columns * (height + 1), index % columns * (width + 1)
        tiles[row : row + height, column : column + width] = tile
    size_mm = found.header.voxel_mm or (1, 1, 1)
    aspect = size_mm[up] / size_mm[across] if all(size_mm) else 1
    picture = axes.imshow(tiles, HEAT, vmin=0, vmax=1, origin="lower", aspect=aspect, interpolation="nearest")
    dress(axes, title, f"{'xyz'[across]} index", f"{'xyz'[up]} index")
    axes.set_facecolor(FAINT)
    axes.locator_params(integer=True)
    if count > 1:
        axes.set(xticks=[], yticks=[])
    return picture
