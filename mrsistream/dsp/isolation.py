"""Tell a line from its baseline, its neighbours and the noise, and continue it past the acquisition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp import voigt
from mrsistream.dsp.lines import Line
from mrsistream.dsp.spectrum import remove_offsets, to_spectrum
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

LEAST_WIDTH_BINS = 0.1
"""A narrower line hardly decays while it is acquired."""
_WINDOW_WIDTHS = 6
_BINS_PER_WIDTH = 4
_PRECISION = 0.004
"""Misfits under this fraction of the height are not worth a component."""
_DISTORTED = 0.04
_SPLIT_PPM = 0.1
_BROAD, _APART = (2.0, 4.5), (1.3, 2.3)
"""In linewidths: the widths over which a component turns into baseline, and the distances over which it
turns into a neighbour."""
_NARROWEST_BASELINE_PPM = 0.08
"""Macromolecule and lipid lines are broader than this; a narrower foot is the shim's."""
_NARROWEST_HUMP_PPM = 0.3


@dataclass(frozen=True, eq=False)
class Isolated:
    """Unphased spectra on a fine grid around the line, in units of its rough height."""

    offset_hz: FloatArray
    spectrum: ComplexArray
    baseline: ComplexArray
    acquired: ComplexArray
    """The line alone."""
    whole: ComplexArray
    """The line as it would be with no end to the acquisition."""
    phase_rad: float


