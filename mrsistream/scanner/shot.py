"""The state of the scanner and the phantom during one shot."""

from dataclasses import dataclass

from mrsistream.physics.events import ZERO, Vector


@dataclass(frozen=True)
class Shot:
    """Positions are in the scanner's frame: x right, y anterior, z superior and along the field."""

    condition: str | None = None
    phase_step: int = 0
    suppress: bool = True
    """False for a water reference."""
    phantom_shift_mm: Vector = ZERO
    phantom_rotation_deg: Vector = ZERO
    """About the isocentre: around x, then y, then z."""
    gradient_scale: Vector = (1.0, 1.0, 1.0)
    transmit_scale: float = 1.0
    suppression_scale: float = 1.0
    """On the water suppression pulses alone."""
    offset_hz: float = 0.0
    """Of the whole field. Positive moves every line to higher ppm."""
    shim_hz_per_mm: Vector = ZERO
    shim_hz_per_mm2: Vector = ZERO
    """The shim's errors: the field gains these times the distance from the voxel's centre, and its square."""
    cell: tuple[int, int, int] | None = None
    """The step of phase encoding, whose centre is at size // 2."""
