"""The likely causes of a run's departures, from their pattern. docs/methods/qa.md gives the rules."""

from collections import defaultdict
from typing import Literal

from mrsistream.qa.record import Cause, Check, Run

_Side = Literal["low", "high"]
_SIGNIFICANT_SDS = 4.0

_SYMPTOMS: dict[str, tuple[str | None, str | None, float | None]] = {
    # measure: the symptom when it is low, that when it is high, and the least relative change that counts
    # Not braino_ratio: an old phantom, its temperature or the fit's pulses move it as readily as a fault.
    "linewidth": (None, "broad", 0.25),
    "water_linewidth": (None, "broad", 0.25),
    "water_tenth_width": (None, "broad", 0.25),
    "snr": ("noisy", None, 0.1),
    "specific_snr": ("noisy", None, 0.1),
    "water_signal": ("weak", "strong", 0.03),
    "weakest_element": ("deaf", None, 0.2),
    "water_suppression": ("wet", None, 0.5),  # of the water that is left
    "ghosts": (None, "ghost", None),
    "frequency_offset": ("unsteady", "unsteady", None),
    "frequency_drift": ("unsteady", "unsteady", None),
    "frequency_sd": (None, "unsteady", None),
    "phase_sd": (None, "unsteady", None),
    "amplitude_sd": (None, "flickering", None),
    "position_error": ("misplaced", "misplaced", None),
    "off_centre_leak": (None, "misplaced", None),
    "gradient_scale": ("misscaled", "misscaled", 0.01),
    "profile_width": ("missized", "missized", None),
    "displacement_over_formula": ("missized", "missized", None),
    "selection_efficiency": ("inefficient", "missized", None),
    "contamination": (None, "contaminated", None),
    "oil_efficiency": ("flip", "flip", 0.02),
    "signal_efficiency": ("flip", "flip", 0.02),
}

_EXPLANATIONS = {
    "shim": "The lines are broad. Shim again, and look for metal or air near the voxel.",
    "transmitter": "The flip angles seem wrong or unsteady. Calibrate the transmitter on the voxel.",
    "receive coil": "Signal or SNR is low. Check the coil's plugs and elements.",
    "gradient scale": "The voxel is not of the planned size. Measure a phantom of known size on an image.",
    "suppression": "Too much water is left. Adjust the suppression's flip angle and frequency.",
    "drift": "The frequency or phase is not steady. Let the scanner cool after gradient work, and repeat.",
    "ghosts": "There is a spurious echo. Strengthen the crushers, or lengthen the phase cycle.",
    "misplaced voxel": "The voxel is not where it was planned. Take a new localiser, and check the table.",
}
_OR_TRANSMITTER = (
    "Just as likely: wrong flip angles leave water too, and only a baseline tells the two apart. "
    "Calibrate the transmitter on the voxel."
)


def likely_causes(run: Run, baseline: Run | None = None) -> list[Cause]:
    """The likeliest first. A check counts when it is outside a limit, or has clearly left the baseline."""
    before = {check.name: check for check in baseline.checks} if baseline else {}
    seen: dict[str, list[str]] = defaultdict(list)
    for check in run.checks:
        if check.measure in _SYMPTOMS:
            low, high, least = _SYMPTOMS[check.measure]
            side = _outside(check) or _moved(check, before.get(check.name), least)
            if side and (symptom := low if side == "low" else high):
                seen[symptom].append(check.name)
    # Whether the run could have seen a change of flip angle in anything but the suppression.
    watched = any(
        check.measure in ("water_signal", "oil_efficiency")
        and check.value is not None
        and check.name in before
        for check in run.checks
    )
    causes = []
    for name, symptoms in _diagnose(set(seen), watched).items():
        explanation = _OR_TRANSMITTER if (name, symptoms) == ("transmitter", ["wet"]) else _EXPLANATIONS[name]
        checks = tuple(check for symptom in symptoms for check in seen[symptom])
        causes.append(Cause(name=name, explanation=explanation, checks=checks))
    return causes


def _diagnose(seen: set[str], flip_watched: bool) -> dict[str, list[str]]:
    """Each cause claims the symptoms that it explains, so that they name no other."""
    causes: dict[str, list[str]] = {}
    left = set(seen)

    def claim(cause: str, *symptoms: str) -> None:
        causes.setdefault(cause, []).extend(symptom for symptom in symptoms if symptom in left)
        left.difference_update(symptoms)

    if "deaf" in left:
        claim("receive coil", "deaf", "weak", "noisy")
    if "misscaled" in left:
        claim("gradient scale", "misscaled", "missized", "weak", "strong", "noisy", "flip")
    if "misplaced" in left or {"inefficient", "contaminated"} <= left:
        claim("misplaced voxel", "misplaced", "inefficient", "contaminated", "missized", "flip", "noisy")
    if "broad" in left:
        claim("shim", "broad", "noisy", "wet", "flip")
    if "unsteady" in left:
        claim("drift", "unsteady", "wet")
    if "ghost" in left:
        claim("ghosts", "ghost", "wet", "noisy")
    if left & {"flip", "flickering"} or ("wet" in left and left & {"weak", "strong"}):
        claim("transmitter", "flip", "flickering", "wet", "weak", "strong", "noisy", "missized")
    if "wet" in left:
        claim("suppression", "wet")
        if not flip_watched:
            causes["transmitter"] = ["wet"]
    if left & {"missized", "inefficient", "contaminated"}:
        claim("gradient scale", "missized", "inefficient", "contaminated", "weak", "strong", "noisy")
    if "strong" in left:  # under-driven refocusing pulses select wider slabs, and so do weak gradients
        claim("transmitter", "strong")
        causes.setdefault("gradient scale", ["strong"])
    if left & {"weak", "noisy"}:
        claim("receive coil", "weak", "noisy")
    return causes


def _outside(check: Check) -> _Side | None:
    if check.value is None or check.status not in ("warning", "fail"):
        return None
    lows = [limit.low for limit in (check.limits.tolerance, check.limits.action) if limit]
    return "low" if any(low is not None and check.value < low for low in lows) else "high"


def _moved(check: Check, before: Check | None, least: float | None) -> _Side | None:
    if least is None or before is None or check.value is None or before.value is None:
        return None
    if before.unit != check.unit:
        return None
    size = 100 - before.value if check.measure == "water_suppression" else abs(before.value)
    sd = ((check.uncertainty or 0) ** 2 + (before.uncertainty or 0) ** 2) ** 0.5
    change = check.value - before.value
    if abs(change) <= max(least * size, _SIGNIFICANT_SDS * sd):
        return None
    return "low" if change < 0 else "high"
