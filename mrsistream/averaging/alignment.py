"""Aligning and judging the coil-combined transients of one edit condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from mrsistream.averaging.outliers import (
    DROPOUT,
    FEWEST_FOR_CELLS,
    WEAKENED,
    OutlierLimits,
    find_outliers,
    set_limits,
)
from mrsistream.averaging.sharpness import fair_number, is_sharper, sharpest
from mrsistream.dsp.band import Band, metabolite_band, whole_band
from mrsistream.dsp.cells import without_echoes
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.registration import Template, build_template, register
from mrsistream.dsp.shrinkage import shrink
from mrsistream.dsp.water import is_diffusion_weighted, is_unsuppressed, locate_water_ppm
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import WATER_PPM, ScanHeader

_LEAST_MATCH_SNR = 4.0  # below this the search finds noise as often as signal
_STEADY_WATER = 0.1  # unsuppressed water varies by less than this from shot to shot
_START = 5  # the transients that define zero frequency
_SAMPLE, _EXAMPLES, _CHUNK = 96, 8, 32


@dataclass(eq=False)
class Row:
    """One readable transient or add-subtract cycle, and what is thought of it so far."""

    index: int
    fid: ComplexArray
    condition: str | None = None
    phase_step: int | None = None
    frequency_hz: float = 0.0
    phase_rad: float = 0.0
    height: float = 1.0
    reason: str | None = None
    time_s: float | None = None
    relative_height: float | None = None
    linewidth_hz: float | None = None
    linewidth_sd_hz: float | None = None
    residual_water: float | None = None
    order: int = 0
    """Its place in the scan, which counts whole cycles if it is one."""
    shots: tuple[tuple[int, float], ...] = ()
    """The transients that it is made of, with their weights."""


@dataclass(frozen=True, eq=False)
class Target:
    """What transients are held against until the next review."""

    band: Band
    template: Template | None
    """None when single transients are too weak to align."""
    limits: dict[int | None, OutlierLimits]
    """By phase-cycle step, and under None for all steps together."""


def accepted(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.reason is None]


def aligned_fids(rows: Sequence[Row], dwell_s: float) -> ComplexArray:
    frequency_hz, phase_rad = np.array([(row.frequency_hz, row.phase_rad) for row in rows]).T
    return remove_offsets(np.stack([row.fid for row in rows]), dwell_s, frequency_hz, phase_rad)


def align_and_screen(rows: Sequence[Row], target: Target) -> None:
    """Align and judge rows against the target, looking for each near the frequency that it holds."""
    for start in range(0, len(rows), _CHUNK):
        chunk = rows[start : start + _CHUNK]
        _align(chunk, target.template, np.array([row.frequency_hz for row in chunk]))
        _screen(chunk, aligned_fids(chunk, target.band.dwell_s), target)


def review(rows: Sequence[Row], header: ScanHeader, *, afresh: bool = True) -> Target:
    """Draw a new target from the rows, and align and judge each again.

    `afresh` sets the verdicts so far aside, so that early mistakes cannot confirm themselves. Without it
    the limits come from the accepted rows alone, which makes them keener.
    """
    target = _review(rows, header, afresh)
    if afresh and (sharper := _review_from_sharpest(rows, target, header)):
        return sharper
    # A template drawn from bad first transients can be so foreign that the good ones never get to join it.
    strangers = [row.index for row in rows if row.reason not in (None, WEAKENED)]
    if afresh and len(strangers) > max(len(rows) / 2, 2):
        trial = [replace(row, frequency_hz=0.0, phase_rad=0.0, height=1.0, reason=None) for row in rows]
        other = review_from(next(row for row in trial if row.index == strangers[-1]), trial, header)
        if other.template is not None and len(accepted(trial)) > len(accepted(rows)):
            _adopt(rows, trial)
            return other
    if not accepted(rows) and (left := [row for row in rows if row.reason != DROPOUT]):
        # Medians over two kinds of transient can describe neither. Go by the kind that matches best.
        for row in sorted(left, key=lambda row: -row.height)[: fair_number(len(rows))]:
            row.reason = None
        return _review(rows, header, afresh=False)
    return target


def _review_from_sharpest(rows: Sequence[Row], target: Target, header: ScanHeader) -> Target | None:
    """Where many rows have broader lines than a fair number of others, those others set the target.

    None, with the rows left as they were, if there are no two such kinds.
    """
    fewest = fair_number(len(rows))
    usable = [row for row in rows if row.reason != DROPOUT]
    if len(usable) < fewest or len(rows) == fewest:
        return None
    if target.template:
        best = sharpest(aligned_fids(usable, header.dwell_s), target.template, fewest)
        if best and (other := _try_target([usable[at] for at in best], rows, header, len(rows) / 4)):
            return other
    # Against very broad lines, sharp ones cannot be measured, and pass for added signal.
    strangers = [row for row in usable if row.reason not in (None, WEAKENED)]
    return _try_target(strangers, rows, header, len(rows) / 2) if len(strangers) >= fewest else None


def _try_target(
    seeds: Sequence[Row], rows: Sequence[Row], header: ScanHeader, fewest_broad: float
) -> Target | None:
    """Judge the rows by the seeds, and keep the verdicts if they part sharp lines from broad ones."""
    chosen = [replace(row, reason=None) for row in seeds]
    first = review_from(max(chosen, key=lambda row: row.height), chosen, header)
    if first.template is None:
        return None
    trial = [replace(row) for row in rows]
    align_and_screen(trial, first)
    sharp, broad = accepted(trial), [row for row in trial if row.reason in (WEAKENED, DROPOUT)]
    if len(sharp) < fair_number(len(rows)) or len(broad) < fewest_broad:
        return None
    sharp_fid, broad_fid = (aligned_fids(kind, header.dwell_s).mean(axis=0) for kind in (sharp, broad))
    if not is_sharper(sharp_fid, broad_fid, first.band, header):
        return None
    _adopt(rows, trial)
    return _review(rows, header, afresh=False)


def _adopt(rows: Sequence[Row], trial: Sequence[Row]) -> None:
    for row, better in zip(rows, trial, strict=True):
        vars(row).update(vars(better))


def review_from(seed: Row, rows: Sequence[Row], header: ScanHeader) -> Target:
    """Review rows that nothing is known of yet, starting from one of them."""
    align_and_screen(rows, _review([seed], header, afresh=True))
    return _review(rows, header, afresh=True)


def _review(rows: Sequence[Row], header: ScanHeader, afresh: bool) -> Target:
    band, template = _choose_template(rows, header)
    expected_hz = median_filter([row.frequency_hz for row in rows], size=min(5, len(rows)), mode="nearest")
    for start in range(0, len(rows), _CHUNK):
        _align(rows[start : start + _CHUNK], template, expected_hz[start : start + _CHUNK])

    aligned = aligned_fids(rows, header.dwell_s)
    heights = np.array([row.height for row in rows])
    height_sd = template.height_sd if template else 0.0
    trusted = [at for at, row in enumerate(rows) if afresh or row.reason is None] or list(range(len(rows)))
    kinds: dict[int | None, list[int]] = {None: trusted}
    for at in trusted:
        if rows[at].phase_step is not None:
            kinds.setdefault(rows[at].phase_step, []).append(at)
    limits = {
        step: set_limits(
            aligned[members][spread(len(members), _SAMPLE)], heights[members], height_sd, band, header
        )
        for step, members in kinds.items()
        if step is None or len(members) >= FEWEST_FOR_CELLS
    }
    target = Target(band, template, limits)
    for start in range(0, len(rows), _CHUNK):
        _screen(rows[start : start + _CHUNK], aligned[start : start + _CHUNK], target)
    return target


def settle(rows: Sequence[Row], template: Template) -> None:
    """Take the noise out of the accepted rows' offsets, by what their neighbours in time say."""
    good = accepted(rows)
    if not good:
        return
    frequency_hz, phase_rad = np.array([(row.frequency_hz, row.phase_rad) for row in good]).T
    turn_per_hz = 2 * np.pi * template.centre_s
    at_centre = np.exp(1j * (phase_rad + turn_per_hz * frequency_hz))
    frequency_hz = shrink(frequency_hz, template.frequency_sd_hz)
    # The phase at time zero is what stays put under drift. Its noise is that of the phase at the centre,
    # and whatever is left in the frequency, which is best undone here and so is not counted as noise.
    phasors = at_centre * np.exp(-1j * turn_per_hz * frequency_hz)
    middle_rad = np.angle(phasors.sum())
    phase_rad = middle_rad + shrink(np.angle(phasors * np.exp(-1j * middle_rad)), template.height_sd)
    for row, frequency, phase in zip(good, frequency_hz.tolist(), phase_rad.tolist(), strict=True):
        row.frequency_hz, row.phase_rad = frequency, phase


