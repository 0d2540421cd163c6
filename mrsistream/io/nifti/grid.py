"""The spatial dimensions of a NIfTI-MRS array to a transient for each cell and repeat, and back."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mrsistream.io.nifti.header import OWN_KEY, Keys, own_keys
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Transient


def spread(
    transients: Sequence[Transient], grid: tuple[int, int, int], keys: Keys
) -> tuple[ComplexArray, list[str], Keys]:
    """Samples (repeats, conditions, x, y, z, coils, points), the conditions, and the keys.

    What was not sampled is zero. Unless the transients fill the array in its own order, the keys say
    where each one lies.
    """
    conditions = list(dict.fromkeys(transient.condition or "" for transient in transients))
    seen: Counter[tuple[int, ...]] = Counter()
    places = []
    for index, transient in enumerate(transients):
        cell = transient.cell
        if cell is None or not all(0 <= at < size for at, size in zip(cell, grid, strict=True)):
            raise InputError(f"cell: transient {index} has {cell}, which is not in the grid {grid}")
        place = (conditions.index(transient.condition or ""), *cell)
        places.append((seen[place], *place))
        seen[place] += 1
    shape = (max(seen.values()), len(conditions), *grid)
    slots = np.ravel_multi_index(tuple(np.transpose(places)), shape).tolist()
    samples = np.zeros((math.prod(shape), *transients[0].samples.shape), np.complex64)
    for slot, transient in zip(slots, transients, strict=True):
        samples[slot] = transient.samples
    if slots != list(range(len(samples))):
        keys = {**keys, OWN_KEY: {**keys[OWN_KEY], "Slots": slots, "SlotCount": len(samples)}}
    return samples.reshape(*shape, *samples.shape[1:]), conditions, keys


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
