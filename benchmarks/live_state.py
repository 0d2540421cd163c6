"""False alarms and delays of the live state, on closed-form scans and the virtual scanner."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.synthetic import Recipe, synthesise
from mrsistream import Scan
from mrsistream.assess.assessment import Status
from mrsistream.assess.assessor import Assessor
from mrsistream.scanner.virtual import VirtualScanner

ONSET, TRANSIENTS = 23, 40


def closed_form(**choices: object) -> Callable[[int], Scan]:
    recipe = replace(Recipe(water=10, transients=TRANSIENTS), **choices)
    return lambda seed: synthesise(recipe, seed).scan


@cache
def _scanner() -> VirtualScanner:
    return VirtualScanner("press", "head", {"coils": 2, "transients": TRANSIENTS})


def head(*artefacts: str) -> Callable[[int], Scan]:
    return lambda seed: _scanner().acquire(list(artefacts), seed=seed).scan()


CASES = {  # each with the transient at which its trouble starts
    "clean, SNR 12": (closed_form(), None),
    "clean, SNR 5": (closed_form(snr=5), None),
    "clean, SNR 2": (closed_form(snr=2), None),
    "clean head, breathing": (head("breathing"), None),
    "one transient 2 to 4 times as wide, SNR 12": (closed_form(faults={ONSET: "broad"}), ONSET),
    "the same, SNR 5": (closed_form(faults={ONSET: "broad"}, snr=5), ONSET),
    "lines of 0.15 ppm, SNR 12": (closed_form(linewidth_hz=18.5), 0),
    "signal lost": (closed_form(faults={ONSET: "dropout"}), ONSET),
    "no signal at all": (closed_form(snr=1e-3), 0),
    "head: motion": (head(f"motion:at={ONSET}"), ONSET),
    "head: bad shim": (head("bad-shim"), 0),
    "head: lipid": (head(f"lipid:start={ONSET}"), ONSET),
    "head: poor suppression": (head(f"poor-water:start={ONSET}"), ONSET),
}


def follow(scan: Scan) -> list[Status]:
    assessor = Assessor(scan.header)
    return [assessor.status for transient in scan.transients if assessor.add(transient)]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 12)
    print(f"{len(seeds)} seeds of {TRANSIENTS} transients\n")
    print(
        "| Case | Healthy transients in watch / stop | Noticed | Delay: median, longest |\n|---|---|---|---|"
    )
    for name, (make, onset) in CASES.items():
        states = np.array([[status.state for status in follow(make(seed))] for seed in seeds])
        healthy, alarms = states[:, :onset], states[:, onset:] != "good"
        false = (
            f"{np.mean(healthy == 'watch'):.1%} / {np.mean(healthy == 'stop'):.1%}" if healthy.size else ""
        )
        delays = alarms.argmax(axis=1)[alarms.any(axis=1)]
        noticed = "" if onset is None else f"{delays.size} of {len(seeds)}"
        delay = f"{np.median(delays):g}, {delays.max()}" if noticed and delays.size else ""
        print(f"| {name} | {false} | {noticed} | {delay} |", flush=True)
