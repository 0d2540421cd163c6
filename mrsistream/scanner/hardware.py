"""The virtual scanner's coils, shim and receiver. Its frame: x right, y anterior, z along the field."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.validation import Model
from mrsistream.physics.pulses.pulse import PROTON_MHZ_PER_T
from mrsistream.scanner.coils import WIRE_MM, Loop, head_array, loop_fields
from mrsistream.sequence.spec import SequenceSpec

MOST_CENTRE_B1 = 3.0
"""The tables against B1 end at 4, and parts of the voxel see more than its centre."""

_Position = Annotated[float, Field(ge=-500, le=500)]
_REFERENCE_T, _REFERENCE_BANDWIDTH_HZ = 3.0, 2000.0
_NOISE_UMOL = 25.0  # assumed; at the reference field and bandwidth
_LIGHT_MM_MHZ, _TISSUE_PERMITTIVITY = 299_792.458, 60.0
_VOLUME_COIL_HALF_LENGTH_MM = 150.0
_GOLDEN_TURN = 2 * math.pi * (math.sqrt(5) - 1) / 2  # steps of it never repeat, and need no seed


class Hardware(Model):
    """The field strength belongs to the sequence."""

    name: str = Field(default="virtual scanner", min_length=1, max_length=256)
    coils: int = Field(default=8, ge=1, le=128)
    """Receive channels. With one, the transmit coil receives."""
    transmit: Literal["uniform", "volume", "surface"] = "volume"
    surface_radius_mm: float = Field(default=50.0, ge=5, le=300)
    surface_position_mm: tuple[_Position, _Position, _Position] = (0.0, -100.0, 0.0)
    """The centre of the surface coil, which faces the magnet's axis."""
    b1_scale: float = Field(default=1.0, gt=0, le=MOST_CENTRE_B1)
    """B1 at the voxel's centre, over what the pulses ask for."""

    noise_scale: float = Field(default=1.0, ge=0, le=1e6)
    noise_correlation: float = Field(default=0.2, ge=0, le=0.95)
    """Between the nearest two coils."""
    receiver_gain: float = Field(default=1.0, gt=0, le=1e12)
    """A factor on signal and noise alike."""

    shim_order: int = Field(default=2, ge=0, le=2)
    shim_error_hz: float = Field(default=1.2, ge=0, le=1000)
    """The linewidth that the shim's own error gives over a 20 mm cube at 3 T."""

    outer_volume_saturation: bool = False
    saturation_gap_mm: float = Field(default=5.0, ge=0, le=200)
    """From the voxel's face to the half height of a band."""
    saturation_thickness_mm: float = Field(default=40.0, ge=5, le=300)

    @field_validator("transmit", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @field_validator("surface_position_mm", mode="before")
    @classmethod
    def _from_text(cls, position: Any) -> Any:
        return position.split(",") if isinstance(position, str) else position


def transmit_field(hardware: Hardware, f0_mhz: float, points_mm: FloatArray) -> FloatArray:
    """(points,): positive, and 1 at the isocentre of a coil that is centred along z."""
    points_mm = np.asarray(points_mm, float)
    if hardware.transmit == "uniform":
        return np.ones(len(points_mm))
    if hardware.transmit == "volume":
        # Starts as sin(k r) / k r, the standing wave in a dielectric sphere; losses fill that wave's nulls.
        wavenumber = 2 * math.pi * f0_mhz * math.sqrt(_TISSUE_PERMITTIVITY) / _LIGHT_MM_MHZ
        wave = 1 + wavenumber**2 * np.einsum("ij,ij->i", points_mm, points_mm) / 3
        ends = 1 + np.square((points_mm[:, 2] / _VOLUME_COIL_HALF_LENGTH_MM) ** 2)
        field: FloatArray = 1 / np.sqrt(wave * ends)
        return field
    loop = Loop(hardware.surface_position_mm, hardware.surface_radius_mm)
    on_axis = loop.radius_mm**2 / math.hypot(loop.radius_mm, WIRE_MM, *loop.centre_mm) ** 3
    transverse: FloatArray = np.abs(loop_fields([loop], points_mm)[0]).astype(float)
    return (transverse / on_axis).clip(1e-6)


def receive_fields(hardware: Hardware, f0_mhz: float, points_mm: FloatArray) -> ComplexArray:
    """(coils, points), with a root sum of squares of 1 at the isocentre."""
    if hardware.coils == 1:  # by reciprocity; the coil's phase on the way out undoes that on the way in
        return transmit_field(hardware, f0_mhz, points_mm)[None].astype(np.complex64)
    loops = head_array(hardware.coils)
    gains = _cable_phases(hardware.coils) / np.linalg.norm(loop_fields(loops, np.zeros((1, 3))))
    fields = loop_fields(loops, points_mm)
    fields *= gains.astype(np.complex64)[:, None]
    return fields


def residual_field_ppm(hardware: Hardware, offsets_mm: FloatArray) -> FloatArray:
    """What the shim leaves, at (points, 3) from the voxel's centre. It is odd, so lines stay symmetric.

    A linear error sets the linewidth. Third-order harmonics, which no shim coil reaches, overtake it some
    40 mm away, and are tamed beyond 100 mm.
    """
    x, y, z = np.transpose(np.asarray(offsets_mm, float))
    x2, y2, z2 = x * x, y * y, z * z
    linear_mm = 0.60 * x - 0.48 * y + 0.64 * z
    cubic_mm = (z * (z2 - 1.5 * (x2 + y2)) + 0.8 * x * (x2 - 3 * y2) + 0.2 * y * (x2 + y2 - 4 * z2)) / 40**2
    width_mm = 14.7  # at half height, of the histogram of linear_mm over a 20 mm cube
    ppm_per_mm = hardware.shim_error_hz / (_REFERENCE_T * PROTON_MHZ_PER_T) / width_mm
    field: FloatArray = ppm_per_mm * (linear_mm + cubic_mm / (1 + (x2 + y2 + z2) / 100**2))
    return field


def noise_mixing(hardware: Hardware) -> ComplexArray:
    """M, which turns independent noise into the coils' noise: M M^H has a mean diagonal of 1."""
    if hardware.coils == 1:
        return np.ones((1, 1), complex)
    centres_mm = np.array([loop.centre_mm for loop in head_array(hardware.coils)])
    apart_mm = np.linalg.norm(centres_mm[:, None] - centres_mm, axis=-1)
    # A correlation that falls exponentially with distance is positive definite for any layout.
    correlation = hardware.noise_correlation ** (apart_mm / apart_mm[apart_mm > 0].min())
    levels = 1 + 0.2 * np.cos(2 * _GOLDEN_TURN * np.arange(hardware.coils))
    gains = _cable_phases(hardware.coils) * levels / np.sqrt(np.mean(levels**2))
    mixing: ComplexArray = gains[:, None] * np.linalg.cholesky(correlation)
    return mixing


def signal_scale(hardware: Hardware, sequence: SequenceSpec) -> float:
    """From micromoles of protons to samples. Polarisation and induction each grow as the field."""
    return hardware.receiver_gain * (sequence.field_t / _REFERENCE_T) ** 2


def noise_sd(hardware: Hardware, sequence: SequenceSpec) -> float:
    """Of the real part of a sample, and of its imaginary part. The sample's own noise grows as the field."""
    level = sequence.field_t / _REFERENCE_T * math.sqrt(sequence.bandwidth_hz / _REFERENCE_BANDWIDTH_HZ)
    return hardware.receiver_gain * hardware.noise_scale * _NOISE_UMOL * level


def _cable_phases(coils: int) -> ComplexArray:
    phases: ComplexArray = np.exp(1j * _GOLDEN_TURN * np.arange(coils))
    return phases
