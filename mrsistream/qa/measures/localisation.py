"""Selection efficiency, contamination and linearity, from cubic voxels on a cube inside another liquid."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from mrsistream.model.finding import Finding, remark
from mrsistream.qa.measures.area import Area, line_areas
from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans, require_same_timing
from mrsistream.qa.record import Curve

CREATINE_PPM, ACETATE_PPM = 3.027, 1.904
CUBE_MM = 20.0
# Voxel edges, in edges of the cube:
_PLATEAU, _NEAR_PLATEAU, _INSIDE = 1.5, 1.25, 0.9
_SHORTFALL_NEAR_PLATEAU = 0.05
"""INTERPRET found efficiencies of 0.90 to 0.98 at 1.25."""
_SAME_SIZE_MM, _WIDEST_GAP_MM = 0.3, 5.3

_Value = tuple[float, float]
"""With its uncertainty."""


@dataclass(frozen=True)
class _Voxel:
    name: str
    edge_mm: float
    inner: Area
    outer: Area

    @property
    def signal(self) -> _Value:
        """For comparing scans of one line: its wings come from T2, so their estimate would only add noise."""
        return self.inner.value * self.inner.share, self.inner.uncertainty * self.inner.share

    @property
    def contamination(self) -> _Value | None:
        inner, outer = self.inner, self.outer
        if not (inner.detected or outer.detected):
            return None
        total = inner.value + outer.value
        error = math.hypot(inner.value * outer.uncertainty, outer.value * inner.uncertainty)
        return outer.value / total, error / total**2


@lru_cache(maxsize=32)
def _voxel(one: Analysed, inner_ppm: float, outer_ppm: float) -> _Voxel:
    return _Voxel(one.name, 10 * one.volume_ml ** (1 / 3), *line_areas(one, (inner_ppm, outer_ppm)))


def _voxels(scans: Scans, inner_ppm: float, outer_ppm: float) -> list[_Voxel]:
    usable = [one for one in scans if one.result.finished]
    if not usable:
        raise NotMeasuredError("every transient was rejected")
    return sorted((_voxel(one, inner_ppm, outer_ppm) for one in usable), key=lambda voxel: voxel.edge_mm)


def _plateau(voxels: list[_Voxel], cube_mm: float) -> tuple[_Value, str]:
    """All of the cube's signal."""
    large = [v for v in voxels if v.edge_mm > _PLATEAU * cube_mm - _SAME_SIZE_MM]
    chosen = large or [v for v in voxels[-1:] if v.edge_mm > _NEAR_PLATEAU * cube_mm - _SAME_SIZE_MM]
    if not chosen:
        raise NotMeasuredError(
            f"it needs a voxel of {_PLATEAU * cube_mm:g} mm or more, to hold the whole cube"
        )
    if not all(voxel.inner.detected for voxel in chosen):
        raise NotMeasuredError("the cube's line is not found in the largest voxels")
    values, errors = np.transpose([voxel.signal for voxel in chosen])
    mean, error = float(values.mean()), float(np.linalg.norm(errors) / len(chosen))
    if large:
        return (mean, error), ""
    note = f"against a voxel of only {chosen[0].edge_mm:.0f} mm, so it may read up to a tenth high"
    return (mean, math.hypot(error, _SHORTFALL_NEAR_PLATEAU * mean)), note


def _over(signal: _Value, whole: _Value) -> _Value:
    ratio = signal[0] / whole[0]
    return ratio, math.hypot(signal[1], ratio * whole[1]) / whole[0]


def _facts(key: str, values: dict[_Voxel, _Value]) -> dict[str, dict[str, float]]:
    return {voxel.name: {key: value, f"{key}_uncertainty": sd} for voxel, (value, sd) in values.items()}


def _at_size(
    key: str, values: dict[_Voxel, _Value], size_mm: float, note: str, findings: tuple[Finding, ...]
) -> Measured:
    """The value at `size_mm`, with the whole curve."""
    if not values:
        raise NotMeasuredError("neither compartment's line is found")
    edges = np.array([voxel.edge_mm for voxel in values])
    y, errors = np.transpose(list(values.values()))
    curve = Curve(
        name=key,
        label=key.replace("_", " ").capitalize(),
        x_label="Voxel edge",
        x_unit="mm",
        y_unit="fraction",
        x=tuple(edges),
        y=tuple(y),
        y_uncertainty=tuple(errors),
    )
    value = error = None
    below, above = edges[edges < size_mm], edges[edges > size_mm]
    if (same := np.abs(edges - size_mm) <= _SAME_SIZE_MM).any():
        value, error, how = float(y[same].mean()), float(errors[same].mean()), ""
    elif len(below) and len(above) and above[0] - below[-1] <= _WIDEST_GAP_MM:
        repeats = np.cumsum(np.diff(edges, prepend=edges[0]) > _SAME_SIZE_MM)
        sizes, means = (np.bincount(repeats, each) / np.bincount(repeats) for each in (edges, y))
        value = float(PchipInterpolator(sizes, means)(size_mm))
        error = math.hypot(np.interp(size_mm, edges, errors), value - np.interp(size_mm, sizes, means))
        how = f"interpolated between {below[-1]:.0f} and {above[0]:.0f} mm"
    else:
        how, note = f"no voxel of {size_mm:g} mm, nor one close on each side", ""
    return Measured(
        value, error, "; ".join(filter(None, (how, note))), (curve,), _facts(key, values), findings
    )


