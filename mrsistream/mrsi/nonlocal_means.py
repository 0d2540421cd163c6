"""Non-local means over voxels, frequency and phase (Das et al. 2016).

The paper searches a stack of phase-rotated copies of the data. The rotation that best matches two
stretches of spectrum is the angle of their inner product, so here it is computed rather than searched for.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d

from mrsistream.model.arrays import ComplexArray, FloatArray

_PATCH_BINS = 7  # of one voxel: patches that span several let a lesion's edge leak
_SEARCH_BINS = 1
_SEARCH_VOXELS = {0: 0, 1: 4, 2: 2, 3: 1}  # by the grid's dimensions: 9, 25 or 27 voxels
_PHASE_WINDOW = 1 / 8  # of the spectrum: several peaks, but residual water does not reach NAA
_TOLERANCE = 0.3  # the excess over the distance that noise explains, at which a weight falls to 1/e


def nonlocal_means(
    spectra: ComplexArray, strength: float, progress: Callable[[float], None] | None
) -> ComplexArray:
    """Average each point of (x, y, z, points) with those nearby whose surroundings look alike.

    The spectra are in SDs of the noise. Each voxel keeps its own phase.
    """
    data = spectra.astype(np.complex64)
    grid = data.shape[:3]
    radius = _SEARCH_VOXELS[sum(size > 1 for size in grid)]
    reaches = [*(min(radius, size - 1) for size in grid), _SEARCH_BINS]
    # A pair of points has one weight, so half of the offsets serve for all.
    offsets = [one for one in product(*(range(-r, r + 1) for r in reaches)) if one > (0, 0, 0, 0)]
    salience = np.maximum(np.mean(np.abs(data) ** 2, axis=(0, 1, 2)) - 2, 0)
    salience = salience / (salience + 2)

    total, weights = data.copy(), np.ones(data.shape, np.float32)
    for done, offset in enumerate(offsets, 1):
        here = tuple(slice(max(-step, 0), -step if step > 0 else None) for step in offset)
        there = tuple(slice(max(step, 0), step if step < 0 else None) for step in offset)
        ours, theirs = data[here], data[there]
        rotation = _rotation(ours, theirs, salience[here[3]]) if any(offset[:3]) else np.complex64(1)
        # Noise alone gives a distance of 1.
        distance = uniform_filter1d(np.abs(ours - theirs * rotation) ** 2 / 4, _PATCH_BINS)
        weight = np.exp(-np.maximum(distance - 1, 0) / (_TOLERANCE * strength**2))
        total[here] += weight * rotation * theirs
        total[there] += weight * rotation.conj() * ours
        weights[here] += weight
        weights[there] += weight
        if progress:
            progress(done / len(offsets))
    denoised: ComplexArray = total / weights
    return denoised


def _rotation(ours: ComplexArray, theirs: ComplexArray, salience: FloatArray) -> ComplexArray:
    """At each bin, the unit phasor that turns `theirs` onto `ours`, judged by the bins that hold signal.

    The bin itself is left out, or its neighbours' noise would be turned to agree with its own.
    """
    products = ours * theirs.conj() * salience
    window = int(ours.shape[-1] * _PHASE_WINDOW) // 2 * 2 + 1
    inner = uniform_filter1d(products, window, mode="constant") * window - products
    size = np.abs(inner)
    rotation: ComplexArray = np.divide(inner, size, out=np.ones_like(inner), where=size > 0)
    return rotation
