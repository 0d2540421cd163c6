"""The fields of wire loops, and where the loops of a head array lie. The magnet's field is along z."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import hyp2f1

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.physics.events import Vector

FORMER_RADIUS_MM = 125.0
WIRE_MM = 2.0
"""Added in quadrature to every distance from the wire, which keeps the field finite on it."""
_LARGEST_LOOP_MM = 70.0
_TABLE_STEPS = 2**14


@dataclass(frozen=True)
class Loop:
    """Faces the magnet's axis; one that lies on the axis faces y."""

    centre_mm: Vector
    radius_mm: float

    @property
    def normal(self) -> tuple[float, float]:
        x, y, _ = self.centre_mm
        distance = math.hypot(x, y)
        return (-x / distance, -y / distance) if distance else (0.0, 1.0)


def head_array(coils: int) -> list[Loop]:
    """Staggered rings of overlapping loops on a cylinder."""
    rings = max(1, round(math.sqrt(coils / 8)))
    radius_mm = min(_LARGEST_LOOP_MM, 1.25 * math.pi * FORMER_RADIUS_MM * rings / coils)
    loops = []
    for ring, members in enumerate(np.array_split(np.arange(coils), rings)):
        z = 1.4 * radius_mm * (ring - (rings - 1) / 2)
        for turns in (np.arange(members.size) + ring / 2) / members.size:
            x, y = (FORMER_RADIUS_MM * part(2 * math.pi * turns) for part in (math.sin, math.cos))
            loops.append(Loop((x, y, z), radius_mm))
    return loops


def loop_fields(loops: list[Loop], points_mm: FloatArray) -> ComplexArray:
    """(loops, points): Bx + i By over mu0 I / 2, in 1/mm, so that a loop's centre has 1 / radius.

    Biot and Savart's law for radius a, at height h and distance r from the axis. With s = a^2 + r^2 + h^2
    and k = 2 a r / s, the field is a s^-1.5 (a I0 - r I1) along the axis and a s^-1.5 h I1 away from it,
    where In is the mean of cos(n phi) (1 - k cos phi)^-1.5 around the wire.
    """
    x, y, z = np.ascontiguousarray(np.transpose(points_mm), np.float32)
    fields = np.empty((len(loops), x.size), np.complex64)
    even, odd = _wire_means()
    for field, loop in zip(fields, loops, strict=True):
        (cx, cy, cz), (nx, ny), a = loop.centre_mm, loop.normal, loop.radius_mm
        height, across = (x - cx) * nx + (y - cy) * ny, (y - cy) * nx - (x - cx) * ny
        r2 = across**2 + (z - cz) ** 2
        inverse_s = 1 / (r2 + height**2 + (a * a + WIRE_MM**2))
        k2 = 4 * a * a * r2 * inverse_s**2
        row = (k2 * _TABLE_STEPS + 0.5).astype(np.intp)
        i1_over_r = 1.5 * a * inverse_s * odd.take(row)
        scale = a * inverse_s * np.sqrt(inverse_s) / (1 - k2)
        along = scale * (a * even.take(row) - r2 * i1_over_r)
        sideways = scale * height * across * i1_over_r
        field.real, field.imag = along * nx - sideways * ny, along * ny + sideways * nx
    return fields


@cache
def _wire_means() -> tuple[FloatArray, FloatArray]:
    """I0 and I1 / (0.75 k) against k^2, each without its pole 1 / (1 - k^2)."""
    k2 = np.linspace(0, 1, _TABLE_STEPS + 1)
    return hyp2f1(0.25, -0.25, 1, k2).astype(np.float32), hyp2f1(0.75, 0.25, 2, k2).astype(np.float32)
