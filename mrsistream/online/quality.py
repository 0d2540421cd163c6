"""The measures of an average, as plain values, and the in vivo verdict on them."""

from dataclasses import dataclass
from typing import Literal

from mrsistream.model.scan import ScanHeader

_MOST_WIDTH_PPM = 0.1
_MOST_ASYMMETRY = 0.3
_LEAST_SUPPRESSION_FACTOR = 50.0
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


def judge(peak: Peak | None, water: Water | None, header: ScanHeader, unsuppressed: bool) -> Quality:
    """Apply the in vivo rejection criteria. Only a line with an SNR and a width can be acceptable."""
    proton = header.nucleus == "1H"
    interpret = proton and _INTERPRET_F0_MHZ[0] < header.f0_mhz < _INTERPRET_F0_MHZ[1]
    reasons: list[str] = []
    not_judged: list[str] = []

    if peak is None or peak.snr is None:
        not_judged.append("SNR")
    elif peak.snr < _LEAST_SNR:
        use = ", enough for detection only" if peak.snr >= _LEAST_DETECTION_SNR else ""
        reasons.append(f"SNR is {peak.snr:.1f}: under {_LEAST_SNR:g}{use}")
    elif interpret and peak.snr < _INTERPRET_LEAST_SNR:
        reasons.append(f"SNR is {peak.snr:.1f}: under INTERPRET's {_INTERPRET_LEAST_SNR:g} at 1.5 T")

    if peak is None or peak.linewidth_ppm is None:
        not_judged.append("linewidth")
    elif proton and peak.linewidth_ppm > _MOST_WIDTH_PPM:
        reasons.append(f"linewidth is {peak.linewidth_ppm:.3f} ppm: over {_MOST_WIDTH_PPM:g} ppm")
    measured = not not_judged

    if peak is None or peak.asymmetry is None:
        not_judged.append("asymmetry")
    elif peak.split:
        reasons.append("the line is split")
    elif abs(peak.asymmetry) > _MOST_ASYMMETRY:
        reasons.append(f"the line is asymmetric: {peak.asymmetry:+.2f}, beyond {_MOST_ASYMMETRY:g}")

    if proton and not unsuppressed:
        if water is None or water.suppression_factor is None:
            if water is None or (water.suppression_factor_at_least or 0) < _LEAST_SUPPRESSION_FACTOR:
                not_judged.append("water suppression")
        elif water.suppression_factor < _LEAST_SUPPRESSION_FACTOR:
            reasons.append(f"water suppression is {water.suppression_percent:.1f}%: under 98%")

    if interpret:
        if water is None or water.linewidth_hz is None:
            not_judged.append("water linewidth")
        elif water.linewidth_hz > _INTERPRET_MOST_WATER_WIDTH_HZ:
            reasons.append(
                f"water linewidth is {water.linewidth_hz:.1f} Hz: "
                f"over INTERPRET's {_INTERPRET_MOST_WATER_WIDTH_HZ:g} Hz at 1.5 T"
            )

    if reasons:
        return Quality("rejected", tuple(reasons), tuple(not_judged))
    if not measured:
        return Quality("unknown", ("no line has both an SNR and a width",), tuple(not_judged))
    return Quality("acceptable", (), tuple(not_judged))
