"""The noise of a spectrum, from bands that are found to be free of signal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.scan import ScanHeader

_BLOCK_BINS = 32
_TREND_TERMS = 4
_ENOUGH_BLOCKS = 6
_PROTON_SIGNALS_PPM = (0.0, 5.5)
_LEAST_FADING = 2.0
_LEAST_FLOOR = 1e-9
"""Of the tallest line's power. Less may be its leakage or its rounding, which fade with it."""


@dataclass(frozen=True)
class Noise:
    sd: float
    """Of the real part of `to_spectrum`."""
    relative_error: float
    """The standard error of `sd`, as a fraction of it."""
    bands_ppm: tuple[tuple[float, float], ...]


def acquired_points(fids: ComplexArray) -> int:
    """The length of (..., points) FIDs without the zeros that pad them all."""
    filled = np.flatnonzero(fids.any(axis=tuple(range(fids.ndim - 1))))
    return int(filled[-1]) + 1 if len(filled) else 0


def is_apodised(fids: ComplexArray) -> bool:
    """Whether the noise of (..., points) FIDs fades from their second quarter to their last.

    A receiver's noise is steady. The first quarter is left out, as signal can fill its whole spectrum.
    """
    quarter = acquired_points(fids) // 4
    if quarter < 16:
        return False
    window = np.blackman(quarter) ** 2  # the skirts of a strong line must not pass for noise
    early, late = (
        np.abs(np.fft.fft(fids[..., start : start + quarter] * window)) ** 2
        for start in (quarter, 3 * quarter)
    )
    if np.median(early) < _LEAST_FLOOR * early.max():
        return False
    chance = 14 / np.sqrt(quarter * fids.size / fids.shape[-1])  # five SDs of the ratio's logarithm
    return bool(np.median(early) > np.median(late) * max(_LEAST_FADING, np.exp(chance)))


@lru_cache(maxsize=64)
def polynomials(points: int, terms: int) -> FloatArray:
    """(points, terms): orthonormal polynomials of rising degree."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, points), terms, increasing=True))[0]


def measure_noise(fid: ComplexArray, header: ScanHeader) -> Noise:
    """Pool the blocks of the spectrum that hold noise alone, each less a cubic trend.

    The FID must have 16 points or more and no padding: without zero-filling the bins are independent,
    and a truncated line has a smooth tail rather than ripple. Real and imaginary parts both count.
    """
    size = int(np.clip(len(fid) // 16, 8, _BLOCK_BINS))
    count = len(fid) // size
    used = slice(len(fid) % size // 2, len(fid) % size // 2 + count * size)
    blocks = to_spectrum(fid)[used].reshape(count, size)
    ppm = ppm_axis(header, len(fid))[used].reshape(count, size)
    trend = polynomials(size, _TREND_TERMS)
    freedom = size - _TREND_TERMS
    variance = (np.abs(blocks - blocks @ trend @ trend.T) ** 2).sum(axis=1) / (2 * freedom)
    scatter = freedom**-0.5

    # 0 at the carrier and 1 at the edges, where the receiver's filter rolls off.
    outwardness = np.abs(2 * (np.arange(count) + 0.5) / count - 1)
    allowed = outwardness < 0.8
    if header.nucleus == "1H":
        clear = (ppm[:, 0] < _PROTON_SIGNALS_PPM[0]) | (ppm[:, -1] > _PROTON_SIGNALS_PPM[1])
        if (allowed & clear).sum() >= _ENOUGH_BLOCKS:
            allowed &= clear
    quiet = _quiet(variance, allowed, scatter)
    while quiet.sum() >= 2 * _ENOUGH_BLOCKS:
        outer = quiet & (outwardness >= np.quantile(outwardness[quiet], 0.75))
        inner = quiet & ~outer
        chance = scatter * np.sqrt(1 / outer.sum() + 1 / inner.sum())
        if variance[outer].mean() >= variance[inner].mean() * np.exp(-2.5 * chance):
            break
        allowed &= outwardness < outwardness[outer].min()
        quiet = _quiet(variance, allowed, scatter)

    runs = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2)
    return Noise(
        sd=float(np.sqrt(variance[quiet].mean())),
        relative_error=float(scatter / (2 * np.sqrt(quiet.sum()))),
        bands_ppm=tuple((float(ppm[stop - 1, -1]), float(ppm[start, 0])) for start, stop in runs[::-1]),
    )


def _quiet(variance: FloatArray, allowed: BoolArray, scatter: float) -> BoolArray:
    """The allowed blocks whose variance is the common level's, give or take what chance explains."""
    level = np.quantile(variance[allowed], 0.4, method="lower")
    for _ in range(3):
        quiet: BoolArray = allowed & (variance <= level * (1 + 3.5 * scatter))
        level = variance[quiet].mean()
    return quiet
