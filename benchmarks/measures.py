"""Linewidth and SNR against closed-form truth over many seeds, and the CPU time that finishing takes."""

import sys
import time

import numpy as np

from benchmarks.known_lines import CASES, Case
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options

SNRS = (20, 100)


def errors_percent(case: Case, snr: float, seeds: int) -> np.ndarray:
    """(found, 2): the errors of width and SNR, for the seeds in which NAA was found."""
    peaks = [
        finish({None: case.average(snr, seed)}, None, None, case.header, Options()).peak
        for seed in range(seeds)
    ]
    found = [
        (peak.linewidth_hz, peak.snr) for peak in peaks if peak and peak.name == "NAA" and peak.linewidth_hz
    ]
    return 100 * (np.reshape(found, (-1, 2)) / (case.width_hz, snr) - 1)


def main(seeds: int) -> None:
    print(f"Error in %, mean ± SD over {seeds} seeds")
    print(
        f"{'':26}" + "".join(f"{f'{name} at SNR {snr}':>18}" for snr in SNRS for name in ("width", "SNR")),
        "missed",
    )
    start = time.process_time()
    for name, case in CASES.items():
        errors = [errors_percent(case, snr, seeds) for snr in SNRS]
        cells = [f"{column.mean():+.1f} ± {column.std():.1f}" for table in errors for column in table.T]
        missed = sum(seeds - len(table) for table in errors)
        print(f"{name:26}" + "".join(f"{cell:>18}" for cell in cells), f"{missed:6}", flush=True)
    each_ms = 1e3 * (time.process_time() - start) / (len(CASES) * len(SNRS) * seeds)
    print(f"{each_ms:.0f} ms of CPU time to make and finish one average")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
