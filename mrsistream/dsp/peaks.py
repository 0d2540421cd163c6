"""The phase, height, widths and asymmetry of one line above its local baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.isolation import LEAST_WIDTH_BINS, Isolated, isolate
from mrsistream.dsp.lines import Line
from mrsistream.dsp.offsets import vertex
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

_SPLITTING_DIP = 0.05
_DEEPEST_LOBE = 0.05


@dataclass(frozen=True, eq=False)
class Profile:
    """What to draw: the phased real spectrum around a line, on the file's axis."""

    ppm: FloatArray
    spectrum: FloatArray
    """Of the FID for as long as the line lasts (water: all of it). Later samples add noise and ripple."""
    baseline: FloatArray
    """With the tails of neighbouring lines."""
    line: FloatArray
    """Above the baseline, free of noise and truncation. The widths are read from this curve."""
    half_height: float
    half_height_ppm: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Shape:
    ppm: float
    phase_rad: float
    height: float
    """Above the baseline, in the spectrum as acquired."""
    width_hz: float | None
    """None, like the next two, when the acquisition is too short to show the line's decay."""
    tenth_width_hz: float | None
    asymmetry: float | None
    """(a - b) / (a + b) of the half-widths to higher and lower ppm, at half height."""
    split: bool
    """Whether the line has two summits above half height."""
    truncated: float
    """The fraction of the height that the end of the acquisition cut off."""
    profile: Profile
    spread_hz: float | None
    """Of unsuppressed water: the width in the phase of the FID's start, if a spread of fields can give it."""


def measure_line(
    fid: ComplexArray,
    header: ScanHeader,
    line: Line,
    noise_sd: float,
    others: Sequence[Line] = (),
    *,
    alone: bool = False,
    multiplet: bool = False,
) -> Shape | None:
    """Measure `line`, or return None when the fit finds nothing there.

    `others` are the spectrum's lines, if they are known.
    `alone` is for unsuppressed water, which has no baseline; `multiplet` measures one of a multiplet's lines.
    """
    isolated = isolate(fid, header, line, noise_sd, others, alone, multiplet)
    if isolated is None:
        return None
    turn = np.exp(-1j * isolated.phase_rad) * line.height
    curve, height = (isolated.whole * turn).real, float((isolated.acquired * turn).real.max())
    top = int(curve.argmax())
    if curve[top] <= 0 or height <= 0 or (at_half := _crossings(curve, curve[top] / 2)) is None:
        return None
    at_tenth = _crossings(curve, curve[top] / 10)
    step_hz = float(isolated.offset_hz[1] - isolated.offset_hz[0])
    width_hz = (at_half[1] - at_half[0]) * step_hz
    resolved = width_hz * len(fid) * header.dwell_s > LEAST_WIDTH_BINS
    upper = curve[int(at_half[0]) + 1 : int(at_half[1]) + 1]
    dip = np.minimum(np.maximum.accumulate(upper), np.maximum.accumulate(upper[::-1])[::-1]) - upper
    summit = top + vertex(*curve[top - 1 : top + 2])
    ppm = line.ppm - isolated.offset_hz / header.f0_mhz
    low_ppm, high_ppm, top_ppm = np.interp([at_half[1], at_half[0], summit], np.arange(len(curve)), ppm)
    return Shape(
        ppm=float(top_ppm),
        phase_rad=float(np.angle(np.exp(1j * isolated.phase_rad))),
        height=height,
        width_hz=width_hz if resolved else None,
        tenth_width_hz=(at_tenth[1] - at_tenth[0]) * step_hz if resolved and at_tenth else None,
        asymmetry=(2 * summit - sum(at_half)) / (at_half[1] - at_half[0]) if resolved else None,
        split=bool(dip.max() > _SPLITTING_DIP * curve[top]),
        truncated=float(max(0, 1 - height / curve[top])),
        profile=Profile(
            ppm=ppm,
            spectrum=(isolated.spectrum * turn).real,
            baseline=(isolated.baseline * turn).real,
            line=curve,
            half_height=float(curve[top] / 2),
            half_height_ppm=(float(low_ppm), float(high_ppm)),
        ),
        spread_hz=_spread_hz(isolated) if alone and resolved else None,
    )


def _spread_hz(isolated: Isolated) -> float | None:
    """Spins start in one phase, and in it a spread of fields gives no negative lobe. Eddy currents do."""
    curve = (isolated.whole * np.exp(-1j * isolated.start_phase_rad)).real
    if curve.min() < -_DEEPEST_LOBE * curve.max():
        return None
    return float(np.ptp(isolated.offset_hz[curve >= curve.max() / 2]))


def _crossings(curve: FloatArray, level: float) -> tuple[float, float] | None:
    """The outermost places where the curve passes `level`, so that a split line counts in full."""
    first, last = np.flatnonzero(curve >= level)[[0, -1]]
    if first == 0 or last == len(curve) - 1:
        return None
    return (
        float(first - (curve[first] - level) / (curve[first] - curve[first - 1])),
        float(last + (curve[last] - level) / (curve[last] - curve[last + 1])),
    )
