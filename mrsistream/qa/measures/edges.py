"""Where a voxel lies and how wide it is, from its signal as it is stepped across a cube's faces."""

from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from mrsistream.model.arrays import FloatArray
from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans, require_same_timing
from mrsistream.qa.measures.liquids import OIL_PPM, liquids, present, spread
from mrsistream.qa.record import Curve

Axis = Literal["x", "y", "z"]
_ON_AXIS_MM = 2.0
_STRAIGHT = (0.15, 0.85)
"""Between these shares of a voxel inside the cube, its signal is linear in its position."""


def width_mm(scan: Analysed, axis: Axis) -> float:
    """The voxel's edge along a scanner axis, in whatever order the header lists the edges."""
    lengths = np.array(scan.voxel_mm)
    along = np.abs(np.array(scan.header.affine_mm)["xyz".index(axis), :3])
    if (along / lengths).max() < 0.995:
        raise NotMeasuredError(f"the voxel of {scan.name} is turned against the {axis} axis")
    return float(along.max())


def face_mm(centres_mm: FloatArray, shares: FloatArray, voxel_mm: float) -> float:
    """How far out a face is, from voxels at these distances that have these shares inside it."""
    crossing = (shares > _STRAIGHT[0]) & (shares < _STRAIGHT[1])
    if not crossing.any():
        raise NotMeasuredError("no voxel lies across one of the faces: it is missing, or far out of place")
    nearest = np.abs(shares - 0.5).argmin()
    return float(centres_mm[nearest] + (shares[nearest] - 0.5) * voxel_mm)


def slab_offset_mm(centres_mm: FloatArray, signals: FloatArray) -> float:
    """Where a slab lies against its plan, from its signals across two opposite faces.

    Both ramps are `level + slope * |centre + offset|`, so the fit needs neither the slab's width, nor the
    liquid's full signal, nor the wall's thickness.
    """
    sides = np.sign(centres_mm)
    design = np.column_stack([np.ones_like(sides), np.abs(centres_mm), sides])
    (_, slope, step), _, rank, _ = np.linalg.lstsq(design, signals)
    if rank < 3 or min(len(np.unique(centres_mm[sides == side].round())) for side in (-1, 1)) < 2:
        raise NotMeasuredError("it needs two positions on each of two opposite faces")
    if abs(slope) * np.ptp(np.abs(centres_mm)) < 0.05 * signals.max():
        raise NotMeasuredError("the signal does not change across the faces")
    return float(step / slope)


def _along(scans: Scans, centre_mm: FloatArray, axis: Axis) -> tuple[list[Analysed], FloatArray]:
    """The scans on this axis through the centre, in order, and their places on it."""
    index = "xyz".index(axis)
    offsets = [(scan.position_mm - centre_mm, scan) for scan in scans]
    found = [
        (float(at[index]), scan) for at, scan in offsets if np.abs(np.delete(at, index)).max() < _ON_AXIS_MM
    ]
    if not found:
        raise NotMeasuredError(f"no voxel lies on the {axis} axis")
    found.sort(key=lambda pair: pair[0])
    return [scan for _, scan in found], np.array([at for at, _ in found])


def _shares(
    edges: Scans, centred: Scans, axis: Axis, line_ppm: float
) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    """Places, the share of each voxel inside the cube, its SD, and the voxel's width."""
    whole = min(centred, key=lambda scan: abs(scan.volume_ml - edges[0].volume_ml))
    if abs(whole.volume_ml / edges[0].volume_ml - 1) > 0.02:
        raise NotMeasuredError("no voxel at the centre has the size of those across the faces")
    scans, places_mm = _along(edges, whole.position_mm, axis)
    require_same_timing([whole, *scans])
    full = present(liquids(whole, line_ppm)[1], whole).value
    areas = [liquids(scan, line_ppm)[1] for scan in scans]
    values, sds = np.array([(area.value, area.uncertainty) for area in areas]).T / full
    return places_mm, values, sds, width_mm(scans[0], axis)


def _faces(edges: Scans, centred: Scans, axis: Axis, line_ppm: float) -> tuple[float, float, float]:
    """The distances of the lower and the upper face, and the SD of their mean."""
    places_mm, shares, sds, voxel_mm = _shares(edges, centred, axis, line_ppm)
    low, high = (
        face_mm(np.abs(places_mm[side]), shares[side], voxel_mm) for side in (places_mm < 0, places_mm > 0)
    )
    return low, high, float(sds.max() * voxel_mm / np.sqrt(2))


def position_error(edges: Scans, centred: Scans, *, axis: Axis, line_ppm: float = OIL_PPM) -> Measured:
    """How far the voxel lies from its planned place, towards right, anterior or superior."""
    low, high, sd = _faces(edges, centred, axis, line_ppm)
    return Measured((low - high) / 2, sd)


