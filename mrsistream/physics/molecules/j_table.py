"""The ways in which people write a J table, all turned into one symmetric matrix."""

from collections.abc import Sequence

import numpy as np

from mrsistream.model.arrays import FloatArray

Rows = Sequence[Sequence[float | str]]


def coupling_matrix(rows: Rows, labels: Sequence[str]) -> FloatArray:
    """From [label, label, Hz] pairs, a square table or a triangle. ValueError if it contradicts itself."""
    if any(isinstance(cell, str) for row in rows for cell in row):
        return _from_pairs(rows, labels)
    table = _square(rows, len(labels))
    if table.diagonal().any():
        raise ValueError("j_hz: the diagonal must be 0; in a list of pairs, put the labels in quotes")
    # A table that gives each pair once may give it on either side. One that repeats a pair is symmetric.
    if not np.any((table != 0) & (table.T != 0)):
        return table + table.T
    if np.any(table != table.T):
        one, other = np.argwhere(table != table.T)[0]
        raise _contradiction(labels[one], labels[other], table[one, other], table[other, one])
    return table


def _from_pairs(rows: Rows, labels: Sequence[str]) -> FloatArray:
    table = np.full((len(labels), len(labels)), np.nan)
    for row in rows:
        if [isinstance(cell, str) for cell in row] != [True, True, False]:
            raise ValueError(f'j_hz: a pair is ["label", "label", Hz], not {list(row)!r:.60}')
        first, second, j_hz = str(row[0]), str(row[1]), float(row[2])
        for label in (first, second):
            if label not in labels:
                raise ValueError(f"j_hz: no proton is labelled {label!r}; there are {', '.join(labels)}")
        if first == second:
            raise ValueError(f"j_hz: proton {first} cannot couple to itself")
        one, other = labels.index(first), labels.index(second)
        if not np.isnan(table[one, other]) and table[one, other] != j_hz:
            raise _contradiction(first, second, table[one, other], j_hz)
        table[one, other] = table[other, one] = j_hz
    table[np.isnan(table)] = 0
    return table


def _square(rows: Rows, count: int) -> FloatArray:
    """Short rows are a triangle, with or without its diagonal: the upper one if they shrink."""
    table = np.zeros((count, count))
    rows = [row for row in rows if row]
    lengths = [len(row) for row in rows]
    rising = list(range(1, len(rows) + 1))
    if lengths == [count] * count or (len(rows) in (0, count - 1, count) and lengths == rising[::-1]):
        for index, row in enumerate(rows):
            table[index, count - len(row) :] = row
    elif len(rows) in (count - 1, count) and lengths == rising:
        for index, row in enumerate(rows, start=count - len(rows)):
            table[index, : len(row)] = row
    else:
        raise ValueError(
            f"j_hz: {count} shifts need a {count} by {count} table, a triangle or pairs of labels"
        )
    return table


def _contradiction(first: str, second: str, one_hz: float, other_hz: float) -> ValueError:
    return ValueError(f"j_hz: protons {first} and {second} couple by both {one_hz:g} and {other_hz:g} Hz")
