"""How often the scheme of rows without labels or names is told rightly, under noise, drift and motion."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.synthetic import BRAIN, Recipe, line, scatter_faults, synthesise
from mrsistream import Scan, ScanHeader, Transient
from mrsistream.averaging.averager import average_scan

SEEDS = 200
KINDS = {
    "plain": "repeats",
    "plain, a third faulty": "repeats",
    "plain, phase-cycled lipid": "repeats",
    "MEGA": "edited",
    "MEGA in blocks": "edited",
    "HERMES": "edited",  # for GABA; only a name or a flag tells of the second pulse
    "metabolite-cycled": "metabolite-cycled",
    "add-subtract": "series",  # groups that nothing explains, unless the outer signal is broad and weak
    "echo times in turn": "series",
    "echo times in blocks": "series",
    "inversion times": "series",
}
_BASE = Recipe(points=1024)
_TIME_S = np.arange(_BASE.points) * _BASE.dwell_s


@dataclass(frozen=True)
class Subject:
    width_hz: float

    def lines(self, naa: float = 1.0, extra_hz: float = 0.0) -> np.ndarray:
        return sum(
            size
            * (naa if ppm == 2.01 else 1)
            * line(_BASE, ppm, self.width_hz + extra_hz + wide * _BASE.f0_mhz)
            for ppm, size, wide in BRAIN
        )

    def water(self, size: float) -> np.ndarray:
        return size * line(_BASE, 4.65, self.width_hz)


def _steps(name: str, subject: Subject, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The shots of one cycle, without noise."""
    off, water = subject.lines(), subject.water(rng.uniform(0, 20))
    on = subject.lines(naa=rng.uniform(0, 0.2)) + 0.15 * line(_BASE, 3.01, 15)
    lipid = rng.uniform(2, 20) * np.exp(2j * np.pi * rng.random()) * line(_BASE, 1.3, 25)
    outer = rng.uniform(1, 4) * subject.lines(extra_hz=rng.uniform(8, 25)) + lipid
    decays = np.exp(-np.array([30, 80, 144, 288]) / rng.uniform(150, 350))
    block = int(rng.choice([2, 4, 8, count // 2]))
    steps = {
        "plain, phase-cycled lipid": [off + water + lipid * 1j**step for step in range(4)],
        "MEGA": [off + water, (on + water) * rng.choice([-1, 1])],
        "MEGA in blocks": [off + water] * block + [on + water] * block,
        "HERMES": list(rng.permutation([on, on + water, off, off + water])),
        "metabolite-cycled": [subject.water(3000) + sign * off for sign in (1, -1)],
        "add-subtract": [outer + water + sign * off for sign in (1, -1)],
        "echo times in turn": [size * (off + water) / decays[0] for size in decays],
        "echo times in blocks": [size * (off + water) / decays[0] for size in np.repeat(decays, count // 4)],
        "inversion times": [size * off + water for size in np.repeat([-0.9, -0.3, 0.4, 1], count // 4)],
    }
    return steps.get(name, [off + water])


def make(name: str, seed: int) -> Scan:
    """The SNR of one transient is from 5 to 100. Every scan drifts, and every other one has a movement."""
    rng = np.random.default_rng([seed, list(KINDS).index(name)])
    count, snr = int(rng.choice([16, 32, 48, 64])), 5.0 if seed % 4 == 0 else 5 * 20 ** rng.random()
    subject, drift_hz = Subject(rng.uniform(3, 9)), rng.uniform(-15, 15)
    if name == "plain, a third faulty":
        recipe = replace(
            _BASE, snr=snr, transients=count, linewidth_hz=subject.width_hz, drift_hz=drift_hz, water=5
        )
        return synthesise(replace(recipe, faults=scatter_faults(count, 0.3, seed)), seed).scan
    steps = _steps(name, subject, count, rng)
    fids = np.array([steps[index % len(steps)] for index in range(count)])
    frequency_hz, phase_rad = (
        np.linspace(0, drift_hz, count) + rng.normal(size=count),
        rng.normal(0, 0.15, count),
    )
    if seed % 2:
        start = int(rng.choice([count // 2, count // 4, rng.integers(2, count - 2)]))
        moved = slice(start, rng.choice([count, start + rng.integers(1, 9), 2 * start]))
        fids[moved] *= rng.uniform(0.8, 1.1) * np.exp(-np.pi * rng.uniform(0, 10) * _TIME_S)
        fids[moved] += rng.uniform(0, 5) * np.exp(2j * np.pi * rng.random()) * line(_BASE, 1.3, 25)
        frequency_hz[moved] += rng.uniform(-8, 8)
        phase_rad[moved] += rng.uniform(-1, 1)
    fids *= np.exp(
        -1j * (2 * np.pi * np.outer(frequency_hz, _TIME_S) + phase_rad[:, None] + rng.uniform(0, 7))
    )
    noise_sd = subject.water(1).real.sum() / snr / np.sqrt(_BASE.points)
    fids += rng.normal(0, noise_sd, (*fids.shape, 2)) @ [1, 1j]
    return Scan(
        ScanHeader(f0_mhz=_BASE.f0_mhz, dwell_s=_BASE.dwell_s, points=_BASE.points), map(Transient, fids)
    )


def outcome(name: str, seed: int) -> str:
    result = average_scan(make(name, seed))
    kind = result.summary()["scheme"]["kind"]
    if kind != "repeats":
        return "as expected" if kind == KINDS[name] else "split otherwise"
    if KINDS[name] == "repeats":
        return "as expected"
    return (
        "repeats, with a finding"
        if any(one.code == "scheme" or one.state != "good" for one in result.findings)
        else "repeats, in silence"
    )


def main() -> None:
    columns = ("as expected", "split otherwise", "repeats, with a finding", "repeats, in silence")
    print(f"| Scan, {SEEDS} seeds | Expected | {' | '.join(columns)} |")
    for name, kind in KINDS.items():
        counts = Counter(outcome(name, seed) for seed in range(2000, 2000 + SEEDS))
        print(f"| {name} | `{kind}` | {' | '.join(str(counts[one]) for one in columns)} |", flush=True)


if __name__ == "__main__":
    main()
