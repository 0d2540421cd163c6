"""A set of coupled protons, as the density-matrix engine takes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError

MAX_SPINS = 10
"""Coupled protons in one system. Each further one takes about eight times as long."""


@dataclass(frozen=True)
class SpinSystem:
    shifts_ppm: tuple[float, ...]
    j_hz: tuple[tuple[float, ...], ...]
    """Symmetric, with zeros on the diagonal."""
    multiplicity: float = 1.0
    """How many such systems there are in a molecule."""
    t1_s: float = math.inf
    t2_s: float = math.inf
    offsets_hz: tuple[float, ...] | None = None
    """Added to each proton's frequency, as by a coupled 14N or 31P in one of its states."""

    def __post_init__(self) -> None:
        count = len(self.shifts_ppm)
        if count > MAX_SPINS:
            raise InputError(f"{count} coupled protons are too many to simulate: the limit is {MAX_SPINS}")
        if len(self.j_hz) != count or any(len(row) != count for row in self.j_hz):
            raise InputError(f"j_hz: must be {count} by {count}, as there are {count} shifts")
        if not np.array_equal(self.j_hz, np.transpose(self.j_hz)):
            raise InputError("j_hz: must be symmetric")


def coupled_groups(j_hz: FloatArray, spins: Sequence[int]) -> list[list[int]]:
    """The groups among `spins` that no coupling joins.

    By a matrix power, as the engine asks this of many tiny tables, where scipy's graph search is slow.
    """
    reach = (j_hz[spins][:, spins] != 0) | np.eye(len(spins), dtype=bool)
    reach = np.linalg.matrix_power(reach, len(spins))
    return [list(group) for group in sorted({tuple(compress(spins, row)) for row in reach.tolist()})]
