"""Concentrations from the water reference."""

import math
import re

import numpy as np
from pydantic import Field

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.model.settings import FLIP_ANGLE, Settings, quantity_of
from mrsistream.model.validation import Model

PURE_WATER_MM = 55_510.0
_UNKNOWN_SIZE_MM = 1000  # NIfTI-MRS writes 10 m for a size that is not known
_SAME_PLACE_MM = 2.0


class Scaling(Model):
    """A relaxation time of None is not corrected for."""

    water_mm: float = Field(default=0.72 * PURE_WATER_MM, ge=100, le=60_000)
    """The default is a round figure between white and grey matter, without CSF. Under 100 it is in mol/L."""
    water_t1_ms: float | None = Field(default=None, ge=5)
    water_t2_ms: float | None = Field(default=None, ge=5)
    metabolite_t1_ms: float | None = Field(default=None, ge=5)
    metabolite_t2_ms: float | None = Field(default=None, ge=5)


def water_amplitude(reference: ComplexArray, header: ScanHeader) -> float:
    """The size of the FID at time zero, whatever the line's shape.

    A parabola through the early magnitudes averages out noise, other lines and the receiver's ringing.
    """
    size = np.abs(reference)
    fallen = np.flatnonzero(size[4:] < 0.7 * np.median(size[:5]))
    count = max(8, min(int(fallen[0]) + 4 if fallen.size else len(size), round(0.03 / header.dwell_s)))
    time_s = time_axis_s(count, header.dwell_s)
    return float(np.polyfit(time_s[2:], size[2:count], 2)[-1])


def compare_voxels(header: ScanHeader, reference: ScanHeader) -> tuple[bool, list[Finding]]:
    """Whether the reference's voxel can scale the scan's, and the doubts."""
    ours, theirs = header.voxel_mm, reference.voxel_mm
    if not ours or not theirs or max(*ours, *theirs) >= _UNKNOWN_SIZE_MM:
        return True, []
    if not math.isclose(math.prod(ours), math.prod(theirs), rel_tol=0.02):
        return False, [
            remark(
                "no-concentrations",
                f"The water reference is of {math.prod(theirs) / 1000:.3g} mL and the scan of "
                f"{math.prod(ours) / 1000:.3g} mL, so there are no concentrations.",
            )
        ]
    apart_mm = math.dist(*(np.array(one.affine_mm)[:3, 3] for one in (header, reference)))
    moved = doubt(
        "reference",
        f"The water reference was taken {apart_mm:.0f} mm from the scan: "
        "concentrations hold only if the coil is as sensitive there.",
    )
    return True, [moved] if apart_mm > _SAME_PLACE_MM else []


def unlike_acquisition(
    header: ScanHeader, ours: Settings, reference: ScanHeader, theirs: Settings
) -> str | None:
    """What scales the reference's signal otherwise than the scan's, by a factor that we do not know."""
    steam = {
        bool(one.tm_ms) or bool(re.search(r"steam|svs_st", one.sequence or "", re.IGNORECASE))
        for one in (header, reference)
    }
    if len(steam) > 1 and header.sequence and reference.sequence:
        return "kind of sequence"
    for key in ours.keys() | theirs.keys() | {FLIP_ANGLE}:
        name = quantity_of(key).name
        values = [own.get(key, one.extra.get(key)) for one, own in ((header, ours), (reference, theirs))]
        if name in ("b", "TI") and (values[0] or 0) != (values[1] or 0):
            return "b-value" if name == "b" else "inversion time"
        if key == FLIP_ANGLE and None not in values and values[0] != values[1]:
            return name
    return None


def _with_timing_of(header: ScanHeader, reference: ScanHeader) -> ScanHeader:
    """The scan's header, with such times as the reference states."""
    times = {key: getattr(reference, key) or getattr(header, key) for key in ("te_ms", "tr_ms", "tm_ms")}
    return header.model_copy(update=times)


def timing_findings(header: ScanHeader, reference: ScanHeader, scaling: Scaling) -> list[Finding]:
    return [
        doubt(
            "reference",
            f"The water reference has {name} {theirs:g} ms and the scan {ours:g} ms, which biases the "
            f"concentrations.",
            f"Give {flag}.",
        )
        for name, ours, theirs, given, flag in (
            ("TE", header.te_ms, reference.te_ms, scaling.water_t2_ms, "--water-t2"),
            ("TR", header.tr_ms, reference.tr_ms, scaling.water_t1_ms, "--water-t1"),
        )
        if ours and theirs and not given and not math.isclose(ours, theirs, rel_tol=0.01)
    ]


def mm_per_amplitude(
    water: float, proton: float, header: ScanHeader, scaling: Scaling, reference: ScanHeader | None = None
) -> tuple[float, tuple[str, ...]]:
    """The factor, and its assumptions. `proton` is the first point that a proton gives in the basis set."""
    factor = scaling.water_mm * 2 * proton / water
    corrected, left = [], []
    of_water = _with_timing_of(header, reference or header)
    for owner, times, t1_ms, t2_ms, power in (
        ("water", of_water, scaling.water_t1_ms, scaling.water_t2_ms, 1),
        ("metabolite", header, scaling.metabolite_t1_ms, scaling.metabolite_t2_ms, -1),
    ):
        if t1_ms and times.tr_ms:
            echo_ms = (times.te_ms or 0) / 2 + (times.tm_ms or 0) if times.tm_ms else 0
            recovered = -math.expm1(-max(times.tr_ms - echo_ms, 1) / t1_ms)
            factor *= (recovered * math.exp(-(times.tm_ms or 0) / t1_ms)) ** power
            corrected.append(f"{owner} T1 {t1_ms:g} ms")
        else:
            left.append(f"{owner} T1" + (" (the header has no TR)" if t1_ms else ""))
        if t2_ms and times.te_ms:
            factor *= math.exp(-power * times.te_ms / t2_ms)
            corrected.append(f"{owner} T2 {t2_ms:g} ms")
        else:
            left.append(f"{owner} T2" + (" (the header has no TE)" if t2_ms else ""))
    timing = "the scan's timing" if of_water == header else "the timing in its own header"
    assumptions = [f"The voxel holds {scaling.water_mm:.0f} mM of water; the reference has {timing}."]
    if corrected:
        assumptions.append(f"Concentrations are corrected for {', '.join(corrected)}.")
    if left:
        assumptions.append(f"Concentrations are not corrected for {', '.join(left)}.")
    return factor, tuple(assumptions)
