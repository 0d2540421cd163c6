"""Edited scans: noticing rows that alternate without a label, and laying the conditions on each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids
from mrsistream.dsp.band import Band
from mrsistream.dsp.cells import (
    LINE_FRAME_S,
    frame_length,
    median_of_complex_rows,
    median_of_rows,
    power,
    to_cells,
)
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.registration import Template, build_template, register
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.finding import Finding, remark

ON, OFF = "ON", "OFF"
UP, DOWN = "UP", "DOWN"
"""The conditions of metabolite cycling, whose metabolites are DOWN minus UP."""
_FALSE_ALARMS = 1e-4
_LEAST_STRENGTH_GAP = 0.12  # an editing pulse at 1.9 ppm saturates NAA, which takes about a third
_LEAST_SHAPE_GAP = 0.05  # of the largest cell
_MOST_ROWS = 65


@dataclass(frozen=True)
class _Alternation:
    """Even and odd rows differ."""

    off_parity: int | None
    """0 or 1 where they are edit conditions; None where they look like steps of a phase cycle."""


class Labeller:
    """Gives unlabelled rows the edit condition or phase-cycle step that their place in the scan implies."""

    def __init__(self, edit: str) -> None:
        self.labelled = False
        """Whether the scan names its conditions itself."""
        self._edit = edit
        self._alternation = {"off-first": _Alternation(0), "on-first": _Alternation(1)}.get(edit)

    def label(self, row: Row) -> None:
        if self._alternation is None or self.labelled:
            return
        if self._alternation.off_parity is not None:
            row.condition = OFF if row.index % 2 == self._alternation.off_parity else ON
        elif row.phase_step is None:
            row.phase_step = row.index % 2

    def relabel(self, rows: Sequence[Row], targets: Mapping[str | None, Target]) -> bool:
        """Whether the rows show a new alternation. If so they are labelled, and their verdicts cleared."""
        settled = self._alternation is not None and self._alternation.off_parity is not None
        if self.labelled or settled or self._edit == "none":
            return False
        template = targets[None].template
        found = _find_alternation(rows, template) if template else None
        if found is None or found == self._alternation:
            return False
        if found.off_parity is None and rows[0].phase_step is not None:
            return False  # the scan's own labels explain it
        was_a_cycle, self._alternation = self._alternation is not None, found
        for row in rows:
            if was_a_cycle:
                row.phase_step = None
            self.label(row)
            row.reason = None
        return True

    def findings(self) -> list[Finding]:
        if self._alternation is None or self.labelled or self._edit != "auto":
            return []
        if self._alternation.off_parity is None:
            return [
                remark(
                    "scheme",
                    "Even and odd transients differ, and were aligned and averaged as steps of a phase "
                    "cycle.",
                    "If they are edit conditions, say which comes first (--edit on-first or off-first).",
                )
            ]
        off, on = ("odd", "even") if self._alternation.off_parity else ("even", "odd")
        return [
            remark(
                "scheme",
                f"The transients alternate without labels: {on} rows were taken as edit-ON, {off} as "
                f"edit-OFF.",
            )
        ]


def _find_alternation(rows: Sequence[Row], template: Template) -> _Alternation | None:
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
        return _Alternation(off_parity=int(odd > even) if edited else None)
    turns = np.cos(np.diff([row.phase_rad for row in rows]))
    return _Alternation(off_parity=None) if np.mean(turns < -0.8) > 0.8 else None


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


def link_conditions(
    groups: Mapping[str | None, Sequence[Row]], targets: Mapping[str | None, Target]
) -> tuple[str | None, dict[str | None, tuple[float, float]]]:
    """The condition to measure, and the frequency (Hz) and phase (rad) that lay each other one on it."""
    first = next(iter(groups))
    if len(groups) == 1:
        return first, {}
    band = targets[first].band
    means = {
        name: aligned_fids(accepted(rows) or rows, band.dwell_s).mean(axis=0) for name, rows in groups.items()
    }
    measured = _condition_to_measure(means, band)
    target, band = means.pop(measured), targets[measured].band
    return measured, {name: _offsets_between(mean, target, band) for name, mean in means.items()}


def _offsets_between(mean: ComplexArray, target: ComplexArray, band: Band) -> tuple[float, float]:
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


def _condition_to_measure(means: Mapping[str | None, ComplexArray], band: Band) -> str | None:
    """Edit-OFF: by its name, or else the condition with the most signal left. UP in metabolite cycling."""
    if means.keys() == {UP, DOWN}:
        return UP
    named = [name for name in means if name and name.upper().replace("-", "_").split("_")[-1] == OFF]
    return max(named or means, key=lambda name: _strength(_line_cells(means[name], band)))
