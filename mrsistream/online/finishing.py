"""What happens to an average once it exists: corrections, then the measures. See docs/definitions.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mrsistream.dsp import eddy
from mrsistream.dsp.echo import points_before_echo
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.dsp.lines import Line
from mrsistream.dsp.noise import acquired_points, is_apodised, measure_noise
from mrsistream.dsp.peaks import Profile, Shape, measure_line
from mrsistream.dsp.spectrum import remove_offsets
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.online.options import Options
from mrsistream.online.quality import (
    Peak,
    Quality,
    Water,
    describe_peak,
    doubts,
    is_asymmetric,
    judge,
    leans_alone,
    shows_shape,
)
from mrsistream.online.reference import (
    LEAST_POINTS,
    Assessment,
    assess_water,
    lowers_lines,
    measure_water,
    water_line,
)
from mrsistream.online.survey import WATER_HALF_BAND_PPM, Survey, check_peak, find_asked, known_ppm, survey

TOLERATED_GROWTH = 1.05


@dataclass(frozen=True, eq=False)
class Finished:
    fids: dict[str | None, ComplexArray]
    """By edit condition: corrected, and all given the same phase and shift."""
    peak: Peak | None
    water: Water | None
    quality: Quality | None
    steps: tuple[tuple[str, str], ...]
    """(method, details), with the method names of NIfTI-MRS."""
    warnings: tuple[str, ...]
    peak_profile: Profile | None = None
    water_profile: Profile | None = None
    correction: ComplexArray | None = None
    """Multiplies any FID of the scan to give it the same eddy-current phase, phasing and referencing."""
    points_before_echo: int = 0
    """Left out at the start of each FID, after `correction`."""


def finish(
    fids: Mapping[str | None, ComplexArray],
    condition: str | None,
    reference: ComplexArray | None,
    header: ScanHeader,
    options: Options,
) -> Finished:
    """Correct the averages `fids`, and measure that of `condition`.

    `reference` is the averaged water reference, at the same scale and gain.
    """
    early = points_before_echo(fids[condition], reference, header)
    if not early:
        return _finish_from_the_top(fids, condition, reference, header, options)
    cut = {key: np.pad(fid[early:], (0, early)) for key, fid in fids.items()}
    done = _finish_from_the_top(
        cut, condition, None if reference is None else reference[early:], header, options
    )
    removed = f"{early} points ({1000 * early * header.dwell_s:.3g} ms) before the top of the echo"
    return replace(
        done,
        steps=(("Truncation", f"{removed} removed, and as many zeros appended"), *done.steps),
        points_before_echo=early,
        warnings=(f"The first {removed} are left out.", *done.warnings),
        correction=None if done.correction is None else np.pad(done.correction[:-early], (early, 0), "edge"),
    )


def _finish_from_the_top(
    fids: Mapping[str | None, ComplexArray],
    condition: str | None,
    reference: ComplexArray | None,
    header: ScanHeader,
    options: Options,
) -> Finished:
    asked = check_peak(options.peak, header)
    points = acquired_points(fids[condition])
    if points < LEAST_POINTS:
        empty = "The average is empty, or nearly so: nothing can be measured."
        return Finished(dict(fids), None, None, judge(None, None, header, False), (), (empty,))
    raw = fids[condition][:points].astype(complex)
    # Noise and water are measured before the corrections, none of which can then flatter them.
    noise = measure_noise(raw, header)
    water = assess_water(raw, reference, header, noise.sd)
    output = {key: fid.astype(complex) for key, fid in fids.items()}
    work = _Work(header, noise.sd, water, output, raw, np.ones(header.points, complex))
    work.warnings += water.warnings

    work.correct_eddy_currents(options.eddy)
    found, dry = Survey([], {}, None), work.measured
    if not water.unsuppressed or asked not in (None, "water"):
        dry = work.remove_water(from_output=options.remove_water and not water.unsuppressed)
        found = survey(dry, header, noise.sd, water.ppm, asked if isinstance(asked, str) else None)

    name, shape = ("water", water.shape) if water.unsuppressed else _measure(dry, found, found.anchor, work)
    if found.doubt and not water.unsuppressed:
        work.warnings.append(found.doubt)
    corrected_water = water.unsuppressed and work.measured is not raw
    offset_ppm = work.phase_and_reference(
        name, measure_water(work.measured, header, water.ppm) if corrected_water else shape
    )

    if _is_water(asked, water.ppm, header):
        if not water.unsuppressed:
            residual = water_line(work.measured, header, noise.sd, water.ppm)
            name, shape = (
                "water",
                measure_line(work.measured, header, residual, noise.sd) if residual else None,
            )
    elif asked is not None:
        line = find_asked(found, asked, header, offset_ppm)
        if line != found.anchor or water.unsuppressed:
            name, shape = _measure(dry, found, line, work, multiplet=asked == "lactate")
        name = asked if isinstance(asked, str) else name
    if shape is None and asked is not None:
        wanted = f"{asked} line" if isinstance(asked, str) else f"line at {asked:g} ppm"
        work.warnings.append(f"No {wanted} is found, so there is no SNR or linewidth.")

    peak = describe_peak(name, shape, offset_ppm, noise, header) if shape else None
    if peak and peak.snr and is_apodised(raw):
        work.warnings.append(
            "The noise fades along the FID, so the data were apodised: SNR and linewidth include the filter, "
            "and do not compare with those of unfiltered data."
        )
    witnesses = []
    if peak and is_asymmetric(peak) and not water.unsuppressed:
        witnesses = _other_asymmetries(dry, found, name, work)
        if leans_alone(peak, witnesses):
            work.warnings.append(
                "The line is asymmetric, but other lines are not: a neighbour may add to its width."
            )
    return Finished(
        {key: fid.astype(fids[key].dtype) for key, fid in work.output.items()},
        peak,
        water.measures,
        judge(peak, water.measures, header, water.unsuppressed, witnesses),
        tuple(work.steps),
        (*work.warnings, *(doubts(peak, shape) if peak and shape else ())),
        shape.profile if shape else None,
        water.shape.profile if water.shape else None,
        work.correction,
    )


@dataclass
class _Work:
    """The averages on their way through the corrections, and the record of them."""

    header: ScanHeader
    noise_sd: float
    water: Assessment
    output: dict[str | None, ComplexArray]
    measured: ComplexArray
    """The condition to measure, unpadded. It never gets QUALITY, which reshapes both lines and noise."""
    correction: ComplexArray
    steps: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def correct_eddy_currents(self, method: str) -> None:
        reference, dwell_s = self.water.reference, self.header.dwell_s
        if reference is None or method == "none":
            return
        corrected = eddy.klose(self.measured, reference, dwell_s)
        if lowers_lines(self.measured, corrected, self.header, self.noise_sd, self.water.unsuppressed):
            self.warnings.append(
                "Eddy-current correction is left out, as it would lower the lines: the scan may be "
                "corrected already, or the reference may belong to another."
            )
            return
        label, correct = ("QUALITY", eddy.quality) if method == "quality" else ("Klose", eddy.klose)
        self.measured = corrected
        self.correction = eddy.klose(self.correction, reference, dwell_s)
        self.output = {key: correct(fid, reference, dwell_s) for key, fid in self.output.items()}
        self.steps.append(("Eddy current correction", f"{label}, from the water reference"))

    def remove_water(self, from_output: bool) -> ComplexArray:
        """Return the measured condition without its water."""
        if self.water.ppm is None or not self.water.in_scan:
            return self.measured
        low, high = self.water.ppm - WATER_HALF_BAND_PPM, self.water.ppm + WATER_HALF_BAND_PPM
        dry = remove_band(self.measured, self.header, low, high)
        if np.linalg.norm(dry) > TOLERATED_GROWTH * np.linalg.norm(self.measured):
            self.warnings.append("Water removal is left out, as it would add more signal than it takes.")
            return self.measured
        if from_output:
            self.output = {
                key: dry if np.array_equal(fid, self.measured) else remove_band(fid, self.header, low, high)
                for key, fid in self.output.items()
            }
            self.steps.append(("Nuisance peak removal", f"HLSVD, {low:.2f} to {high:.2f} ppm"))
        return dry

    def phase_and_reference(self, name: str | None, anchor: Shape | None) -> float:
        """Turn `anchor` upright and move it to its known shift. Return the axis's error in ppm."""
        if anchor is None:
            self.warnings.append(
                "No line stands out of the noise, so the average is neither phased nor referenced."
            )
            return 0.0
        self.steps.append(("Phasing", f"zero order, {-math.degrees(anchor.phase_rad):.1f} degrees"))
        offset_ppm = 0.0
        if name and self.header.nucleus == "1H":
            offset_ppm = anchor.ppm - known_ppm(name, self.header)
            move = f"{name} moved from {anchor.ppm:.3f} to {anchor.ppm - offset_ppm:.3f} ppm"
            self.steps.append(("Frequency and phase correction", f"referencing: {move}"))
        elif self.header.nucleus == "1H":
            self.warnings.append("No line is recognised, so the axis is not referenced.")
        offsets = offset_ppm * self.header.f0_mhz, -anchor.phase_rad
        self.correction = remove_offsets(self.correction, self.header.dwell_s, *offsets)
        self.output = {
            key: remove_offsets(fid, self.header.dwell_s, *offsets) for key, fid in self.output.items()
        }
        return offset_ppm


def _measure(
    fid: ComplexArray, found: Survey, line: Line | None, work: _Work, multiplet: bool = False
) -> tuple[str | None, Shape | None]:
    if line is None:
        return None, None
    return found.name_of(line), measure_line(
        fid, work.header, line, work.noise_sd, found.lines, multiplet=multiplet
    )


def _other_asymmetries(fid: ComplexArray, found: Survey, name: str | None, work: _Work) -> list[float]:
    """Of the water reference, and of the other named singlets that are strong enough to show a shape."""
    singlets = [line for other, line in found.named.items() if other not in (name, "lactate", "Cr2")]
    shapes = [work.water.shape, *(_measure(fid, found, line, work)[1] for line in singlets)]
    return [
        shape.asymmetry
        for shape in shapes
        if shape and shape.asymmetry is not None and shows_shape(shape.height / work.noise_sd)
    ]


def _is_water(asked: str | float | None, water_ppm: float | None, header: ScanHeader) -> bool:
    if isinstance(asked, float) and header.nucleus == "1H" and water_ppm is not None:
        return min(abs(asked - water_ppm), abs(asked - WATER_PPM)) < 0.2
    return asked == "water"
