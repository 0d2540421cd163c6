"""Three ways to write spectra (voxels, points) as abundances (voxels, K) times sources (K, points).

Abundances are never negative. Each starts from a seeded k-means clustering of the spectra's shapes, and
returns the sources.
"""

from collections.abc import Callable

import numpy as np
from sklearn.cluster import KMeans

from mrsistream.model.arrays import FloatArray

_ITERATIONS = 500
_TINY = 1e-12


def nmf(spectra: FloatArray, count: int, seed: int) -> FloatArray:
    """Sources are not negative either, though the noisy data may be (Su 2009).

    Solved a column at a time by least squares: multiplicative updates need data without a sign.
    """
    abundances = _clusters(spectra, count, seed) + 0.05
    sources: FloatArray = np.maximum(np.linalg.lstsq(abundances, spectra)[0], 0)
    for _ in range(_ITERATIONS):
        _improve(abundances, sources, spectra)
        _improve(sources.T, abundances.T, spectra.T)
    return sources


def semi_nmf(spectra: FloatArray, count: int, seed: int) -> FloatArray:
    """Sources take either sign, as inverted lactate needs (Ding, Li and Jordan 2010)."""
    abundances = _clusters(spectra, count, seed) + 0.05
    for _ in range(_ITERATIONS):
        sources = np.linalg.pinv(abundances) @ spectra
        _improve(abundances, sources, spectra)
    return sources


def convex_nmf(spectra: FloatArray, count: int, seed: int) -> FloatArray:
    """Sources are blends of the measured spectra, with weights that are not negative (the same paper).

    The paper's updates need the voxels' Gram matrix, which grows as their number squared. Projected
    gradient steps on the weights, with Nesterov's momentum, need only products with the spectra.
    """
    members = _clusters(spectra, count, seed)
    abundances, blend = members + 0.2, members.T / np.maximum(members.sum(axis=0), 1)[:, None]
    spread = np.linalg.norm(spectra, 2) ** 2
    previous = blend
    for iteration in range(_ITERATIONS):
        _improve(abundances, blend @ spectra, spectra)
        gram = abundances.T @ abundances
        ahead = blend + iteration / (iteration + 3) * (blend - previous)
        gradient = (gram @ ahead - abundances.T) @ spectra @ spectra.T
        previous, blend = blend, np.maximum(ahead - gradient / (spread * np.linalg.norm(gram, 2)), 0)
    return np.asarray(blend @ spectra)


METHODS: dict[str, Callable[[FloatArray, int, int], FloatArray]] = {
    "nmf": nmf,
    "semi-nmf": semi_nmf,
    "convex": convex_nmf,
}


def _clusters(spectra: FloatArray, count: int, seed: int) -> FloatArray:
    """(voxels, K), 1 where a voxel belongs. Weak voxels, whose shapes are mostly noise, count for less."""
    sizes = np.maximum(np.linalg.norm(spectra, axis=1), _TINY)
    means = KMeans(count, n_init=4, random_state=seed)
    labels = means.fit_predict(spectra / sizes[:, None], sample_weight=sizes**2)
    indicators: FloatArray = np.eye(count)[labels]
    return indicators


def _improve(left: FloatArray, right: FloatArray, target: FloatArray) -> None:
    """In place, give each column of `left` the non-negative values that bring left @ right nearest target."""
    cross, gram = target @ right.T, right @ right.T
    for column in range(left.shape[1]):
        step = (cross[:, column] - left @ gram[:, column]) / max(gram[column, column], _TINY)
        left[:, column] = np.maximum(left[:, column] + step, 0)
