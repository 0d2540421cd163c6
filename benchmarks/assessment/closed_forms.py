"""Faults as formulas on measured samples. Nothing here comes from the simulator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrsistream import Scan

WATER_PPM = 4.65
WATER_OVER_NAA = 2000  # in height: 2 x 36 M of protons over 3 x 12 mM


@dataclass(frozen=True)
class Shots:
    """The readouts that a fault reaches, and the scales of the scan that they belong to."""

    fids: np.ndarray
    """(readouts, coils, points)"""
    scan: Scan
    rng: np.random.Generator

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(self.fids.shape[-1]) * self.scan.header.dwell_s

    @property
    def number(self) -> np.ndarray:
        return np.arange(len(self.fids))[:, None, None]

    @property
    def clock_s(self) -> np.ndarray:
        return self.number * (self.scan.header.tr_ms or 2000) / 1000

    @cached_property
    def noise_sd(self) -> np.ndarray:
        """(coils, 1), of a sample's real part: from the median step between a spectrum's points."""
        steps = np.abs(np.diff(np.fft.fft(self.scan.samples, norm="ortho")))
        return np.median(steps, axis=(0, 2))[:, None] / (2 * np.sqrt(np.log(2)))

    @cached_property
    def tallest(self) -> np.ndarray:
        """(readouts, coils, 1): the tallest metabolite's complex height, with each readout's own sign."""
        sound = self._metabolites(self.scan.samples[:8:2]).mean(
            axis=0
        )  # one edit condition, before any drift
        signs = np.sign(np.einsum("cp,rcp->r", sound.conj(), self._metabolites(self.fids)).real)
        return signs[:, None, None] * sound[:, [np.linalg.norm(sound, axis=0).argmax()]]

    def _metabolites(self, fids: np.ndarray) -> np.ndarray:
        """The spectra from 1.7 to 3.4 ppm, less a parabola for the water's tail."""
        header = self.scan.header
        ppm = header.receiver_ppm - np.fft.fftfreq(header.points, header.dwell_s) / header.f0_mhz
        band = (ppm > 1.7) & (ppm < 3.4)
        spectra, powers = np.fft.fft(fids)[..., band], np.vander(ppm[band], 3)
        return spectra - spectra @ (powers @ np.linalg.pinv(powers))

    def line(self, ppm: float, width_ppm: float = 0) -> np.ndarray:
        header = self.scan.header
        return np.exp((2j * (header.receiver_ppm - ppm) - width_ppm) * np.pi * header.f0_mhz * self.time_s)

    def as_tall(self, signal: np.ndarray, heights: float) -> np.ndarray:
        return heights * self.tallest * signal / np.abs(np.fft.fft(signal)).max()

    def water(self) -> np.ndarray:
        """Unsuppressed: the scan's own reference, or else a line as tall as in brain."""
        if references := self.scan.of_kind("reference"):
            return references[-1].samples
        return self.as_tall(self.line(WATER_PPM, 0.05), WATER_OVER_NAA)

    def turned(self, hz: np.ndarray | float, degrees: np.ndarray | float = 0) -> np.ndarray:
        return np.exp(2j * np.pi * hz * self.time_s + 1j * np.radians(degrees))

    def damped(self, gain: np.ndarray | float) -> np.ndarray:
        """The signal times `gain`. The noise, which a fault would leave alone, is made up again."""
        noise = self.rng.normal(size=(*self.fids.shape, 2)) @ [1, 1j]
        return self.fids * gain + noise * self.noise_sd * np.sqrt(np.clip(1 - np.abs(gain) ** 2, 0, 1))


def drift(shots: Shots, hz_per_min: float) -> np.ndarray:
    return shots.fids * shots.turned(hz_per_min * shots.clock_s / 60)


def breathing(shots: Shots, hz: float) -> np.ndarray:
    swing_hz = hz * np.sin(2 * np.pi * shots.clock_s / 4.3 + 1)
    return shots.fids * shots.turned(swing_hz, 6 * swing_hz)


def phase_jitter(shots: Shots, sd_deg: float) -> np.ndarray:
    return shots.fids * shots.turned(0, shots.rng.normal(0, sd_deg, shots.number.shape))


def motion(shots: Shots, mm: float) -> np.ndarray:
    """Every third shot is dephased by a jerk to a new pose, which has its own frequency and a worse shim."""
    poses = shots.number // 3
    away_mm = mm * shots.rng.uniform(0.5, 1, poses.max() + 1)[poses] * (-1) ** poses
    field_hz_per_mm = 0.004 * shots.scan.header.f0_mhz
    pose = shots.turned(field_hz_per_mm * away_mm) * np.sinc(field_hz_per_mm * away_mm * shots.time_s / 2)
    jerk = np.exp(-mm / 10 + 1j * shots.rng.normal(0, mm / 8, poses.shape))
    return shots.damped(pose * np.where(shots.number % 3, 1, jerk))


def bad_shim(shots: Shots, width_ppm: float) -> np.ndarray:
    """A Gaussian spread of the field, of this full width at half height."""
    width_hz = width_ppm * shots.scan.header.f0_mhz
    return shots.damped(np.exp(-((np.pi * width_hz * shots.time_s) ** 2) / (4 * np.log(2))))


