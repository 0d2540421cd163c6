"""Draw the pictures of docs/reference/artefacts.md:  python docs/make_artefact_pictures.py [KIND...]"""

import io
import sys
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import Kind, Scan
from mrsistream.scanner.artefacts import KINDS
from mrsistream.scanner.truth import Truth
from mrsistream.scanner.virtual import VirtualScanner

FOLDER = Path(__file__).parent / "images"
HEALTHY, FAULTY = "#9aa3ab", "#c0392b"
METABOLITES_PPM, WITH_WATER_PPM = (4.3, 0.2), (5.8, 0.2)
PHANTOMS = {"misplaced-voxel": "interpret", "motion": "head"}  # in Braino one place is like another
WITH_WATER = ("poor-water", "inverted-water")
SERIES = {
    "drift": ("frequency_offsets_hz", "true offset (Hz)"),
    "breathing": ("frequency_offsets_hz", "true offset (Hz)"),
    "phase-jitter": ("phase_offsets_deg", "true phase (deg)"),
    "motion": ("amplitudes", "true amplitude"),
}


@cache
def scanner(phantom: str) -> VirtualScanner:
    near_the_scalp = {"voxel_centre_mm": [-48, 0, 20], "noise_scale": 0.3} if phantom == "head" else {}
    return VirtualScanner("press", phantom, {"transients": 32, **near_the_scalp})


def samples(scan: Scan, kind: Kind = "signal") -> ComplexArray:
    return np.array([transient.samples for transient in scan.of_kind(kind)])


def draw(kind: str) -> None:
    phantom = PHANTOMS.get(kind, "braino")
    healthy, acquired = scanner(phantom).acquire().scan(), scanner(phantom).acquire([kind])
    faulty, header = acquired.scan(), acquired.header
    # The healthy scan's coil weights and a plain mean: nothing is repaired.
    first = samples(healthy, "reference")[:, :, 0].mean(axis=0)
    weights = first.conj() / np.linalg.norm(first)
    hit = [index for index, suffered in enumerate(acquired.truth["suffered"]) if kind in suffered]
    shown = hit if kind == "spike" else slice(None)
    fids = [weights @ samples(scan)[shown].mean(axis=0) for scan in (healthy, faulty)]

    figure = Figure(figsize=(8, 2.3), dpi=90, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    ppm, (high, low) = ppm_axis(header), WITH_WATER_PPM if kind in WITH_WATER else METABOLITES_PPM
    inside, time_s = (ppm < high) & (ppm > low), time_axis_s(header.points, header.dwell_s)
    for fid, colour, label in zip(fids, (HEALTHY, FAULTY), ("healthy", kind), strict=True):
        spectrum = to_spectrum(fid * np.exp(-np.pi * time_s)).real
        left.plot(ppm[inside], spectrum[inside], color=colour, lw=0.9, label=label)
    if kind in WITH_WATER:  # off the scale, to show the metabolites on its tail
        tallest = 3 * spectrum[ppm < 2.2].max()
        left.set_ylim(-tallest, tallest)
    what = f"transient {hit[0]}" if kind == "spike" else "mean of 32"
    left.set(xlim=(high, low), yticks=[], xlabel="ppm", ylabel=f"{phantom}, {what}")
    left.legend(frameon=False, fontsize=9, loc="best")
    draw_detail(right, kind, (healthy, faulty), acquired.truth, hit[0], weights)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    Image.open(buffer).convert("RGB").quantize(32).save(FOLDER / f"artefact-{kind}.png", optimize=True)


def draw_detail(
    axes: Axes, kind: str, scans: tuple[Scan, Scan], truth: Truth, index: int, weights: ComplexArray
) -> None:
    if kind in SERIES:
        key, label = SERIES[kind]
        axes.plot(truth[key], ".-", color=FAULTY, lw=0.8)
        axes.set(xlabel="transient", ylabel=label)
        return
    time_ms = 1000 * time_axis_s(scans[0].header.points, scans[0].header.dwell_s)
    for scan, colour in zip(scans, (HEALTHY, FAULTY), strict=True):
        transient, reference = samples(scan)[index], samples(scan, "reference")[0]
        if kind == "dead-coil":
            heights = np.abs(reference[:, 0])
            axes.bar(range(heights.size), heights, 0.8 if colour == HEALTHY else 0.45, color=colour)
            axes.set(xlabel="coil", ylabel="reference", yticks=[])
        elif kind == "eddy":
            axes.plot(time_ms[:600], np.degrees(np.unwrap(np.angle(weights @ reference)))[:600], color=colour)
            axes.set(xlabel="ms", ylabel="reference phase (deg)")
        else:
            axes.plot(time_ms, np.abs(weights @ transient), color=colour, lw=0.6)
            axes.set(xlabel="ms", ylabel="|FID|, one transient", yticks=[])


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or KINDS:
        draw(name)
