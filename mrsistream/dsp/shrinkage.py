"""Taking the measurement noise out of a series of offsets."""

import numpy as np
import scipy.fft

from mrsistream.model.arrays import FloatArray

_EVIDENCE_FOR_CHANGE = 4.0  # log likelihood; chance gives this much in about one stable scan of 100
_VARIANCES = np.concatenate([[0.0], np.logspace(-4, 8, 37)])


def shrink(measured: FloatArray, noise_sd: float) -> FloatArray:
    """The likeliest true values behind `measured`, a series in time with known noise.

    The truth is taken as a random walk plus jitter, whose sizes are those that explain the series best.
    A cosine transform makes both diagonal, so the answer is a Wiener filter. A series with no clear
    change comes back constant: correcting a stable scan by noise would only blur it. No value moves by
    more than three times the noise, so a jump stays a jump.
    """
    if measured.size < 2 or noise_sd <= 0:
        return measured
    modes = scipy.fft.dct(measured / noise_sd, norm="ortho")
    walk = 1 / (2 * np.sin(np.pi * np.arange(1, modes.size) / (2 * modes.size))) ** 2
    variance = 1 + _VARIANCES[:, None, None] * walk + _VARIANCES[:, None]
    misfit = (np.log(variance) + modes[1:] ** 2 / variance).sum(axis=-1) / 2
    if misfit[0, 0] - misfit.min() < _EVIDENCE_FOR_CHANGE:
        return np.full_like(measured, measured.mean())
    modes[1:] *= 1 - 1 / variance[np.unravel_index(misfit.argmin(), misfit.shape)]
    smooth = scipy.fft.idct(modes, norm="ortho") * noise_sd
    limited: FloatArray = np.clip(smooth, measured - 3 * noise_sd, measured + 3 * noise_sd)
    return limited
