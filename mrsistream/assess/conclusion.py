"""What a finished scan's measures, verdicts and quality score say of it, as findings."""

import re
from dataclasses import replace
from statistics import median

import numpy as np

from mrsistream.assess.change_cause import cause_of_change
from mrsistream.assess.drift import drift_finding
from mrsistream.assess.live_state import FAILED_WATER, POOR_WATER, REJECTIONS, UNREADABLE
from mrsistream.assess.quality_score import ScanScore
from mrsistream.averaging.outliers import DROPOUT, MOVED
from mrsistream.averaging.results import NOT_ALIGNED, Result, as_ranges, rejections
from mrsistream.model.finding import Finding, doubt, fault, remark

_COSTLY_SHARE = 0.25  # of the transients, which is an eighth of the SNR
_LAST, _WIDENED = 3, 1.4
_HARMLESS_SUPPRESSION = 20.0  # the criterion is 50, but it takes the reference's gain on trust
_UNSTEADY_WATER = 0.1
_UNLOCALISED = r"\bfid\b|spin.?echo|s2?puls"
_KNOWN_TO_THE_FOREST = ("brain", "tumour", "unknown")
_ADVICE = {
    "shim": "Shim again.",
    "weak": "Check the coil and the voxel, or take more transients.",
    "suppression": "Adjust the water suppression.",
}


def criteria_findings(result: Result) -> list[Finding]:
    """The in vivo criteria, in whole sentences. Where one says little of the scan, it is a remark."""
    finished, found = result.finished, []
    if finished is None or finished.quality is None:
        return []
    factor = finished.water and finished.water.suppression_factor
    idle = {"shim": not shim_is_judged(result), "suppression": (factor or 0) >= _HARMLESS_SUPPRESSION}
    for one in finished.quality.findings:
        message = f"{one.message[0].upper()}{one.message[1:]}."
        advised = replace(one, message=message, advice=_ADVICE.get(one.code, ""))
        found.append(remark(one.code, message) if idle.get(one.code) else advised)
    return found


def shim_is_judged(result: Result) -> bool:
    """The limits are for a voxel in the brain or a phantom: not for a whole sample, nor for fat and water."""
    header, recognition = result.header, result.finished and result.finished.recognition
    whole = header.voxel_mm is None and re.search(_UNLOCALISED, header.sequence or "", re.IGNORECASE)
    return not whole and not (recognition and recognition.pattern == "fat-water")


def course_findings(result: Result) -> list[Finding]:
    """A fault whose transients were left out is a remark, unless it cost much or lasted to the end."""
    suppressed = any(one.residual_water is not None for one in result.verdicts)
    found, verdicts = cause_of_change(result.parts, result.header, suppressed), result.verdicts
    widened = any(one.code == "shim" for one in found)
    for reason, indices in rejections(verdicts).items():
        if reason == MOVED or (reason == DROPOUT and widened):  # very broad lines pass for none
            continue
        kind = REJECTIONS.get(reason, UNREADABLE)
        lasted = (
            len(verdicts) > _LAST
            and not any(one.accepted for one in verdicts[-_LAST:])
            and indices[-1] == len(verdicts) - 1
        )
        costly = len(indices) >= _COSTLY_SHARE * len(verdicts) and len(indices) > 1
        which = as_ranges(indices) if len(as_ranges(indices)) < 60 else f"from {indices[0]} to {indices[-1]}"
        message = f"{len(indices)} of {len(verdicts)} transients are left out ({reason}): {which}."
        found.append(
            doubt(kind.code, message, kind.advice) if costly or lasted else remark(kind.code, message)
        )
    return [*found, *([] if widened else _widening(result)), *_residual_water(result), *_drift(result)]


def _widening(result: Result) -> list[Finding]:
    own = [one for one in result.verdicts if one.condition == result.condition and one.linewidth_hz]
    if len(own) < 8:
        return []
    ends = own[:4], own[-4:]
    first, last = (median(one.linewidth_hz or 0 for one in end) for end in ends)
    if last - 2 * (own[-1].linewidth_sd_hz or 0) < _WIDENED * first:
        return []
    return [
        doubt(
            "shim", f"The lines widened from {first:.1f} to {last:.1f} Hz during the scan.", _ADVICE["shim"]
        )
    ]


def _residual_water(result: Result) -> list[Finding]:
    """Without a reference, only the metabolites can tell how much water is left."""
    peak, cycled = result.finished and result.finished.peak, result.layout.scheme.kind == "metabolite-cycled"
    if result.header.water_suppressed and peak and peak.name == "water" and not cycled and _is_wet(result):
        return [fault("suppression", "Water is not suppressed.", _ADVICE["suppression"])]
    if _is_wet(result) and result.layout.scheme.kind != "series" and len(result.combined) >= 8:
        starts = np.array([np.abs(fid[:8].mean()) for fid in result.combined.values()])
        if (scatter := float(np.median(np.abs(np.diff(starts))) / np.median(starts))) > _UNSTEADY_WATER:
            message = f"The water changes by {scatter:.0%} from shot to shot, as when poorly suppressed."
            return [doubt("suppression", message, _ADVICE["suppression"])]
    sizes = [one.residual_water for one in result.verdicts if one.residual_water is not None]
    if not sizes or (size := max(median(sizes), median(sizes[-_LAST:]))) <= POOR_WATER:
        return []
    message = f"The residual water is {size:.0f} times as tall as the tallest metabolite."
    return [
        Finding("suppression", "stop" if size > FAILED_WATER else "watch", message, _ADVICE["suppression"])
    ]


def _is_wet(result: Result) -> bool:
    return bool(result.finished and result.finished.recognition and result.finished.recognition.unsuppressed)


def _drift(result: Result) -> list[Finding]:
    """By the furthest that three transients in a row lay off. What came of it is for the other checks."""
    accepted = [one for one in result.verdicts if one.accepted and one.frequency_offset_hz is not None]
    offsets_hz = [one.frequency_offset_hz or 0.0 for one in accepted]
    drift_hz = max((abs(median(offsets_hz[at : at + 3])) for at in range(len(offsets_hz) - 2)), default=0)
    suppressed = any(one.residual_water is not None for one in accepted)
    edited = result.layout.scheme.kind in ("edited", "hadamard")
    finding = drift_finding(drift_hz, result.header, edited, suppressed)
    return [finding if edited else replace(finding, state="watch")] if finding else []


def score_findings(score: ScanScore, result: Result) -> list[Finding]:
    recognition = result.finished and result.finished.recognition
    if not score.poor or (recognition and recognition.pattern not in _KNOWN_TO_THE_FOREST):
        return list(score.findings)
    likely = f" The likeliest artefact is: {score.artefact}." if score.artefact else ""
    message = f"The quality score is low, at {score.probability:.2f}.{likely}"
    return [doubt("score", message, "Look at the spectrum."), *score.findings]


def not_checked(result: Result) -> list[str]:
    quality = result.finished and result.finished.quality
    blind = NOT_ALIGNED in result.findings or len(result.verdicts) < 2
    shim = [] if shim_is_judged(result) and result.header.nucleus == "1H" else ["shim"]
    return [*(quality.not_judged if quality else ()), *shim, *(["movement", "drift"] if blind else [])]
