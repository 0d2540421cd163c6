"""From crushers to the coherence pathways that they let through."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.physics.events import CoherenceFilter, Crusher, Event, Pulse

MAX_PATHWAYS = 500
_MAX_STEPS = 200_000


def without_crushers(events: tuple[Event, ...], spins: int) -> list[tuple[Event, ...]]:
    """The events once for each pathway whose order times area sums to zero, with filters for crushers.

    The signals of the pathways add. `spins` is the highest order that there can be.
    """
    intervals = _intervals(events, spins)
    pathways = list(islice(_refocused(intervals), MAX_PATHWAYS + 1))
    if len(pathways) > MAX_PATHWAYS:
        raise InputError(f"the crushers leave over {MAX_PATHWAYS} pathways: add a coherence filter")
    played: list[tuple[Event, ...]] = []
    for orders in pathways:
        filters = {at: CoherenceFilter((order,)) for (at, _, _), order in zip(intervals, orders, strict=True)}
        replaced = (filters.get(at, event) for at, event in enumerate(events))
        played.append(tuple(event for event in replaced if not isinstance(event, Crusher)))
    return played


def _intervals(events: tuple[Event, ...], spins: int) -> list[tuple[int, FloatArray, set[int]]]:
    """Between each two pulses, if anything is crushed: the first crusher's place, the area, the orders."""
    pulses = [at for at, event in enumerate(events) if isinstance(event, Pulse)]
    found = []
    for start, stop in zip([0, *pulses], [*pulses, len(events)], strict=True):
        between = list(enumerate(events[start:stop], start))
        crushers = {at: event.area for at, event in between if isinstance(event, Crusher)}
        area = np.sum(list(crushers.values()), axis=0)
        if np.any(area):
            orders = {-1} if stop == len(events) else set(range(-spins, spins + 1))
            kept = (event.keep for _, event in between if isinstance(event, CoherenceFilter))
            found.append((min(crushers), area, orders.intersection(*kept)))
    return found


def _refocused(intervals: list[tuple[int, FloatArray, set[int]]]) -> Iterator[tuple[int, ...]]:
    reaches = [np.abs(area) * max(map(abs, orders), default=0) for _, area, orders in intervals]
    slack = 1e-9 * float(np.max(reaches, initial=0))
    still_possible = [np.sum(reaches[done:], axis=0) + slack for done in range(len(intervals) + 1)]
    stack: list[tuple[tuple[int, ...], FloatArray]] = [((), np.zeros(3))]
    for _ in range(_MAX_STEPS):
        if not stack:
            return
        chosen, winding = stack.pop()
        if np.any(np.abs(winding) > still_possible[len(chosen)]):
            continue
        if len(chosen) == len(intervals):
            yield chosen
        else:
            _, area, orders = intervals[len(chosen)]
            stack += [((*chosen, order), winding + order * area) for order in sorted(orders)]
    raise InputError("the crushers leave too many pathways to search: add a coherence filter")
