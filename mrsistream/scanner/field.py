"""The main field as the spins feel it: the phantom's own distortion, less the shim."""

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.phantom.phantom import Phantom
from mrsistream.phantom.shapes import rotated_axes
from mrsistream.phantom.susceptibility import field_ppm
from mrsistream.scanner.hardware import Hardware, residual_field_ppm
from mrsistream.scanner.shot import Shot


def in_phantom_mm(points_mm: FloatArray, shot: Shot) -> FloatArray:
    """From the scanner's frame to that of the phantom, wherever it has moved."""
    return (points_mm - shot.phantom_shift_mm) @ rotated_axes(shot.phantom_rotation_deg).T


class ShimmedField:
    """The shim is fitted once, to the phantom at rest. It stays behind when the phantom moves."""

    def __init__(
        self,
        phantom: Phantom,
        hardware: Hardware,
        f0_mhz: float,
        centre_mm: FloatArray,
        axes: FloatArray,
        points_mm: FloatArray,
        weights: FloatArray,
    ) -> None:
        """`axes` are the voxel's, and `weights` is the signal at each of `points_mm`."""
        self._phantom, self._hardware, self._f0_mhz = phantom, hardware, f0_mhz
        self._centre_mm, self._axes = centre_mm, axes
        counted = weights > 0.02 * weights.max(initial=0)
        root = np.sqrt(weights[counted])
        shapes = self._shim_shapes(points_mm[counted]) * root[:, None]
        # A shape that the signal hardly shows, as across a thin tube, is left alone.
        self._currents = np.linalg.lstsq(shapes, field_ppm(phantom, points_mm[counted]) * root, rcond=1e-3)[0]

    def of_phantom_hz(self, points_mm: FloatArray, shot: Shot) -> FloatArray:
        return field_ppm(self._phantom, in_phantom_mm(points_mm, shot)) * self._f0_mhz

    def of_scanner_hz(self, points_mm: FloatArray, shot: Shot) -> FloatArray:
        """Without the shot's offset."""
        away_mm = points_mm - self._centre_mm
        ppm = residual_field_ppm(self._hardware, away_mm) - self._shim_shapes(points_mm) @ self._currents
        local_mm = away_mm @ self._axes.T
        field_hz: FloatArray = (
            ppm * self._f0_mhz + local_mm @ shot.shim_hz_per_mm + local_mm**2 @ shot.shim_hz_per_mm2
        )
        return field_hz

    def _shim_shapes(self, points_mm: FloatArray) -> FloatArray:
        """The spherical harmonics up to the shim's order."""
        x, y, z = (points_mm - self._centre_mm).T / 20
        shapes = [np.ones_like(x), x, y, z, x * y, x * z, y * z, x * x - y * y, z * z - (x * x + y * y) / 2]
        return np.stack(shapes[: (self._hardware.shim_order + 1) ** 2], axis=1)
