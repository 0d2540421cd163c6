"""How often each of the fit's three errors covers the truth, and what motion does to them.

The scans are sums of the basis set's own FIDs, so the true amplitudes are known exactly. They go through
the averager with drift, an unstable water line and eddy currents.
"""

import sys
from collections.abc import Callable
from functools import cache

import numpy as np

from mrsistream.averaging.averager import average_scan
from mrsistream.fit.basis import basis_for
from mrsistream.fit.options import FitOptions
from mrsistream.fit.quantify import Errors
from mrsistream.fit.quest import Model
from mrsistream.fit.resampling import experimental_errors, output_noise, scatter_of
from mrsistream.fit.result import Fit
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import Scan, ScanHeader, Transient

HEADER = ScanHeader(f0_mhz=123.25, dwell_s=1e-3, points=512, te_ms=30, tr_ms=2000, sequence="press")
BRAIN_MM = {"NAA": 10, "NAAG": 1.5, "Cr": 4, "PCr": 4, "GPC": 1.2, "PCh": 0.6, "mIns": 6, "Glu": 10, "Gln": 3}
JUDGED = ("tNAA", "tCr", "tCho", "mIns", "Glx")
SNR = 30
TIME_S = time_axis_s(HEADER.points, HEADER.dwell_s)


@cache
def setting() -> tuple[Model, np.ndarray, float]:
    """The model, the noiseless FID, and the noise SD that gives `SNR`."""
    basis = basis_for(HEADER, molecules=list(BRAIN_MM))[0]
    fid = np.array([BRAIN_MM[name] for name in basis.names]) @ basis.fids
    fid = fid * np.exp(-np.pi * 3 * TIME_S - (np.pi * 4 * TIME_S) ** 2 / (4 * np.log(2)))
    height = np.fft.fft(fid, 8 * fid.size).real.max() - fid[0].real / 2
    return Model(basis, HEADER, FitOptions(macromolecules=False)), fid, height / SNR / np.sqrt(fid.size)


def noisy(count: int, rng: np.random.Generator) -> np.ndarray:
    return setting()[2] * np.sqrt(count) * (rng.standard_normal((count, HEADER.points, 2)) @ [1, 1j])


def scan(count: int, seed: int, motion: float, snr: float) -> Scan:
    """A transient loses up to `motion` of its signal, mostly far less, and widens 1 Hz for each tenth."""
    rng, fid = np.random.default_rng(seed), setting()[1]
    noise = noisy(count, rng) * SNR / snr
    eddy = np.exp(1j * (1 + 0.8 * np.exp(-TIME_S / 0.05)))
    water = abs(fid[0]) * np.exp(-np.pi * 7 * TIME_S)
    drift = np.exp(2j * np.pi * np.outer(np.linspace(0, 4, count), TIME_S))
    signal = (fid + water * (3 + rng.normal(0, 0.5, (count, 2)) @ [1, 1j])[:, None]) * eddy * drift
    moved = motion * rng.random((count, 1)) ** 2
    signal *= (1 - moved) * np.exp(-10 * np.pi * moved * TIME_S)
    return Scan(HEADER, (Transient(1000 * water * eddy, "reference"), *map(Transient, signal + noise)))


def row(fit: Fit, errors: Callable[[str], Errors]) -> list[list[float]]:
    """For each judged name: the miss, the bound, the bootstrap and ER-ARSOS."""
    truth = np.array([BRAIN_MM.get(name, 0) for name in fit.names])
    return [[fit.amplitude(n) - truth @ fit.weights(n), fit.crlb(n), *errors(n)] for n in JUDGED]


def aligned_trial(count: int, seed: int) -> list[list[float]]:
    """Noise alone, without the averager."""
    model, fid, _ = setting()
    fids = fid + noisy(count, np.random.default_rng([count, seed]))
    fit = model.fit(fids.mean(axis=0))
    scatter = scatter_of(model, fit, fids, seed)
    return row(fit, lambda name: scatter.errors(fit.weights(name)))


def whole_trial(count: int, seed: int, motion: float = 0, snr: float = SNR) -> list[list[float]]:
    model, result = setting()[0], average_scan(scan(count, seed, motion, snr))
    fit = model.fit(result.fid)
    return row(fit, experimental_errors(model, fit, result, seed).get)


def coverage(trials: np.ndarray) -> str:
    covered = (np.abs(trials[..., :1]) <= trials[..., 1:]).mean(axis=(0, 1))
    return " | ".join(f"{share:.1%}" for share in covered)


def print_coverage(seeds: range) -> None:
    print(f"{len(seeds)} scans a row at SNR {SNR}; {', '.join(JUDGED)} together\n")
    print("| Scan | Freedom of ER-ARSOS | CRLB | Bootstrap | ER-ARSOS |\n|---|---|---|---|---|")
    for count in (8, 17, 64, 128):
        trials = np.array([aligned_trial(count, seed) for seed in seeds])
        print(f"| Noise alone, N = {count} | {output_noise(count)[1]:.1f} | {coverage(trials)} |", flush=True)
    still = np.array([whole_trial(32, seed) for seed in seeds])
    print(f"| Through the averager, N = 32 | {output_noise(32)[1]:.1f} | {coverage(still)} |", flush=True)


def print_growth(seeds: range) -> None:
    print(f"\n| Error with motion over that without, {len(seeds)} scans | CRLB | Bootstrap | ER-ARSOS |")
    print("|---|---|---|---|")
    for snr in (SNR, 100):
        errors = {
            motion: np.mean([whole_trial(32, seed, motion, snr) for seed in seeds], axis=0)[:, 1:]
            for motion in (0, 0.3, 0.6)
        }
        for motion in (0.3, 0.6):
            growth = " | ".join(f"{factor:.2f}" for factor in (errors[motion] / errors[0])[0])
            print(f"| {JUDGED[0]}, SNR {snr}, up to {motion:.0%} lost | {growth} |", flush=True)


if __name__ == "__main__":
    scans = int(sys.argv[1]) if sys.argv[1:] else 150
    print_coverage(range(scans))
    print_growth(range(max(scans // 3, 1)))
