"""Scans of Lorentzian lines, 2 Hz wide, whose areas are known."""

import numpy as np

from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.qa.inputs import Input

F0, TIME_S = 63.87, np.arange(1024) * 1e-3


def scan(name, lines, edge=20, at=(0, 0, 0), gain=1.0, te=30, count=1, hz_per_min=0, added=0):
    fid = sum(size * np.exp(2j * np.pi * (4.65 - ppm) * F0 * TIME_S) for ppm, size in lines.items())
    fid = fid * np.exp(-np.pi * 2 * TIME_S) + added
    affine = np.diag([edge, edge, edge, 1.0])
    affine[:3, 3] = at
    header = ScanHeader(
        f0_mhz=F0,
        dwell_s=1e-3,
        points=1024,
        te_ms=te,
        tr_ms=2000,
        receiver_gain=gain,
        affine_mm=affine.tolist(),
    )
    noise = np.random.default_rng(list(name.encode())).normal(0, 0.01, (count, 2048)).view(complex)
    drift = np.exp(-2j * np.pi * hz_per_min * np.arange(count)[:, None] / 30 * TIME_S)
    return Input(name, Scan(header, tuple(map(Transient, (gain or 1) * (fid * drift + noise)))), name)
