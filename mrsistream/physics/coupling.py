"""When, and on which spins, the J coupling acts during a shaped pulse."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from mrsistream.model.arrays import FloatArray, IntArray
from mrsistream.physics.rotations import Rotation, compose, inverse
from mrsistream.physics.spins import coupled_groups

_GAUSS_COUNTS = (4, 6, 8, 10, 12)


@dataclass(frozen=True)
class Windows:
    """An order of the spins in which each coupling lies within the first few or within the last few."""

    order: tuple[int, ...]
    first: int
    last: int
    """How many spins each window holds. They overlap; with one window only, `last` is 0."""


def find_windows(j_hz: FloatArray) -> Windows:
    """The cheapest pair of windows. A spin costs a factor of two, so a chain is far cheaper in halves."""
    spins = range(len(j_hz))
    best, least = Windows(tuple(spins), len(j_hz), 0), 2 ** len(j_hz)
    for count in range(min(len(j_hz) - 1, 4) if len(j_hz) > 4 else 0):
        for shared in combinations(spins, count):
            rest = [spin for spin in spins if spin not in shared]
            for left in coupled_groups(j_hz, rest):
                right = [spin for spin in rest if spin not in left]
                cost = 2 ** (count + len(left)) + 2 ** (count + len(right))
                if right and cost < least:
                    best, least = (
                        Windows((*left, *shared, *right), count + len(left), count + len(right)),
                        cost,
                    )
    return best


def samples_needed(
    j_hz: FloatArray, offsets_hz: FloatArray, field_hz: float, duration_s: float, tolerance: float
) -> int:
    """So many that a kick at every sample meets the tolerance. `field_hz` is the fastest nutation."""
    contrast = float(np.abs(j_hz * (offsets_hz[:, None] - offsets_hz)).max())
    error_of_one_step = contrast * (field_hz + np.abs(j_hz).max()) * (2 * np.pi * duration_s) ** 3 / 48
    return max(math.ceil(math.sqrt(error_of_one_step / tolerance)), 64)


def choose_kicks(
    running: Rotation,
    j_hz: FloatArray,
    offsets_hz: FloatArray,
    duration_s: float,
    tolerance: float,
) -> tuple[IntArray, FloatArray]:
    """The fewest kicks that meet the tolerance: the boundary of each, and its share of the duration.

    Seen from the spins, the coupling of two is I . M(t) I, where M is the one's rotation relative to the
    other's. Kicks are a quadrature rule for M, whose error is cheap to find since M is only 3 x 3.
    The factors in the estimate are on the safe side of what `benchmarks/engine_accuracy.py` finds.
    """
    rules, misses = _rules(len(running[0]) - 1)
    first, second = np.nonzero(np.triu(j_hz) * (offsets_hz[:, None] != offsets_hz))
    a, b = running
    a, b = compose(inverse((a[:, first], b[:, first])), (a[:, second], b[:, second]))
    entries = np.stack([a * a, b * b, 2**0.5 * a * b, 2**0.5 * a * b.conj(), 2**0.5 * b * b.conj()], axis=-1)
    missed = np.tensordot(misses.astype(a.real.dtype), entries.view(a.real.dtype), 1)
    turns = np.pi * duration_s * j_hz[first, second]
    # What is common to the positions stays in their sum, and the rest mostly cancels.
    common, scattered = (
        np.square(missed.mean(axis=-2)).sum(axis=-1),
        np.square(missed).sum(axis=-1).mean(axis=-1),
    )
    first_order = np.sqrt((3 * common + 0.1 * scattered) @ turns**2)

    # Couplings that do not commute with the shifts, or with each other, act in the wrong order.
    largest = float(np.abs(j_hz).max())
    contrast = float(np.abs(j_hz * (offsets_hz[:, None] - offsets_hz)).max())
    second_order = (2 * np.pi * duration_s) ** 3 * largest * (contrast + 4 * largest**2) / 16
    for (boundaries, shares), error in zip(rules, first_order, strict=True):
        if error + second_order / shares.size**2 <= tolerance:
            return boundaries, shares
    return rules[-1]


@lru_cache(maxsize=64)
def _rules(samples: int) -> tuple[list[tuple[IntArray, FloatArray]], FloatArray]:
    """Rules of ever more kicks, and each one's weights on the boundaries less those of the finest."""
    rules = []
    for count in _GAUSS_COUNTS:
        nodes = np.rint((np.polynomial.legendre.leggauss(count)[0] + 1) * samples / 2).astype(int)
        # Moved onto boundaries, the nodes need new weights to integrate polynomials exactly.
        legendre = np.polynomial.legendre.legvander(2 * nodes / samples - 1, count - 1)
        rules.append((nodes, np.linalg.solve(legendre.T, np.eye(count)[0])))
    count = 16
    while count < samples / 2:
        rules.append(_trapezoid(np.rint((np.arange(count) + 0.5) * samples / count).astype(int), samples))
        count = count * 3 // 4 * 2
    rules.append(_trapezoid(np.arange(samples + 1), samples))
    weights = np.zeros((len(rules), samples + 1))
    for row, (nodes, shares) in zip(weights, rules, strict=True):
        row[nodes] = shares
    return rules, weights - weights[-1]


def _trapezoid(nodes: IntArray, samples: int) -> tuple[IntArray, FloatArray]:
    return nodes, np.diff([0, *((nodes[1:] + nodes[:-1]) / 2), samples]) / samples