def selection_efficiency(
    scans: Scans,
    *,
    at_mm: float,
    cube_mm: float = CUBE_MM,
    inner_ppm: float = CREATINE_PPM,
    outer_ppm: float = ACETATE_PPM,
) -> Measured:
    voxels = _voxels(scans, inner_ppm, outer_ppm)
    whole, note = _plateau(voxels, cube_mm)
    values = {voxel: _over(voxel.signal, whole) for voxel in voxels}
    findings = (remark("efficiency", f"Efficiency is {note}."),) if note else ()
    found = _at_size("selection_efficiency", values, at_mm, note, findings)
    smaller = [voxel.edge_mm for voxel in voxels if voxel.edge_mm < voxels[-1].edge_mm - _SAME_SIZE_MM]
    if note and at_mm > max(smaller, default=0) + _SAME_SIZE_MM:  # a voxel held against itself cannot fail
        reason = f"it needs a voxel of {_PLATEAU * cube_mm:g} mm or more"
        return replace(found, value=None, uncertainty=None, note=reason)
    return found


def contamination(
    scans: Scans, *, at_mm: float, inner_ppm: float = CREATINE_PPM, outer_ppm: float = ACETATE_PPM
) -> Measured:
    values = {
        voxel: value for voxel in _voxels(scans, inner_ppm, outer_ppm) if (value := voxel.contamination)
    }
    return _at_size("contamination", values, at_mm, "", ())


def volume_linearity(
    scans: Scans, *, cube_mm: float = CUBE_MM, inner_ppm: float = CREATINE_PPM, outer_ppm: float = ACETATE_PPM
) -> Measured:
    """The greatest departure of signal per volume from its mean, over the voxels inside the cube."""
    voxels = [
        v for v in _voxels(scans, inner_ppm, outer_ppm) if v.edge_mm < _INSIDE * cube_mm + _SAME_SIZE_MM
    ]
    if len({round(voxel.edge_mm) for voxel in voxels}) < 2:
        raise NotMeasuredError(f"it needs two voxel sizes of {_INSIDE * cube_mm:g} mm or less")
    if not voxels[-1].inner.detected:
        raise NotMeasuredError("the cube's line is not found in the voxels inside it")
    density, errors = np.transpose([np.divide(voxel.signal, voxel.edge_mm**3) for voxel in voxels])
    departure = np.abs(density / density.mean() - 1)
    worst = int(departure.argmax())
    return Measured(
        100 * float(departure[worst]),
        100 * float(errors[worst] / density.mean()),
        f"over {', '.join(f'{voxel.edge_mm:.0f}' for voxel in voxels)} mm",
    )


def off_centre_leak(
    off_centre: Scans,
    centred: Scans,
    *,
    cube_mm: float = CUBE_MM,
    inner_ppm: float = CREATINE_PPM,
    outer_ppm: float = ACETATE_PPM,
) -> Measured:
    """The greatest share of the cube's signal in a voxel that lies clear of it."""
    voxels = _voxels(off_centre, inner_ppm, outer_ppm)
    facts = _facts("contamination", {voxel: value for voxel in voxels if (value := voxel.contamination)})
    try:
        whole, note = _plateau(_voxels(centred, inner_ppm, outer_ppm), cube_mm)
        require_same_timing([*centred, *off_centre])
    except NotMeasuredError as error:
        return Measured(None, note=str(error), facts=facts)
    shares = {voxel: _over(voxel.signal, whole) for voxel in voxels}
    for name, fact in _facts("selection_efficiency", shares).items():
        facts.setdefault(name, {}).update(fact)
    clear = {one.name for one in off_centre if _gap_mm(one, centred[0], cube_mm) >= cube_mm / 4}
    leaks = [share for voxel, share in shares.items() if voxel.name in clear]
    if not leaks:
        return Measured(None, note=f"no voxel is {cube_mm / 4:g} mm clear of the cube", facts=facts)
    return Measured(*max(leaks), note, facts=facts)


def _gap_mm(one: Analysed, centred: Analysed, cube_mm: float) -> float:
    """Between the voxel and the cube, along the scanner's axes."""
    return float(np.abs(one.position_mm - centred.position_mm).max() - (max(one.voxel_mm) + cube_mm) / 2)
