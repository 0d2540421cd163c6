"""Alignment and screening against the truth, on closed-form scans over many seeds."""

import sys
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.synthetic import ACETATE_LACTATE, FAULTS, WATER, Recipe, scatter_faults, synthesise
from mrsistream.averaging.averager import average_scan

CASES = {
    "brain, SNR 12": Recipe(),
    "unstable water, 30 times NAA": Recipe(water=30),
    "water and unstable lipid": Recipe(water=30, lipid=3),
    "30 Hz of drift at 1.5 T, water": Recipe(
        water=30, drift_hz=30, f0_mhz=63.9, linewidth_hz=4, dwell_s=1e-3, points=1024
    ),
    "SNR 5, water, lipid, 30 Hz": Recipe(snr=5, water=10, lipid=1, drift_hz=30),
    "7 T, water": Recipe(water=30, f0_mhz=297.2, linewidth_hz=13, dwell_s=2.5e-4, jitter_hz=3),
    "1 Hz phantom, no NAA": Recipe(ACETATE_LACTATE, linewidth_hz=1, snr=20, water=10, jitter_hz=0.2),
    "unsuppressed water": Recipe(WATER, snr=3000),
    "8 coils, no reference": Recipe(water=10, coils=8),
}


@dataclass(frozen=True)
class Accuracy:
    error_over_bound: float
    """RMS frequency error of the good transients, over the Cramer-Rao bound."""
    caught: float
    named_rightly: float
    falsely_rejected: float
    snr_over_ideal: float
    """The mean, against averaging exactly the good transients with their true offsets and weights."""


def measure(recipe: Recipe, seeds: range, bad_fraction: float) -> Accuracy:
    errors, caught, named, false, snr = [], [], [], [], []
    for seed in seeds:
        faults = scatter_faults(recipe.transients, bad_fraction, seed)
        truth = synthesise(replace(recipe, faults=faults), seed)
        result = average_scan(truth.scan)
        good = [index for index in range(recipe.transients) if index not in faults]
        error_hz = [result.verdicts[i].frequency_offset_hz - truth.frequency_hz[i] for i in good]
        errors.append(np.var(error_hz, ddof=1) / truth.frequency_bound_hz**2)
        caught += [not result.verdicts[index].accepted for index in faults]
        named += [result.verdicts[index].reason == FAULTS[fault] for index, fault in faults.items()]
        false += [not result.verdicts[index].accepted for index in good]
        snr.append(
            truth.matched_snr(result.averages[None].screened) / truth.matched_snr(truth.ideal_average(good))
        )
    return Accuracy(
        np.sqrt(np.mean(errors)), *(np.mean(v) if v else np.nan for v in (caught, named, false, snr))
    )


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 24)
    print(f"{len(seeds)} seeds of 64 transients each; a/b is with none and with 30% of them bad\n")
    print("| Case | Frequency error / bound | Caught | Named rightly | Clean ones rejected | SNR / ideal |")
    print("|---|---|---|---|---|---|")
    for name, recipe in CASES.items():
        a, b = measure(recipe, seeds, 0), measure(recipe, seeds, 0.3)
        print(
            f"| {name} | {a.error_over_bound:.2f} / {b.error_over_bound:.2f} | {b.caught:.1%} "
            f"| {b.named_rightly:.1%} | {a.falsely_rejected:.2%} / {b.falsely_rejected:.2%} "
            f"| {a.snr_over_ideal:.3f} / {b.snr_over_ideal:.3f} |",
            flush=True,
        )
