"""Scans as sums of formulas, which owe nothing to the simulator, and what the checks say of them."""

from dataclasses import dataclass

import numpy as np

from mrsistream import ScanHeader, Transient
from mrsistream.assess.faults.checks import FaultChecks
from mrsistream.averaging.averager import StreamAverager

F0_MHZ, DWELL_S, POINTS = 123.2, 1 / 2000, 1024
TIME_S = np.arange(POINTS) * DWELL_S
NOISE_SD = 0.05
FOUR_COILS = np.array([0.6, 0.5j, -0.45, 0.3 - 0.3j])


def line(ppm, width_hz, f0_mhz=F0_MHZ):
    return np.exp((2j * (4.65 - ppm) * f0_mhz - width_hz) * np.pi * TIME_S)


def singlets(width_hz=6.0, f0_mhz=F0_MHZ):
    """NAA has the amplitude 1."""
    lines = ((2.01, 1), (3.03, 0.7), (3.21, 0.5), (3.92, 0.4), (4.65, 5))
    return sum(size * line(ppm, width_hz, f0_mhz) for ppm, size in lines)


def doublet(te_s, width_hz, f0_mhz=F0_MHZ):
    """Lactate's, of amplitude 1, as its coupling leaves it after this echo time."""
    return line(1.31, width_hz, f0_mhz) * np.cos(np.pi * 6.93 * (te_s + TIME_S))


def fat(heights):
    """In heights of the 6 Hz NAA."""
    shares = ((1.3, 1), (0.9, 0.15), (2.05, 0.1), (2.25, 0.08))
    return heights * 28 / 6 * np.exp(2j) * sum(share * line(ppm, 28) for ppm, share in shares)


def echo(heights, ppm=3.5, at_s=0.15, sd_s=0.015):
    shape = np.exp(-0.5 * ((TIME_S - at_s) / sd_s) ** 2)
    return heights / (np.pi * 6) / (sd_s * np.sqrt(2 * np.pi)) * shape * line(ppm, 0)


def noise(rng, coils=1, sd=NOISE_SD):
    return sd * (rng.normal(size=(coils, POINTS)) + 1j * rng.normal(size=(coils, POINTS)))


def shots(fid_of, count=12, coils=(1,), seed=0):
    """`fid_of` is an FID, or gives that of a transient's index."""
    rng = np.random.default_rng(seed)
    fids = [fid_of(index) if callable(fid_of) else fid_of for index in range(count)]
    return [Transient(np.asarray(coils)[:, None] * fid + noise(rng, len(coils))) for fid in fids]


def reference(coils=(1,), times=1):
    water = np.asarray(coils)[:, None] * 2000 * line(4.65, 6) * times
    return Transient(water + noise(np.random.default_rng(9), len(coils)), "reference")


@dataclass
class Said:
    live: list[dict[str, str]]
    """After each signal transient: the state by code."""
    findings: list
    checks: FaultChecks

    @property
    def end(self):
        return {one.code: one.state for one in self.findings}

    @property
    def nothing(self):
        return not self.findings and not any(self.live)

    def shown(self, code):
        return [index for index, states in enumerate(self.live) if code in states]

    def shows(self, code, start=0):
        """Within four transients of `start` but not before, and from then to the end."""
        shown = self.shown(code)
        steady = bool(shown) and shown == list(range(shown[0], len(self.live)))
        return steady and start <= shown[0] < start + 4 and self.end[code] != "good"


def check(transients, options=None, **fields):
    coils, points = transients[-1].samples.shape
    header = ScanHeader(**{"f0_mhz": F0_MHZ, "dwell_s": DWELL_S, "points": points, "coils": coils, **fields})
    averager, checks, live = StreamAverager(header, options), FaultChecks(header), []
    for transient in transients:
        if (verdict := averager.add(transient)) is None:
            checks.add_calibration(transient)
        else:
            found = checks.observe(transient, verdict, averager.newest(verdict))
            live.append({one.code: one.state for one in found})
    return Said(live, checks.conclude(averager.finish()), checks)
