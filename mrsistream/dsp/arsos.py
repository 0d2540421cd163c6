"""All-rank selection order statistics (ARSOS) over aligned transients. See docs/methods/arsos.md."""

from typing import Literal, get_args

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.errors import InputError

Domain = Literal["time", "frequency"]

_WINDOW_POINTS = 32
# Powers over the typical transient's. Gaussian noise passes each limit about once in 100,000 times.
_POINT_LIMIT = 12.0
_WINDOW_LIMIT = 2.0


def arsos_outputs(aligned: ComplexArray, domain: Domain) -> ComplexArray:
    """The (ceil(N / 2), points) ARSOS outputs, as FIDs, of N complex FIDs such as `Averages.aligned`.

    At each point of `domain`, "time" or "frequency", the real and the imaginary parts are sorted. Output k
    is the mean of ranks k and N - 1 - k: the first pairs the extremes, and the last is the median.
    """
    ranks = np.sort(_to_parts(aligned, domain), axis=0)
    pairs = (len(ranks) + 1) // 2
    return _to_fids((ranks[:pairs] + ranks[::-1][:pairs]) / 2, domain)


def arsos_average(aligned: ComplexArray, domain: Domain) -> ComplexArray:
    """The FID that averages, at each point of `domain`, the pairs that outliers have not reached.

    Where there are no outliers it is the mean; so it is for N < 3, which cannot tell who is wrong.
    """
    parts = _to_parts(aligned, domain)
    count = len(parts)
    ranks = np.sort(parts, axis=0)
    residual = parts - (ranks[(count - 1) // 2] + ranks[count // 2]) / 2
    outlying = _outlying(residual)[..., None]
    # Outliers above the median and below it share pairs, so the fuller side sets the depth.
    depth = np.maximum((outlying & (residual > 0)).sum(axis=0), (outlying & (residual < 0)).sum(axis=0))
    pair = np.minimum(np.arange(count), np.arange(count)[::-1])
    kept = pair[:, None, None] >= np.minimum(depth, (count - 1) // 2)
    return _to_fids(ranks.mean(axis=0, where=kept, dtype=float).astype(parts.dtype), domain)


def _outlying(residual: FloatArray) -> BoolArray:
    """(N, points): where a transient strays from the median far more than the others do nearby."""
    power = np.square(residual[..., 0], dtype=float) + np.square(residual[..., 1], dtype=float)
    local = uniform_filter1d(power, _WINDOW_POINTS, axis=-1)
    typical = np.median(local, axis=0)
    outlying: BoolArray = (power > _POINT_LIMIT * typical) | (local > _WINDOW_LIMIT * typical)
    return outlying


def _to_parts(aligned: ComplexArray, domain: Domain) -> FloatArray:
    """(N, points, 2): the real and imaginary parts in `domain`."""
    if domain not in get_args(Domain):
        raise InputError(f"domain: expected time or frequency, got {domain!r}")
    aligned = np.asarray(aligned)
    if aligned.ndim != 2 or aligned.dtype.kind != "c" or not aligned.size:
        raise InputError(
            f"aligned: expected complex (transients, points), got {aligned.dtype} {aligned.shape}"
        )
    if not np.isfinite(aligned).all():
        raise InputError("aligned: some samples are not finite")
    values = np.fft.fftshift(scipy.fft.fft(aligned), axes=-1) if domain == "frequency" else aligned
    return np.stack([values.real, values.imag], axis=-1)


def _to_fids(parts: FloatArray, domain: Domain) -> ComplexArray:
    values: ComplexArray = parts[..., 0] + 1j * parts[..., 1]
    if domain == "frequency":
        values = scipy.fft.ifft(np.fft.ifftshift(values, axes=-1))
    return values
