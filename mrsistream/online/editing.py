"""Edited scans: noticing rows that alternate without a label, and laying the conditions on each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mrsistream.dsp.band import Band
from mrsistream.dsp.cells import (
    LINE_FRAME_S,
    frame_length,
    median_of_complex_rows,
    median_of_rows,
    power,
    to_cells,
)
from mrsistream.dsp.registration import Template, build_template, register
from mrsistream.dsp.spectrum import remove_offsets
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.online.review import Row, aligned_fids

ON, OFF = "ON", "OFF"
UP, DOWN = "UP", "DOWN"
"""The conditions of metabolite cycling, whose metabolites are DOWN minus UP."""
_FALSE_ALARMS = 1e-4
_LEAST_STRENGTH_GAP = 0.12  # an editing pulse at 1.9 ppm saturates NAA, which takes about a third
_LEAST_SHAPE_GAP = 0.05  # of the largest cell
_MOST_ROWS = 65


@dataclass(frozen=True)
class Alternation:
    """Even and odd rows differ."""

    off_parity: int | None
    """0 or 1 where they are edit conditions; None where they look like steps of a phase cycle."""


def find_alternation(rows: Sequence[Row], template: Template) -> Alternation | None:
    """From rows that were aligned to one template, whatever their verdicts."""
    rows = rows[:_MOST_ROWS]
    # Each odd row less the mean of its neighbours, so that a trend is not taken for alternation.
    trios = [
        at
        for at in range(1, len(rows) - 1)
        if rows[at].index % 2 == 1 and rows[at + 1].index - rows[at - 1].index == 2
    ]
    if len(trios) < 3:
        return None
    middle = np.array(trios)

    band = template.band
    cells = _line_cells(aligned_fids(rows, band.dwell_s), band)
    noise_sd = float(np.sqrt(template.noise_variance / 2))

    def odd_less_even(values: FloatArray) -> FloatArray:
        return np.asarray(values[middle] - (values[middle - 1] + values[middle + 1]) / 2)

    # The cell in which even and odd rows differ most, and each row's part along that difference.
    flat = cells.reshape(len(rows), -1)
    gap = odd_less_even(flat.view(np.float32)).mean(axis=0).view(np.complex64)
    at = power(gap).argmax()
    least = max(10 * noise_sd / np.sqrt(len(middle)), _LEAST_SHAPE_GAP * np.abs(flat.mean(axis=0)).max())
    along = (flat[:, at] * np.exp(-1j * np.angle(gap[at]))).real
    if abs(gap[at]) > least and _is_steady(odd_less_even(along), noise_sd):
        odd, even = (_strength(median_of_complex_rows(cells[members])) for members in (middle, middle - 1))
        from_the_start = at < cells.shape[-1]  # as an edited line differs, and a cycled echo does not
        edited = from_the_start and abs(odd - even) > _LEAST_STRENGTH_GAP * max(odd, even)
        return Alternation(off_parity=int(odd > even) if edited else None)
    turns = np.cos(np.diff([row.phase_rad for row in rows]))
    return Alternation(off_parity=None) if np.mean(turns < -0.8) > 0.8 else None


def _line_cells(fids: ComplexArray, band: Band) -> ComplexArray:
    """Cells long enough to favour narrow lines over lipid, clear of the water."""
    length = frame_length(LINE_FRAME_S, band.dwell_s, band.points)
    frequency_hz = np.fft.fftfreq(length, band.dwell_s)
    clear = band.in_range(frequency_hz) & ~band.near_water(frequency_hz, 2 / (length * band.dwell_s))
    return to_cells(fids, length) * clear


def _strength(cells: ComplexArray) -> float:
    """The size of the lines, from the first frame of `_line_cells`."""
    return float(np.linalg.norm(cells[0]))


def _is_steady(gaps: FloatArray, row_noise_sd: float) -> bool:
    """Whether the gaps share a sign beyond chance: a t test on the median."""
    usual = float(median_of_rows(gaps))
    scatter = max(1.4826 * float(median_of_rows(np.abs(gaps - usual))), np.sqrt(1.5) * row_noise_sd)
    # Neighbouring gaps share a row, and a median is noisier than a mean: hence 1.5.
    return bool(abs(usual) > -stdtrit(gaps.size - 1, _FALSE_ALARMS) * 1.5 * scatter / np.sqrt(gaps.size))


def offsets_between(mean: ComplexArray, target: ComplexArray, band: Band) -> tuple[float, float]:
    """The frequency (Hz) and phase (rad) of one condition's mean against another's.

    Each round gives less weight to where the two differ, so that only what they share decides.
    """
    frequency_hz, phase_rad = 0.0, 0.0
    examples = target[None]
    for _ in range(5):
        template = build_template(target, examples, band)
        if template is None:
            break
        found = register(mean[None], template, np.array([frequency_hz]))
        frequency_hz, phase_rad = float(found.frequency_hz[0]), float(found.phase_rad[0])
        examples = remove_offsets(mean, band.dwell_s, frequency_hz, phase_rad)[None]
    return frequency_hz, phase_rad


def condition_to_measure(means: Mapping[str | None, ComplexArray], band: Band) -> str | None:
    """Edit-OFF: by its name, or else the condition with the most signal left. UP in metabolite cycling."""
    if means.keys() == {UP, DOWN}:
        return UP
    named = [name for name in means if name and name.upper().replace("-", "_").split("_")[-1] == OFF]
    return max(named or means, key=lambda name: _strength(_line_cells(means[name], band)))
