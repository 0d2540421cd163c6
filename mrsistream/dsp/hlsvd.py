"""A FID as a sum of damped exponentials (HLSVD), and the removal of those in a band.

See docs/methods/water-and-eddy.md.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from mrsistream.dsp.hankel import signal_space
from mrsistream.dsp.noise import acquired_points
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

COMPONENTS = 25
_SIGNIFICANCE = 10.0  # noise variances that a component must explain
_BROAD_PPM = 0.4  # wider than any usable water line
_BASELINE_PPM = 2.0  # a component wider than this, and than twice the band, is baseline
_MAX_GROWTH = 5.0  # nepers over the whole FID


@dataclass(frozen=True, eq=False)
class Exponentials:
    """The sum of amplitude * exp((2 pi i frequency - pi linewidth) t), with an entry per component."""

    frequency_hz: FloatArray
    """As in the samples: positive at a lower ppm than the receiver's."""
    linewidth_hz: FloatArray
    """Full width at half height; negative for a component that grows."""
    amplitude: ComplexArray

    def fid(self, points: int, dwell_s: float, chosen: BoolArray | slice = slice(None)) -> ComplexArray:
        """The sum of the chosen components."""
        coarse, fine = _power_tables(_exponents(self, dwell_s)[chosen], points)
        return cast(ComplexArray, ((coarse.T * self.amplitude[chosen]) @ fine).ravel()[:points])


