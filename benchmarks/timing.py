"""CPU time, measured so that a busy machine does not favour either side."""

import time
from collections.abc import Callable

_BATCH_S = 0.03  # long against the tick of the process clock, which is coarse on some systems


def cpu_seconds(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """The CPU time of one run of each call: the best of several batches, which take turns."""
    for call in calls:
        call()  # caches and lazy imports are not what is compared
    batches = [[_batch_seconds(call) for call in calls] for _ in range(rounds)]
    return [min(times) for times in zip(*batches, strict=True)]


def _batch_seconds(call: Callable[[], object]) -> float:
    start, runs = time.process_time(), 0
    while (elapsed := time.process_time() - start) < _BATCH_S:
        call()
        runs += 1
    return elapsed / runs