def isolate(
    fid: ComplexArray,
    header: ScanHeader,
    line: Line,
    noise_sd: float,
    others: Sequence[Line],
    alone: bool,
    multiplet: bool,
) -> Isolated | None:
    """The line is its share of a local fit, plus whatever the fit misses there that is more than noise."""
    # Later samples hold only noise, and leaving them out keeps the window to a few dozen bins.
    points = int(np.clip(_BINS_PER_WIDTH / (line.width_hz * header.dwell_s), 16, len(fid)))
    bin_hz = 1 / (points * header.dwell_s)
    bins_per_ppm = header.f0_mhz / bin_hz
    proton = header.nucleus == "1H"
    width, split = line.width_hz / bin_hz, _SPLIT_PPM * bins_per_ppm if proton and not multiplet else 0.0
    half = int(min(max(_WINDOW_WIDTHS * width, 12, min(split + 3 * width, 60)), (points - 1) // 2))
    centred = (
        remove_offsets(fid, header.dwell_s, (line.ppm - header.receiver_ppm) * header.f0_mhz) / line.height
    )
    near = to_spectrum(centred[:points])[points // 2 - half : points // 2 + half + 1]
    window = voigt.Window(near, hump_width=max(4 * width, _NARROWEST_HUMP_PPM * bins_per_ppm))
    sd = noise_sd / line.height * np.sqrt(points / len(fid))
    nearby = [
        ((line.ppm - other.ppm) * bins_per_ppm, other.width_hz / bin_hz)
        for other in others
        if other.height > line.height / 2 and other != line
    ]
    neighbour = min(nearby, key=lambda other: abs(other[0]) / other[1], default=None)
    fit = window.fit(width, neighbour, sd, _PRECISION, most_components=3 if alone else 5)
    foot = _NARROWEST_BASELINE_PPM * bins_per_ppm if proton else 0.0
    parts = fit.components.copy()
    parts[:, voigt.AMPLITUDE] *= fit.in_phase if alone else _shares(fit, width, split, foot)
    parts = parts[parts[:, voigt.AMPLITUDE] > 0]
    if not len(parts):
        return None

    broadest = float(voigt.component_widths(parts).max())
    fineness = int(np.clip(50 / max(min(width, broadest), LEAST_WIDTH_BINS), 16, 400))
    steps = len(window.time)
    shown = np.arange(-half * fineness, half * fineness + 1)
    model = _continued(parts, np.arange(steps * fineness // 2) / steps) / steps
    whole, acquired = (
        to_spectrum(samples, steps * fineness)[shown + steps * fineness // 2]
        for samples in (model, np.append(model[:steps], model[steps] / 2))
    )
    spectrum = _zoom(centred, shown / (fineness * points))
    misfit = _significant_misfit(fit, sd, broadest, fineness)
    if alone:
        baseline = np.zeros_like(spectrum)
        distorted = fit.cost > 4 * len(near) * sd**2 + _PRECISION**2 or not fit.in_phase.all()
        misfit = spectrum - acquired if distorted else misfit
    else:
        baseline = np.interp(shown, shown[::fineness], near - fit.residual - acquired[::fineness])
        one_phase = np.cos(parts[:, voigt.PHASE] - parts[0, voigt.PHASE]).min() > 0.8
        distorted = not one_phase or np.abs(misfit).max() > _DISTORTED * np.abs(acquired).max()
    whole, acquired = whole + misfit, acquired + misfit
    # When no spread of fields gives the shape, eddy currents have bent its phase: take the summit's.
    phase = np.angle(acquired[np.abs(acquired).argmax()]) if distorted else parts[0, voigt.PHASE]
    return Isolated(shown / fineness * bin_hz, spectrum, baseline, acquired, whole, float(phase))


def _shares(fit: voigt.Fit, width: float, split: float, foot: float) -> FloatArray:
    """How much of each component is the line's, from 0 to 1; the rest is baseline and neighbours.

    The limits are ramps, so that noise cannot flip a component from one side to the other.
    """
    widths = np.maximum(voigt.component_widths(fit.components), 0.5)
    amplitudes, phases, centres = fit.components.T[:3]
    heights = amplitudes / widths
    likely = fit.in_phase & (np.abs(centres) <= width + 1) & (widths <= _BROAD[0] * width)
    main = int((heights * likely).argmax())
    core = max(widths[main], width)
    distance = np.abs(centres - centres[main])
    narrow = np.maximum(np.interp(widths / core, _BROAD, (1, 0)), widths <= foot)
    shoulder = fit.in_phase * np.interp(distance / core, _APART, (1, 0))
    twin = (distance <= split) & (heights > 0.3 * heights[main]) & (np.cos(phases - phases[main]) > 0.8)
    distortion = ~fit.in_phase & (distance < 0.75 * widths) & (widths < 1.5 * foot)
    return np.asarray(np.maximum(narrow * np.maximum(shoulder, twin), distortion))


def _continued(parts: FloatArray, time: FloatArray) -> ComplexArray:
    """The line's FID. Once the data end, no minor part may ring on: it would grow into a false spike."""
    widths = voigt.component_widths(parts)
    shortfall = np.maximum(min(widths[parts[:, voigt.AMPLITUDE].argmax()], 2) - widths, 0)
    damping = np.exp(-np.pi * np.outer(shortfall, np.maximum(time - 1, 0)))
    return np.asarray((voigt.component_fids(parts, time) * damping).sum(axis=0))


def _significant_misfit(fit: voigt.Fit, sd: float, width: float, fineness: int) -> ComplexArray:
    """The fit's residual near the line, as far as it is more than noise."""
    bins = np.arange(len(fit.residual)) - len(fit.residual) // 2
    nearness = np.exp(-((bins / (2 * max(width, 1))) ** 4))
    power = (nearness * np.abs(fit.residual) ** 2).sum() / nearness.sum()
    weight = max(0.0, 1 - 4 * sd**2 / power) if power else 0.0
    near = weight * nearness * fit.residual
    return _interpolate(near, fineness)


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


def _interpolate(bins: ComplexArray, fineness: int) -> ComplexArray:
    """A spectrum between its bins, by zero-filling its FID."""
    filled = scipy.fft.fft(scipy.fft.ifft(bins), len(bins) * fineness)
    return np.asarray(filled[: (len(bins) - 1) * fineness + 1])
