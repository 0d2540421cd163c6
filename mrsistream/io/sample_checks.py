"""What only the samples of a file tell: rows never acquired, water references among them, a mirror image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mrsistream.dsp.lines import find_lines
from mrsistream.dsp.mirror import is_mirrored
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.finding import doubt, remark
from mrsistream.model.scan import MIN_POINTS, WATER_PPM, Scan, ScanHeader, Transient, noting

_EARLY_S = 0.05
_REFERENCE_GAP = 4.0
"""The weakest reference over the strongest of the other transients, at the start of the FID."""
_ROWS_LOOKED_AT = 16
_COPY = 0.9
"""The part of a row's early energy that a water row explains, if it is only a weaker water row."""
_SERIES_RANGE = 3.0
_SERIES_SLACK = 0.05
_FEW_PER_STRONG = 3
_CLEAR_OF_WATER_PPM = 0.7


def examined(scan: Scan, conjugated: bool = False, sign_is_known: bool = False) -> Scan:
    """The scan with its transients counted rightly, and a warning of whatever was found."""
    if scan.header.grid is not None:
        return scan
    scan = _with_references_apart(_without_unacquired(scan))
    if (sign_is_known and not conjugated) or not _looks_mirrored(scan.of_kind("signal"), scan.header):
        return scan
    remedy = "Leave out --conjugate" if conjugated else "Give --conjugate to flip it"
    finding = doubt(
        "mirrored",
        "The spectrum looks mirrored: known lines appear only on the reversed ppm axis.",
        f"{remedy}.",
    )
    return noting(scan, finding)


def holds_water(transients: Sequence[Transient], header: ScanHeader, suppressed: bool | None = None) -> bool:
    """Whether their water is unsuppressed. `suppressed` is what is expected, and settles doubtful cases."""
    fid = _rough_average(transients, header)
    return fid is not None and is_unsuppressed(
        fid, header.model_copy(update={"water_suppressed": suppressed})
    )


def _looks_mirrored(signals: Sequence[Transient], header: ScanHeader) -> bool:
    """Unlike shots may cancel the very lines that show the right way round, so each half has a veto."""
    alike = [one for one in signals if one.settings == signals[0].settings]
    fid = _rough_average(alike, header)
    if fid is None or not is_mirrored(fid, header):
        return False
    halves = (_rough_average(alike[start::2], header) for start in range(2 if alike[1:] else 0))
    return not any(half is not None and is_mirrored(half.conj(), header) for half in halves)


def _rough_average(transients: Sequence[Transient], header: ScanHeader) -> ComplexArray | None:
    """A quick look at the first few, unpadded: coils and rows brought into phase. None if all are bad."""
    rows = [
        one.samples for one in transients[:_ROWS_LOOKED_AT] if 0 < np.abs(one.samples).max(initial=0) < 1e15
    ]
    rows = [row for row in rows if row.shape == rows[0].shape]
    if not rows:
        return None
    fids = np.concatenate(rows).astype(complex)
    early = fids[:, : _early_points(header)]
    overlap = early @ early[np.linalg.norm(early, axis=1).argmax()].conj()
    fid: ComplexArray = overlap.conj() @ fids / (np.abs(overlap).sum() or 1)
    points = acquired_points(fid)
    return fid[:points] if points >= 4 * MIN_POINTS else None


def _early_points(header: ScanHeader) -> int:
    return max(round(_EARLY_S / header.dwell_s), MIN_POINTS)


def _without_unacquired(scan: Scan) -> Scan:
    """A scanner sets aside room for every planned transient, and leaves zeros when it is stopped."""
    signals = scan.of_kind("signal")
    count = next((at + 1 for at in reversed(range(len(signals))) if signals[at].samples.any()), 0)
    if count in (0, len(signals)):
        return scan
    empty = set(signals[count:])
    finding = remark(
        "incomplete",
        f"The scan seems to have been stopped after {count} of {len(signals)} transients: "
        "the rest hold only zeros, and are not counted.",
    )
    kept = tuple(one for one in scan.transients if one not in empty)
    return noting(replace(scan, transients=kept), finding)


