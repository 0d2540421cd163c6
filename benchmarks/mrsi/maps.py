"""Preparation against the truth of closed-form grids. `python -m benchmarks.mrsi.maps` times the command."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.fit_errors import BRAIN_MM
from benchmarks.mrsi import Row
from benchmarks.mrsi.known_grid import LINES, WIDTH_HZ, singlet_grid
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.fit.basis import basis_for
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader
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


def _brain(grid: tuple[int, int, int]) -> Image:
    """A brain at TE 30 ms and an SNR of about 20 in every voxel."""
    header = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=1024, te_ms=30, sequence="press", grid=grid)
    basis = basis_for(header, molecules=[*BRAIN_MM, "MM09", "MM20"])[0]
    random, time_s = np.random.default_rng(0), time_axis_s(header.points, header.dwell_s)
    amounts = [BRAIN_MM.get(name, 8) for name in basis.names] * random.uniform(
        0.8, 1.2, (*grid, 1, len(basis.names))
    )
    widths_hz, b0_hz = random.uniform(4, 8, (*grid, 1, 1)), 0.5 * np.indices(grid)[0, ..., None, None]
    fids = amounts @ basis.fids * np.exp(-np.pi * (widths_hz + 2j * b0_hz) * time_s)
    sd = np.median(to_spectrum(fids).real.max(axis=-1)) / 20 / np.sqrt(header.points)
    return Image(header, fids + sd * random.standard_normal((*fids.shape, 2)) @ [1, 1j])


def _singlets(grid: tuple[int, int, int]) -> Image:
    return singlet_grid(grid, b0_hz=0.5 * np.indices(grid)[0])


def _cost(image: Image, folder: Path) -> tuple[float, float, float]:
    """CPU seconds, seconds on the clock, and peak megabytes of the whole command."""
    write_nifti(folder / "grid.nii", image.as_scan())
    command = [sys.executable, "-m", "mrsistream", "mrsi", "maps", folder / "grid.nii", "-o", folder / "maps"]
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError("mrsi maps failed")
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for make, size in ((_singlets, 10), (_singlets, 32), (_brain, 32)):
            cost = "{:.1f} s of CPU, {:.1f} s, {:.0f} MB".format(*_cost(make((size, size, 1)), Path(folder)))
            print(f"{make.__name__[1:]}, {size} x {size}: {cost}", flush=True)
