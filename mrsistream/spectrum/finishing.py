"""What happens to an average once it exists: corrections, then the measures. See docs/definitions.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mrsistream.dsp import eddy
from mrsistream.dsp.lines import Line
from mrsistream.dsp.matching import Match
from mrsistream.dsp.noise import acquired_points, is_apodised, measure_noise
from mrsistream.dsp.peaks import Profile, Shape, measure_line
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, doubt, fault, remark
from mrsistream.model.given import given_in, with_given
from mrsistream.model.scan import MIN_POINTS, WATER_PPM, ScanHeader
from mrsistream.model.scheme import combination_of
from mrsistream.spectrum.corrections import Corrections
from mrsistream.spectrum.echo_top import points_before_echo
from mrsistream.spectrum.options import Options
from mrsistream.spectrum.peak_identification import (
    OFF_CENTRE_PPM,
    ROUGH_EXCESS,
    IdentifiedPeaks,
    check_peak,
    find_asked,
    identify_peaks,
    shows_good_shim,
)
from mrsistream.spectrum.quality import (
    MOST_WIDTH_PPM,
    Peak,
    Quality,
    Water,
    apply_criteria,
    describe_peak,
    doubts,
    is_asymmetric,
    leans_alone,
    shows_shape,
)
from mrsistream.spectrum.recognition import Recognition, recognise, with_sample
from mrsistream.spectrum.water_reference import (
    analyse_water,
    measure_water,
    water_line,
)

_FAR_NARROWER = 2 / 3
"""Of the width of another line in the same field."""
_LIKE_WIDTHS = (0.6, 1.6)
"""NAA's over creatine's, where both are measured truly."""
_ONLY_FAT = doubt(
    "lipid",
    "Fat is all that is recognised: no metabolite stands clear of it, and the axis is left as it is.",
    "If the scan is of fat and water, give --water unsuppressed.",
)
_NAA_UNDER_FAT = doubt(
    "lipid",
    "NAA cannot be told from fat's own line at 2.0 ppm, so there is no SNR or linewidth.",
    "Measure creatine with --peak Cr.",
)


@dataclass(frozen=True, eq=False)
class Finished:
    fids: dict[str | None, ComplexArray]
    """By edit condition: corrected, and all given the same phase and shift."""
    peak: Peak | None
    water: Water | None
    quality: Quality | None
    steps: tuple[tuple[str, str], ...]
    """(method, details), with the method names of NIfTI-MRS."""
    findings: tuple[Finding, ...]
    peak_profile: Profile | None = None
    water_profile: Profile | None = None
    correction: ComplexArray | None = None
    """Multiplies any FID of the scan to give it the same eddy-current phase, phasing and referencing."""
    points_before_echo: int = 0
    """Left out at the start of each FID, after `correction`."""
    recognition: Recognition = field(default_factory=Recognition)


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
    header = with_given(header, options)
    if (combination := combination_of(header)) and combination.is_edit_difference:
        return _leave_a_difference(fids, condition, reference, header)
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
        recognition=replace(done.recognition, points_before_echo=early),
        findings=(remark("delay", f"The first {removed} are left out."), *done.findings),
        correction=None if done.correction is None else np.pad(done.correction[:-early], (early, 0), "edge"),
    )


def _leave_a_difference(
    fids: Mapping[str | None, ComplexArray],
    condition: str | None,
    reference: ComplexArray | None,
    header: ScanHeader,
) -> Finished:
    """It was finished with its scan. Its tallest line is upside down, and would be taken for a plain NAA."""
    fid = fids[condition].astype(complex)
    water = analyse_water(fid, reference, header, measure_noise(fid, header).sd).measures
    water = water and replace(
        water, suppression_factor=None, suppression_percent=None, suppression_factor_at_least=None
    )
    quality = Quality("unknown", ("it is a difference spectrum",), ("SNR", "linewidth"))
    message = "This is an edit difference, so it is left as it is, and has no SNR or linewidth."
    return Finished(
        dict(fids),
        None,
        water,
        quality,
        (),
        (remark("difference", message, "Process the scan that it came from."),),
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
    if points < MIN_POINTS:
        empty = fault("no-average", "The average is empty, or nearly so: nothing can be measured.")
        return Finished(dict(fids), None, None, apply_criteria(None, None, header, False), (), (empty,))
    raw = fids[condition][:points].astype(complex)
    # Noise and water are measured before the corrections, none of which can then flatter them.
    noise = measure_noise(raw, header)
    water = analyse_water(raw, reference, header, noise.sd)
    output = {key: fid.astype(complex) for key, fid in fids.items()}
    work = Corrections(header, noise.sd, water, output, raw, np.ones(header.points, complex))
    work.findings += water.findings

    work.correct_eddy_currents(options.eddy)
    wanted_name = asked if isinstance(asked, str) and asked != "water" else None
    found, dry = IdentifiedPeaks([], {}, None), work.measured
    if water.unsuppressed and asked not in (None, "water"):
        dry = work.remove_water(from_output=False)
    known, match, water = recognise(dry, header, noise.sd, water, wanted_name)
    work.water = water
    if not water.unsuppressed:
        dry = work.remove_water(from_output=options.remove_water)
    if not water.unsuppressed or asked not in (None, "water"):
        found = identify_peaks(dry, header, noise.sd, water.ppm, match)

    name, shape = ("water", water.shape) if water.unsuppressed else _measure(dry, found, found.anchor, work)
    buried = match is not None and not water.unsuppressed and _fat_buries_naa(match, found, shape, dry, work)
    if buried and name == "NAA":
        named = {key: line for key, line in found.named.items() if key != "NAA"}
        found = replace(found, named=named, anchor=named["Cr"])
        name, shape = _measure(dry, found, found.anchor, work)
    if found.finding and not water.unsuppressed:
        work.findings.append(found.finding)
    corrected_water = water.unsuppressed and work.measured is not raw
    offset_ppm = work.phase_and_reference(
        name, measure_water(work.measured, header, water.ppm) if corrected_water else shape
    )

    lines_ppm = tuple((key, line.ppm) for key, line in found.named.items())
    referenced = name is not None and shape is not None and header.nucleus == "1H"
    known = replace(known, offset_ppm=offset_ppm if referenced else None, lines_ppm=lines_ppm)
    known = with_sample(known, shape, water, header)
    if water.unsuppressed and abs(offset_ppm) > OFF_CENTRE_PPM and given_in(header).water_ppm is None:
        message = f"The line that is taken for water lies {offset_ppm:+.2f} ppm off its place."
        work.findings.append(doubt("off-centre", message, "If it is water, give its shift with --water-ppm."))
    if known.pattern == "fat":
        work.findings.append(_ONLY_FAT)

    if buried and asked is None and known.pattern != "tumour":
        work.findings.append(_NAA_UNDER_FAT)
        shape = None
    elif _is_water(asked, water.ppm, header):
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
        work.findings.append(doubt("no-peak", f"No {wanted} is found, so there is no SNR or linewidth."))

    peak = describe_peak(name, shape, offset_ppm, noise, header) if shape else None
    if peak and peak.snr and is_apodised(raw):
        work.findings.append(
            remark(
                "apodised",
                "The noise fades along the FID, so the data were apodised: SNR and linewidth include the "
                "filter, and do not compare with those of unfiltered data.",
            )
        )
    # A line that the user has asked for is the one to judge, whatever it is.
    identified = found.identified or asked is not None or water.unsuppressed
    if peak and peak.name is None and not identified:
        work.findings.append(
            doubt(
                "unrecognised",
                f"No known pattern fits, so the axis is left as it is. The line at {peak.observed_ppm:.2f} "
                "ppm may be water that is off its place, fat, or a multiplet, whose width says little of the "
                "shim.",
                "If it is a singlet, give its name or shift with --peak.",
            )
        )
    too_narrow = False
    is_hump = match is not None and match.pattern.broad
    if peak and name != "water" and not water.unsuppressed and not is_hump:
        peak, too_narrow = _check_width(peak, dry, found, work)
    witnesses = []
    if peak and is_asymmetric(peak) and not water.unsuppressed and not is_hump:
        witnesses = _other_asymmetries(dry, found, name, work)
        if leans_alone(peak, witnesses):
            work.findings.append(
                remark(
                    "asymmetry",
                    "The line is asymmetric, but other lines are not: a neighbour may add to its width.",
                )
            )
    quality = apply_criteria(
        peak,
        water.measures,
        header,
        water.unsuppressed,
        witnesses,
        identified=identified,
        water_spread_hz=water.spread_hz,
        too_narrow=too_narrow,
        pattern=known.pattern,
        under_fat=buried,
    )
    return Finished(
        {key: fid.astype(fids[key].dtype) for key, fid in work.output.items()},
        peak,
        water.measures,
        quality,
        tuple(work.steps),
        (*work.findings, *(doubts(peak, shape) if peak and shape else ())),
        shape.profile if shape else None,
        water.shape.profile if water.shape else None,
        work.correction,
        recognition=known,
    )


def _measure(
    fid: ComplexArray, found: IdentifiedPeaks, line: Line | None, work: Corrections, multiplet: bool = False
) -> tuple[str | None, Shape | None]:
    if line is None:
        return None, None
    return found.name_of(line), measure_line(
        fid, work.header, line, work.noise_sd, found.lines, multiplet=multiplet
    )


def _fat_buries_naa(
    match: Match, found: IdentifiedPeaks, anchor: Shape | None, fid: ComplexArray, work: Corrections
) -> bool:
    """Fat has a line of its own under NAA. What is measured there must be about as wide as creatine."""
    creatine = found.named.get("Cr")
    if not (match.fat and creatine and match.fat.height > creatine.height):
        return False
    if "NAA" not in found.named:
        return match.pattern.name == "brain"
    other = _measure(fid, found, creatine, work)[1]
    if not (
        anchor
        and anchor.width_hz
        and other
        and other.width_hz
        and shows_shape(2 * other.height / work.noise_sd)
    ):
        return False
    return not _LIKE_WIDTHS[0] < anchor.width_hz / other.width_hz < _LIKE_WIDTHS[1]


def _check_width(
    peak: Peak, fid: ComplexArray, found: IdentifiedPeaks, work: Corrections
) -> tuple[Peak, bool]:
    """A shim widens every line. Warn, and say so, if the peak is far narrower than one past the limit."""
    width_hz, header = peak.linewidth_hz, work.header
    if width_hz is None:
        return peak, False

    def denies(other_hz: float) -> bool:
        return other_hz > MOST_WIDTH_PPM * header.f0_mhz and width_hz < _FAR_NARROWER * other_hz

    broad, passes = found.broad, width_hz <= MOST_WIDTH_PPM * header.f0_mhz
    # A broad line that is not the anchor may be fat: enough to hold back a pass, and no more.
    if broad and (broad == found.anchor or passes) and denies(broad_hz := _width_hz(fid, found, broad, work)):
        other = f"the line at {broad.ppm:.2f} ppm is about {broad_hz:.0f} Hz wide"
        if broad == found.anchor:
            work.findings.append(
                doubt(
                    "shim",
                    f"The linewidth cannot be measured: {other}, and at such a shim only the tip of the peak "
                    "stands clear of the baseline. Its SNR reads low too.",
                )
            )
            blank = replace(peak, linewidth_hz=None, linewidth_ppm=None, tenth_width_hz=None, asymmetry=None)
            return blank, True
    elif (
        (reference := work.water.reference) is not None
        and work.water.shape
        and denies(work.water.shape.width_hz or 0)
        and not shows_good_shim(found.lines, found.named, header)
        # Eddy currents widen water as acquired, and say nothing of the shim.
        and (straight := measure_water(eddy.klose(reference, reference, header.dwell_s), header, None))
        and denies(straight.width_hz or 0)
    ):
        other = f"water is {straight.width_hz:.0f} Hz wide even without eddy currents"
    else:
        return peak, False
    work.findings.append(
        doubt("shim", f"The linewidth may be far too low, and that of only a line's tip: {other}.")
    )
    return peak, True


def _width_hz(fid: ComplexArray, found: IdentifiedPeaks, line: Line, work: Corrections) -> float:
    """As measured, but no less than the line search vouches for, in case the baseline has taken the line."""
    shape = _measure(fid, found, line, work)[1]
    return max((shape and shape.width_hz) or 0, line.width_hz / ROUGH_EXCESS)


def _other_asymmetries(
    fid: ComplexArray, found: IdentifiedPeaks, name: str | None, work: Corrections
) -> list[float]:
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
