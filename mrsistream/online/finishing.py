"""What happens to an average once it exists: corrections, then the measures. See docs/definitions.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mrsistream.dsp import eddy
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.dsp.noise import Noise, acquired_points, measure_noise
from mrsistream.dsp.peaks import Profile, Shape, measure_line
from mrsistream.dsp.spectrum import remove_offsets
from mrsistream.dsp.water import is_unsuppressed, locate_water_ppm
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.online.options import Options
from mrsistream.online.quality import Peak, Quality, Water, judge
from mrsistream.online.reference import (
    LEAST_POINTS,
    check_reference,
    describe_water,
    lowers_lines,
    measure_water,
    water_line,
)
from mrsistream.online.survey import WATER_HALF_BAND_PPM, Survey, check_peak, find_asked, known_ppm, survey

_GREATEST_SNR = 1e7
"""Beyond this the noise is only the rounding of the samples."""
_ROUGH_BELOW_SNR = 10.0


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
    asked = check_peak(options.peak, header)
    points = acquired_points(fids[condition])
    if points < LEAST_POINTS:
        empty = "The average is empty, or nearly so: nothing can be measured."
        return Finished(dict(fids), None, None, judge(None, None, header, False), (), (empty,))
    raw = fids[condition][:points].astype(complex)
    steps: list[tuple[str, str]] = []
    warnings: list[str] = []

    # Noise is taken before the corrections, none of which can then flatter it.
    noise = measure_noise(raw, header)
    water_ppm = locate_water_ppm(raw, header)
    checked = None
    if reference is not None and header.nucleus == "1H":
        checked = check_reference(reference, raw, header, water_ppm)
        if checked is None:
            warnings.append("The water reference holds no unsuppressed water, and is not used.")
    unsuppressed = not (checked and checked.shows_suppression) and is_unsuppressed(raw, header)
    water_shape = None
    if unsuppressed:
        water_shape = measure_water(raw, header, water_ppm)
    elif checked:
        water_shape = measure_water(checked.fid, header, checked.ppm)
    water = water_shape and describe_water(water_shape, header, None if unsuppressed else checked, noise.sd)
    if water and water.suppression_factor_at_least:
        warnings.append(
            "The residual water is lost in the noise: the suppression factor has only a lower limit."
        )
    if (unsuppressed or checked) and not (water and water.linewidth_hz):
        warnings.append("The width of the water line cannot be measured.")

    output = {key: fid.astype(complex) for key, fid in fids.items()}
    measured = raw
    if checked and options.eddy != "none":
        corrected = eddy.klose(raw, checked.fid, header.dwell_s)
        if lowers_lines(raw, corrected, header, noise.sd, unsuppressed):
            warnings.append(
                "Eddy-current correction is left out, as it would lower the lines: the scan may be "
                "corrected already, or the reference may belong to another."
            )
        else:
            measured = corrected
            correct = eddy.quality if options.eddy == "quality" else eddy.klose
            output = {key: correct(fid, checked.fid, header.dwell_s) for key, fid in output.items()}
            method = "QUALITY" if options.eddy == "quality" else "Klose"
            steps.append(("Eddy current correction", f"{method}, from the water reference"))

    dry = measured
    if water_ppm is not None and (not unsuppressed or asked not in (None, "water")):
        band = water_ppm - WATER_HALF_BAND_PPM, water_ppm + WATER_HALF_BAND_PPM
        dry = remove_band(measured, header, *band)
        if options.remove_water and not unsuppressed:
            output = {
                key: dry if np.array_equal(fid, measured) else remove_band(fid, header, *band)
                for key, fid in output.items()
            }
            steps.append(("Nuisance peak removal", f"HLSVD, {band[0]:.2f} to {band[1]:.2f} ppm"))

    seen_water_ppm = checked.ppm if water_ppm is None and checked else water_ppm
    found = Survey([], {}, None)
    if not unsuppressed or asked not in (None, "water"):
        found = survey(dry, header, noise.sd, seen_water_ppm, asked if isinstance(asked, str) else None)
    if unsuppressed:
        anchor_name: str | None = "water"
        anchor = water_shape if measured is raw else measure_water(measured, header, water_ppm)
    else:
        anchor_name = found.anchor and found.name_of(found.anchor)
        anchor = found.anchor and measure_line(dry, header, found.anchor, noise.sd, found.lines)
        if found.doubt:
            warnings.append(found.doubt)

    offset_ppm = 0.0
    if anchor is None:
        warnings.append("No line stands out of the noise, so the average is neither phased nor referenced.")
    else:
        steps.append(("Phasing", f"zero order, {-math.degrees(anchor.phase_rad):.1f} degrees"))
        if anchor_name and header.nucleus == "1H":
            offset_ppm = anchor.ppm - known_ppm(anchor_name, header)
            details = f"{anchor_name} moved from {anchor.ppm:.3f} to {anchor.ppm - offset_ppm:.3f} ppm"
            steps.append(("Frequency and phase correction", f"referencing: {details}"))
        elif header.nucleus == "1H":
            warnings.append("No line is recognised, so the axis is not referenced.")
        offsets = offset_ppm * header.f0_mhz, -anchor.phase_rad
        output = {key: remove_offsets(fid, header.dwell_s, *offsets) for key, fid in output.items()}

    name, shape = anchor_name, anchor
    if _is_water(asked, seen_water_ppm, header):
        name, shape = "water", water_shape
        if not unsuppressed:
            line = None if water_ppm is None else water_line(measured, header, noise.sd, water_ppm)
            shape = line and measure_line(measured, header, line, noise.sd)
    elif asked is not None:
        line = find_asked(found, asked, header, offset_ppm)
        name = asked if isinstance(asked, str) else line and found.name_of(line)
        if line is None or line != found.anchor or unsuppressed:
            shape = line and measure_line(
                dry, header, line, noise.sd, found.lines, multiplet=name == "lactate"
            )
    elif unsuppressed:
        shape = water_shape
    if shape is None and asked is not None:
        wanted = f"{asked} line" if isinstance(asked, str) else f"line at {asked:g} ppm"
        warnings.append(f"No {wanted} is found, so there is no SNR or linewidth.")

    peak = shape and _describe_peak(name, shape, offset_ppm, noise, header)
    if peak and shape:
        warnings += _doubts(peak, shape)
    return Finished(
        {key: _like(fid, fids[key]) for key, fid in output.items()},
        peak,
        water,
        judge(peak, water, header, unsuppressed),
        tuple(steps),
        tuple(warnings),
        shape.profile if shape else None,
        water_shape.profile if water_shape else None,
    )


def _like(fid: ComplexArray, original: ComplexArray) -> ComplexArray:
    return fid.astype(original.dtype)


def _is_water(asked: str | float | None, water_ppm: float | None, header: ScanHeader) -> bool:
    if isinstance(asked, float) and header.nucleus == "1H" and water_ppm is not None:
        return min(abs(asked - water_ppm), abs(asked - WATER_PPM)) < 0.2
    return asked == "water"


def _describe_peak(
    name: str | None, shape: Shape, offset_ppm: float, noise: Noise, header: ScanHeader
) -> Peak:
    return Peak(
        name=name,
        observed_ppm=shape.ppm,
        ppm=shape.ppm - offset_ppm,
        snr=shape.height / noise.sd if shape.height < _GREATEST_SNR * noise.sd else None,
        linewidth_hz=shape.width_hz,
        linewidth_ppm=shape.width_hz and shape.width_hz / header.f0_mhz,
        tenth_width_hz=shape.tenth_width_hz,
        asymmetry=shape.asymmetry,
        split=shape.split,
        height=shape.height,
        noise_sd=noise.sd,
        noise_relative_error=noise.relative_error,
        noise_bands_ppm=noise.bands_ppm,
    )


def _doubts(peak: Peak, shape: Shape) -> list[str]:
    doubts = []
    if peak.snr is None:
        doubts.append("The spectrum holds no noise, so it has no SNR.")
    elif peak.snr < _ROUGH_BELOW_SNR:
        doubts.append(f"At an SNR of {peak.snr:.1f} the linewidth is only a rough estimate.")
    if peak.noise_relative_error > 0.05 and peak.snr is not None:
        doubts.append(
            f"Little of the spectrum is free of signal: SNR is good to {peak.noise_relative_error:.0%}."
        )
    if peak.linewidth_hz is None:
        doubts.append("The line hardly decays during the acquisition, so its width cannot be measured.")
    elif shape.truncated > 0.25:
        doubts.append("The acquisition ends early in the line's decay: its width rests on extrapolation.")
    elif peak.tenth_width_hz is None:
        doubts.append("The line does not fall to a tenth of its height, so it has no width there.")
    return doubts
