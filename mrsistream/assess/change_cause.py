"""Why the two parts of a scan differ, from the one FID over the other."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mrsistream.averaging.parts import Part
from mrsistream.dsp.band import metabolite_band, whole_band
from mrsistream.model.axes import time_axis_s
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import WATER_PPM, ScanHeader

_SMOOTHING_S, _LEAST_SHARE, _ABOVE_NOISE = 0.006, 0.05, 10.0
_FASTER_DECAY, _WEAKER, _BENT_RAD = 0.7, 0.8, 0.15


def cause_of_change(parts: tuple[Part, ...], header: ScanHeader, suppressed: bool) -> list[Finding]:
    """A shim makes the ratio decay, eddy currents bend its phase, and lost signal leaves it flat and low."""
    if len(parts) != 2:
        return []
    kept, other = sorted(parts, key=lambda part: not part.averaged)
    points = kept.fid.size
    band = metabolite_band(header, points, WATER_PPM) if suppressed else whole_band(header, points)
    usable = band.usable(np.fft.fftfreq(points, header.dwell_s))
    ours, theirs = np.fft.ifft(np.fft.fft([kept.fid, other.fid]) * usable)
    product, power = (
        gaussian_filter1d(one * ours.conj(), _SMOOTHING_S / header.dwell_s) for one in (theirs, ours)
    )
    power = power.real
    strong = power > max(_LEAST_SHARE * power.max(), _ABOVE_NOISE * np.median(power[-points // 4 :]))
    if strong.sum() < 16:  # the lines outlast the FID, so its end is no measure of the noise
        strong = power > _LEAST_SHARE * power.max()
    if strong.sum() < 16:
        return []
    ratio, time_s = (product / np.maximum(power, 1e-30))[strong], time_axis_s(points, header.dwell_s)[strong]
    early, late = (
        float(np.median(np.abs(half))) for half in (ratio[: ratio.size // 6 + 1], ratio[-ratio.size // 3 :])
    )
    where = f"in transients {other.first} to {other.last}"
    if late < _FASTER_DECAY * early:
        return [doubt("shim", f"The lines are wider {where}.", "Shim again.")]
    phase_rad = np.unwrap(np.angle(ratio))
    if (
        np.ptp(phase_rad - np.polyval(np.polyfit(time_s, phase_rad, 1), time_s)) > _BENT_RAD
        and early > _WEAKER
    ):
        message = f"The phase bends along the FID {where}, as under eddy currents."
        return [doubt("eddy", message, "Take a new water reference; if it recurs, call for service.")]
    if max(early, late) < _WEAKER:
        message = f"The signal is {1 - early:.0%} lower {where}, with lines that are no wider."
        return [doubt("weak", message, "Check the coil, the transmitter's adjustment and the voxel.")]
    return []