def spread(count: int, most: int) -> list[int]:
    """Up to `most` positions, scattered by the golden ratio so as not to beat with a cycle in the scan."""
    if count <= most:
        return list(range(count))
    return sorted({int(count * (k * 0.6180339887 % 1)) for k in range(most)})


def anchor(rows: Sequence[Row]) -> None:
    """Count offsets from the start of the scan, when the water was put at the carrier."""
    start = (accepted(rows) or rows)[:_START]
    zero_hz = float(np.median([row.frequency_hz for row in start]))
    zero_rad = float(np.median(np.unwrap([row.phase_rad for row in start])))
    for row in rows:
        row.frequency_hz -= zero_hz
        row.phase_rad -= zero_rad


def _choose_template(rows: Sequence[Row], header: ScanHeader) -> tuple[Band, Template | None]:
    """Match on the metabolites; on water only where it is unsuppressed, or is all that there is."""
    aligned = aligned_fids(accepted(rows) or rows, header.dwell_s)
    mean, examples = aligned.mean(axis=0), aligned[spread(len(aligned), _EXAMPLES)]
    whole = whole_band(header, mean.size)
    if header.nucleus == "1H" and not _holds_all_its_water(mean, examples, header):
        band = metabolite_band(header, mean.size, locate_water_ppm(mean, header) or WATER_PPM)
        template = build_template(mean, examples, band)
        if not _strong(template) and len(rows) > 1:
            # Drift, or offsets drawn from too little, may have blurred narrow lines. Neighbours share theirs.
            recent = np.stack([row.fid for row in rows[-_START:]])
            template = _strong(build_template(recent.mean(axis=0), recent, band)) or template
        if template:
            return band, _strong(template)
        if (template := build_template(mean, examples, whole)) is None:
            return band, None
        return whole, _strong(template)
    return whole, _strong(build_template(mean, examples, whole))


