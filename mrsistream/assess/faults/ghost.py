"""Echoes: signal that stands over what comes before it and what comes after it, at its own frequency."""

import numpy as np

from mrsistream.assess.faults.sighting import Sighting, largest, sized
from mrsistream.assess.faults.view import View
from mrsistream.dsp.cells import frame_length, median_of_rows, to_cells
from mrsistream.model.arrays import FloatArray

_LONG_FRAME_S = 0.064
_GAP, _SPAN = 4, 8  # in half frames: an echo's own reach, and the stretch beyond that it is held against
_RISE = 2.0  # multiplets beat, and come back
_FADING = 2.5  # and by then they have decayed
_SDS = 4.0
_WATCH, _STOP = 0.1, 0.6
_ADVICE = "Shim around the voxel, move it away from sinuses and scalp, or change the order of its slices."


def find_ghost(view: View) -> Sighting | None:
    if not view.metabolites:  # a whole echo may be what was wanted
        return None
    length = frame_length(_LONG_FRAME_S, view.header.dwell_s, view.fid.size // 2)
    # A doublet may start in antiphase, and so all but cancel in the first long frame.
    found = (find_echo(view, view.short_cells), find_echo(view, np.abs(to_cells(view.fid, length)), 2))
    return largest(*sorted(filter(None, found), key=lambda one: -one.size))


def find_echo(
    view: View, cells: FloatArray, start: int = 1, least: FloatArray | None = None
) -> Sighting | None:
    """The first `start` frames stand for what comes before the readout. An echo must pass `least`."""
    frames, length = cells.shape
    columns = np.flatnonzero(view.matters(length))
    if not columns.size:
        return None
    # A spike raises all frequencies of a frame.
    noise = np.maximum(median_of_rows(cells.T) * 1.2, view.noise_sd)[:, None]
    own = cells[:, columns]
    near = np.maximum(own, np.maximum(cells[:, columns - 1], cells[:, (columns + 1) % length]))
    padding = near[:start].max(axis=0, keepdims=True).repeat(_GAP + _SPAN, axis=0)
    spans = np.concatenate([padding, near, 0 * padding])
    for reach in (1, 2, 4):  # each row becomes the largest of `_SPAN`, from itself on
        spans = np.maximum(spans[:-reach], spans[reach:])
    before, after = spans[1 : frames + 1], spans[2 * _GAP + _SPAN :][:frames]
    around = np.maximum(np.maximum(before, after), _FADING * (after - 2.5 * view.noise_sd))
    evidence = own / np.maximum(_RISE * around, _SDS * noise)
    if least is not None:
        evidence *= own > least[:, columns]
    heights = (own - around) * length**0.5 / view.line_height
    sizes = np.minimum(heights / _WATCH, evidence)
    # Of the cells that are beyond doubt, the tallest.
    frame, column = np.unravel_index(np.where(sizes < 1, sizes, 1 + heights).argmax(), sizes.shape)
    if heights[frame, column] <= 0:
        return None
    ppm, time_ms = view.ppm(length)[columns[column]], (frame + 1) * length * view.header.dwell_s * 500
    return Sighting(
        "ghost",
        *sized(float(heights[frame, column]), _WATCH, _STOP, float(evidence[frame, column])),
        f"A stray echo, {time_ms:.0f} ms into the readout, puts ripples on the spectrum near {ppm:.1f} ppm.",
        _ADVICE,
    )
