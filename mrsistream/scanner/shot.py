"""The state of the scanner and the phantom during one shot."""

from dataclasses import dataclass, replace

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
    offset_hz: float = 0.0
    """Of the whole field. Positive moves every line to higher ppm."""
    shim_hz_per_mm: Vector = ZERO
    shim_hz_per_mm2: Vector = ZERO
    """Shim errors: factors on the distance from the voxel's centre along its axes, and on its square."""
    cell: tuple[int, int, int] | None = None
    """The step of phase encoding, whose centre is at size // 2."""

    @property
    def pose(self) -> "Shot":
        """The part that decides what lies in each cell, and at what field."""
        return replace(
            self, condition=None, phase_step=0, suppress=True, transmit_scale=1.0, offset_hz=0.0, cell=None
        )