def _strong(template: Template | None) -> Template | None:
    return template if template and template.height_sd < 1 / _LEAST_MATCH_SNR else None


def _holds_all_its_water(mean: ComplexArray, examples: ComplexArray, header: ScanHeader) -> bool:
    """Very poorly suppressed water can be as tall as that of a strong solution, but it is not as steady."""
    if not is_unsuppressed(mean, header):
        return False
    areas = np.abs(examples[:, :8].mean(axis=1))
    scatter = 1.4826 * np.median(np.abs(areas - np.median(areas)))
    is_open = header.water_suppressed is None and not is_diffusion_weighted(
        header
    )  # which makes water unsteady
    if is_open and len(areas) >= 4 and scatter > _STEADY_WATER * np.median(areas):
        return is_unsuppressed(mean, header.model_copy(update={"water_suppressed": True}))
    return True


def _align(rows: Sequence[Row], template: Template | None, expected_hz: FloatArray) -> None:
    if template is None:
        for row in rows:
            row.frequency_hz, row.phase_rad, row.height = 0.0, 0.0, 1.0
        return
    # An echo that the phase cycle will cancel is no reason to reject, so it must not pull the alignment.
    fids = [
        row.fid if row.phase_step is None else without_echoes(row.fid, template.band.dwell_s) for row in rows
    ]
    found = register(np.stack(fids), template, expected_hz)
    values = np.stack([found.frequency_hz, found.phase_rad, found.height], axis=1)
    for row, value in zip(rows, values.tolist(), strict=True):
        row.frequency_hz, row.phase_rad, row.height = value


def _screen(rows: Sequence[Row], aligned: ComplexArray, target: Target) -> None:
    steps = [row.phase_step if row.phase_step in target.limits else None for row in rows]
    for step in set(steps):
        members = [at for at, own in enumerate(steps) if own == step]
        heights = np.array([rows[at].height for at in members])
        limits = target.limits[step]
        usual = limits.usual_height if target.template else 0.0
        for at, reason in zip(members, find_outliers(aligned[members], heights, limits), strict=True):
            rows[at].reason = reason
            rows[at].relative_height = rows[at].height / usual if usual else None
