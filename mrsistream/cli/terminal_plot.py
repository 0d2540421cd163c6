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
    fine = np.interp(np.linspace(*span_ppm, width * across * 8 + 1), ppm[::-1], values[::-1])
    columns = np.lib.stride_tricks.sliding_window_view(fine, 9)[::8]
    levels = np.rint((fine.max() - columns) / (np.ptp(fine) or 1) * (height * down - 1))
    rows = np.arange(height * down)[:, None]
    dots = (rows >= levels.min(axis=1)) & (rows <= levels.max(axis=1))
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
