"""A pulse on one page: its waveform, its profile, and how it bears a wrong B1."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.physics.pulses.pulse import CalibratedPulse

_RESPONSES = {
    "excite": "Excited, |Mxy|",
    "refocus": "Refocused fraction",
    "invert": "Inverted fraction",
    "saturate": "Saturated, 1 - Mz",
}


def pulse_figure(pulse: CalibratedPulse, title: str) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    (amplitude, phase), (profile, b1) = figure.subplots(2, 2)
    _draw_waveform(amplitude, phase, pulse)
    _draw_profile(profile, pulse)
    _draw_b1(b1, pulse)
    for axes in (amplitude, profile, b1):
        axes.legend(fontsize="small", frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure


def _draw_waveform(amplitude: Axes, phase: Axes, pulse: CalibratedPulse) -> None:
    edges_ms = 1000 * pulse.dwell_s * np.arange(pulse.rf_hz.size + 1)
    amplitude.stairs(np.abs(pulse.rf_hz), edges_ms, linewidth=1.5, label="RF")
    if pulse.gradient_shape is not None:
        scaled = pulse.gradient_shape * pulse.peak_hz
        amplitude.stairs(scaled, edges_ms, baseline=None, label="gradient, scaled")
    centre_ms = 1000 * (pulse.duration_s - pulse.isodelay_s)
    amplitude.axvline(centre_ms, color="grey", linestyle=":", label="effective rotation")
    amplitude.set(xlabel="Time (ms)", ylabel="Amplitude (Hz)")
    # From -90 to 270 degrees, so that rounding does not toss negative lobes between -180 and 180.
    phase.stairs((np.angle(pulse.rf_hz, deg=True) + 90) % 360 - 90, edges_ms, baseline=None, linewidth=1.5)
    phase.set(xlabel="Time (ms)", ylabel="Phase (degrees)", yticks=range(-90, 271, 90))


def _draw_profile(axes: Axes, pulse: CalibratedPulse) -> None:
    offsets_hz = np.linspace(-1.5, 1.5, 601) * pulse.bandwidth_hz
    for scale, style in ((1.0, "-"), (0.8, "--"), (1.2, ":")):
        axes.plot(offsets_hz, pulse.profile(offsets_hz, scale), style, label=f"B1 {scale:.0%}")
    low_hz = pulse.centre_hz - pulse.bandwidth_hz / 2
    axes.axvspan(low_hz, low_hz + pulse.bandwidth_hz, color="0.93")
    axes.locator_params(axis="x", nbins=6)
    offset = "Offset" if pulse.gradient_shape is None else "Position times peak gradient"
    axes.set(xlabel=f"{offset} (Hz); {pulse.bandwidth_hz:.0f} Hz wide", ylabel=_RESPONSES[pulse.role])


def _draw_b1(axes: Axes, pulse: CalibratedPulse) -> None:
    peaks_hz = np.linspace(0, 2 * max(pulse.peak_hz, pulse.adiabatic_threshold_hz or 0), 201)
    axes.plot(peaks_hz, pulse.profile(0, peaks_hz / pulse.peak_hz))
    axes.axvline(pulse.peak_hz, color="grey", label=f"played, {pulse.peak_hz:.0f} Hz")
    if threshold_hz := pulse.adiabatic_threshold_hz:
        axes.axvline(threshold_hz, color="grey", linestyle=":", label=f"threshold, {threshold_hz:.0f} Hz")
    axes.set(xlabel="Peak B1 (Hz), on resonance", ylabel=_RESPONSES[pulse.role])
