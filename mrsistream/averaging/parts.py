"""The two parts of a scan that changed for good: one is averaged, and both are given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids, review
from mrsistream.averaging.change import Change
from mrsistream.averaging.outliers import DROPOUT, GHOST, MOVED, STRONGER, WATER
from mrsistream.averaging.sharpness import is_sharper
from mrsistream.dsp.cells import LINE_FRAME_S, frame_length, power, to_cells
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.finishing import Finished

_PARTING_SIZE = 0.1  # of the tallest line: a smaller change moves no ratio by as much
_LEAST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Part:
    """A scan's transients before a lasting move, or those after it."""

    first: int
    last: int
    averaged: bool
    """Whether it is in the scan's average."""
    accepted: int
    """Of the measured condition, held against this part alone."""
    fid: ComplexArray
    """Their average. In a `Result` it is finished, as the scan's is."""
    snr: float | None = None
    linewidth_hz: float | None = None

    def __str__(self) -> str:
        words = (
            f"{self.accepted} accepted",
            f"SNR {self.snr:.0f}" if self.snr else "",
            f"{self.linewidth_hz:.1f} Hz wide" if self.linewidth_hz else "",
        )
        fate = "averaged" if self.averaged else "left out"
        return f"Transients {self.first} to {self.last}, {fate}: {', '.join(filter(None, words))}"

    def finished_as(self, finished: Finished, condition: str | None) -> "Part":
        peak = finished.peak
        return replace(
            self,
            fid=finished.fids[condition],
            snr=peak.snr if peak else None,
            linewidth_hz=peak.linewidth_hz if peak else None,
        )

    def as_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "fid"}


def part_at(
    change: Change,
    groups: Mapping[str | None, list[Row]],
    measured: str | None,
    targets: dict[str | None, Target],
    header: ScanHeader,
) -> tuple[tuple[Part, ...], Finding]:
    """Unless the change is slight, one part of every condition is rejected, and the other judged anew."""
    halves = _halves(groups[measured], change)
    alone = [_reviewed_alone(half, header) for half in halves]
    means = [aligned_fids(accepted(half) or half, header.dwell_s).mean(axis=0) for half in alone]
    spans = (0, change.index - 1), (change.index, max(rows[-1].index for rows in groups.values()))
    what = "lines" if change.in_lines else "residual water"
    where = f"The scan changed at transient {change.index}, in its {what}"
    cause, advice = (
        "as after a movement or a change of shim",
        "Check that the voxel is still where it was planned.",
    )
    if change.size < _PARTING_SIZE and all(len(accepted(half)) > len(half) / 2 for half in halves):
        kept = None
        finding = (doubt if change.in_lines or _frequency_jumps(halves, header) else remark)(
            "motion", f"{where}, {cause}. The lines differ little, so both parts are averaged.", advice
        )
    else:
        kept = _better_part(halves, means, targets[measured], header)
        for name, rows in groups.items():
            ours, theirs = _halves(rows, change)[:: 1 - 2 * kept]
            if ours:
                for row, own in zip(ours, _reviewed_alone(ours, header), strict=True):
                    row.reason = own.reason
                targets[name] = review(ours, header, afresh=False)
            for row in theirs:  # against the other part's lines, any difference looks like a ghost
                row.reason = MOVED if row.reason in (None, GHOST, STRONGER) else row.reason
        first, last = spans[kept]
        which = f"the part {('before', 'after')[kept]} that is averaged: transients {first} to {last}"
        message = f"{where}, {cause}. Only {which}."
        finding = doubt("motion", message, advice)
    parts = (Part(*spans[at], kept in (None, at), len(accepted(alone[at])), means[at]) for at in (0, 1))
    return tuple(parts), finding


def _halves(rows: Sequence[Row], change: Change) -> list[list[Row]]:
    return [[row for row in rows if (row.index >= change.index) == later] for later in (False, True)]


def _reviewed_alone(rows: Sequence[Row], header: ScanHeader) -> list[Row]:
    copies = [replace(row, reason=DROPOUT if row.reason == DROPOUT else None) for row in rows]
    review(copies, header)
    return copies


def _frequency_jumps(halves: Sequence[Sequence[Row]], header: ScanHeader) -> bool:
    """Water that changes by itself is a matter of suppression."""
    before, after = ([row.frequency_hz for row in rows] for rows in (halves[0][-4:], halves[1][:4]))
    return bool(
        abs(np.median(after) - np.median(before)) > max(0.01 * header.f0_mhz, 3 * np.std(np.diff(before)))
    )


def _better_part(
    halves: Sequence[Sequence[Row]], means: Sequence[ComplexArray], target: Target, header: ScanHeader
) -> int:
    """The sharper, else the one with less stray signal, else the first, which lies as planned."""
    for at in (0, 1):
        if all(row.reason == DROPOUT for row in halves[1 - at]) or is_sharper(
            means[at], means[1 - at], target.band, header
        ):
            return at
    band, length = target.band, frame_length(LINE_FRAME_S / 4, header.dwell_s, header.points)
    usable = band.usable(np.fft.fftfreq(length, header.dwell_s))
    # Each holds the lines, so the one that holds much more has something else besides.
    cells = power(to_cells(np.array(means), length)[..., usable])
    excess = [np.maximum(cells[at] - 9 * cells[1 - at], 0).max() / cells[1 - at].max() for at in (0, 1)]
    if max(excess) > 0.25:
        return int(np.argmin(excess))
    if all(row.reason in (STRONGER, WATER) for row in halves[0]):  # as before the steady state
        return 1
    return int(len(halves[0]) < _LEAST_SHARE * (len(halves[0]) + len(halves[1])))
