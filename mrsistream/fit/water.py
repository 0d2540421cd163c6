"""Concentrations from the water reference."""

import math

import numpy as np
from pydantic import Field

from mrsistream.dsp.spectrum import time_axis_s
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader
from mrsistream.model.validation import Model

PURE_WATER_MM = 55_510.0


class Scaling(Model):
    """A relaxation time of None is not corrected for."""

    water_mm: float = Field(default=0.72 * PURE_WATER_MM, gt=0, le=60_000)
    """The default is a round figure between white and grey matter, without CSF."""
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


def mm_per_amplitude(
    water: float, proton: float, header: ScanHeader, scaling: Scaling
) -> tuple[float, tuple[str, ...]]:
    """The factor, and its assumptions. `proton` is the first point that a proton gives in the basis set."""
    factor = scaling.water_mm * 2 * proton / water
    corrected, left = [], []
    for owner, t1_ms, t2_ms, power in (
        ("water", scaling.water_t1_ms, scaling.water_t2_ms, 1),
        ("metabolite", scaling.metabolite_t1_ms, scaling.metabolite_t2_ms, -1),
    ):
        if t1_ms and header.tr_ms:
            echo_ms = (header.te_ms or 0) / 2 + (header.tm_ms or 0) if header.tm_ms else 0
            recovered = -math.expm1(-max(header.tr_ms - echo_ms, 1) / t1_ms)
            factor *= (recovered * math.exp(-(header.tm_ms or 0) / t1_ms)) ** power
            corrected.append(f"{owner} T1 {t1_ms:g} ms")
        else:
            left.append(f"{owner} T1" + (" (the header has no TR)" if t1_ms else ""))
        if t2_ms and header.te_ms:
            factor *= math.exp(-power * header.te_ms / t2_ms)
            corrected.append(f"{owner} T2 {t2_ms:g} ms")
        else:
            left.append(f"{owner} T2" + (" (the header has no TE)" if t2_ms else ""))
    assumptions = [
        f"The voxel holds {scaling.water_mm:.0f} mM of water; the reference has the scan's timing."
    ]
    if corrected:
        assumptions.append(f"Concentrations are corrected for {', '.join(corrected)}.")
    if left:
        assumptions.append(f"Concentrations are not corrected for {', '.join(left)}.")
    return factor, tuple(assumptions)