def decompose(fid: ComplexArray, dwell_s: float, components: int = COMPONENTS) -> Exponentials:
    """Model one FID by at most `components` exponentials: fewer if no more stand above its noise."""
    if fid.ndim != 1 or not np.isfinite(fid).all():
        raise InputError("fid: HLSVD needs one FID of finite samples")
    if components < 1:
        raise InputError(f"components: expected at least 1, got {components}")
    acquired = acquired_points(fid)
    # Some scanners' filters wrap the start of the FID round into its last points.
    samples = fid[: acquired - acquired // 32].astype(np.complex128)
    if samples.size < 8 or not samples.any():
        return Exponentials(np.empty(0), np.empty(0), np.empty(0, complex))
    scale = np.abs(samples).max()
    samples *= 1 / scale
    space, noise_variance = signal_space(samples, min(components, samples.size // 4))
    early = space[:, :-1].conj()
    poles = np.linalg.eigvals(np.linalg.solve(_ridged(early @ space[:, :-1].T), early @ space[:, 1:].T))
    decay = -np.log(np.clip(np.abs(poles), 1e-8, math.exp(_MAX_GROWTH / acquired)))
    turn = np.angle(poles)
    kept, amplitude = _significant_amplitudes(1j * turn - decay, samples, noise_variance)
    return Exponentials(
        turn[kept] / (2 * np.pi * dwell_s), decay[kept] / (np.pi * dwell_s), amplitude * scale
    )


def remove_band(fid: ComplexArray, header: ScanHeader, low_ppm: float, high_ppm: float) -> ComplexArray:
    """One FID less its components between two shifts. A zero-padded tail stays zero.

    Components that cancel each other go or stay together, by where their joint peak lies.
    """
    if not low_ppm < high_ppm:
        raise InputError(f"band: expected a low and then a high shift, got {low_ppm:g} and {high_ppm:g} ppm")
    model = decompose(fid, header.dwell_s)
    points = acquired_points(fid)
    shift_ppm = header.receiver_ppm - model.frequency_hz / header.f0_mhz
    inside = (low_ppm <= shift_ppm) & (shift_ppm <= high_ppm)
    width_ppm = model.linewidth_hz / header.f0_mhz
    inside &= width_ppm < max(_BASELINE_PPM, 2 * (high_ppm - low_ppm))
    cross = _cross_energy(model, points, header.dwell_s)
    for group in _cancelling_groups(cross):
        if inside[group].any() and not inside[group].all():
            peak = np.abs(to_spectrum(model.fid(points, header.dwell_s, group))).argmax()
            inside[group] = low_ppm <= ppm_axis(header, points)[peak] <= high_ppm
    # A broad component whose removal would add energy was filling a trough among those that stay.
    fills_trough = cross.diagonal() + 2 * cross @ ~inside < 0
    inside &= ~(fills_trough & (width_ppm > _BROAD_PPM))
    cleaned = fid.copy()
    cleaned[:points] -= model.fid(points, header.dwell_s, inside)
    return cleaned


def _cross_energy(model: Exponentials, points: int, dwell_s: float) -> FloatArray:
    """The real inner products of the components, with the largest amplitude taken as 1."""
    amplitude = model.amplitude / np.abs(model.amplitude).max(initial=np.finfo(float).tiny)
    overlaps = _overlaps(_exponents(model, dwell_s), points)
    return cast(FloatArray, (amplitude.conj()[:, None] * overlaps * amplitude).real)


def _cancelling_groups(cross: FloatArray) -> list[BoolArray]:
    """Masks of two or more components. Two groups merge when their sum has less energy than either."""
    cross = cross.copy()
    groups = np.eye(len(cross), dtype=bool)
    for _ in range(len(cross) - 1):
        energy = cross.diagonal()
        joint = np.maximum(energy[:, None] + energy + 2 * cross, 1e-12)
        cancellation = np.minimum(energy[:, None], energy) / joint
        np.fill_diagonal(cancellation, 0)
        first, second = divmod(int(cancellation.argmax()), len(cross))
        if cancellation[first, second] <= 1:
            break
        for rows in (groups, cross, cross.T):
            rows[first] += rows[second]
            rows[second] = 0
    return list(groups[groups.sum(axis=1) > 1])


def _exponents(model: Exponentials, dwell_s: float) -> ComplexArray:
    """Sample n of a component is its amplitude times exp(exponent * n)."""
    return cast(ComplexArray, (2j * model.frequency_hz - model.linewidth_hz) * (np.pi * dwell_s))


def _power_tables(exponents: ComplexArray, points: int) -> tuple[ComplexArray, ComplexArray]:
    """Two tables of `side` columns: exp(exponent * (a * side + b)) is coarse[:, a] * fine[:, b]."""
    side = math.isqrt(points) + 1
    logs = np.multiply.outer((side, 1), exponents[:, None] * np.arange(side))
    # Subnormal numbers would slow every later product many times over.
    coarse, fine = np.exp(logs, out=np.zeros_like(logs), where=logs.real > -80)
    return coarse, fine


def _overlaps(exponents: ComplexArray, points: int) -> ComplexArray:
    """The inner products of the unit exponentials, as geometric series."""
    joint = exponents.conj()[:, None] + exponents
    series = np.full(joint.shape, points, complex)
    return cast(
        ComplexArray, np.divide(np.expm1(joint * points), np.expm1(joint), out=series, where=joint != 0)
    )


def _significant_amplitudes(
    exponents: ComplexArray, samples: ComplexArray, noise_variance: float
) -> tuple[IntArray, ComplexArray]:
    """Least squares, dropping in turn each component that the others can stand in for within the noise."""
    coarse, fine = _power_tables(exponents.conj(), samples.size)
    square = np.zeros((fine.shape[1],) * 2, complex)
    square.flat[: samples.size] = samples
    projections = ((coarse @ square) * fine).sum(axis=1)
    gram = _ridged(_overlaps(exponents, samples.size))
    kept = np.arange(exponents.size)
    while kept.size:
        right = np.column_stack([projections[kept], np.eye(kept.size)])
        solved = np.linalg.solve(gram[kept][:, kept], right)
        amplitude, inverse = solved[:, 0], solved[:, 1:]
        explained = np.abs(amplitude**2 / inverse.diagonal())
        if explained.min() > _SIGNIFICANCE * noise_variance:
            return kept, amplitude
        kept = np.delete(kept, explained.argmin())
    return kept, np.empty(0, complex)


def _ridged(gram: ComplexArray) -> ComplexArray:
    """A normal matrix, with a ridge just large enough for components that coincide."""
    return cast(ComplexArray, gram + np.diag(1e-13 * (gram.diagonal() + 1)))
