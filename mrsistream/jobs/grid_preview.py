"""A quick look at a grid: the height of a few bands in each voxel, and each voxel's spectrum. No fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.finding import sentences
from mrsistream.model.scan import WATER_PPM, Scan, ScanHeader
from mrsistream.mrsi.combine import combine_coils
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.reconstruct import KFilter, reconstruct
from mrsistream.mrsi.screening import screen
from mrsistream.report.scan.display import Display

_BANDS_PPM = {
    "NAA": (1.87, 2.15),
    "Cr": (2.92, 3.12),
    "Cho": (3.12, 3.32),
    "Lipid": (0.7, 1.7),
    "Water": (4.2, 5.1),
}
_SHOWN_PPM = (4.2, 0.2)
_SMOOTHING_PPM = 0.02
_LEAST_BINS, _MOST_POINTS, _MOST_LISTED = 4, 1024, 200
_SIDES = (("left", "right"), ("posterior", "anterior"), ("inferior", "superior"))


@dataclass(frozen=True)
class Reconstruction:
    k_filter: KFilter = "none"
    zero_fill: int = 1

    def image(self, scan: Scan, condition: str | None) -> Image:
        return reconstruct(scan, k_filter=self.k_filter, zero_fill=self.zero_fill, condition=condition)


@dataclass(frozen=True, eq=False)
class Preview:
    fields: dict[str, Any]
    """Plain JSON values. Arrays are nested as [x][y][z]."""
    ppm: FloatArray
    spectra: FloatArray
    """(x, y, z, ppm)."""


def usable(scan: Scan) -> tuple[Scan, list[str | None], list[dict[str, Any]]]:
    """The grid without its unusable transients, its edit conditions with OFF first, and the rejections."""
    if scan.header.grid is None:
        raise InputError("this is a single voxel, not spectroscopic imaging")
    scan, verdicts = screen(scan)
    names = sorted(
        {one.condition or "" for one in scan.of_kind("signal")}, key=lambda n: (n.upper() != "OFF", n)
    )
    if not names:
        raise InputError("No transient can be used yet")
    rejected = [{"index": one.index, "reason": one.reason} for one in verdicts if not one.accepted]
    return scan, [*names] if len(names) > 1 else [names[0] or None], rejected


def preview(scan: Scan, reconstruction: Reconstruction) -> Preview:
    scan, (condition, *_), rejected = usable(scan)
    image = reconstruction.image(scan, condition)
    header, grid = image.header, image.fids.shape[:3]
    bands, display = _choose_view(header)
    if header.nucleus != "1H" or header.water_suppressed is False:
        image = replace(image, reference=image.fids)  # its own strongest line gives the coils' weights
    fids = combine_coils(image)[0]
    heights, phases = _measure(fids, header, bands)
    phasing = [name for name in bands if name != "Water" or not display.remove_water]
    tallest = np.argmax([heights[name] for name in phasing], axis=0)
    fids = fids * np.exp(-1j * np.choose(tallest, [phases[name] for name in phasing]))[:, None]
    ppm, spectra = display.spectra(fids.astype(np.complex64), _MOST_POINTS, rough=True)
    fields = {
        "grid": grid,
        "voxel_mm": header.voxel_mm,
        "sides": _sides(header),
        "k_filter": reconstruction.k_filter,
        "zero_fill": reconstruction.zero_fill,
        "condition": condition,
        "coverage": _coverage(scan, condition).tolist(),
        "bands": {
            name: {"ppm": bands[name], "map": _thousandths(heights[name].reshape(grid))} for name in bands
        },
        "rejected": rejected[-_MOST_LISTED:],
        "warnings": sentences(image.findings),
    }
    return Preview(fields, ppm, spectra.astype(np.float32).reshape(*grid, -1))


def _choose_view(header: ScanHeader) -> tuple[dict[str, tuple[float, float]], Display]:
    """The named bands that the spectrum resolves; without metabolites among them, one band for it all."""
    ppm = ppm_axis(header, 2 * header.points)
    high, low = ppm[[0, -1]].tolist()
    bands = {name: band for name, band in _BANDS_PPM.items() if _within(ppm, band).sum() >= _LEAST_BINS}
    if header.nucleus != "1H" or not bands.keys() - {"Water"}:
        return {"Tallest line": (low, high)}, Display(header, None, (high, low), False)
    if header.water_suppressed is False and "Water" in bands:
        shown = (_BANDS_PPM["Water"][1] + 0.5, _SHOWN_PPM[1])
        return {"Water": bands["Water"], **bands}, Display(header, None, shown, False)
    return bands, Display(header, None, _SHOWN_PPM, low < WATER_PPM < high)


def _measure(
    fids: ComplexArray, header: ScanHeader, bands: dict[str, tuple[float, float]]
) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
    """The height and phase of each band's tallest line, over the chord that takes off other lines' tails."""
    decay = np.exp(-np.pi * _SMOOTHING_PPM * header.f0_mhz * time_axis_s(header.points, header.dwell_s))
    ppm = ppm_axis(header, 2 * header.points)
    spectra = to_spectrum(fids * decay.astype(np.float32), ppm.size)
    heights, phases = {}, {}
    for name, band in bands.items():
        part = spectra[:, _within(ppm, band)]
        part = part - np.linspace(part[:, 0], part[:, -1], part.shape[1], axis=1)
        heights[name] = np.abs(part).max(axis=1).astype(float)
        weights = (np.abs(part) / np.maximum(heights[name], np.finfo(float).tiny)[:, None]) ** 2
        phases[name] = np.angle((part * weights).sum(axis=1))
    return heights, phases


def _within(ppm: FloatArray, band: tuple[float, float]) -> np.ndarray:
    return (ppm >= band[0]) & (ppm <= band[1])


def _thousandths(heights: FloatArray) -> Any:
    return np.round(1000 * heights / (heights.max() or 1)).astype(int).tolist()


def _coverage(scan: Scan, condition: str | None) -> np.ndarray:
    counts = np.zeros(scan.header.grid or (), int)
    for one in scan.of_kind("signal"):
        counts[one.cell] += (one.condition or "") == (condition or "")
    return counts


def _sides(header: ScanHeader) -> list[tuple[str, ...]] | None:
    """For each axis, the sides of the body that its first and its last voxel lie nearest to."""
    if header.affine_mm is None or not (steps := np.array(header.affine_mm)[:3, :3].T).any(axis=1).all():
        return None
    mains = np.abs(steps).argmax(axis=1)
    return [_SIDES[main][:: 1 if step[main] > 0 else -1] for step, main in zip(steps, mains, strict=True)]
