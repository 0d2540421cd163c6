"""From a pulse's description to calibrated RF, and from that to an event."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrsistream.io.text import read_text
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError, naming
from mrsistream.model.finding import Finding, doubt
from mrsistream.physics.events import ShapedPulse, Slab
from mrsistream.physics.pulses import calibration
from mrsistream.physics.pulses.calibration import Role
from mrsistream.physics.pulses.files import parse_waveform
from mrsistream.physics.pulses.spec import PulseSpec

__all__ = ["CalibratedPulse", "PulseSpec", "Role", "design_pulse", "usual_role"]

PROTON_MHZ_PER_T = 42.577478
_MAX_FILE_BYTES = 2 * 2**20
_MAX_EVENT_SAMPLES = 65536
_MAX_RAMP_STEP_CYCLES = 0.04  # a staircase of phase in such steps loses 0.3% of the amplitude


@dataclass(frozen=True, eq=False)
class CalibratedPulse:
    rf_hz: ComplexArray
    """On the carrier, and turning about x. A full passage has a phase of 0 at its centre instead."""
    dwell_s: float
    gradient_shape: FloatArray | None
    role: Role
    flip_deg: float | None
    """None where `peak_hz` has overruled it."""
    bandwidth_hz: float
    """The profile's full width at half height. A peak gradient of this over a slab's width selects it."""
    centre_hz: float
    """The middle of that band: 0 unless the profile is lopsided."""
    isodelay_s: float
    """From the effective rotation to the end."""
    adiabatic_threshold_hz: float | None

    @property
    def duration_s(self) -> float:
        return self.rf_hz.size * self.dwell_s

    @property
    def peak_hz(self) -> float:
        return float(np.abs(self.rf_hz).max())

    @property
    def adiabatic(self) -> bool:
        return self.adiabatic_threshold_hz is not None

    @property
    def findings(self) -> tuple[Finding, ...]:
        threshold_hz = self.adiabatic_threshold_hz
        if threshold_hz is None or self.peak_hz > 0.999 * threshold_hz:
            return ()
        return (
            doubt(
                "pulse",
                f"the peak of {self.peak_hz:.0f} Hz is under the adiabatic threshold of {threshold_hz:.0f} "
                f"Hz",
            ),
        )

    def profile(self, offsets_hz: ArrayLike, b1_scale: ArrayLike = 1.0) -> FloatArray:
        """The fraction excited (|Mxy|), refocused, inverted or saturated (1 - Mz); the arguments broadcast.

        Under a modulated gradient an offset is a position, times the peak gradient.
        """
        pulse = ShapedPulse(self.rf_hz, self.dwell_s, gradient_shape=self.gradient_shape)
        return calibration.profile(
            pulse, self.role, np.asarray(offsets_hz, float), np.asarray(b1_scale, float)
        )

    def event(self, phase_rad: float = 0.0, offset_hz: float = 0.0, slab: Slab | None = None) -> ShapedPulse:
        """The pulse for spins at offset_hz = (carrier_ppm - target_ppm) f0_mhz, within `slab` if given.

        The ramps of phase that move it there pass through `phase_rad` at the isodelay point.
        """
        gradient, slab_hz = [0.0, 0.0, 0.0], 0.0
        if slab is not None:
            gradient[slab.axis] = self.bandwidth_hz / slab.width_mm
            slab_hz = -gradient[slab.axis] * slab.centre_mm - self.centre_hz
        shape = np.ones(self.rf_hz.size) if self.gradient_shape is None else self.gradient_shape
        frequency_hz = offset_hz + slab_hz * shape
        split = max(1, math.ceil(np.abs(frequency_hz).max() * self.dwell_s / _MAX_RAMP_STEP_CYCLES))
        if split * self.rf_hz.size > _MAX_EVENT_SAMPLES:
            raise InputError(
                f"a pulse {np.abs(frequency_hz).max():.0f} Hz off the carrier needs more than "
                f"{_MAX_EVENT_SAMPLES} samples; check its offset and its slab's position"
            )
        dwell_s = self.dwell_s / split
        cycles = np.concatenate([[0], np.cumsum(np.repeat(frequency_hz, split))]) * dwell_s
        cycles -= np.interp(self.duration_s - self.isodelay_s, np.arange(cycles.size) * dwell_s, cycles)
        return ShapedPulse(
            np.repeat(self.rf_hz, split) * np.exp(1j * (phase_rad + np.pi * (cycles[1:] + cycles[:-1]))),
            dwell_s,
            (gradient[0], gradient[1], gradient[2]),
            None if self.gradient_shape is None else np.repeat(shape, split),
        )


def design_pulse(spec: PulseSpec, flip_deg: float, role: Role, folder: Path | None = None) -> CalibratedPulse:
    """Calibrate `spec` for its role. A relative `file` is looked for in `folder`."""
    if not 0 < flip_deg < 360:
        raise InputError(f"a flip angle must lie between 0 and 360 degrees (got {flip_deg:g})")
    with _source(spec, folder) as text:
        return _designed(spec, flip_deg, role, text)


def usual_role(spec: PulseSpec, folder: Path | None = None) -> Role:
    """Full passages and the refocusing shape refocus; the rest excite."""
    with _source(spec, folder) as text:
        passage_deg, _ = _passage(_unit_pulse(spec, text), spec)
    return "refocus" if passage_deg == 180 or spec.shape == "refocusing" else "excite"


@contextmanager
def _source(spec: PulseSpec, folder: Path | None) -> Iterator[str]:
    """Yield the text of the pulse's file, if it has one, and put its name on any error."""
    name, text = f"{spec.shape} pulse", ""
    if spec.file:
        path = (folder or Path()) / spec.file.replace("\\", "/")
        name, text = str(path), read_text(path, _MAX_FILE_BYTES)
    with naming(name):
        yield text


