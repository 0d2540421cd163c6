"""Spin operators in the product basis, where bit k from the left of a state's index is set for spin k down.

Free evolution conserves total Mz, so its matrices are kept as one block for each number of spins down.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from mrsistream.model.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Blocks:
    states: IntArray
    """Indices in the product basis, sorted by the number of spins down."""
    slices: tuple[slice, ...]
    """Each block's part of `states`."""
    iz: FloatArray
    """(states in the sorted order, spins)."""
    raising: tuple[FloatArray, ...]
    """The part of F+ that leads from block k + 1 to block k."""


@cache
def _iz(spins: int) -> FloatArray:
    return 0.5 - (np.arange(2**spins)[:, None] >> np.arange(spins)[::-1] & 1)


@cache
def blocks(spins: int) -> Blocks:
    down = (_iz(spins) < 0).sum(axis=1)
    states = np.argsort(down, kind="stable")
    edges = np.searchsorted(down[states], np.arange(spins + 2)).tolist()
    slices = tuple(map(slice, edges[:-1], edges[1:]))
    raising = tuple(
        (states[upper, None] & ~states[lower] == 0).astype(float) for upper, lower in pairwise(slices)
    )
    return Blocks(states, slices, _iz(spins)[states], raising)


def hamiltonian_hz(offsets_hz: FloatArray, j_hz: FloatArray) -> FloatArray:
    """Sum of offset Iz + sum of J I.I, in the product basis."""
    spins, iz = len(offsets_hz), _iz(len(offsets_hz))
    matrix = np.diag(iz @ offsets_hz + ((iz @ np.triu(j_hz, 1)) * iz).sum(axis=1))
    for first, second in zip(*np.nonzero(np.triu(j_hz, 1)), strict=True):
        opposed = np.flatnonzero(iz[:, first] != iz[:, second])
        swapped = opposed ^ (1 << spins - 1 - first | 1 << spins - 1 - second)
        matrix[opposed, swapped] = j_hz[first, second] / 2
    return matrix
