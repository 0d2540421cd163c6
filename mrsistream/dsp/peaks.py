"""The phase, height, widths and asymmetry of one line above its local baseline."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.interpolate

from mrsistream.dsp import voigt
from mrsistream.dsp.lines import Line
from mrsistream.dsp.spectrum import remove_offsets, to_spectrum
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

_WINDOW_WIDTHS = 6
_BINS_PER_WIDTH = 4
_PRECISION = 0.004
"""Misfits under this fraction of the height are not worth a component."""
_LEAST_WIDTH_BINS = 0.1
"""A narrower line hardly decays while it is acquired."""
_SPLIT_PPM = 0.1
_BROAD = 2.5
"""A component this many times as wide as the line can be baseline."""
_NARROWEST_BASELINE_PPM = 0.08
"""Macromolecule and lipid lines are broader than this; a narrower foot is the shim's."""


@dataclass(frozen=True, eq=False)
class Profile:
    """What to draw: the phased real spectrum around a line, on the file's axis."""

    ppm: FloatArray
    spectrum: FloatArray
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


def measure_line(
    fid: ComplexArray,
    header: ScanHeader,
    line: Line,
    noise_sd: float,
    *,
    alone: bool = False,
    multiplet: bool = False,
) -> Shape | None:
    """Measure `line`, or return None when the fit finds nothing there.

    A local fit tells the line from its baseline and neighbours, and continues its FID past the end of
    the acquisition. The widths are then read off the line's whole shape, with whatever the fit missed.
    `alone` is for unsuppressed water, which has no baseline; `multiplet` measures one of its lines.
    """
    ppm, width_hz = line.ppm, line.width_hz
    split_hz = _SPLIT_PPM * header.f0_mhz if header.nucleus == "1H" and not multiplet else 0.0
    # Later samples hold only noise, and leaving them out keeps the window to a few dozen bins.
    points = int(np.clip(_BINS_PER_WIDTH / (width_hz * header.dwell_s), 16, len(fid)))
    bin_hz = 1 / (points * header.dwell_s)
    centred = remove_offsets(fid, header.dwell_s, (ppm - header.receiver_ppm) * header.f0_mhz) / line.height
    width = width_hz / bin_hz
    half = int(
        min(max(_WINDOW_WIDTHS * width, 12, min(split_hz / bin_hz + 3 * width, 60)), (points - 1) // 2)
    )
    window = voigt.Window(to_spectrum(centred[:points])[points // 2 - half : points // 2 + half + 1])
    sd = noise_sd / line.height * np.sqrt(points / len(fid))
    fit = window.fit(width, sd, _PRECISION, most_components=3 if alone else 5)
    foot_hz = _NARROWEST_BASELINE_PPM * header.f0_mhz if header.nucleus == "1H" else 0.0
    own = fit.in_phase if alone else _own_components(fit, width, split_hz / bin_hz, foot_hz / bin_hz)
    parts = fit.components[own & (fit.components[:, voigt.AMPLITUDE] > 0)]
    if not len(parts):
        return None

    # On a fine grid: the line as acquired, and as it would be with no end to the acquisition.
    widths = voigt.component_widths(parts)
    fineness = int(np.clip(50 / max(min(width, widths.max()), _LEAST_WIDTH_BINS), 16, 400))
    steps = len(window.time)
    model = _continued(parts, np.arange(steps * fineness // 2) / steps) / steps
    shown = np.arange(-half * fineness, half * fineness + 1)

    def fine(samples: ComplexArray) -> ComplexArray:
        return to_spectrum(samples, steps * fineness)[shown + steps * fineness // 2]

    whole = fine(model)
    acquired = fine(model[: steps + 1] * np.append(np.ones(steps), 0.5))
    data = _zoom(centred, shown / (fineness * points))
    misfit = _significant_misfit(fit, sd, widths.max(), shown / fineness)
    phase = float(parts[0, voigt.PHASE])
    if (alone and fit.cost > 2 * len(fit.residual) * (2 * sd**2) + _PRECISION**2) or (alone and not own.all()):
        # No spread of fields gives this shape, so eddy currents have bent its phase: take the summit's.
        misfit = data - acquired
        phase = float(np.angle(data[np.abs(data).argmax()]))
    turn = np.exp(-1j * phase)
    curve, acquired_curve = ((whole + misfit) * turn).real, ((acquired + misfit) * turn).real
    top = int(curve.argmax())
    if curve[top] <= 0 or acquired_curve.max() <= 0:
        return None

    axis_ppm = ppm - shown / fineness * bin_hz / header.f0_mhz
    step_hz = bin_hz / fineness
    at_half, at_tenth = _crossings(curve, curve[top] / 2), _crossings(curve, curve[top] / 10)
    if at_half is None:
        return None
    resolved = (at_half[1] - at_half[0]) / fineness > _LEAST_WIDTH_BINS
    upper = curve[int(at_half[0]) + 1 : int(at_half[1]) + 1]
    dip = np.minimum(np.maximum.accumulate(upper), np.maximum.accumulate(upper[::-1])[::-1]) - upper
    summit = _summit(curve, top)
    low_ppm, high_ppm, top_ppm = np.interp([at_half[1], at_half[0], summit], np.arange(len(curve)), axis_ppm)
    spectrum = (data * turn).real * line.height
    baseline = ((_zoom(centred[:points], window.bins / points) - fit.residual) * turn).real
    baseline = np.interp(shown, window.bins * fineness, baseline - (acquired * turn).real[::fineness])
    return Shape(
        ppm=float(top_ppm),
        phase_rad=float(np.angle(1 / turn)),
        height=float(acquired_curve.max() * line.height),
        width_hz=(at_half[1] - at_half[0]) * step_hz if resolved else None,
        tenth_width_hz=(at_tenth[1] - at_tenth[0]) * step_hz if resolved and at_tenth else None,
        asymmetry=(2 * summit - sum(at_half)) / (at_half[1] - at_half[0]) if resolved else None,
        split=bool(dip.max() > 0.05 * curve[top]),
        truncated=float(max(0, 1 - acquired_curve.max() / curve[top])),
        profile=Profile(
            axis_ppm,
            spectrum,
            baseline * (0 if alone else line.height),
            curve * line.height,
            float(curve[top] * line.height / 2),
            (float(low_ppm), float(high_ppm)),
        ),
    )


def _own_components(fit: voigt.Fit, width: float, split: float, foot: float) -> BoolArray:
    """Which components make up the line; the others are its baseline and its neighbours."""
    widths = np.maximum(voigt.component_widths(fit.components), 0.5)
    centres = fit.components[:, voigt.CENTRE]
    heights = fit.components[:, voigt.AMPLITUDE] / widths
    likely = fit.in_phase & (np.abs(centres) <= width + 1) & (widths <= _BROAD * width)
    main = int((heights * likely).argmax())
    distance = np.abs(centres - centres[main])
    overlaps = distance <= 0.75 * (np.minimum(widths, 1.5 * widths[main]) + widths[main])
    twin = (distance <= split) & (heights > 0.3 * heights[main])
    return np.asarray(fit.in_phase & (widths <= max(_BROAD * widths[main], foot)) & (overlaps | twin))


def _continued(parts: FloatArray, time: FloatArray) -> ComplexArray:
    """The line's FID. Once the data end, no minor part may ring on: it would grow into a false spike."""
    widths = voigt.component_widths(parts)
    shortfall = np.maximum(min(widths[parts[:, voigt.AMPLITUDE].argmax()], 2) - widths, 0)
    damping = np.exp(-np.pi * np.outer(shortfall, np.maximum(time - 1, 0)))
    return np.asarray((voigt.component_fids(parts, time) * damping).sum(axis=0))


def _significant_misfit(fit: voigt.Fit, sd: float, width: float, at_bins: FloatArray) -> ComplexArray:
    """The fit's residual near the line, as far as it is more than noise."""
    bins = np.arange(len(fit.residual)) - len(fit.residual) // 2
    nearness = np.exp(-((bins / (2 * max(width, 1))) ** 4))
    power = (nearness * np.abs(fit.residual) ** 2).sum() / nearness.sum()
    weight = max(0.0, 1 - 4 * sd**2 / power) if power else 0.0
    near = weight * nearness * fit.residual
    return np.asarray(scipy.interpolate.CubicSpline(bins, near)(at_bins))


def _zoom(fid: ComplexArray, cycles_per_sample: FloatArray) -> ComplexArray:
    """`to_spectrum` at evenly spaced frequencies (Bluestein's chirp transform)."""
    count, step = len(cycles_per_sample), cycles_per_sample[1] - cycles_per_sample[0]
    index = np.arange(max(len(fid), count))
    chirp = np.exp(-1j * np.pi * step * index**2)
    size = scipy.fft.next_fast_len(len(fid) + count)
    started = fid * np.exp(-2j * np.pi * cycles_per_sample[0] * index[: len(fid)]) * chirp[: len(fid)]
    kernel = np.concatenate([chirp[len(fid) - 1 : 0 : -1], chirp[:count]]).conj()
    spread = scipy.fft.ifft(scipy.fft.fft(started, size) * scipy.fft.fft(kernel, size))
    return np.asarray(spread[len(fid) - 1 : len(fid) - 1 + count] * chirp[:count] - fid[0] / 2)


def _crossings(curve: FloatArray, level: float) -> tuple[float, float] | None:
    """The outermost places where the curve passes `level`, so that a split line counts in full."""
    first, last = np.flatnonzero(curve >= level)[[0, -1]]
    if first == 0 or last == len(curve) - 1:
        return None
    return (
        float(first - (curve[first] - level) / (curve[first] - curve[first - 1])),
        float(last + (curve[last] - level) / (curve[last] - curve[last + 1])),
    )


def _summit(curve: FloatArray, top: int) -> float:
    before, at, after = curve[top - 1 : top + 2]
    return float(top + 0.5 * (before - after) / (before - 2 * at + after))
