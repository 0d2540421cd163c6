"""A phase cycle without labels: even and odd rows that differ in sign, or in what it should cancel."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from mrsistream.averaging.alignment import Row, accepted, aligned_fids
from mrsistream.averaging.outliers import GHOST, LIPID
from mrsistream.dsp.cells import (
    LINE_FRAME_S,
    frame_length,
    median_of_complex_rows,
    median_of_rows,
    power,
    to_cells,
)
from mrsistream.dsp.registration import Template
from mrsistream.model.arrays import FloatArray
from mrsistream.model.finding import Finding, remark

_FALSE_ALARMS = 1e-4
_LEAST_GAP = 0.05  # of the largest cell
_MOST_ROWS = 65
_CANCELLING = 0.3  # of the difference between two kinds of row; the rest may lie under the lines


def alternates(rows: Sequence[Row], template: Template) -> bool:
    """From rows that were aligned to one template, whatever their verdicts."""
    rows = rows[:_MOST_ROWS]
    # Each odd row less the mean of its neighbours, so that a trend is not taken for alternation.
    trios = [
        at
        for at in range(1, len(rows) - 1)
        if rows[at].order % 2 and rows[at + 1].order - rows[at - 1].order == 2
    ]
    if len(trios) < 3:
        return False
    middle, band = np.array(trios), template.band
    length = frame_length(LINE_FRAME_S, band.dwell_s, band.points)
    frequency_hz = np.fft.fftfreq(length, band.dwell_s)
    clear = band.in_range(frequency_hz) & ~band.near_water(frequency_hz, 2 / (length * band.dwell_s))
    flat = (to_cells(aligned_fids(rows, band.dwell_s), length) * clear).reshape(len(rows), -1)
    noise_sd = float(np.sqrt(template.noise_variance / 2))

    def odd_less_even(values: FloatArray) -> FloatArray:
        return np.asarray(values[middle] - (values[middle - 1] + values[middle + 1]) / 2)

    # The cell in which even and odd rows differ most, and each row's part along that difference.
    gap = odd_less_even(flat.view(np.float32)).mean(axis=0).view(np.complex64)
    at = power(gap).argmax()
    least = max(10 * noise_sd / np.sqrt(len(middle)), _LEAST_GAP * np.abs(flat.mean(axis=0)).max())
    along = (flat[:, at] * np.exp(-1j * np.angle(gap[at]))).real
    if abs(gap[at]) > least and _is_steady(odd_less_even(along), noise_sd):
        return True
    return bool(np.mean(np.cos(np.diff([row.phase_rad for row in rows])) < -0.8) > 0.8)


def readmit_cancelling(rows: Sequence[Row], template: Template) -> list[Finding]:
    """Accept rows whose stray signal is the opposite of the others'. Without them it would not cancel.

    The two kinds become steps of a phase cycle, and so weigh the same.
    """
    kept, strays = accepted(rows), [row for row in rows if row.reason in (GHOST, LIPID)]
    if not kept or len(strays) < max(2, len(rows) / 5) or rows[0].phase_step is not None:
        return []
    band = template.band
    length = frame_length(LINE_FRAME_S, band.dwell_s, band.points)
    usual, stray = (
        to_cells(aligned_fids(kind[:_MOST_ROWS], band.dwell_s), length) for kind in (kept, strays)
    )
    ours, theirs = median_of_complex_rows(usual), median_of_complex_rows(stray)
    gap = power(ours - theirs)
    differing = gap > max(gap.max() / 10, 20 * template.noise_variance)
    opposite = differing & (power(ours + theirs) < gap / 2)
    if not gap[opposite].sum() > _CANCELLING * gap[differing].sum():
        return []
    along = ((stray - ours)[:, opposite] @ (theirs - ours)[opposite].conj()).real / gap[opposite].sum()
    if along.min() < 0.5:  # they are not of one kind
        return []
    for row in rows:
        row.phase_step = int(row in strays)
    for row in strays:
        row.reason = None
    message = (
        f"Stray signal in {len(strays)} transients is the opposite of that in the others, as in a phase "
        f"cycle. Both kinds are averaged with the same weight, so that it cancels."
    )
    return [remark("phase-cycle", message)]


def _is_steady(gaps: FloatArray, row_noise_sd: float) -> bool:
    """Whether the gaps share a sign beyond chance: a t test on the median."""
    usual = float(median_of_rows(gaps))
    scatter = max(1.4826 * float(median_of_rows(np.abs(gaps - usual))), np.sqrt(1.5) * row_noise_sd)
    # Neighbouring gaps share a row, and a median is noisier than a mean: hence 1.5.
    return bool(abs(usual) > -stdtrit(gaps.size - 1, _FALSE_ALARMS) * 1.5 * scatter / np.sqrt(gaps.size))
