"""Drift that alignment cannot repair, as it takes the frequency-selective pulses off their targets."""

from typing import Any

from mrsistream.model.finding import Finding
from mrsistream.model.scan import ScanHeader

_SUPPRESSION_PPM = (0.12, 0.25)  # for watch, and for stop
_OF_EDIT_WIDTH = (0.12, 0.3)
_USUAL_EDIT_WIDTH_HZ = 60.0
_WIDTH_TIMES_DURATION = 1.2  # of a Gaussian inversion


def drift_finding(drift_hz: float, header: ScanHeader, edited: bool, suppressed: bool) -> Finding | None:
    if edited and drift_hz >= _OF_EDIT_WIDTH[0] * (width_hz := _edit_width_hz(header)):
        grave, spoilt = drift_hz > _OF_EDIT_WIDTH[1] * width_hz, "takes the editing pulses off their target"
    elif suppressed and drift_hz >= _SUPPRESSION_PPM[0] * header.f0_mhz:
        grave, spoilt = drift_hz > _SUPPRESSION_PPM[1] * header.f0_mhz, "spoils water suppression"
    else:
        return None
    message = f"Frequency is off by {drift_hz:.0f} Hz, which {spoilt}."
    return Finding("drift", "stop" if grave else "watch", message, "Adjust the frequency.")


def _edit_width_hz(header: ScanHeader) -> float:
    table: Any = header.extra.get("EditPulse")
    pulses = [pulse for pulse in table.values() if isinstance(pulse, dict)] if isinstance(table, dict) else []
    durations_s = [pulse.get("PulseDuration") for pulse in pulses]
    known = [one for one in durations_s if isinstance(one, float) and 0.004 < one < 0.06]
    return _WIDTH_TIMES_DURATION / max(known) if known else _USUAL_EDIT_WIDTH_HZ
