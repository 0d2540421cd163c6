"""The area of a line, whatever its shape and phase.

The complex spectrum is integrated across the line, above a baseline from the flanks. That is right for any
shape that stays within the window. A Voigt fit to each line supplies only what integration cannot: the
wings that lie outside the window, and the tails that reach into a neighbour's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import find_peaks

from mrsistream.dsp.noise import acquired_points, measure_noise, polynomials
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader
from mrsistream.qa.measures.base import Analysed, NotMeasuredError

HALF_WINDOW_PPM = 0.2
"""Twice the widest line that is accepted in vivo."""
# In half windows:
_FLANK_END = 1.5
_SMOOTHING = 0.4
"""A Gaussian, which changes no area, and hides truncation and fine structure."""
_SEARCH_PPM = 0.35
_MOST_LINES, _FURTHEST_PPM = 8, 3.5
_DETECTION_SDS = 3.0
_DOUBT_OF_WINGS = 0.25
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Area:
    value: float
    """The line's part of the FID's first sample."""
    uncertainty: float
    """From the noise, the wings, and the change with a narrower window."""
    ppm: float
    share: float = 1.0
    """The part of `value` that was integrated. The rest is the fit's estimate of the wings."""

    @property
    def detected(self) -> bool:
        return self.value > _DETECTION_SDS * self.uncertainty


def line_areas(one: Analysed, shifts_ppm: Sequence[float]) -> list[Area]:
    """Areas in the finished average, per transient and at unit receiver gain.

    The lines are sought together, so a line that is absent is measured where the others say it would be.
    """
    gain = one.header.receiver_gain or 1.0
    return fid_areas(one.finished.fids[one.result.condition] / gain, one.header, shifts_ppm)


def fid_areas(
    fid: ComplexArray, header: ScanHeader, shifts_ppm: Sequence[float], half_ppm: float = HALF_WINDOW_PPM
) -> list[Area]:
    """The areas of lines that lie as `shifts_ppm` do, on an axis that may be 0.35 ppm off."""
    fid = fid[: acquired_points(fid)].astype(complex)
    if len(fid) * header.dwell_s * half_ppm * header.f0_mhz < 3:
        raise NotMeasuredError("the acquisition is too short to tell lines apart")
    axes = Axes(header, len(fid), half_ppm)
    centres, seen = _locate(fid, axes, shifts_ppm)
    reach = _FLANK_END * half_ppm
    if not all(axes.ppm[-1] + reach < centre < axes.ppm[0] - reach for centre in centres):
        raise NotMeasuredError("a line lies outside the spectrum, or at its edge")
    shapes = _fit_shapes(fid, axes, centres)

    def weights(half: float) -> tuple[ComplexArray, FloatArray]:
        """Those whose products with the FID are the areas; and the share of each line that is integrated."""
        plain = np.array([axes.integrator(centre, half) for centre in centres])
        response = plain @ shapes.T
        return np.linalg.solve(response, plain), np.abs(np.diag(response))

    wide, share = weights(half_ppm)
    areas = (wide @ fid)[: len(shifts_ppm)]
    # A magnitude would make a line out of noise: one that does not stand out gets the strongest one's phase.
    turn = np.exp(-1j * np.angle(np.where(seen[: len(areas)], areas, areas[np.abs(areas).argmax()])))
    values = (areas * turn).real
    noise = measure_noise(fid, header).sd / np.sqrt(len(fid)) * np.linalg.norm(wide[: len(areas)], axis=1)
    window = (weights(0.75 * half_ppm)[0][: len(areas)] @ fid * turn).real - values
    wings = np.array([_lorentzian_wings(shapes[at], axes, centres[at]) for at in range(len(areas))])
    errors = np.sqrt(noise**2 + window**2 + (_DOUBT_OF_WINGS * wings * values) ** 2)
    return [
        Area(max(float(values[at]), 0.0), float(errors[at]), centres[at], float(share[at]))
        for at in range(len(areas))
    ]


class Axes:
    def __init__(self, header: ScanHeader, points: int, half_ppm: float) -> None:
        self.half_ppm, self.receiver_ppm = half_ppm, header.receiver_ppm
        self.ppm = ppm_axis(header, 2 * points)
        self.turns = header.f0_mhz * time_axis_s(points, header.dwell_s)
        """Of a line 1 ppm off resonance."""
        self.smoothing = self.gaussian(_SMOOTHING * half_ppm)

    def gaussian(self, width_ppm: float) -> FloatArray:
        return np.asarray(np.exp(-((np.pi * width_ppm * self.turns) ** 2) / np.log(16)))

    def spectrum(self, fid: ComplexArray) -> ComplexArray:
        return to_spectrum(fid * self.smoothing, len(self.ppm))

    def integrator(self, at_ppm: float, half_ppm: float) -> ComplexArray:
        """Weights on the FID: the window's sum, less the flanks' mean. Being even, they ignore dispersion."""
        step = self.ppm[0] - self.ppm[1]
        window, whole = (
            np.clip((end - np.abs(self.ppm - at_ppm)) / step + 0.5, 0, 1)
            for end in (half_ppm, _FLANK_END * half_ppm)
        )
        by_bin = window - (whole - window) * window.sum() / (whole - window).sum()
        weights: ComplexArray = np.fft.fft(np.fft.ifftshift(by_bin))[: len(self.turns)] * self.smoothing
        return weights * 2 / len(self.ppm)