def gradient_scale(
    edges: Scans, centred: Scans, *, axis: Axis, cube_mm: PositiveFloat, line_ppm: float = OIL_PPM
) -> Measured:
    """The cube's apparent size over its true one. Gradients that are too strong make it larger."""
    low, high, sd = _faces(edges, centred, axis, line_ppm)
    return Measured((low + high) / cube_mm, 2 * sd / cube_mm)


def profile_width(edges: Scans, centred: Scans, *, axis: Axis, line_ppm: float = OIL_PPM) -> Measured:
    """The profile's area over its height, as a share of the nominal width. It is the ramp's derivative."""
    places_mm, shares, sds, voxel_mm = _shares(edges, centred, axis, line_ppm)
    _, first = np.unique(places_mm.round(1), return_index=True)
    upper = first[places_mm[first] > 0]
    places_mm, shares, sds = places_mm[upper], shares[upper], sds[upper]
    ramp = (shares > _STRAIGHT[0]) & (shares < _STRAIGHT[1])
    if ramp.sum() < 2:
        raise NotMeasuredError(f"fewer than two voxels lie across the upper {axis} face")
    weights = np.linalg.pinv(np.vander(places_mm[ramp], 2))[0]
    slope = float(weights @ shares[ramp])
    if slope >= 0:
        raise NotMeasuredError("the signal does not fall as the voxel leaves the cube")
    steps_mm = np.diff(places_mm)
    within_mm = face_mm(places_mm, shares, voxel_mm) - (places_mm[1:] - steps_mm / 2)
    curve = Curve(
        name=f"profile_{axis}",
        label=f"Voxel profile along {axis}",
        x_label="Distance from the voxel's centre",
        x_unit="mm",
        y_unit="ratio",
        x=tuple(within_mm[::-1]),
        y=tuple((np.diff(shares) / steps_mm / slope)[::-1]),
        y_uncertainty=tuple((np.hypot(sds[1:], sds[:-1]) / steps_mm / -slope)[::-1]),
    )
    width = -1 / (slope * voxel_mm)
    return Measured(width, width * float(np.linalg.norm(weights * sds[ramp])) / -slope, curves=(curve,))


def displacement(faces: Scans, *, axis: Axis, line_ppm: float = OIL_PPM) -> Measured:
    """How far the inner liquid's voxel lies from water's. The direction is in the note."""
    places = np.array([scan.position_mm for scan in faces])
    scans, places_mm = _along(faces, np.median(places, axis=0), axis)
    require_same_timing(scans)
    # An error in the centre moves both liquids alike, and cancels.
    places_mm = places_mm - (places_mm[0] + places_mm[-1]) / 2
    pairs = [[present(area, scan) for area in liquids(scan, line_ppm)] for scan in scans]
    values = np.array([[area.value for area in pair] for pair in pairs])
    sds = np.array([[area.uncertainty for area in pair] for pair in pairs])

    def apart_mm(signals: FloatArray) -> float:
        return slab_offset_mm(places_mm, signals[:, 1]) - slab_offset_mm(places_mm, signals[:, 0])

    value = apart_mm(values)
    if (values.min(axis=0) < _STRAIGHT[0] * values.max(axis=0)).any():
        raise NotMeasuredError("a displaced voxel all but leaves its liquid: excite midway between the lines")
    note = f"The inner liquid's voxel lies towards {'+' if value > 0 else '-'}{axis}."
    return Measured(abs(value), spread(apart_mm, values, sds), note)


def displacement_over_formula(
    faces: Scans,
    *,
    axis: Axis,
    bandwidth_hz: PositiveFloat,
    manufacturer: str = "",
    sequence: str = "",
    line_ppm: float = OIL_PPM,
) -> Measured:
    """Against shift over bandwidth, times width. The bandwidth holds for `manufacturer` and `sequence`."""
    header = faces[0].header
    measured = displacement(faces, axis=axis, line_ppm=line_ppm)
    assert measured.value is not None and measured.uncertainty is not None
    shift_ppm = np.median(
        [water.ppm - inner.ppm for water, inner in (liquids(one, line_ppm) for one in faces)]
    )
    span_hz_mm = abs(float(shift_ppm)) * header.f0_mhz * width_mm(faces[0], axis)
    other_maker = manufacturer.casefold() not in (header.manufacturer or "").casefold()
    if other_maker or (sequence and sequence.casefold() != (header.sequence or "").casefold()):
        whose = "scanner" if other_maker else "sequence"
        implied = f"; the displacement implies {span_hz_mm / measured.value:.0f} Hz" if measured.value else ""
        raise NotMeasuredError(f"the protocol does not give the bandwidth of this {whose}'s pulse{implied}")
    formula_mm = span_hz_mm / bandwidth_hz
    note = f"The formula gives {formula_mm:.2f} mm for {bandwidth_hz:g} Hz."
    return Measured(measured.value / formula_mm, measured.uncertainty / formula_mm, note)
