"""How far a little added noise and a turn of phase move the width and height of a real scan's peak."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.known_lines import noise
from mrsistream import open_scan
from mrsistream.averaging.averager import average_scan
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options

ADDED_NOISE = 0.25
"""Of the noise that is there."""


def spread_percent(path: Path, seeds: int) -> np.ndarray:
    """The SDs of width and height. The noise is added to the finished average, which is finished again."""
    result = average_scan(open_scan(path))
    header, finished = result.header, result.finished
    fid = finished.fids.get("OFF", next(iter(finished.fids.values())))
    found = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        noisy = fid + (fid != 0) * noise(header, ADDED_NOISE * finished.peak.noise_sd, rng)
        peak = finish({None: noisy * np.exp(2j * np.pi * rng.random())}, None, None, header, Options()).peak
        found.append((peak.linewidth_hz, peak.height))
    return 100 * np.std(found, axis=0, ddof=1) / np.mean(found, axis=0)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print("{}: width {:.1f}%, height {:.1f}%".format(name, *spread_percent(Path(name), seeds=20)))
