"""Synthetic averages whose linewidth and SNR are known in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy.special import voigt_profile

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader

Part = tuple[float, float, float, float]
"""Shift in ppm, area, Lorentzian width in Hz, Gaussian width in Hz."""


def line(header: ScanHeader, ppm: float, area: float, lorentz_hz: float, gauss_hz: float = 0) -> ComplexArray:
    t = np.arange(header.points) * header.dwell_s
    decay = np.pi * lorentz_hz * t + (np.pi * gauss_hz * t) ** 2 / (4 * np.log(2))
    return area * np.exp(2j * np.pi * (header.receiver_ppm - ppm) * header.f0_mhz * t - decay)


def noise(header: ScanHeader, spectrum_sd: float, rng: np.random.Generator) -> ComplexArray:
    return rng.normal(0, spectrum_sd / np.sqrt(header.points), 2 * header.points).view(complex)


def true_half_widths_hz(parts: list[Part], f0_mhz: float, level: float = 0.5) -> tuple[float, float]:
    """From the summit to the outermost crossings of `level`, at lower and at higher ppm."""
    reach = 8 * max(part[2] + part[3] for part in parts) + 0.1 * f0_mhz
    hz = np.linspace(-reach, reach, 40_001)
    curve = sum(
        area * voigt_profile(hz - (ppm - parts[0][0]) * f0_mhz, gauss / np.sqrt(8 * np.log(2)), lorentz / 2)
        for ppm, area, lorentz, gauss in parts
    )
    above, summit = hz[curve >= level * curve.max()], hz[curve.argmax()]
    return float(summit - above[0]), float(above[-1] - summit)


def acquired_height(fid: ComplexArray) -> float:
    return float((np.fft.fft(fid, 32 * len(fid)) - fid[0] / 2).real.max())


@dataclass(frozen=True)
class Case:
    """NAA, creatine and choline of one shape, and what else is switched on."""

    f0_mhz: float
    bandwidth_hz: float
    points: int
    lorentz_hz: float
    gauss_hz: float
    water: float = 5.0
    """Like the next two: the height over NAA's."""
    lipid: float = 0.0
    macromolecules: float = 0.0
    glutamate: bool = False
    second: tuple[float, float] | None = None
    """A second part of NAA's line: its offset in ppm and its relative area."""

    @property
    def header(self) -> ScanHeader:
        return ScanHeader(f0_mhz=self.f0_mhz, dwell_s=1 / self.bandwidth_hz, points=self.points)

    def parts(self, offset_ppm: float = 0.0) -> list[Part]:
        parts = [(0.0, 1.0), self.second] if self.second else [(0.0, 1.0)]
        return [(2.008 + offset_ppm + ppm, area, self.lorentz_hz, self.gauss_hz) for ppm, area in parts]

    @property
    def width_hz(self) -> float:
        return sum(true_half_widths_hz(self.parts(), self.f0_mhz))

    def average(self, snr: float, seed: int) -> ComplexArray:
        """At a random phase and offset; water and lipid have random phases of their own."""
        rng, header = np.random.default_rng(seed), self.header
        offset = rng.uniform(-0.1, 0.1)
        fid = sum(line(header, *part) for part in self.parts(offset))
        height = acquired_height(fid)
        others = [(3.027, 0.8), (3.2, 0.6), (3.913, 0.5)]
        if self.glutamate:
            others += [(2.12, 0.1), (2.29, 0.1), (2.35, 0.25), (2.45, 0.1)]
        for ppm, area in others:
            fid += line(header, ppm + offset, area, self.lorentz_hz, self.gauss_hz)
        turns = np.exp(2j * np.pi * rng.random(3))
        for ppm, relative, width_hz in (
            (4.65, self.water * turns[0], 1.2 * (self.lorentz_hz + self.gauss_hz)),
            (1.3, self.lipid * turns[1], 0.4 * self.f0_mhz),
            (2.05, self.macromolecules, 0.2 * self.f0_mhz),
        ):
            fid += relative * line(header, ppm + offset, height * np.pi * width_hz * header.dwell_s, width_hz)
        return fid * turns[2] + noise(header, height / snr, rng)


CASES = {
    "3 T Lorentzian": Case(127.7, 2000, 2048, 6, 0),
    "3 T Gaussian": Case(127.7, 2000, 2048, 0, 7),
    "3 T Voigt": Case(123.2, 1200, 1024, 3, 5),
    "0.8 Hz Lorentzian, 1 s": Case(127.7, 2000, 2048, 0.8, 0),
    "0.8 Hz Gaussian, 1 s": Case(63.9, 1000, 1024, 0, 0.8),
    "0.8 Hz Voigt, 1 s": Case(127.7, 2000, 2048, 0.5, 0.5),
    "0.8 Hz Lorentzian, 0.5 s": Case(127.7, 2000, 1024, 0.8, 0),
    "1.5 T, water x200": Case(63.9, 2500, 2048, 3, 3, water=200),
    "7 T, water x60, lipid x5": Case(297.2, 2400, 1024, 8, 10, water=60, lipid=5),
    "3 T broad, lipid x10": Case(127.7, 2000, 2048, 12, 0, lipid=10),
    "3 T, Glu, macromolecules": Case(127.7, 2000, 2048, 3, 4, macromolecules=0.25, glutamate=True),
    "14 T, Glu, macromolecules": Case(599.4, 7000, 4096, 10, 12, macromolecules=0.25, glutamate=True),
    "3 T, NAAG": Case(127.7, 2000, 2048, 3, 4, second=(0.034, 0.15)),
    "3 T, shoulder": Case(127.7, 2000, 2048, 3, 2, second=(0.03, 0.6)),
    "3 T, split": Case(127.7, 2000, 2048, 2, 1, second=(0.05, 0.9)),
}
