"""The area of a line, whatever its shape and phase.

A line's area is its signal at time zero, which no shim, eddy current or apodisation changes. The spectrum
is smoothed until lines of any ordinary shape look much alike. Each is then fitted as an oscillation times
a polynomial in time, whose constant term is the area. The fit is linear: it has no starting values, finds
no false minimum, and gives an absent line an area of zero within its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from mrsistream.dsp.noise import acquired_points, measure_noise, polynomials
from mrsistream.dsp.spectrum import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.qa.measures.base import Analysed, NotMeasuredError

_SMOOTHING_PPM = 0.14
"""Full width of the Gaussian: somewhat over the widest line that is accepted in vivo."""
_HALF_BAND_PPM = 0.33
_OWN_PPM = 0.22
"""Anything nearer is part of the line."""
_SHAPE_TERMS, _BASELINE_TERMS = 4, 3
_MOST_LINES, _FURTHEST_PPM = 12, 4.0
_SEARCH_PPM = 0.35
_DETECTION_SDS = 3.0


@dataclass(frozen=True)
class Area:
    value: float
    """The line's part of the FID's first sample."""
    uncertainty: float
    """The noise, and the change with one more term of line shape."""
    ppm: float

    @property
    def detected(self) -> bool:
        return self.value > _DETECTION_SDS * self.uncertainty


def line_areas(one: Analysed, shifts_ppm: Sequence[float]) -> list[Area]:
    """Areas in the finished average, per transient and at unit receiver gain.

    The lines are sought together, so a line that is absent is measured where the others say it would be.
    """
    gain = one.header.receiver_gain or 1.0
    return fid_areas(one.finished.fids[one.result.condition] / gain, one.header, shifts_ppm)


def fid_areas(fid: ComplexArray, header: ScanHeader, shifts_ppm: Sequence[float]) -> list[Area]:
    """The areas of lines that lie as `shifts_ppm` do, on an axis that may be 0.35 ppm off."""
    fid = fid[: acquired_points(fid)].astype(complex)
    if len(fid) * header.dwell_s * _SMOOTHING_PPM * header.f0_mhz < 1:
        raise NotMeasuredError("the acquisition is too short to tell lines apart")
    time_s = time_axis_s(len(fid), header.dwell_s)
    age = np.pi * _SMOOTHING_PPM * header.f0_mhz * time_s / (2 * np.sqrt(np.log(2)))
    ppm = ppm_axis(header, len(fid))
    if not all(ppm.min() + _HALF_BAND_PPM < shift < ppm.max() - _HALF_BAND_PPM for shift in shifts_ppm):
        raise NotMeasuredError("a line lies outside the spectrum, or at its edge")
    # Weighting by time takes away the baseline and the long tails, and leaves a bump at each line.
    bumps = np.abs(to_spectrum(fid * age**3 * np.exp(-(age**2))))
    offsets = np.linspace(-_SEARCH_PPM, _SEARCH_PPM, 141)
    score = np.sum([np.interp(shift + offsets, ppm[::-1], bumps[::-1]) ** 2 for shift in shifts_ppm], axis=0)
    wanted = [float(shift + offsets[score.argmax()]) for shift in shifts_ppm]
    crests = find_peaks(bumps, height=4 * np.median(bumps), prominence=0.005 * np.sqrt(score.max()))[0]
    found = ppm[crests[np.argsort(-bumps[crests])]]
    # Each compartment has a field of its own, so a line that can be seen is taken where it is.
    centres = [next((float(at) for at in found if abs(at - near) < _SMOOTHING_PPM / 2), near) for near in wanted]
    for at in found[np.abs(found - wanted[0]) < _FURTHEST_PPM]:
        if len(centres) < _MOST_LINES and np.abs(np.subtract(centres, at)).min() > _OWN_PPM:
            near = np.abs(ppm - at) < _OWN_PPM  # the middle of a multiplet, not its tallest member
            centres.append(float(np.average(ppm[near], weights=bumps[near] ** 2)))
    sample_sd = measure_noise(fid, header).sd / np.sqrt(len(fid))

    weights = _weights(header, age, centres, _SHAPE_TERMS, _BASELINE_TERMS)
    values = np.abs(weights @ fid)
    noise = sample_sd * np.linalg.norm(weights, axis=1)
    other = np.abs(_weights(header, age, centres, _SHAPE_TERMS + 1, _BASELINE_TERMS) @ fid)
    # Noise at right angles to a line only ever adds to its magnitude.
    unbiased = np.sqrt(np.maximum(values**2 - noise**2, 0))
    errors = np.hypot(noise, other - values)
    return [Area(float(unbiased[at]), float(errors[at]), centres[at]) for at in range(len(wanted))]


def _weights(
    header: ScanHeader, age: FloatArray, centres_ppm: Sequence[float], shape_terms: int, baseline_terms: int
) -> ComplexArray:
    """(lines, points): their products with the FID are the areas.

    Each line is fitted in a band of its own, on a baseline of its own, with the others' tails taken away.
    """
    points, window = len(age), np.exp(-(age**2))
    ppm, time_s = ppm_axis(header, points), time_axis_s(points, header.dwell_s)
    hz = (header.receiver_ppm - np.array(centres_ppm)) * header.f0_mhz
    shapes = window * age ** np.arange(shape_terms)[:, None]
    lines = to_spectrum(np.exp(2j * np.pi * hz[:, None, None] * time_s) * shapes)
    fits = np.zeros_like(lines)
    for fit, line, centre in zip(fits, lines, centres_ppm, strict=True):
        band = np.abs(ppm - centre) < _HALF_BAND_PPM
        design = np.hstack([line[:, band].T, polynomials(int(band.sum()), baseline_terms)])
        fit[:, band] = np.linalg.pinv(design)[:shape_terms]
    fits, lines = fits.reshape(-1, points), lines.reshape(-1, points)
    by_bin = np.linalg.solve(fits @ lines.T, fits)[::shape_terms]
    weights: ComplexArray = np.fft.fft(np.fft.ifftshift(by_bin, axes=-1)) * window
    weights[:, 0] /= 2
    return weights