def _with_references_apart(scan: Scan) -> Scan:
    header, signals = scan.header, scan.of_kind("signal")
    if header.nucleus != "1H" or len(signals) < 2 or scan.of_kind("reference"):
        return scan
    if any(one.settings != signals[0].settings for one in signals):  # which may explain any strength
        return scan
    early = _early_points(header)
    strength = np.array([np.linalg.norm(one.samples[:, :early].astype(complex)) for one in signals])
    strength[~np.isfinite(strength)] = 0
    strong = strength > strength.max() / 2
    if strong.all() or not 0 < _REFERENCE_GAP * strength[~strong].max() < strength[strong].min():
        return scan
    rows = np.flatnonzero(strong)
    water = [signals[row] for row in rows]
    others = [one for one, is_water in zip(signals, strong, strict=True) if not is_water]
    # A failure of suppression must stay a rejected transient. It keeps to no plan, and is seldom whole.
    planned = _follows_a_plan(rows, len(signals))
    alternates = len(signals) > 2 and bool((strong[1:] != strong[:-1]).all())
    strict = not planned or len(rows) == 1 or alternates
    if _splits_a_pair(strong, header) or _is_weaker_water(signals, strong, header):
        return scan
    if not (planned or _are_alike(strength[rows])) or not holds_water(
        water, header, True if strict else None
    ):
        return scan
    if holds_water(others, header, header.water_suppressed):
        return scan
    if len(others) < len(water) and not _shows_lines(others, header):  # dropouts in an unsuppressed scan
        return scan
    listed = ", ".join(map(str, rows[:12])) + (", ..." if len(rows) > 12 else "")
    finding = remark(
        "reference",
        f"Unsuppressed water in {len(rows)} of the file's {len(signals)} transients ({listed}) is taken "
        "as the water reference. The others are numbered without it.",
    )
    references = tuple(replace(one, kind="reference", condition=None, phase_step=None) for one in water)
    return Scan(header, (*scan.of_kind("noise"), *references, *others), (*scan.findings, finding))


def _splits_a_pair(strong: np.ndarray, header: ScanHeader) -> bool:
    """SPECIAL's two shots are the sum and the difference of the voxel and its surroundings."""
    is_paired = re.search("special|isis", header.sequence or "", re.IGNORECASE)
    return bool(is_paired and (strong[:-1:2] != strong[1::2]).any())


def _is_weaker_water(signals: Sequence[Transient], strong: np.ndarray, header: ScanHeader) -> bool:
    """Whether the weak rows are the later steps of a water series, rather than suppressed repeats."""
    early = np.nan_to_num([one.samples[:, : _early_points(header)].ravel() for one in signals]).astype(
        complex
    )
    water = early[strong.argmax()]
    shares = np.abs(early @ water.conj()) / np.linalg.norm(water)
    weak = np.flatnonzero(~strong)
    best = weak[shares[weak].argmax()]
    if shares[best] ** 2 < _COPY * np.linalg.norm(early[best]) ** 2:
        return False
    # Residual water can look the same. But it lies beside solutes, or lasts for many rows at one size.
    if len(weak) <= _FEW_PER_STRONG * strong.sum() and not _shows_lines(
        [signals[row] for row in weak.tolist()], header, _CLEAR_OF_WATER_PPM
    ):
        return True
    runs = [shares[run] for run in np.split(weak, np.flatnonzero(np.diff(weak) > 1) + 1)]
    return all(
        run.max() > _SERIES_RANGE * run.min()
        and min(np.diff(run).max(), -np.diff(run).min()) < _SERIES_SLACK * run.max()
        for run in runs
    )


def _follows_a_plan(rows: np.ndarray, count: int) -> bool:
    """Whether the rows lie at the ends of the scan, or in evenly spaced runs of one length."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    if all(run[0] == 0 or run[-1] == count - 1 for run in runs):
        return True
    steps = {int(later[0] - run[0]) for run, later in pairwise(runs)}
    if len(steps) != 1 or len({len(run) for run in runs}) != 1:
        return False
    return len(runs) > 2 or 2 * steps.pop() == count


def _shows_lines(transients: Sequence[Transient], header: ScanHeader, from_water_ppm: float = 0) -> bool:
    fid = _rough_average(transients, header)
    lines = [] if fid is None else find_lines(fid, header, measure_noise(fid, header).sd)
    return any(abs(line.ppm - WATER_PPM) >= from_water_ppm for line in lines)


def _are_alike(strengths: FloatArray) -> bool:
    return len(strengths) > 1 and bool(strengths.min() > 0.95 * strengths.max())