@lru_cache(maxsize=128)
def _designed(spec: PulseSpec, flip_deg: float, role: Role, text: str) -> CalibratedPulse:
    """The file's text is part of the key, so that an edit is seen."""
    pulse = _unit_pulse(spec, text)
    if not calibration.acts_on_resonance(pulse.rf_hz):
        raise InputError("does next to nothing on resonance; give the waveform without a frequency offset")
    passage_deg, threshold = _passage(pulse, spec)
    if passage_deg == 180 and role == "excite":
        raise InputError("an adiabatic full passage inverts or refocuses; to excite, use ahp or sinc")
    if passage_deg == 90 and (role not in ("excite", "saturate") or flip_deg != 90):
        raise InputError("an adiabatic half passage can only excite or saturate, by 90 degrees")
    if passage_deg == 180 and flip_deg > 180:
        raise InputError("an adiabatic full passage cannot turn by more than 180 degrees")
    if flip_deg < (passage_deg or 0):
        threshold = None  # driven below its threshold, a sweep is an ordinary pulse
    if spec.peak_hz is not None:
        scale = spec.peak_hz / np.abs(pulse.rf_hz).max()
    elif threshold is not None:
        scale = threshold * spec.adiabatic_margin
    else:
        scale = calibration.flip_scale(pulse, flip_deg)
    threshold_hz = None if threshold is None else float(threshold * np.abs(pulse.rf_hz).max())
    pulse = replace(pulse, rf_hz=scale * pulse.rf_hz)
    if passage_deg != 180 or spec.file:
        pulse = replace(pulse, rf_hz=pulse.rf_hz * np.exp(-1j * _axis_rad(pulse, role, passage_deg)))
    low_hz, high_hz = calibration.band_edges_hz(pulse, role)
    for shared in (pulse.rf_hz, pulse.gradient_shape):  # the cache hands them to every caller
        if shared is not None:
            shared.setflags(write=False)
    return CalibratedPulse(
        rf_hz=pulse.rf_hz,
        dwell_s=pulse.dwell_s,
        gradient_shape=pulse.gradient_shape,
        role=role,
        flip_deg=None if spec.peak_hz else flip_deg,
        bandwidth_hz=high_hz - low_hz,
        centre_hz=round((high_hz + low_hz) / 2, 6) + 0.0,
        isodelay_s=round(calibration.isodelay_s(pulse, role, (low_hz, high_hz)), 12),
        adiabatic_threshold_hz=threshold_hz,
    )


def _unit_pulse(spec: PulseSpec, text: str) -> ShapedPulse:
    waveform = parse_waveform(text, Path(spec.file).suffix, spec.phase_unit) if spec.file else spec.waveform()
    gradient = waveform.gradient
    if gradient is not None:
        gradient = gradient / gradient[np.abs(gradient).argmax()]
    return ShapedPulse(waveform.rf, spec.duration_ms / 1000 / waveform.rf.size, gradient_shape=gradient)


def _passage(pulse: ShapedPulse, spec: PulseSpec) -> tuple[int | None, float | None]:
    """The angle that the pulse gives whatever its amplitude, and the least factor on its RF for that."""
    if calibration.is_amplitude_modulated(pulse.rf_hz):
        return None, None
    if spec.shape != "ahp" and (scale := calibration.adiabatic_scale(pulse, "invert")):
        return 180, scale
    if spec.shape in ("ahp", "file") and (scale := calibration.adiabatic_scale(pulse, "excite")):
        return 90, scale
    if spec.shape == "file":
        return None, None
    if spec.peak_hz is None:
        raise InputError("is not adiabatic at any amplitude; raise time_bandwidth, or set peak_hz")
    return (90 if spec.shape == "ahp" else 180), None


def _axis_rad(pulse: ShapedPulse, role: Role, passage_deg: int | None) -> float:
    """The phase to take off, so that on resonance the pulse acts as a rotation about x does."""
    rf = pulse.rf_hz
    if passage_deg == 180:
        return float(np.angle(rf[(rf.size - 1) // 2] + rf[rf.size // 2]))
    if calibration.is_amplitude_modulated(rf):
        return float(np.angle(rf.sum()))
    a, b = calibration.rotations(pulse, np.zeros(1))
    return float(np.angle(1j * (np.conj(a) * b if role == "excite" else b))[0])
