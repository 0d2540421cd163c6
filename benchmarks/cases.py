"""Run case files through the density-matrix engine, at its default accuracy and with no cache.

    python -m benchmarks.cases --out DIR CASE.json...

Each FID goes to DIR/<stem>.npy. Where a case has a reference beside it, the error is printed.
"""

import argparse
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mrsistream.physics.density import simulate_fid
from mrsistream.physics.events import (
    ZERO,
    Acquisition,
    CoherenceFilter,
    Delay,
    Event,
    Experiment,
    Gradient,
    IdealPulse,
    ShapedPulse,
)
from mrsistream.physics.grid import Grid
from mrsistream.physics.spins import SpinSystem

Json = dict[str, Any]


def _events(event: Json) -> list[Event]:
    match event["type"]:
        case "ideal_pulse":
            return [IdealPulse(event["flip_deg"], event["phase_rad"])]
        case "shaped_pulse":
            rf_hz = np.array(event["amp_hz"]) * np.exp(1j * np.array(event["phase_rad"]))
            return [ShapedPulse(rf_hz, event["dwell_s"], tuple(event.get("gradient_hz_per_mm") or ZERO))]
        case "delay":
            return [
                Gradient(tuple(event.get("gradient_area_cycles_per_mm") or ZERO)),
                Delay(event["duration_s"]),
            ]
        case "coherence_filter":
            return [CoherenceFilter(tuple(event["keep"]))]
    raise ValueError(f"unknown type of event: {event['type']}")


def read_case(case: Json) -> tuple[Experiment, list[SpinSystem], Grid | None]:
    taken = case["acquisition"]
    acquisition = Acquisition(
        taken["points"],
        taken["dwell_s"],
        taken["receiver_ppm"],
        taken["phase_rad"],
        taken["lorentzian_fwhm_hz"],
    )
    events = tuple(played for event in case["events"] for played in _events(event))
    systems = [
        SpinSystem(tuple(part["shifts_ppm"]), tuple(map(tuple, part["j_hz"])), part["multiplicity"])
        for part in case["spin_system"]["subsystems"]
    ]
    spatial = case.get("spatial")
    grid = spatial and Grid(tuple(np.array(spatial["positions_mm"][axis], float) for axis in "xyz"))
    return Experiment(case["f0_mhz"], case["rf_carrier_ppm"], events, acquisition), systems, grid


def run_cases(cases: list[Json], jobs: int = 1) -> list[np.ndarray]:
    with threadpool_limits(1), ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(lambda case: simulate_fid(*read_case(case)), cases))


def error(fid: np.ndarray, reference: np.ndarray) -> float:
    return float(np.abs(fid - reference).max() / np.abs(reference).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+", type=Path, metavar="CASE.json")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR")
    parser.add_argument("--jobs", type=int, default=1, help="cases to run side by side")
    arguments = parser.parse_args()
    cases = [json.loads(path.read_text(encoding="utf-8-sig")) for path in arguments.cases]
    start = time.perf_counter()
    fids = run_cases(cases, arguments.jobs)
    elapsed_s = time.perf_counter() - start
    arguments.out.mkdir(parents=True, exist_ok=True)
    for path, fid in zip(arguments.cases, fids, strict=True):
        if path.with_suffix(".npy").exists():
            print(f"{path.stem}: error {error(fid, np.load(path.with_suffix('.npy'))):.1e}")
        np.save(arguments.out / f"{path.stem}.npy", fid)
    print(f"{len(cases)} cases in {elapsed_s:.2f} s")


if __name__ == "__main__":
    main()