def _lorentzian_wings(shape: ComplexArray, axes: Axes, at_ppm: float) -> float:
    """What integration misses of a Lorentzian as long-lived, which a fit can take for Gaussian."""
    life = axes.turns[(np.abs(shape) > 1 / np.e).sum() - 1]
    lorentzian = np.exp((2j * np.pi * (axes.receiver_ppm - at_ppm) - 1 / life) * axes.turns)
    return float(1 - abs(axes.integrator(at_ppm, axes.half_ppm) @ lorentzian))


def _locate(fid: ComplexArray, axes: Axes, shifts_ppm: Sequence[float]) -> tuple[list[float], BoolArray]:
    """The lines that were asked for, and then their neighbours; and which of them stand out."""
    ppm, half = axes.ppm, axes.half_ppm
    # Weighting by time takes away the baseline and the long tails, and leaves a bump at each line.
    bumps = np.abs(axes.spectrum(fid * axes.turns**3 * axes.gaussian(half / 2)))
    offsets = np.linspace(-_SEARCH_PPM, _SEARCH_PPM, 141)
    score = np.sum([np.interp(shift + offsets, ppm[::-1], bumps[::-1]) ** 2 for shift in shifts_ppm], axis=0)
    crests = find_peaks(bumps, height=4 * np.median(bumps), prominence=0.005 * np.sqrt(score.max()))[0]
    found = ppm[crests[np.argsort(-bumps[crests])]]
    # Each compartment has a field of its own, so a line that can be seen is taken where it is.
    centres = [
        float(next((at for at in found if abs(at - near) < half / 3), near))
        for near in np.add(shifts_ppm, offsets[score.argmax()])
    ]
    for at in found:
        apart = np.abs(np.subtract(centres, at))
        inside = ppm[-1] + 2 * half < at < ppm[0] - 2 * half
        if inside and len(centres) < _MOST_LINES and _FLANK_END * half < apart.min() < _FURTHEST_PPM:
            near = np.abs(ppm - at) < half  # the middle of a multiplet, not its tallest member
            centres.append(float(np.average(ppm[near], weights=bumps[near] ** 2)))
    return centres, np.array([bool((np.abs(found - at) < half / 3).any()) for at in centres])


def _fit_shapes(fid: ComplexArray, axes: Axes, centres_ppm: Sequence[float]) -> ComplexArray:
    """(lines, points): a Voigt FID of unit area for each, fitted with the others taken away."""
    shapes = np.zeros((len(centres_ppm), len(fid)), complex)
    amplitudes = np.zeros(len(centres_ppm), complex)
    for at in [*range(len(centres_ppm))] * 2:
        amplitudes[at] = 0
        shapes[at], amplitudes[at] = _fit_voigt(fid - amplitudes @ shapes, axes, centres_ppm[at])
    return shapes


def _fit_voigt(fid: ComplexArray, axes: Axes, near_ppm: float) -> tuple[ComplexArray, complex]:
    half = axes.half_ppm
    band = np.abs(axes.ppm - near_ppm) < _FLANK_END * half
    live = int((axes.smoothing > _NEGLIGIBLE).sum())
    # From the FID straight to the band's few bins, less a straight baseline.
    waves = np.exp(2j * np.pi * np.outer(axes.ppm[band] - axes.receiver_ppm, axes.turns[:live]))
    waves[:, 0] /= 2
    baseline = polynomials(len(waves), 2)
    to_band = (waves - baseline @ (baseline.T @ waves)) * axes.smoothing[:live]
    data = to_band @ fid[:live]
    scale = float(np.linalg.norm(data)) or 1.0

    def shape(halves: FloatArray, points: int) -> ComplexArray:
        at_ppm, lorentz_ppm, turns = near_ppm + half * halves[0], half * halves[1], axes.turns[:points]
        rate = np.pi * (2j * (axes.receiver_ppm - at_ppm) - lorentz_ppm)
        return np.asarray(np.exp(rate * turns - halves[2] * (np.pi * half * turns) ** 2 / np.log(16)))

    def fitted(halves: FloatArray) -> tuple[complex, FloatArray]:
        line = to_band @ shape(halves, live)
        amplitude = complex(np.vdot(line, data) / np.vdot(line, line))
        return amplitude, ((data - amplitude * line) / scale).view(float)

    # The shift, the Lorentzian width and the square of the Gaussian width, in half windows.
    start, bounds = [0, 0.1, 0.03], ([-0.25, 0, 0], [0.25, 0.6, 0.6])
    best = least_squares(lambda halves: fitted(halves)[1], start, bounds=bounds, ftol=1e-3, max_nfev=8).x
    return shape(best, len(fid)), fitted(best)[0]
