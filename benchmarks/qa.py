"""Phantom QA on the virtual scanner.

python -m benchmarks.qa [truth] [faults] [grids] [healthy] [NAME=SEEDS]
"""

import math
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from functools import cache

from benchmarks.qa_truth import recovery
from mrsistream.io.definitions import shipped
from mrsistream.qa.causes import likely_causes
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.record import Run
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import Planned, virtual_inputs
from mrsistream.qa.wording import quantity
from mrsistream.scanner.virtual import VirtualScanner

FAULTS: tuple[tuple[str, str, str, Sequence[float]], ...] = (
    # the cause, the protocol, the artefact, and its sizes from the mildest
    ("shim", "daily", "bad-shim:spread_hz={}", (1, 2, 4, 8, 16)),
    ("transmitter", "daily", "transmitter:scale={}", (0.98, 0.95, 0.9, 0.8, 0.7, 0.6)),
    ("receive coil", "daily", "dead-coil:coil=0,percent={}", (10, 25, 50, 100)),
    ("suppression", "daily", "poor-water:percent={}", (0.2, 0.5, 1, 2, 5)),
    ("drift", "daily", "drift:hz_per_min={}", (0.5, 1, 2, 4)),
    ("ghosts", "daily", "ghost:strength={}", (0.1, 0.2, 0.5, 1, 2)),
    ("gradient scale", "bovee", "gradient-scale:scale={}", (1.02, 1.04)),
    ("misplaced voxel", "bovee", "misplaced-voxel:shift_mm={}", (0.8, 1.2)),
)
GRID_FAULTS = (
    # the protocol, the check, and a setting (KEY=VALUE) or an artefact that changes it
    ("mrsi-psf", "width_x_ratio", "drift"),
    ("mrsi-psf", "stray_signal", "phase-jitter"),
    ("mrsi-uniformity", "uniformity", "coils=8"),
    ("mrsi-uniformity", "uniformity", "transmit=surface"),
    ("mrsi-uniformity", "ratio_uniformity", "b1_scale=0.7"),
    ("mrsi-uniformity", "box_y", "transmit=uniform"),
    ("mrsi-uniformity", "box_y", "coils=8"),
    ("mrsi-uniformity", "box_y", "b1_scale=0.7"),
    ("mrsi-uniformity", "displacement_y", "transmit=surface"),
    ("mrsi-linearity", "linearity", "clipping"),
    ("mrsi-linearity", "scatter", "clipping"),
    ("mrsi-edge", "edge_width", "motion"),
    ("mrsi-edge", "edge_position", "misplaced-voxel:4"),
)
_scanners: dict[Planned, VirtualScanner] = {}
_protocol = cache(load_protocol)


def virtual_run(name: str, artefacts: Sequence[str] = (), seed: int = 0, settings: Sequence[str] = ()) -> Run:
    protocol = _protocol(name)
    return run_protocol(protocol, virtual_inputs(protocol, settings, artefacts, seed, _scanners)).run


def faults() -> None:
    """The mildest size that is found in every seed, and the first cause that each seed names."""
    print(
        "| Fault | Protocol | Sizes tried | By the limits | Named | With a baseline | Named |\n"
        + "|---" * 7
        + "|"
    )
    baselines = {name: virtual_run(name, seed=1000) for name in {fault[1] for fault in FAULTS}}
    for cause, name, artefact, sizes in FAULTS:
        cells: dict[bool, str] = {}
        for size in sizes:
            runs = [
                virtual_run(name, [artefact.format(size)], seed)
                for seed in range(3 if name == "daily" else 1)
            ]
            for compared in {False, True} - cells.keys():
                named = [likely_causes(run, baselines[name] if compared else None) for run in runs]
                if all(
                    run.verdict in ("warning", "fail") or causes
                    for run, causes in zip(runs, named, strict=True)
                ):
                    first = sorted({causes[0].name if causes else "nothing" for causes in named})
                    cells[compared] = (
                        f"{size:g} | {'rightly' if first == [cause] else 'as ' + ' or '.join(first)}"
                    )
            if len(cells) == 2:
                break
        found = " | ".join(cells.get(compared, "missed | -") for compared in (False, True))
        tried = ", ".join(f"{size:g}" for size in sizes)
        print(f"| {cause}, `{artefact.format('')}` | `{name}` | {tried} | {found} |", flush=True)


def grids() -> None:
    """Each grid check on a healthy scanner, and after one change."""

    @cache
    def run(name: str, change: str = "") -> Run:
        _scanners.clear()  # a grid's is large
        changes = [change] if change else []
        return virtual_run(name, settings=changes) if "=" in change else virtual_run(name, changes)

    print("| Check | Healthy | Changed by | To | Status |\n" + "|---" * 5 + "|")
    for name, check_name, change in GRID_FAULTS:
        checks = [
            next(c for c in one.checks if c.name == check_name) for one in (run(name), run(name, change))
        ]
        before, after = ("-" if c.value is None else quantity(c.value, c.unit) for c in checks)
        flag = f"`--{'set' if '=' in change else 'artefact'} {change}`"
        print(f"| {checks[0].label} | {before} | {flag} | {after} | {checks[1].status} |", flush=True)


def healthy(seeds: dict[str, int]) -> None:
    print(
        "| Protocol | Passes | A cause named against a baseline | CPU s, cold | Not passed |\n"
        + "|---" * 5
        + "|"
    )
    for name, count in seeds.items():
        _scanners.clear()
        with tempfile.TemporaryDirectory() as folder:
            os.environ["MRSISTREAM_CACHE"] = folder
            start = time.process_time()
            baseline = virtual_run(name, seed=1000)
            cold_s = time.process_time() - start
            runs = [virtual_run(name, seed=seed) for seed in range(count)]
        passes = sum(run.verdict == "pass" for run in runs)
        alarms = sum(bool(likely_causes(run, baseline)) for run in runs)
        misses = Counter(c.name for run in runs for c in run.checks if c.status not in ("pass", "reported"))
        why = ", ".join(f"{check} {times}" for check, times in misses.items())
        print(f"| `{name}` | {passes} of {count} | {alarms} | {math.ceil(cold_s)} | {why} |", flush=True)


if __name__ == "__main__":
    words = sys.argv[1:] or ["truth", "faults", "grids", "healthy"]
    if "truth" in words:
        recovery()
    if "faults" in words:
        faults()
    if "grids" in words:
        grids()
    chosen = {name: int(count) for name, _, count in (word.partition("=") for word in words) if count}
    if chosen or "healthy" in words:
        healthy(chosen or {name: 20 if name.startswith("mrsi-") else 100 for name in shipped("qa")})
