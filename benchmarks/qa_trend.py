"""False alarms and power of `qa trend`, on made series of a protocol with five checks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from mrsistream.qa.history.changes import LEAST_VALUES, find_changes
from mrsistream.qa.history.trend import FALSE_ALARMS

CHECKS, RUNS = 5, 30
_Floats = NDArray[np.float64]


def kinds(values: _Floats) -> set[str]:
    return {change.kind for change in find_changes(values, FALSE_ALARMS / CHECKS).changes}


def main() -> None:
    random = np.random.default_rng(0)

    def false_alarms(name: str, scanners: _Floats, flagged: Callable[[_Floats], object] = kinds) -> None:
        count = sum(any(map(flagged, checks)) for checks in scanners)
        print(f"{name}: {count} of {len(scanners)} steady scanners flagged")

    for runs in (10, 30, 100):
        false_alarms(f"Gaussian, {runs} runs", random.normal(size=(1000, CHECKS, runs)))
    noise = random.normal(size=(300, CHECKS, RUNS))
    false_alarms("log-normal, 20% scatter", np.exp(0.2 * noise))
    false_alarms("correlation 0.3 from run to run", lfilter([1], [1, -0.3], noise))
    looks = range(LEAST_VALUES, RUNS + 1)
    false_alarms("a look after every run", noise[:150], lambda values: any(kinds(values[:n]) for n in looks))

    order = np.arange(RUNS)
    shapes = {"step": order >= RUNS - 10, "drift": order / (RUNS - 1), "outlier": order == RUNS - 1}
    for name, shape in shapes.items():
        for size in (2, 3, 4, 6):
            found = [kinds(size * shape + values) for values in noise[:, 0]]
            flagged, named = (
                np.mean([bool(each) for each in found]),
                np.mean([name in each for each in found]),
            )
            print(f"{name} of {size} SD: {flagged:.0%} flagged, {named:.0%} under that name")


if __name__ == "__main__":
    main()
