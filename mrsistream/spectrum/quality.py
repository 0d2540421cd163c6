"""The measures of an average, as plain values, and the in vivo verdict on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mrsistream.dsp.noise import Noise
from mrsistream.dsp.peaks import Shape
from mrsistream.model.finding import Finding, doubt, fault, remark
from mrsistream.model.scan import ScanHeader

_GREATEST_SNR = 1e7
"""Beyond this the noise is only the rounding of the samples."""
_ROUGH_BELOW_SNR, _ROUGH_BELOW_SNR_IF_TRUNCATED = 10.0, 50.0
_LEAST_SHAPE_SNR = 20.0
MOST_WIDTH_PPM = 0.1
_MOST_BODY_WIDTH_PPM = 0.4
"""Of water beside fat. The brain's limit serves to part creatine from choline."""
_MOST_ASYMMETRY = 0.3
LEAST_SUPPRESSION_FACTOR = 50.0
_LEAST_SNR, _LEAST_DETECTION_SNR = 3.0, 2.0
_INTERPRET_F0_MHZ = (60.0, 68.0)
_INTERPRET_LEAST_SNR, _INTERPRET_MOST_WATER_WIDTH_HZ = 10.0, 8.0


@dataclass(frozen=True)
class Peak:
    """The measured line. docs/definitions.md defines each value."""

    name: str | None
    observed_ppm: float
    """On the file's axis."""
    ppm: float
    """After referencing."""
    snr: float | None
    linewidth_hz: float | None
    linewidth_ppm: float | None
    tenth_width_hz: float | None
    asymmetry: float | None
    split: bool
    height: float
    noise_sd: float
    noise_relative_error: float
    noise_bands_ppm: tuple[tuple[float, float], ...]
    """On the file's axis."""


@dataclass(frozen=True)
class Water:
    """The water line of the reference, or of an unsuppressed scan, as acquired."""

    observed_ppm: float
    linewidth_hz: float | None
    linewidth_ppm: float | None
    tenth_width_hz: float | None
    asymmetry: float | None
    suppression_factor: float | None
    suppression_percent: float | None
    suppression_factor_at_least: float | None
    """In place of the factor when the residual water is lost in the noise."""


@dataclass(frozen=True)
class Quality:
    verdict: Literal["acceptable", "rejected", "unknown"]
    reasons: tuple[str, ...]
    not_judged: tuple[str, ...]
    """The criteria that apply but had no measure to go by."""
    findings: tuple[Finding, ...] = ()
    """The reasons, with their codes and states."""


