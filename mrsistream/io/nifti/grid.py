"""The spatial dimensions of a NIfTI-MRS array to a transient for each cell and repeat, and back."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from mrsistream.io.nifti.header import Keys, own_keys
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Transient


def cell_indices(transients: Sequence[Transient], grid: tuple[int, int, int]) -> list[int]:
    """Counted with z fastest."""
    indices = []
    for index, transient in enumerate(transients):
        cell = transient.cell
        if cell is None or not all(0 <= at < size for at, size in zip(cell, grid, strict=True)):
            raise InputError(f"cell: transient {index} has {cell}, which is not in the grid {grid}")
        indices.append((cell[0] * grid[1] + cell[1]) * grid[2] + cell[2])
    return indices


def planes_of(labels: Sequence[Hashable], cells: Sequence[int]) -> tuple[list[int], list[int]]:
    """The first transient of each plane, and the plane of each transient.

    A plane holds transients of one label, and each cell at most once.
    """
    visits: Counter[Hashable] = Counter()
    numbers: dict[Hashable, int] = {}
    firsts, planes = [], []
    for index, (label, cell) in enumerate(zip(labels, cells, strict=True)):
        plane = label, visits[label, cell]
        visits[label, cell] += 1
        if plane not in numbers:
            numbers[plane] = len(numbers)
            firsts.append(index)
        planes.append(numbers[plane])
    return firsts, planes


def sampled_slots(rows: ComplexArray, keys: Keys, k_space: bool) -> Sequence[int]:
    """Which of the rows (slots, coils, points) are transients, in the order of their acquisition."""
    own = own_keys(keys)
    slots = own.get("Slots") if own.get("SlotCount") == len(rows) else None
    if slots is None and not k_space:
        return range(len(rows))
    filled: list[int] = np.flatnonzero(rows.any(axis=(1, 2))).tolist()
    # Another program may have filled the gaps or moved the samples, and left our list as it was.
    if slots is not None and set(filled) <= set(slots) <= set(range(len(rows))):
        return list(slots)
    return filled if k_space else range(len(rows))
