"""What a water reference gives: the water's width, the suppression factor, and the eddy-current phase."""

from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.lines import Line, find_lines
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.peaks import Shape, measure_line
from mrsistream.dsp.water import (
    UNSUPPRESSED_RATIO,
    WaterLook,
    is_unsuppressed,
    locate_water_ppm,
    look_at_water,
    water_height,
)
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.given import given_in, without_given
from mrsistream.model.scan import MIN_POINTS, UNSCALED_REFERENCE, WATER_PPM, ScanHeader
from mrsistream.spectrum.quality import LEAST_SUPPRESSION_FACTOR, Water

_CLEARLY_MORE = 4.0
"""A reference with this many times the scan's water shows that the scan was suppressed."""
_MAY_BE_UNSUPPRESSED = UNSUPPRESSED_RATIO[None] / 2
_VISIBLE_SDS = 5.0
_MOST_UNDERSTATED = 1.1


@dataclass(frozen=True, eq=False)
class _Reference:
    fid: ComplexArray
    """Without padding."""
    ppm: float
    scan_height: float
    """Of the scan's water; like the next, over the points that both have."""
    height: float

    @property
    def shows_suppression(self) -> bool:
        return self.height > _CLEARLY_MORE * self.scan_height


@dataclass(frozen=True, eq=False)
class WaterAnalysis:
    ppm: float | None
    """Where water lies: in the scan or, failing that, in the reference."""
    in_scan: bool
    unsuppressed: bool
    reference: ComplexArray | None
    """Only one that holds unsuppressed water."""
    shape: Shape | None
    measures: Water | None
    spread_hz: float | None
    """The greater width that a lopsided line has in the phase of the FID's start."""
    findings: tuple[Finding, ...]
    sure_ppm: float | None = None
    """Where water lies, if that is given, or shown by the reference or by a line that towers."""
    fat: float = 0.0
    """The height of fat over that of the scan's water."""
    evidence: tuple[str, ...] = ()


def analyse_water(
    fid: ComplexArray, reference: ComplexArray | None, header: ScanHeader, noise_sd: float
) -> WaterAnalysis:
    """All about the water of the unpadded scan `fid` and its reference, as acquired."""
    findings = []
    checked = None
    if reference is not None and header.nucleus == "1H":
        checked = _check_reference(reference, fid, header)
        if checked is None:
            findings.append(
                doubt("reference", "The water reference holds no unsuppressed water, and is not used.")
            )
    scan_ppm, look = (
        locate_water_ppm(fid, header, checked.ppm if checked else None),
        look_at_water(fid, header),
    )
    unsuppressed, why = _decide(look, checked, header)
    sure_ppm = given_in(header).water_ppm
    if sure_ppm is None:
        towers = unsuppressed or (look.over_solutes or 1) >= 1
        sure_ppm = checked.ppm if checked else scan_ppm if towers else None
    silent = header.water_suppressed is None and given_in(header).water == "auto" and not checked
    if silent and not unsuppressed and (look.over_solutes or 0) > _MAY_BE_UNSUPPRESSED:
        findings.append(
            remark(
                "suppression",
                f"Water is {look.over_solutes:.0f} times the tallest solute, and is taken for a residue.",
                "If it is unsuppressed but weak, as with diffusion weighting, give --water unsuppressed.",
            )
        )
    shape = None
    if unsuppressed:
        shape = measure_water(fid, header, scan_ppm)
    elif checked:
        shape = measure_water(checked.fid, header, checked.ppm)
    comparable = not (unsuppressed or header.extra.get(UNSCALED_REFERENCE))
    measures = _describe_water(shape, header, checked if comparable else None, noise_sd) if shape else None
    if measures and measures.suppression_factor_at_least:
        findings.append(
            remark(
                "suppression",
                "The residual water is lost in the noise: the suppression factor has only a lower limit.",
            )
        )
    if (unsuppressed or checked) and not (measures and measures.linewidth_hz):
        findings.append(remark("water-width", "The width of the water line cannot be measured."))
    spread_hz = None
    if shape and shape.width_hz and shape.spread_hz and shape.spread_hz > _MOST_UNDERSTATED * shape.width_hz:
        spread_hz = shape.spread_hz
        findings.append(
            remark(
                "lopsided-water",
                f"The water line is lopsided. Phased at its summit, as reported, it is {shape.width_hz:.1f} "
                f"Hz wide; phased at the start of the FID, {spread_hz:.1f} Hz.",
            )
        )
    return WaterAnalysis(
        ppm=checked.ppm if scan_ppm is None and checked else scan_ppm,
        in_scan=scan_ppm is not None,
        unsuppressed=unsuppressed,
        reference=checked.fid if checked else None,
        shape=shape,
        measures=measures,
        spread_hz=spread_hz,
        findings=tuple(findings),
        sure_ppm=sure_ppm,
        fat=look.fat,
        evidence=(f"Water is {'un' if unsuppressed else ''}suppressed, as {why}.",),
    )


