"""Tissue spectra and volume fractions from mixed spectra.

A factorisation alone does not settle them: where two tissues both hold NAA and Cr, "all NAA" and "all Cr"
explain the data as well as the tissues do. So each source is anchored on the voxels that are purest in it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from mrsistream.model.arrays import BoolArray, FloatArray, IntArray
from mrsistream.model.errors import InputError
from mrsistream.mrsi.factorise import METHODS

_PURE_WITHIN_SD = 2.0
_WIDEST_TOLERANCE = 0.3
_PLATEAU_SPREAD = 0.08  # as a median deviation; an even spread of mixtures has 0.125
_PLATEAU_SHARE, _PLATEAU_VOXELS = 0.75, 6


@dataclass(frozen=True, eq=False)
class Unmixed:
    sources: FloatArray
    """(K, points): the spectrum of a voxel full of each."""
    fractions: FloatArray
    """(voxels, K). A row sums to 1, or to 0 where no source fits."""
    explained: FloatArray
    """(voxels,): 1 - residual power / power."""
    pure_voxels: IntArray
    """(K,): how many voxels each source rests on."""
    fraction_sd: FloatArray
    """(K,): the scatter that noise gives the abundance in a full voxel."""
    components: int
    """How many principal components stand above the noise."""


def unmix(
    spectra: FloatArray, noise_sd: float, count: int, method: str, seed: int, trusted: BoolArray
) -> Unmixed:
    """Separate real spectra (voxels, points) into `count` sources, which come from the `trusted` ones."""
    learnt = spectra[trusted]
    if len(learnt) < count:
        raise InputError(f"{count} sources need as many voxels with signal, and there are {len(learnt)}")
    singular = np.linalg.svd(learnt, compute_uv=False)
    if len(singular) < count or singular[count - 1] <= 1e-6 * singular[0]:
        raise InputError(f"the voxels do not hold {count} different spectra")
    scale = float(np.sqrt(np.mean(spectra**2)))
    data, learnt = spectra.astype(float) / scale, learnt.astype(float) / scale
    found = METHODS[method](learnt, count, seed)
    sources, pure_voxels = _anchor(learnt, found, noise_sd / scale)
    if method == "nmf":
        sources = np.maximum(sources, 0)

    abundances = np.array([nnls(sources.T, spectrum)[0] for spectrum in data])
    totals = abundances.sum(axis=1, keepdims=True)
    power = np.maximum((data**2).sum(axis=1), 1e-300)
    # The largest singular value of noise alone is close to sd * (sqrt(rows) + sqrt(columns)).
    noise_edge = 1.1 * noise_sd * np.sqrt(learnt.shape).sum()
    return Unmixed(
        sources=sources * scale,
        fractions=np.divide(abundances, totals, out=np.zeros_like(abundances), where=totals > 0),
        explained=1 - ((data - abundances @ sources) ** 2).sum(axis=1) / power,
        pure_voxels=pure_voxels,
        fraction_sd=noise_sd / scale * np.linalg.norm(np.linalg.pinv(sources), axis=0),
        components=int((singular > noise_edge).sum()),
    )


def _anchor(data: FloatArray, found: FloatArray, noise_sd: float) -> tuple[FloatArray, IntArray]:
    """The mean fitted spectrum of each source's purest voxels, and their number.

    The most extreme voxel owes part of its place to noise, so all that noise cannot tell from pure count.
    """
    fitted = data @ np.linalg.pinv(found) @ found
    # Under the peaks, what the sources leave, such as uneven linewidths, blurs purity as noise does.
    misfit = np.average(np.mean((data - fitted) ** 2, axis=0), weights=np.mean(fitted**2, axis=0))
    noise_sd = max(noise_sd, float(np.sqrt(misfit)))
    sizes = np.maximum(np.linalg.norm(fitted, axis=1, keepdims=True), 1e-12)
    sources = fitted[_corners(fitted / sizes, len(found))]
    for _ in range(20):
        inverse = np.linalg.pinv(sources)
        abundances = fitted @ inverse
        totals = np.maximum(abundances.sum(axis=1, keepdims=True), 1e-6)
        shares = abundances / totals
        others_sd = noise_sd * np.linalg.norm(inverse.sum(axis=1, keepdims=True) - inverse, axis=0)
        tolerance = np.minimum(_PURE_WITHIN_SD * others_sd, _WIDEST_TOLERANCE)
        pure = shares >= np.minimum(1 - tolerance, shares.max(axis=0))
        sources = pure.T @ fitted / pure.sum(axis=0)[:, None]
    for source, share in enumerate(shares.T):
        plateau = _plateau(share, shares.argmax(axis=1) == source)
        if plateau.sum() > pure[:, source].sum():
            pure[:, source] = plateau
    return pure.T @ fitted / pure.sum(axis=0)[:, None], pure.sum(axis=0)


def _plateau(share: FloatArray, dominated: BoolArray) -> BoolArray:
    """The voxels around the median share, if most that a source dominates are alike; otherwise none.

    They are then the tissue, and the few beyond them are ringing or the slope of the selection profile.
    """
    if dominated.sum() >= _PLATEAU_VOXELS:
        centre = np.median(share[dominated])
        spread = np.median(np.abs(share[dominated] - centre))
        if centre > _PLATEAU_SHARE and spread < _PLATEAU_SPREAD:
            near: BoolArray = np.abs(share - centre) <= 2 * spread
            return near
    return np.zeros_like(dominated)


def _corners(shapes: FloatArray, count: int) -> list[int]:
    """The row least like the mean, and then each time the one least explained by those chosen."""
    chosen = [int(np.argmin(shapes @ shapes.mean(axis=0)))]
    while len(chosen) < count:
        rest = shapes - shapes @ np.linalg.pinv(shapes[chosen]) @ shapes[chosen]
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
    return chosen
