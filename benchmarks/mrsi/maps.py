"""Preparation against the truth of closed-form grids. `python -m benchmarks.mrsi.maps` times the command."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.mrsi import Row
from benchmarks.mrsi.known_grid import LINES, WIDTH_HZ, singlet_grid
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.dsp.spectrum import ppm_axis, to_spectrum
from mrsistream.io.nifti import write_nifti
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.prepare import prepare


def rows() -> Iterator[Row]:
    yield _inverted_water()
    x, y, _ = np.indices((12, 12, 1))
    b0_hz = 15 + 2.0 * (x - 5.5) + 0.4 * (y - 5.5) ** 2
    tumour = np.hypot(x - 4, y - 7) < 1.5
    amounts = {"NAA": 1 - 0.95 * tumour, "Cr": 1 - 0.7 * tumour, "Cho": 1 + 1.5 * tumour}
    for snr in (20, 5):
        image = singlet_grid(x.shape, amounts=amounts, b0_hz=b0_hz, snr=snr)
        errors = [np.abs(found - b0_hz) for found in (prepare(image).b0_hz, _naa_summit_hz(image))]
        ours, plain = (f"{np.sqrt(np.mean(one**2)):.2f} ({one.max():.1f})" for one in errors)
        yield Row(f"B0 error at SNR {snr}, RMS (worst), Hz", ours, "none", f"{plain}, by NAA's summit")


def _inverted_water() -> Row:
    """Eight coils, of which four see the residual water upside down."""
    coils = np.exp(1j * np.arange(8)) / np.sqrt(8)
    image = singlet_grid((4, 4, 1), sensitivities=coils, water=100 * (-1) ** np.arange(8), snr=60)
    by_water = (image.fids * np.exp(-1j * np.angle(image.fids[..., :1]))).sum(axis=3) / np.sqrt(8)
    header = image.header
    time_s = np.arange(header.points) * header.dwell_s
    naa = np.exp((2j * (header.receiver_ppm - LINES["NAA"][0]) * header.f0_mhz - WIDTH_HZ) * np.pi * time_s)
    dry = np.array([remove_band(fid, header, 4.15, 5.5) for fid in by_water.reshape(16, -1)])
    scale = LINES["NAA"][1] * np.vdot(naa, naa).real
    ours = (prepare(image).image.fids @ naa.conj()).real.mean() / scale
    plain = np.abs(dry @ naa.conj()).mean() / scale
    return Row("NAA kept under inverted water", f"{ours:.1%}", "none", f"{plain:.1%}, by the first point")


def _naa_summit_hz(image: Image) -> np.ndarray:
    header = image.header
    smooth = image.fids[..., 0, :] * np.exp(-np.pi * WIDTH_HZ * header.dwell_s * np.arange(header.points))
    offset_ppm = ppm_axis(header, 8192) - LINES["NAA"][0]
    near = np.abs(offset_ppm) < 0.45
    return offset_ppm[near][np.abs(to_spectrum(smooth, 8192))[..., near].argmax(axis=-1)] * header.f0_mhz


def _cost(grid: tuple[int, int, int], folder: Path) -> tuple[float, float, float]:
    """CPU seconds, seconds on the clock, and peak megabytes of the whole command."""
    write_nifti(folder / "grid.nii", singlet_grid(grid, b0_hz=0.5 * np.indices(grid)[0]).as_scan())
    command = [sys.executable, "-m", "mrsistream", "mrsi", "maps", folder / "grid.nii", "-o", folder / "maps"]
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError("mrsi maps failed")
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for grid in ((10, 10, 1), (32, 32, 1)):
            print(grid, "{:.1f} s of CPU, {:.1f} s, {:.0f} MB".format(*_cost(grid, Path(folder))), flush=True)