def describe_peak(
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


def doubts(peak: Peak, shape: Shape) -> list[Finding]:
    found = []
    if peak.snr is None:
        found.append(remark("precision", "The spectrum holds next to no noise, so it is given no SNR."))
    elif peak.snr < (_ROUGH_BELOW_SNR_IF_TRUNCATED if shape.truncated > 0.01 else _ROUGH_BELOW_SNR):
        found.append(
            remark("precision", f"At an SNR of {peak.snr:.1f} the linewidth is only a rough estimate.")
        )
    if peak.noise_relative_error > 0.05 and peak.snr is not None:
        found.append(
            remark(
                "precision",
                f"Little of the spectrum is free of signal: SNR is good to {peak.noise_relative_error:.0%}.",
            )
        )
    if shape.width_hz is None:
        found.append(
            remark(
                "precision", "The line hardly decays during the acquisition, so its width cannot be measured."
            )
        )
    elif shape.truncated > 0.25:
        found.append(
            remark(
                "precision",
                "The acquisition ends early in the line's decay: its width rests on extrapolation.",
            )
        )
    elif shape.tenth_width_hz is None:
        found.append(
            remark("precision", "The line does not fall to a tenth of its height, so it has no width there.")
        )
    return found


def shows_shape(snr: float | None) -> bool:
    return (snr or _GREATEST_SNR) >= _LEAST_SHAPE_SNR


def is_asymmetric(peak: Peak) -> bool:
    return shows_shape(peak.snr) and not peak.split and abs(peak.asymmetry or 0) > _MOST_ASYMMETRY


def leans_alone(peak: Peak, witnesses: Sequence[float]) -> bool:
    """Whether all other lines deny the asymmetry. A shim bends them all; a neighbour does not."""
    side = math.copysign(1, peak.asymmetry or 0)
    return bool(witnesses) and all(side * other < _MOST_ASYMMETRY / 2 for other in witnesses)


def apply_criteria(
    peak: Peak | None,
    water: Water | None,
    header: ScanHeader,
    unsuppressed: bool,
    witnesses: Sequence[float] = (),
    *,
    identified: bool = True,
    water_spread_hz: float | None = None,
    too_narrow: bool = False,
    pattern: str = "unknown",
    under_fat: bool = False,
) -> Quality:
    """Apply the in vivo rejection criteria. Only an `identified` line with an SNR and a width is acceptable.

    `witnesses` are the asymmetries of other lines; `water_spread_hz` is lopsided water's other width.
    `too_narrow` says that the rest of the scan denies the line's width.
    """
    proton = header.nucleus == "1H"
    interpret = (
        proton and pattern != "fat-water" and _INTERPRET_F0_MHZ[0] < header.f0_mhz < _INTERPRET_F0_MHZ[1]
    )
    reasons: list[Finding] = []
    not_judged: list[str] = []

    if peak is None or peak.snr is None:
        not_judged.append("SNR")
    elif peak.snr < _LEAST_SNR:
        use = ", enough for detection only" if peak.snr >= _LEAST_DETECTION_SNR else ""
        reasons.append(fault("weak", f"SNR is {peak.snr:.1f}: under {_LEAST_SNR:g}{use}"))
    elif interpret and peak.snr < _INTERPRET_LEAST_SNR:
        reasons.append(
            doubt("weak", f"SNR is {peak.snr:.1f}: under INTERPRET's {_INTERPRET_LEAST_SNR:g} at 1.5 T")
        )

    # Fat and macromolecules are wide and lopsided at any shim, so water has to show it.
    is_hump = pattern in ("fat", "macromolecules") and peak is not None and peak.name is None
    judged = water if is_hump else peak
    most_ppm = _MOST_BODY_WIDTH_PPM if pattern == "fat-water" else MOST_WIDTH_PPM
    if judged is None or judged.linewidth_ppm is None:
        not_judged.append("linewidth")
    elif proton and judged.linewidth_ppm > most_ppm:
        what = "water's linewidth" if is_hump else "linewidth"
        reasons.append(fault("shim", f"{what} is {judged.linewidth_ppm:.3f} ppm: over {most_ppm:g} ppm"))
    measured = not not_judged

    if peak is None or peak.asymmetry is None or not shows_shape(peak.snr) or is_hump:
        not_judged.append("asymmetry")
    elif peak.split:
        reasons.append(doubt("shim", "the line is split"))
    elif is_asymmetric(peak) and not leans_alone(peak, witnesses):
        reasons.append(
            doubt("shim", f"the line is asymmetric: {peak.asymmetry:+.2f}, beyond {_MOST_ASYMMETRY:g}")
        )

    if proton and not unsuppressed:
        if water is None or water.suppression_factor is None:
            if water is None or (water.suppression_factor_at_least or 0) < LEAST_SUPPRESSION_FACTOR:
                not_judged.append("water suppression")
        elif water.suppression_factor < LEAST_SUPPRESSION_FACTOR:
            reasons.append(
                doubt("suppression", f"water suppression is {water.suppression_percent:.1f}%: under 98%")
            )

    if interpret:
        if water is None or water.linewidth_hz is None:
            not_judged.append("water linewidth")
        elif water.linewidth_hz > _INTERPRET_MOST_WATER_WIDTH_HZ:
            reasons.append(
                doubt(
                    "shim",
                    f"water linewidth is {water.linewidth_hz:.1f} Hz: "
                    f"over INTERPRET's {_INTERPRET_MOST_WATER_WIDTH_HZ:g} Hz at 1.5 T",
                )
            )

    if reasons:
        return _quality("rejected", reasons, not_judged)
    most_water_hz = min(
        most_ppm * header.f0_mhz if peak and peak.name == "water" and unsuppressed else math.inf,
        _INTERPRET_MOST_WATER_WIDTH_HZ if interpret else math.inf,
    )
    if too_narrow:
        reasons.append(doubt("shim", "the shim may be far worse than the measured line shows"))
    elif under_fat and peak is None:
        reasons.append(doubt("lipid", "fat hides the line that is to be measured"))
    elif is_hump and not measured:
        reasons.append(remark("shim", "no line shows the shim, as all are broad by nature"))
    elif not measured:
        reasons.append(doubt("weak", "no line has both an SNR and a width"))
    elif not identified:
        reasons.append(doubt("unrecognised", "the measured line may not be a metabolite's singlet"))
    elif (water_spread_hz or 0) > most_water_hz:
        reasons.append(
            doubt("shim", f"the lopsided water line may be wider than the limit of {most_water_hz:.1f} Hz")
        )
    return _quality("unknown" if reasons else "acceptable", reasons, not_judged)


def _quality(
    verdict: Literal["acceptable", "rejected", "unknown"], reasons: list[Finding], not_judged: list[str]
) -> Quality:
    return Quality(verdict, tuple(one.message for one in reasons), tuple(not_judged), tuple(reasons))
