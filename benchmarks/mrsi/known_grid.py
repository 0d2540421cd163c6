"""Grids in closed form: Lorentzian singlets with known amplitudes, offsets and phases."""

import numpy as np

from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.image import Image

LINES = {"NAA": (2.008, 3.0), "Cr": (3.027, 2.4), "Cho": (3.2, 1.8)}
"""Shift and amplitude."""
WIDTH_HZ = 5.0
AFFINE_MM = ((0, -8, 0, 40), (10, 0, 0, -25), (0, 0, 12, 5), (0, 0, 0, 1))


def singlet_grid(
    grid: tuple[int, int, int],
    *,
    amounts: dict[str, np.ndarray | float] | None = None,
    b0_hz: np.ndarray | float = 0.0,
    snr: float = 30.0,
    water: np.ndarray | float = 20.0,
    sensitivities: np.ndarray | None = None,
    points: int = 1024,
    seed: int = 0,
) -> Image:
    """`amounts` scale the lines, and `snr` is NAA's at an amount of 1. Each voxel has a random phase.

    `water` is its amplitude, and `sensitivities` are those of the coils; both may differ by coil.
    """
    random = np.random.default_rng(seed)
    coils = np.ones(1) if sensitivities is None else sensitivities
    header = ScanHeader(
        f0_mhz=123.2, dwell_s=5e-4, points=points, coils=len(coils), grid=grid, affine_mm=AFFINE_MM
    )
    time_s = np.arange(points) * header.dwell_s

    def line(ppm: float) -> np.ndarray:
        return np.exp((2j * (header.receiver_ppm - ppm) * header.f0_mhz - WIDTH_HZ) * np.pi * time_s)

    def spread(values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, grid)[..., None, None]

    solutes = sum(
        size * spread((amounts or {}).get(name, 1)) * line(ppm) for name, (ppm, size) in LINES.items()
    )
    fids = coils[:, None] * (solutes + np.reshape(water, (-1, 1)) * line(4.68))
    fids = fids * np.exp(2j * np.pi * (spread(random.random(grid)) - spread(b0_hz) * time_s))
    sd = LINES["NAA"][1] * np.abs(line(0)).sum() / snr / np.sqrt(points)
    fids += sd * random.standard_normal((*fids.shape, 2)).view(complex)[..., 0]
    return Image(header, fids.astype(np.complex64))
