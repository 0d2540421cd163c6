"""Water suppression: trains of Gaussian pulses, or metabolite cycling. An ideal spoiler follows each."""

from mrsistream.model.errors import InputError
from mrsistream.physics.pulses.pulse import PulseSpec
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, calibrated

# WET is from Ogg et al., J Magn Reson B 1994;104:1, and VAPOR from Tkac et al., Magn Reson Med 1999;41:649,
# both as OpenVnmrJ's create_watersuppress quotes them.
_FLIPS_DEG = {
    "chess": (90.0, 90.0, 90.0),
    "wet": (81.4, 101.4, 69.3, 161.0),
    "vapor": (90.0, 90.0, 160.2, 90.0, 160.2, 90.0, 160.2),
}
_VAPOR_SPACINGS_S = (0.150, 0.080, 0.160, 0.080, 0.100, 0.030, 0.026)
_SPOILER_S = 0.002
_NARROWEST_HZ = 70.0  # at which the pulses still fit between VAPOR's delays
_TRIAL_MS = 20.0
_CYCLING_GAP_PPM, _CYCLING_BAND_PPM = 0.45, 4.4  # from water to the band's near edge, and on to its far one
_CYCLING_TIME_BANDWIDTH = 28.0  # makes the edge sharp enough to leave water 99%
_LONGEST_CYCLING_MS = 600.0


def suppression_steps(sequence: SequenceSpec, first: Step, condition: str | None) -> list[Step]:
    """The train that leads up to the sequence's `first` pulse."""
    if sequence.suppression == "none":
        return []
    if sequence.suppression == "cycling":
        return [_cycling_step(sequence, first, upfield=condition != "DOWN")]
    width_hz = sequence.suppression_bandwidth_hz or max(_NARROWEST_HZ, 0.5 * sequence.f0_mhz)
    trial = calibrated(
        sequence, "suppression", PulseSpec(shape="gaussian", duration_ms=_TRIAL_MS), 90, "saturate"
    )
    spec = PulseSpec(shape="gaussian", duration_ms=_TRIAL_MS * trial.bandwidth_hz / width_hz)
    duration_s = spec.duration_ms / 1000
    flips_deg = _FLIPS_DEG[sequence.suppression]
    last_s = duration_s / 2 + _SPOILER_S + first.before_s
    least_s = [duration_s + _SPOILER_S] * (len(flips_deg) - 1) + [last_s]
    if sequence.suppression == "vapor":
        spacings_s = list(_VAPOR_SPACINGS_S)
        if any(spacing < floor for spacing, floor in zip(spacings_s, least_s, strict=True)):
            raise InputError(
                f"{sequence.name}: suppression_bandwidth_hz: at {width_hz:g} Hz the pulses last "
                f"{1000 * duration_s:.3g} ms, too long for VAPOR's delays; widen it, or use wet"
            )
    else:  # WET is evenly spaced; CHESS leaves water the least time to recover
        spacings_s = [max(least_s)] * len(least_s) if sequence.suppression == "wet" else least_s
    shaped = sequence.pulses == "shaped"
    return [
        Step(
            "saturate",
            flip_deg,
            calibrated(sequence, "suppression", spec, flip_deg, "saturate") if shaped else None,
            keep=(0,),
            ppm=sequence.suppression_ppm,
            width_ppm=width_hz / sequence.f0_mhz,
            spacing_s=spacing_s,
        )
        for flip_deg, spacing_s in zip(flips_deg, spacings_s, strict=True)
    ]


def _cycling_step(sequence: SequenceSpec, first: Step, upfield: bool) -> Step:
    """A hyperbolic secant that inverts one side of water. Its length goes as one over the field."""
    duration_ms = 1000 * _CYCLING_TIME_BANDWIDTH / (_CYCLING_BAND_PPM * sequence.f0_mhz)
    if duration_ms > _LONGEST_CYCLING_MS:
        raise InputError(
            f"{sequence.name}: suppression: at {sequence.field_t:.3g} T the pulse for cycling would last "
            f"{duration_ms:.0f} ms; raise field_t"
        )
    spec = PulseSpec(shape="hs", duration_ms=duration_ms, time_bandwidth=_CYCLING_TIME_BANDWIDTH)
    away_ppm = _CYCLING_GAP_PPM + _CYCLING_BAND_PPM / 2
    return Step(
        "invert",
        180.0,
        calibrated(sequence, "suppression", spec, 180, "invert") if sequence.pulses == "shaped" else None,
        keep=(0,),
        ppm=sequence.suppression_ppm + (-away_ppm if upfield else away_ppm),
        width_ppm=_CYCLING_BAND_PPM,
        spacing_s=duration_ms / 2000 + _SPOILER_S + first.before_s,
    )