def _decide(look: WaterLook, reference: _Reference | None, header: ScanHeader) -> tuple[bool, str]:
    """Whether the scan's water is unsuppressed, and why."""
    if given_in(header).water != "auto":
        return look.unsuppressed, "was asked"
    if reference and reference.shows_suppression:
        # Diffusion or a long echo can weaken water too, though hardly as much as suppression does.
        weakened = reference.height < LEAST_SUPPRESSION_FACTOR * reference.scan_height
        if not (weakened and look.unsuppressed and header.water_suppressed is False):
            return False, "the reference holds far more of it"
    why = "no solute shows beside it" if look.unsuppressed else "there is little or none"
    if look.over_solutes:
        why = f"it is {look.over_solutes:.3g} times the tallest solute"
    return look.unsuppressed, why


def _check_reference(reference: ComplexArray, fid: ComplexArray, header: ScanHeader) -> _Reference | None:
    """The reference beside the scan `fid`, or None when it holds no unsuppressed water."""
    samples = reference[: acquired_points(reference)].astype(complex)
    if len(samples) < MIN_POINTS or (ppm := locate_water_ppm(samples, header)) is None:
        return None
    water_ppm = locate_water_ppm(fid, header, ppm)
    shared = min(len(samples), len(fid))
    checked = _Reference(
        samples,
        ppm,
        scan_height=water_height(fid[:shared], header, ppm if water_ppm is None else water_ppm),
        height=water_height(samples[:shared], header, ppm),
    )
    hint = False if checked.shows_suppression or header.water_suppressed is False else None
    of_reference = without_given(header).model_copy(update={"water_suppressed": hint})
    return checked if is_unsuppressed(samples, of_reference) else None


def water_line(fid: ComplexArray, header: ScanHeader, noise_sd: float, ppm: float | None) -> Line | None:
    centre_ppm = WATER_PPM if ppm is None else ppm
    return next(
        (line for line in find_lines(fid, header, noise_sd) if abs(line.ppm - centre_ppm) < 0.3), None
    )


def measure_water(fid: ComplexArray, header: ScanHeader, ppm: float | None) -> Shape | None:
    """The shape of an unsuppressed water line."""
    noise_sd = measure_noise(fid, header).sd
    line = water_line(fid, header, noise_sd, ppm)
    return measure_line(fid, header, line, noise_sd, alone=True) if line else None


def _describe_water(
    shape: Shape, header: ScanHeader, suppressed_from: _Reference | None, noise_sd: float
) -> Water:
    """`suppressed_from` is the reference of a suppressed scan, and `noise_sd` that scan's noise."""
    factor = at_least = None
    if suppressed_from is not None:
        limit = max(_VISIBLE_SDS * noise_sd, suppressed_from.height * float(np.finfo(np.float32).eps))
        if suppressed_from.scan_height > limit:
            factor = suppressed_from.height / suppressed_from.scan_height
        else:
            at_least = suppressed_from.height / (limit + noise_sd)
    return Water(
        observed_ppm=shape.ppm,
        linewidth_hz=shape.width_hz,
        linewidth_ppm=shape.width_hz and shape.width_hz / header.f0_mhz,
        tenth_width_hz=shape.tenth_width_hz,
        asymmetry=shape.asymmetry,
        suppression_factor=factor,
        suppression_percent=factor and 100 * (1 - 1 / factor),
        suppression_factor_at_least=at_least,
    )
