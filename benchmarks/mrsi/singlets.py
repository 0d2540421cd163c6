"""Grids of Lorentzian singlets in closed form, for denoising and separation."""

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.image import Image

HEADER = ScanHeader(f0_mhz=63.87, dwell_s=1e-3, points=512)
TIME_S = np.arange(HEADER.points) * HEADER.dwell_s
SHIFTS_PPM = np.array([2.01, 3.03, 3.21, 1.31])  # NAA, Cr, Cho, Lac
LINEWIDTH_HZ = 5.0
LINES = np.exp(
    np.outer(2j * np.pi * (HEADER.receiver_ppm - SHIFTS_PPM) * HEADER.f0_mhz - np.pi * LINEWIDTH_HZ, TIME_S)
)


def noise(shape: tuple[int, ...], seed: int) -> ComplexArray:
    """With an SD of 1 in each part."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def image_of(fids: ComplexArray) -> Image:
    affine = tuple(map(tuple, np.diag([10.0, 10, 10, 1]).tolist()))
    header = HEADER.model_copy(update={"grid": fids.shape[:3], "affine_mm": affine})
    return Image(header, fids[:, :, :, None].astype(np.complex64))


def mixture(fraction: FloatArray, first: list[float], second: list[float]) -> ComplexArray:
    """The FIDs of voxels that hold `fraction` of the second tissue, from each tissue's four amplitudes."""
    return (np.multiply.outer(1 - fraction, first) + np.multiply.outer(fraction, second)) @ LINES
