"""Water and one other liquid in an unsuppressed scan, as in the two-compartment phantoms."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from mrsistream.dsp.hlsvd import remove_band
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.qa.measures.area import Area, fid_areas
from mrsistream.qa.measures.base import Analysed, NotMeasuredError

OIL_PPM = -0.1
"""Silicone oil at 20 °C, on an axis that has water at 4.65 ppm."""
_CLOSE_PPM = 1.0
_found: WeakKeyDictionary[Analysed, dict[float, tuple[Area, Area]]] = WeakKeyDictionary()
"""Many checks ask for the same scan's areas."""


def liquids(scan: Analysed, line_ppm: float) -> tuple[Area, Area]:
    """Water and the other line, per transient and at unit gain. Neither is removed, nor moved."""
    cached = _found.setdefault(scan, {})
    if line_ppm not in cached:
        averages = scan.result.averages.get(scan.result.condition)
        if averages is None:
            raise NotMeasuredError(f"every transient of {scan.name} was rejected")
        fid = averages.screened / (scan.header.receiver_gain or 1.0)
        cached[line_ppm] = pair_areas(fid, scan.header, line_ppm)
    return cached[line_ppm]


def pair_areas(fid: ComplexArray, header: ScanHeader, line_ppm: float) -> tuple[Area, Area]:
    water, other = fid_areas(fid, header, (WATER_PPM, line_ppm))
    apart_ppm = abs(WATER_PPM - line_ppm)
    if apart_ppm > _CLOSE_PPM:
        return water, other
    # A line may be a hundredth of its close neighbour, and is then measured with that one taken out.
    tall = max(water, other, key=lambda area: area.value)
    rest = remove_band(fid, header, tall.ppm - apart_ppm / 2, tall.ppm + apart_ppm / 2)
    bare_water, bare_other = fid_areas(rest, header, (WATER_PPM, line_ppm))
    return (water, bare_other) if tall is water else (bare_water, other)


def present(area: Area, scan: Analysed) -> Area:
    if not area.detected:
        raise NotMeasuredError(f"{scan.name} has no line near {area.ppm:.1f} ppm")
    return area


def spread(function: Callable[[FloatArray], float], values: FloatArray, sds: FloatArray) -> float:
    """The SD of `function(values)` for independent errors, to first order."""
    steps = np.diag(sds.ravel()).reshape(-1, *values.shape) / 100
    return 100 * float(np.linalg.norm([function(values + step) - function(values) for step in steps]))
