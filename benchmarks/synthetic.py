"""Scans written down in closed form, with their truth. They owe nothing to the simulator."""

from dataclasses import dataclass, field

import numpy as np

from mrsistream.model.scan import Scan, ScanHeader, Transient

# (ppm, amplitude, extra width in ppm)
BRAIN = (
    (2.01, 1.0, 0), (3.03, 0.75, 0), (3.21, 0.55, 0), (3.92, 0.45, 0.01), (3.56, 0.35, 0.03),
    (2.35, 0.35, 0.05), (2.1, 0.3, 0.08), (2.6, 0.2, 0.04), (3.76, 0.4, 0.06), (0.92, 0.6, 0.2),
)  # fmt: skip
ACETATE_LACTATE = ((1.9, 1.0, 0), (1.28, 0.3, 0), (1.34, 0.3, 0))
WATER = ((4.65, 1.0, 0),)
FAULTS = {
    "broad": "broadened or weakened",
    "weak": "broadened or weakened",
    "lipid": "lipid",
    "ghost": "ghost echo",
    "spike": "spike",
    "dropout": "dropout",
}


@dataclass(frozen=True)
class Recipe:
    """Water and lipid are given as heights, relative to the first line's."""

    lines: tuple[tuple[float, float, float], ...] = BRAIN
    linewidth_hz: float = 6.0
    snr: float = 12.0
    transients: int = 64
    f0_mhz: float = 123.2
    dwell_s: float = 5e-4
    points: int = 2048
    coils: int = 1
    drift_hz: float = 8.0
    jitter_hz: float = 1.0
    jitter_deg: float = 8.0
    water: float = 0.0
    lipid: float = 0.0
    faults: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Synthetic:
    scan: Scan
    clean: np.ndarray
    """The lines alone, without noise or offsets."""
    noise_sd: float
    """Of the real part of a sample, after the best coil combination."""
    frequency_hz: np.ndarray
    phase_rad: np.ndarray
    weights: np.ndarray
    """The best coil weights."""

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(self.clean.size) * self.scan.header.dwell_s

    @property
    def frequency_bound_hz(self) -> float:
        """The Cramer-Rao bound for one transient of known shape and unknown phase."""
        energy = np.abs(self.clean) ** 2
        spread = energy @ (self.time_s - np.average(self.time_s, weights=energy)) ** 2
        return self.noise_sd / (2 * np.pi * np.sqrt(spread))

    def ideal_average(self, indices: list[int]) -> np.ndarray:
        """Those transients, combined with the true weights and aligned by their true offsets."""
        turn = np.exp(1j * (2 * np.pi * np.outer(self.frequency_hz, self.time_s) + self.phase_rad[:, None]))
        return np.mean([self.weights @ self.scan.transients[i].samples * turn[i] for i in indices], axis=0)

    def matched_snr(self, fid: np.ndarray) -> float:
        """How much of the true lines a FID holds, over its noise; its own shift and phase do not count."""
        header = self.scan.header
        ppm = 4.65 - np.fft.fftfreq(fid.size, header.dwell_s) / header.f0_mhz
        noise = np.fft.fft(fid * np.hanning(fid.size))[(ppm > 6) | (ppm < 0)]
        rise = np.sin(np.minimum(self.time_s / 0.03, 1) * np.pi / 2) ** 2  # sheds the water's tail
        match = np.abs(np.fft.fft(fid * self.clean.conj() * rise, 64 * fid.size))
        near = np.abs(np.fft.fftfreq(match.size, header.dwell_s)) < 10
        return float(match[near].max() / noise.std())


def line(recipe: Recipe, ppm: float, width_hz: float) -> np.ndarray:
    time_s = np.arange(recipe.points) * recipe.dwell_s
    return np.exp((2j * (4.65 - ppm) * recipe.f0_mhz - width_hz) * np.pi * time_s)


