"""The leading singular vectors of a FID's Hankel matrix, by subspace iteration with FFT products."""

from functools import lru_cache
from typing import cast

import numpy as np
import scipy.fft
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from mrsistream.model.arrays import ComplexArray

_SPARE_VECTORS = 3
_NOISE_MARGIN = 1.3  # over the smallest singular value that was found
_RANK_FLOOR = 3e-7  # of the largest singular value: below it lies the rounding of single precision


def signal_space(samples: ComplexArray, rank: int) -> tuple[ComplexArray, float]:
    """Up to `rank` rows that span what stands above the noise, and a rough noise variance.

    The samples must be of order 1, for single precision. The Hankel matrix is square and so symmetric:
    one product, a correlation, serves for it and for its adjoint.
    """
    size = (samples.size + 1) // 2
    length = scipy.fft.next_fast_len(samples.size, real=True)
    kernel = scipy.fft.fft(samples, length).astype(np.complex64)
    # The products share one buffer: fresh memory of this size costs as much as the transforms.
    work = _random_spectra(rank + _SPARE_VECTORS, size, length) * kernel

    def times_hankel(rows: ComplexArray) -> ComplexArray:
        work[:, :size], work[:, size:] = rows, 0
        spectra = scipy.fft.fft(work, overwrite_x=True)
        np.conjugate(spectra, out=spectra)
        spectra *= kernel
        return cast(ComplexArray, scipy.fft.ifft(spectra, overwrite_x=True)[:, :size])

    # Random rows all come back as mostly water, and only double precision can tell them apart.
    rows, _ = _orthonormalise(scipy.fft.ifft(work, overwrite_x=True)[:, :size].astype(np.complex128))
    previous = rows.astype(np.complex64)
    rows, mixing = _orthonormalise(times_hankel(previous))
    # A three-term (Chebyshev) step damps whatever is about as weak as the weakest row.
    weakest = 1 / np.abs(mixing.diagonal()).max()
    rows, _ = _orthonormalise(times_hankel(rows) - (weakest**2 * mixing.conj()) @ previous)
    product = times_hankel(rows)
    power, vectors = np.linalg.eigh(_gram(product).astype(np.complex128))
    # Vectors of noise are far from converged, and would give broad components that cancel each other.
    clear = np.count_nonzero(power > max(power[0] * _NOISE_MARGIN**2, power[-1] * _RANK_FLOOR**2))
    kept = slice(-min(max(int(clear), 1), rank), None)
    mixing = (vectors[:, kept] / np.sqrt(power[kept])).conj().T
    # The leading singular values of noise alone are about 1.5 times their RMS.
    noise_variance = max(power[0], power[-1] * _RANK_FLOOR**2) / (1.5**2 * size)
    return (mixing.astype(np.complex64) @ product).astype(np.complex128), float(noise_variance)


@lru_cache(maxsize=2)
def _random_spectra(count: int, size: int, length: int) -> ComplexArray:
    """The spectra of the starting rows, which are the same for every FID of one length."""
    rows = np.random.default_rng(0).standard_normal((count, 2 * size), np.float32).view(np.complex64)
    return cast(ComplexArray, scipy.fft.fft(rows, length).conj())


def _orthonormalise(rows: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Orthonormal rows, and the triangular matrix that makes them of `rows` (Cholesky QR)."""
    gram = _gram(rows)
    # The ridge shrinks the rows that add nothing, as all but a few do when there is no noise.
    ridge = 10 * len(gram) * np.finfo(rows.dtype).eps
    gram.flat[:: len(gram) + 1] += ridge * (gram.diagonal() + _RANK_FLOOR**2 * gram[0, 0])
    cholesky, invert = get_lapack_funcs(("potrf", "trtri"), (gram,))
    mixing = invert(cholesky(gram, lower=True)[0], lower=True)[0]
    return mixing @ rows, mixing


def _gram(rows: ComplexArray) -> ComplexArray:
    """The lower triangle of rows @ rows.conj().T, in half the work."""
    return cast(ComplexArray, get_blas_funcs("herk", (rows,))(1, rows.T, trans=2).T)
