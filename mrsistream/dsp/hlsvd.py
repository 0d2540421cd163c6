"""A FID as a sum of damped exponentials (HLSVD), and the removal of those in a band.

The model is that of Barkhuijsen, J Magn Reson 73 (1987) and Pijnappel, J Magn Reson 97 (1992).
Subspace iteration with FFT products stands in for Lanczos: see docs/methods/water-and-eddy.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

COMPONENTS = 25
_SPARE_VECTORS = 3
_PRODUCTS = 3
_NOISE_MARGIN = 1.5  # over the smallest singular value that was found
_RANK_FLOOR = 3e-7  # of the largest singular value: below it lies the rounding of single precision
_MAX_GROWTH = 5.0  # nepers over the whole FID


@dataclass(frozen=True, eq=False)
class Exponentials:
    """The sum of amplitude * exp((2 pi i frequency - pi linewidth) t), with an entry per component."""

    frequency_hz: FloatArray
    """As in the samples: positive at a lower ppm than the receiver's."""
    linewidth_hz: FloatArray
    """Full width at half height; negative for a component that grows."""
    amplitude: ComplexArray

    def fids(self, points: int, dwell_s: float) -> ComplexArray:
        """(components, points)."""
        poles = np.exp((2j * self.frequency_hz - self.linewidth_hz) * np.pi * dwell_s)
        return self.amplitude[:, None] * _powers(poles, points)


def decompose(fid: ComplexArray, dwell_s: float, components: int = COMPONENTS) -> Exponentials:
    """Model one FID by at most `components` exponentials: fewer if it is short or has no more."""
    if fid.ndim != 1 or not np.isfinite(fid).all():
        raise InputError("fid: HLSVD needs one FID of finite samples")
    if components < 1:
        raise InputError(f"components: expected at least 1, got {components}")
    acquired = _acquired_points(fid)
    # Some scanners' filters wrap the start of the FID round into its last points.
    samples = fid[: acquired - acquired // 32].astype(np.complex128)
    if samples.size < 4 or not samples.any():
        return Exponentials(np.empty(0), np.empty(0), np.empty(0, complex))
    poles = _poles(_signal_space(samples / np.abs(samples).max(), min(components, samples.size // 4)))
    decay = -np.log(np.clip(np.abs(poles), 1e-8, np.exp(_MAX_GROWTH / acquired)))
    turn = np.angle(poles)
    amplitude = _amplitudes(_powers(np.exp(1j * turn - decay), samples.size), samples)
    return Exponentials(turn / (2 * np.pi * dwell_s), decay / (np.pi * dwell_s), amplitude)


def remove_band(fid: ComplexArray, header: ScanHeader, low_ppm: float, high_ppm: float) -> ComplexArray:
    """One FID less its components between two shifts. A zero-padded tail stays zero."""
    if not low_ppm < high_ppm:
        raise InputError(f"band: expected a low and then a high shift, got {low_ppm:g} and {high_ppm:g} ppm")
    model = decompose(fid, header.dwell_s)
    acquired = _acquired_points(fid)
    shift_ppm = header.receiver_ppm - model.frequency_hz / header.f0_mhz
    inside = (low_ppm <= shift_ppm) & (shift_ppm <= high_ppm)
    cleaned = fid.copy()
    cleaned[:acquired] -= model.fids(acquired, header.dwell_s)[inside].sum(axis=0)
    return cleaned


def _acquired_points(fid: ComplexArray) -> int:
    return int(np.flatnonzero(fid).max(initial=-1)) + 1


def _signal_space(samples: ComplexArray, rank: int) -> ComplexArray:
    """Orthonormal rows that span the leading singular vectors of the square Hankel matrix.

    That matrix is symmetric, so one product, a correlation, serves for it and for its adjoint.
    """
    size = (samples.size + 1) // 2
    length = scipy.fft.next_fast_len(samples.size, real=True)
    kernel = scipy.fft.fft(samples, length).astype(np.complex64)
    shape = (rank + _SPARE_VECTORS, 2 * size)
    rows = (np.random.default_rng(0).random(shape, np.float32) - np.float32(0.5)).view(np.complex64)
    for _ in range(_PRODUCTS):
        spectra = scipy.fft.fft(rows.astype(np.complex64), length)
        np.conjugate(spectra, out=spectra)
        spectra *= kernel
        # The Gram matrix squares the dynamic range, and so needs double precision.
        product = scipy.fft.ifft(spectra, overwrite_x=True)[:, :size].astype(np.complex128)
        power, vectors = np.linalg.eigh(product @ product.conj().T)
        kept = power > power[-1] * _RANK_FLOOR**2
        rows = (vectors[:, kept] / np.sqrt(power[kept])).conj().T @ product
    # Vectors of noise are far from converged, and would give broad components that cancel each other.
    clear = np.count_nonzero(power > max(power[0] * _NOISE_MARGIN**2, power[-1] * _RANK_FLOOR**2))
    return rows[len(rows) - min(max(clear, 1), rank) :]


def _poles(rows: ComplexArray) -> ComplexArray:
    """The eigenvalues of the matrix that advances the signal space by one sample, in least squares."""
    early, late = rows[:, :-1].conj(), rows[:, 1:]
    last = rows[:, -1]
    overlap = late @ early.T
    # The rows are orthonormal, so that the normal matrix is the identity less a rank of one.
    remainder = max(1 - np.vdot(last, last).real, 1e-9)
    poles: ComplexArray = np.linalg.eigvals(overlap + np.outer(overlap @ last, last.conj()) / remainder)
    return poles


def _powers(poles: ComplexArray, points: int) -> ComplexArray:
    """(poles, points): pole ** n, as coarse times fine steps, which spares most of the exponentials."""
    step = int(np.sqrt(points)) + 1
    logs = np.log(poles)[:, None] * np.arange(step)
    # Subnormal numbers would slow every later product many times over.
    fine, coarse = (np.where(log.real > -80, np.exp(log), 0) for log in (logs, logs * step))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(poles.size, step * step)[:, :points]


def _amplitudes(basis: ComplexArray, samples: ComplexArray) -> ComplexArray:
    """Least squares, with a ridge just large enough for poles that coincide."""
    conjugate = basis.conj()
    gram = conjugate @ basis.T
    gram[np.diag_indices_from(gram)] *= 1 + 1e-13
    amplitude: ComplexArray = np.linalg.solve(gram, conjugate @ samples)
    return amplitude
