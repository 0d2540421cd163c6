"""The corrections of an average: eddy currents, water removal, phasing and referencing."""

import math
from dataclasses import dataclass, field

import numpy as np

from mrsistream.dsp import eddy
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.dsp.lines import find_lines
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.peaks import Shape
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import EDDY_CORRECTED, WATER_PPM, ScanHeader
from mrsistream.spectrum.peak_identification import WATER_HALF_BAND_PPM, known_ppm
from mrsistream.spectrum.water_reference import WaterAnalysis

_TOLERATED_GROWTH = 1.05
_DOUBTFUL_LOSS, _TOLERATED_LOSS = 0.01, 0.04  # in vivo, broad signals under the lines sway it by some percent
_REACH_PPM, _RISE_S, _SMOOTHING_PPM = 0.3, 0.01, 0.005


@dataclass
class Corrections:
    """The averages on their way through the corrections, and the record of them."""

    header: ScanHeader
    noise_sd: float
    water: WaterAnalysis
    output: dict[str | None, ComplexArray]
    measured: ComplexArray
    """The condition to measure, unpadded. It never gets QUALITY, which reshapes both lines and noise."""
    correction: ComplexArray
    steps: list[tuple[str, str]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def correct_eddy_currents(self, method: str) -> None:
        reference, dwell_s = self.water.reference, self.header.dwell_s
        if reference is None or method == "none":
            return
        applied = self.header.extra.get("ProcessingApplied")
        if self.header.extra.get(EDDY_CORRECTED) or "'Eddy current correction'" in str(applied):
            self.findings.append(remark("eddy-left-out", "The eddy currents have been corrected already."))
            return
        corrected = eddy.klose(self.measured, reference, dwell_s)
        loss = _height_lost(self.measured, corrected, self.header, self.noise_sd, self.water.unsuppressed)
        if loss > _TOLERATED_LOSS:
            self.findings.append(
                remark(
                    "eddy-left-out",
                    "Eddy-current correction is left out, as it would lower the lines: the scan may be "
                    "corrected already, or the reference may belong to another.",
                )
            )
            return
        if loss > _DOUBTFUL_LOSS:
            self.findings.append(
                remark(
                    "eddy",
                    f"Eddy-current correction lowers the lines by {loss:.0%}.",
                    "If the scanner has corrected the scan already, it is better left out.",
                )
            )
        label, correct = ("QUALITY", eddy.quality) if method == "quality" else ("Klose", eddy.klose)
        self.measured = corrected
        self.correction = eddy.klose(self.correction, reference, dwell_s)
        self.output = {key: correct(fid, reference, dwell_s) for key, fid in self.output.items()}
        self.steps.append(("Eddy current correction", f"{label}, from the water reference"))

    def remove_water(self, from_output: bool) -> ComplexArray:
        """Return the measured condition without its water."""
        if self.water.ppm is None or not self.water.in_scan:
            return self.measured
        dry = without_water(self.measured, self.header, self.water.ppm)
        if dry is None:
            self.findings.append(
                remark(
                    "water-left-in", "Water removal is left out, as it would add more signal than it takes."
                )
            )
            return self.measured
        if from_output:
            low, high = self.water.ppm - WATER_HALF_BAND_PPM, self.water.ppm + WATER_HALF_BAND_PPM
            self.output = {
                key: dry if np.array_equal(fid, self.measured) else remove_band(fid, self.header, low, high)
                for key, fid in self.output.items()
            }
            self.steps.append(("Nuisance peak removal", f"HLSVD, {low:.2f} to {high:.2f} ppm"))
        return dry

    def phase_and_reference(self, name: str | None, anchor: Shape | None) -> float:
        """Turn `anchor` upright and move it to its known shift. Return the axis's error in ppm."""
        if anchor is None:
            self.findings.append(
                doubt(
                    "no-line",
                    "No line stands out of the noise, so the average is neither phased nor referenced.",
                )
            )
            return 0.0
        self.steps.append(("Phasing", f"zero order, {-math.degrees(anchor.phase_rad):.1f} degrees"))
        offset_ppm = 0.0
        if name and self.header.nucleus == "1H":
            offset_ppm = anchor.ppm - known_ppm(name, self.header)
            move = f"{name} moved from {anchor.ppm:.3f} to {anchor.ppm - offset_ppm:.3f} ppm"
            self.steps.append(("Frequency and phase correction", f"referencing: {move}"))
        elif self.header.nucleus == "1H":
            self.findings.append(
                remark("not-referenced", "No line has a known shift, so the axis is not referenced.")
            )
        offsets = offset_ppm * self.header.f0_mhz, -anchor.phase_rad
        self.correction = remove_offsets(self.correction, self.header.dwell_s, *offsets)
        self.output = {
            key: remove_offsets(fid, self.header.dwell_s, *offsets) for key, fid in self.output.items()
        }
        return offset_ppm


def without_water(fid: ComplexArray, header: ScanHeader, water_ppm: float) -> ComplexArray | None:
    """None when removal would add more signal than it takes."""
    dry = remove_band(fid, header, water_ppm - WATER_HALF_BAND_PPM, water_ppm + WATER_HALF_BAND_PPM)
    return dry if np.linalg.norm(dry) <= _TOLERATED_GROWTH * np.linalg.norm(fid) else None


def _height_lost(
    before: ComplexArray, after: ComplexArray, header: ScanHeader, noise_sd: float, unsuppressed: bool
) -> float:
    """The share that a correction costs: taking out a phase that the scan truly has can only raise its lines.

    The correction keeps the spectrum's power, so the sum of its fourth power shows how far that is gathered
    in lines. It needs no fit or baseline, and goes as the cube of a line's height.
    """
    lines = [
        line for line in find_lines(before, header, noise_sd) if unsuppressed or line.ppm < WATER_PPM - 1.25
    ]
    if not lines:
        return 0.0
    size, time_s = 2 * len(before), time_axis_s(len(before), header.dwell_s)
    apart_ppm = np.subtract.outer(ppm_axis(header, size), [line.ppm for line in lines[:3]])
    near = np.abs(apart_ppm).min(axis=1) < _REACH_PPM
    # The rise leaves out water's tail and lipid, and the decay some noise.
    weights = (1 - np.exp(-time_s / _RISE_S)) ** 3 * np.exp(-np.pi * _SMOOTHING_PPM * header.f0_mhz * time_s)
    old, new = np.sum(np.abs(to_spectrum(np.array([before, after]) * weights, size))[:, near] ** 4, axis=1)
    return float(1 - (new / old) ** (1 / 3))