def eddy(shots: Shots, hz: float) -> np.ndarray:
    turns = sum(
        share * hz * decay_s * -np.expm1(-shots.time_s / decay_s)
        for share, decay_s in ((0.6, 0.02), (0.4, 0.09))
    )
    return shots.fids * np.exp(2j * np.pi * turns)


def poor_water(shots: Shots, percent: float) -> np.ndarray:
    return shots.fids + percent / 100 * shots.water()


def inverted_water(shots: Shots, percent: float) -> np.ndarray:
    return poor_water(shots, -percent)


def lipid(shots: Shots, heights: float) -> np.ndarray:
    fat = sum(
        share * shots.line(ppm, 0.25) for ppm, share in ((1.35, 1), (0.95, 0.15), (2.1, 0.1), (2.3, 0.07))
    )
    return shots.fids + shots.as_tall(fat * np.exp(-1j), heights)


def ghost(shots: Shots, heights: float) -> np.ndarray:
    echo = shots.line(3.3) * np.exp(-(((shots.time_s - 0.11) / 0.012) ** 2))
    return shots.fids + shots.as_tall(echo, heights) * shots.turned(
        0, shots.rng.normal(0, 20, shots.number.shape)
    )


def spike(shots: Shots, sds: float) -> np.ndarray:
    """One in each readout, which rings on for a few samples."""
    since = np.arange(len(shots.time_s)) - shots.rng.integers(len(shots.time_s), size=shots.number.shape)
    return shots.fids + sds * shots.noise_sd * (since >= 0) * (0.4j) ** np.clip(since, 0, 30)


def rf_interference(shots: Shots, sds: float) -> np.ndarray:
    phases = shots.turned(0, shots.rng.uniform(0, 360, shots.number.shape))
    return shots.fids + sds * shots.noise_sd * shots.line(2.9) * phases


def clipping(shots: Shots, percent: float) -> np.ndarray:
    real, imaginary = shots.fids.real, shots.fids.imag
    rail = (1 - percent / 100) * max(np.abs(real).max(), np.abs(imaginary).max())
    return real.clip(-rail, rail) + 1j * imaginary.clip(-rail, rail)


def dead_coil(shots: Shots, count: float) -> np.ndarray:
    return shots.damped(1.0 * (np.arange(shots.fids.shape[1]) >= count)[:, None])


def transmitter(shots: Shots, scale: float) -> np.ndarray:
    """Three pulses give sin^3 of the signal, and three of suppression leave cos^3 of the water."""
    angle = scale * np.pi / 2
    return shots.damped(np.sin(angle) ** 3) + (np.sin(angle) * np.cos(angle)) ** 3 * shots.water()


def gradient_scale(shots: Shots, scale: float) -> np.ndarray:
    return shots.damped(scale**-3)


def misplaced_voxel(shots: Shots, mm: float) -> np.ndarray:
    """A voxel of 20 mm slides into fluid, which holds no metabolites, and into another field."""
    return shots.damped((1 - mm / 20) * shots.turned(0.004 * shots.scan.header.f0_mhz * mm))


FORMS: dict[str, tuple[Callable[[Shots, float], np.ndarray], tuple[float, ...]]] = {
    "drift": (drift, (4, 12, 36)),
    "breathing": (breathing, (2, 5, 12)),
    "phase-jitter": (phase_jitter, (15, 45, 120)),
    "motion": (motion, (3, 8, 20)),
    "bad-shim": (bad_shim, (0.04, 0.08, 0.16)),
    "eddy": (eddy, (5, 15, 45)),
    "poor-water": (poor_water, (3, 10, 40)),
    "inverted-water": (inverted_water, (1, 3, 15)),
    "lipid": (lipid, (1, 3, 10)),
    "ghost": (ghost, (0.5, 2, 8)),
    "spike": (spike, (30, 150, 750)),
    "rf-interference": (rf_interference, (1, 5, 25)),
    "clipping": (clipping, (50, 85, 95)),
    "dead-coil": (dead_coil, (1, 2, 3)),
    "transmitter": (transmitter, (0.8, 0.65, 0.5)),
    "gradient-scale": (gradient_scale, (1.05, 1.15, 1.3)),
    "misplaced-voxel": (misplaced_voxel, (2, 5, 10)),
}
"""Each fault's formula, and its three strengths."""
_IN_THE_REFERENCE_TOO = {"bad-shim", "eddy", "rf-interference", "clipping", "dead-coil", "gradient-scale"}


def spoilt(scan: Scan, fault: str, strength: float, start: int, seed: int) -> Scan:
    rng, (form, _) = np.random.default_rng(seed), FORMS[fault]
    reached = [scan.of_kind("signal")[start:]]
    if start == 0 and fault in _IN_THE_REFERENCE_TOO:
        reached.append(scan.of_kind("reference"))
    changed = {}
    for transients in filter(None, reached):
        fids = form(Shots(np.array([one.samples for one in transients]), scan, rng), strength)
        changed |= {one: replace(one, samples=fid) for one, fid in zip(transients, fids, strict=True)}
    return replace(scan, transients=tuple(changed.get(one, one) for one in scan.transients))
