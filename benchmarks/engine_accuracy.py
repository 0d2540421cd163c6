"""The error of the default accuracy, over molecules, sequences, fields and pulse lengths drawn at random.

The truth is the engine itself at a hundredth of the tolerance, where the tests hold it to a plain oracle.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.cases import error, read_case
from mrsistream.physics.density import simulate_fid
from mrsistream.physics.events import Delay, Event, ShapedPulse
from mrsistream.physics.grid import Grid

SIMULATION = Path(__file__).resolve().parents[2] / "shared" / "simulation"


def stretched(event: Event, factor: float) -> Event:
    if isinstance(event, ShapedPulse):
        gradient = tuple(part / factor for part in event.gradient_hz_per_mm)
        return ShapedPulse(event.rf_hz / factor, event.dwell_s * factor, gradient)
    return Delay(event.duration_s * factor) if isinstance(event, Delay) else event


if __name__ == "__main__":
    if not SIMULATION.is_dir():
        print("Skipped: needs the case files in ../shared/simulation")
        sys.exit()
    read = {
        path.stem: read_case(json.loads(path.read_text())) for path in sorted(SIMULATION.glob("*/s*.json"))
    }
    molecules = [
        case[1]
        for name, case in read.items()
        if "std_PRESS" in name and max(len(one.shifts_ppm) for one in case[1]) > 1
    ]
    experiments = [case[0] for name, case in read.items() if name.startswith("shaped")]
    rng, errors = np.random.default_rng(1), []
    for _ in range(120):
        experiment, factor = experiments[rng.integers(len(experiments))], rng.uniform(0.6, 2)
        events = tuple(stretched(event, factor) for event in experiment.events)
        experiment = replace(experiment, f0_mhz=rng.choice([63.9, 127.7, 297.2, 400.0]), events=events)
        case = experiment, molecules[rng.integers(len(molecules))], Grid.midpoints((40, 40, 40), 12)
        errors.append(error(simulate_fid(*case), simulate_fid(*case, tolerance=1e-5)))
    median, most, worst = np.percentile(errors, [50, 95, 100])
    print(
        f"{len(errors)} cases, error over the FID's maximum: "
        f"median {median:.1e}, 95% under {most:.1e}, worst {worst:.1e}"
    )