def synthesise(recipe: Recipe, seed: int) -> Synthetic:
    rng, count = np.random.default_rng(seed), recipe.transients
    time_s, width_hz = np.arange(recipe.points) * recipe.dwell_s, recipe.linewidth_hz
    clean = sum(a * line(recipe, ppm, width_hz + extra * recipe.f0_mhz) for ppm, a, extra in recipe.lines)
    height = line(recipe, 4.65, width_hz).real.sum()
    noise_sd = height / recipe.snr / np.sqrt(recipe.points)
    frequency_hz = np.linspace(0, recipe.drift_hz, count) + recipe.jitter_hz * rng.normal(size=count)
    phase_rad = np.radians(recipe.jitter_deg) * rng.normal(size=count)

    def complex_normal(*shape: int) -> np.ndarray:
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    def hump(ppm: float, own_width_hz: float) -> np.ndarray:
        return line(recipe, ppm, own_width_hz) * own_width_hz / width_hz

    def spoil(fid: np.ndarray, fault: str | None) -> np.ndarray:
        turn = np.exp(2j * np.pi * rng.random())
        if fault == "broad":
            return fid * np.exp(-np.pi * width_hz * rng.uniform(1, 3) * time_s)
        if fault == "weak":
            return fid * rng.uniform(0.4, 0.6)
        if fault == "lipid":
            return fid + turn * rng.uniform(1.5, 4) * (1 + recipe.lipid) * hump(
                rng.uniform(1.2, 1.5), 0.2 * recipe.f0_mhz
            )
        if fault == "ghost":
            echo = np.exp(-(((time_s - rng.uniform(0.15, 0.6)) / rng.uniform(0.015, 0.05)) ** 2))
            return fid + turn * max(1, 2 * noise_sd) * echo * line(recipe, rng.uniform(1, 4.4), 0)
        if fault == "spike":
            return fid + turn * max(5, 20 * noise_sd) * (np.arange(fid.size) == rng.integers(5, fid.size - 5))
        return fid * (fault != "dropout")

    sensitivities, mixing = np.ones(1), np.eye(1)
    if recipe.coils > 1:
        sensitivities = complex_normal(recipe.coils) * rng.uniform(0.1, 1, recipe.coils)
        mixing = np.diag(rng.uniform(0.7, 1.5, recipe.coils)) + 0.4 * complex_normal(
            recipe.coils, recipe.coils
        ) / np.sqrt(recipe.coils)
    weights = np.linalg.solve(mixing @ mixing.conj().T, sensitivities).conj()
    weights /= weights @ sensitivities
    mixing = mixing * noise_sd / np.linalg.norm(weights @ mixing)

    transients = []
    for index in range(count):
        water = recipe.water * sum(
            (0.5 + 0.3 * complex_normal()) * hump(4.65 + 0.03 * rng.normal(), width_hz * rng.uniform(1, 2))
            for _ in range(2)
        )
        lipid = (
            recipe.lipid
            * (1 + 0.2 * complex_normal())
            * (hump(1.3, 0.2 * recipe.f0_mhz) + 0.3 * hump(0.88, 0.15 * recipe.f0_mhz))
        )
        fid = spoil(clean + water + lipid, recipe.faults.get(index))
        fid = fid * np.exp(-1j * (2 * np.pi * frequency_hz[index] * time_s + phase_rad[index]))
        transients.append(
            Transient(np.outer(sensitivities, fid) + mixing @ complex_normal(recipe.coils, recipe.points))
        )
    header = ScanHeader(
        f0_mhz=recipe.f0_mhz, dwell_s=recipe.dwell_s, points=recipe.points, coils=recipe.coils
    )
    return Synthetic(Scan(header, tuple(transients)), clean, noise_sd, frequency_hz, phase_rad, weights)


def scatter_faults(transients: int, fraction: float, seed: int) -> dict[int, str]:
    """Mixed faults anywhere, or for odd seeds one kind of fault from the very start."""
    rng, count = np.random.default_rng(seed + 1000), int(fraction * transients)
    if seed % 2:
        return dict.fromkeys(range(count), list(FAULTS)[seed // 2 % len(FAULTS)])
    return {int(index): str(rng.choice(list(FAULTS))) for index in rng.permutation(transients)[:count]}
