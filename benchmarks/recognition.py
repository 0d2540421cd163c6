"""How often recognition is right, unknown or wrong: `python -m benchmarks.recognition [SPECTRA]`."""

import sys
from collections import Counter

import numpy as np

from benchmarks.known_lines import acquired_height, line, noise
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options

BRAIN = {2.01: 1, 3.03: 0.65, 3.21: 0.45, 3.92: 0.35, 3.55: 0.2, 2.35: 0.15}
TUMOUR = {2.01: 0.25, 3.03: 0.4, 3.21: 1, 3.92: 0.2}
FAT = {0.89: 0.14, 1.3: 1, 1.59: 0.07, 2.03: 0.15, 2.25: 0.08, 2.77: 0.03, 5.31: 0.1}
MACROMOLECULES = {0.92: 1, 1.22: 0.4, 1.42: 0.6, 1.7: 0.5, 2.05: 1, 2.29: 0.5, 2.99: 0.5, 3.2: 0.2, 3.9: 0.5}
KINDS = {
    "brain": (BRAIN, ("brain", "tumour")),
    "brain under fat": (BRAIN, ("brain", "tumour", "creatine-choline")),
    "tumour under fat": (TUMOUR, ("brain", "tumour", "creatine-choline")),
    "macromolecules": ({}, ("macromolecules",)),
    "fat": ({}, ("fat", "fat-water")),
    "random lines": ({}, ()),
}
"""The metabolites of each, and the patterns that name them rightly."""


def at_field(f0_mhz: float) -> ScanHeader:
    return ScanHeader(f0_mhz=f0_mhz, dwell_s=1 / (16 * f0_mhz), points=2048 if f0_mhz < 250 else 4096)


HEADER = at_field(123.2)


def lines(
    heights: dict[float, float],
    width_hz: float,
    header: ScanHeader = HEADER,
    scale: float = 1,
    offset_ppm: float = 0,
) -> ComplexArray:
    """Lorentzians, each as tall as it says times `scale`."""
    unit = scale / acquired_height(line(header, 2, 1, width_hz))
    parts = [line(header, ppm + offset_ppm, unit * height, width_hz) for ppm, height in heights.items()]
    return np.sum(parts, axis=0) if parts else np.zeros(header.points, complex)


def outcome(kind: str, seed: int) -> str:
    rng = np.random.default_rng(seed)
    header = at_field(rng.choice([63.9, 123.2, 297.2, 599.4]))
    width_ppm, offset_ppm = rng.uniform(0.025, 0.1), rng.uniform(-0.1, 0.1)

    def varied(heights: dict[float, float], own_ppm: float, scale: float) -> ComplexArray:
        heights = {ppm: height * rng.lognormal(0, 0.25) for ppm, height in heights.items()}
        return lines(heights, (width_ppm + own_ppm) * header.f0_mhz, header, scale, offset_ppm)

    solutes, right = KINDS[kind]
    if kind == "random lines":
        solutes = {rng.uniform(0.5, 4.2): rng.uniform(0.2, 1) for _ in range(rng.integers(1, 7))}
    fid = varied(solutes, 0, 1) + varied({4.68: 1}, 0, rng.choice([0, 1, 5])) * np.exp(6.3j * rng.random())
    if kind.endswith("fat"):
        fid += varied(FAT, 0.1, rng.uniform(2, 10)) * np.exp(6.3j * rng.random())
    if kind == "macromolecules" or "brain" in kind:
        fid += varied(MACROMOLECULES, 0.08, 1 if kind == "macromolecules" else rng.uniform(0, 0.25))
    fid += noise(header, 1 / np.exp(rng.uniform(np.log(8), np.log(200))), rng)
    known = finish({None: fid}, None, None, header, Options()).recognition
    if known.pattern == "unknown" or (known.pattern == "fat" and "under fat" in kind):
        return "unknown"
    misplaced = bool(known.lines_ppm) and abs((known.offset_ppm or offset_ppm) - offset_ppm) > 0.05
    pattern = known.pattern.removesuffix("-phantom")
    return "right" if pattern in right and not misplaced and not known.points_before_echo else "wrong"


def main(count: int = 200) -> None:
    print("| Spectrum | Right | Unknown | Wrong |\n|---|---|---|---|")
    for kind in KINDS:
        found = Counter(outcome(kind, seed) for seed in range(count))
        print(f"| {kind} | {found['right']} | {found['unknown']} | {found['wrong']} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
