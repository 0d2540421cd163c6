"""A spectrum in characters."""

import numpy as np

from mrsistream.model.arrays import FloatArray

_BRAILLE_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])  # of the dots of a cell, top to bottom


def plot_lines(
    ppm: FloatArray, values: FloatArray, span_ppm: tuple[float, float], width: int, height: int, braille: bool
) -> list[str]:
    """The curve over `span_ppm` (left, right), scaled to fill the height. `ppm` falls."""
    across, down = (2, 4) if braille else (1, 1)
    # Each column of dots spans all that the curve does within it, so that no narrow line is missed.
    edges = np.linspace(*span_ppm, width * across + 1)
    at_edges = np.interp(edges, ppm[::-1], values[::-1])
    tops, bottoms = np.maximum(at_edges[:-1], at_edges[1:]), np.minimum(at_edges[:-1], at_edges[1:])
    shown = (ppm < edges[0]) & (ppm > edges[-1])
    columns = np.digitize(ppm[shown], edges) - 1
    np.maximum.at(tops, columns, values[shown])
    np.minimum.at(bottoms, columns, values[shown])
    per_dot = (tops.max() - bottoms.min() or 1) / (height * down - 1)
    first, last = np.rint((tops.max() - np.array([tops, bottoms])) / per_dot)
    rows = np.arange(height * down)[:, None]
    dots = (rows >= first) & (rows <= last)
    if not braille:
        return ["".join("*" if dot else " " for dot in row) for row in dots]
    cells = np.einsum("ydxa,da->yx", dots.reshape(height, down, width, across), _BRAILLE_BITS)
    return ["".join(chr(0x2800 + cell) if cell else " " for cell in row) for row in cells]


def label_line(labels: dict[str, float], span_ppm: tuple[float, float], width: int) -> str:
    """Each label centred on its shift. One that would touch an earlier one is left out."""
    line = " " * width
    for text, ppm in labels.items():
        centre = (span_ppm[0] - ppm) / (span_ppm[0] - span_ppm[1]) * width
        start = min(max(0, round(centre - len(text) / 2)), width - len(text))
        if not line[max(0, start - 1) : start + len(text) + 1].strip():
            line = line[:start] + text + line[start + len(text) :]
    return line
