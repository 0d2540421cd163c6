"""A phantom on one page: three sections, and the field in each."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mrsistream.model.arrays import FloatArray
from mrsistream.phantom.geometry import bodies_of, bounds_mm, paint
from mrsistream.phantom.partial_volume import Cells
from mrsistream.phantom.phantom import Phantom
from mrsistream.phantom.susceptibility import field_ppm

_PIXELS = 260
_SECTIONS = {"Axial": (0, 1, 2), "Coronal": (0, 2, 1), "Sagittal": (1, 2, 0)}
_AXES = ("x, to the right (mm)", "y, anterior (mm)", "z, along B0 (mm)")
_WALL = (0.15, 0.15, 0.15)
_LEAST_RANGE_PPM = 0.01


def phantom_figure(phantom: Phantom) -> Figure:
    """The sections pass through the usual voxel centre. The field is unshimmed, and 0 at that centre."""
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    figure.suptitle(f"{phantom.name}: {phantom.description}".removesuffix(": "), parse_math=False, wrap=True)
    panels, centre = figure.subplots(2, 3), np.array(phantom.voxel_centre_mm)
    box, colours, legend = bounds_mm(phantom), *_colours(phantom)
    pixel_mm = 1.05 * float((box[1] - box[0]).max()) / _PIXELS
    steps_mm = pixel_mm * (np.arange(_PIXELS) - (_PIXELS - 1) / 2)
    centre_ppm, scale, fields = field_ppm(phantom, centre[None])[0], Normalize(-1, 1), []
    for (top, bottom), (title, (across, up, normal)) in zip(panels.T, _SECTIONS.items(), strict=True):
        points = np.tile(centre, (_PIXELS**2, 1))
        grid = np.meshgrid(*(box[:, axis].mean() + steps_mm for axis in (across, up)))
        points[:, across], points[:, up] = grid[0].ravel(), grid[1].ravel()
        picture, signal = _section(phantom, Cells.of(points, pixel_mm * np.eye(3)), colours)
        field = np.full(len(points), np.nan)
        field[signal > 0.95] = field_ppm(phantom, points[signal > 0.95]) - centre_ppm
        fields.append(field[signal > 0.95])
        extent = [
            box[:, axis].mean() + side * pixel_mm * _PIXELS / 2 for axis in (across, up) for side in (-1, 1)
        ]
        top.imshow(picture.reshape(_PIXELS, _PIXELS, 3), origin="lower", extent=extent)
        image = bottom.imshow(field.reshape(_PIXELS, -1), "RdBu_r", scale, origin="lower", extent=extent)
        top.set_title(f"{title}, {'xyz'[normal]} = {centre[normal]:g} mm")
        bottom.set_facecolor("0.8")
        for axes in (top, bottom):
            axes.plot(centre[across], centre[up], "k+")
            axes.set(xlabel=_AXES[across], ylabel=_AXES[up])
    scale.vmax = max(float(np.percentile(np.abs(np.concatenate([[0], *fields])), 97)), _LEAST_RANGE_PPM)
    scale.vmin = -scale.vmax
    figure.colorbar(image, ax=panels[1], extend="both", label="Unshimmed field, from the cross (ppm)")
    for text in panels[0, 2].legend(handles=legend, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)
    return figure


def _colours(phantom: Phantom) -> tuple[FloatArray, list[Patch]]:
    """A colour for each compartment, which the copies in an array share, and the legend."""
    kinds = [part.array or part.name for part in phantom.compartments]
    palette = {kind: to_rgb(colormaps["Set3"]((n + 4) % 12)) for n, kind in enumerate(dict.fromkeys(kinds))}
    walls = {"wall": _WALL} if any(part.wall for part in phantom.compartments) else {}
    legend = [Patch(color=colour, label=kind[:24]) for kind, colour in [*palette.items(), *walls.items()]]
    return np.array([palette[kind] for kind in kinds]), legend[:13]


def _section(phantom: Phantom, cells: Cells, colours: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each pixel's colour, and the share of it that gives signal."""
    count = cells.centres_mm.shape[1]
    picture, signal = np.ones((count, 3)), np.zeros(count)
    for number, index, inner, outer in paint(bodies_of(phantom), cells):
        picture[index] -= np.outer(inner, 1 - colours[number]) + np.outer(outer - inner, 1 - np.array(_WALL))
        signal[index] += inner * bool(phantom.compartments[number].solutes)
    return picture.clip(0, 1), signal
