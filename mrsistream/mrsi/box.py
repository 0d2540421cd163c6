"""Where a grid's voxels lie in the box that the sequence selects.

Each line has a box of its own, displaced by its shift, and the pulses' edges are soft. So near a face the
ratios are wrong, and outside there is only ringing, or one line without the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.scan import VOI, ScanHeader

EDGE = 0.1
"""Of the box's width: how far NAA's box lies from creatine's under pulses of 1.2 kHz at 3 T."""


@dataclass(frozen=True, eq=False)
class Box:
    depths: FloatArray
    """(x, y, z, 3): how far each voxel's centre lies inside the nearer face of each pair, in voxels."""
    widths: FloatArray
    """(3,), in voxels."""
    stated: bool
    """By the header, and not estimated."""
    spread: float = 1.0
    """How many voxels wide the region is that each one's signal comes from."""

    @property
    def inside(self) -> BoolArray:
        return self.deeper_than(0)

    @property
    def inner(self) -> BoolArray:
        """Wholly clear of the edge; or the innermost, along an axis where none is, as across one slice."""
        deepest = self.depths.max(axis=(0, 1, 2))
        innermost = np.maximum(deepest - self.spread / 4, 0)
        return self.deeper_than(np.where(deepest < self._clear, innermost, self._clear))

    @property
    def coarse(self) -> bool:
        """Whether even the innermost voxels reach one face and not the other."""
        touching = self.depths.max(axis=(0, 1, 2)) < self._clear
        return bool((touching & (self.widths > 1.5 * self.spread)).any())

    def deeper_than(self, voxels: float | FloatArray) -> BoolArray:
        return np.asarray((self.depths >= voxels).all(axis=-1))

    @property
    def _clear(self) -> FloatArray:
        return EDGE * self.widths + self.spread / 2


def selected_box(header: ScanHeader, signal: FloatArray, spread: float = 1.0) -> Box:
    """The header's box; or else the one that `signal`, the size of each voxel's metabolites, fills."""
    cells = np.moveaxis(np.indices(signal.shape), 0, -1)
    if (to_box := _to_box(header)) is not None:
        widths = 1 / np.abs(to_box[:, :3]).sum(axis=1)
        stated = Box((0.5 - np.abs(cells @ to_box[:, :3].T + to_box[:, 3])) * widths, widths, True, spread)
        if stated.inside.any():
            return stated
    filled = np.minimum(over_typical(signal), 1)  # so that fat counts for no more than tissue
    low, high = np.transpose([_faces(filled, axis) for axis in range(3)])
    widths = np.minimum(high, np.subtract(signal.shape, 0.5)) - np.maximum(low, -0.5)
    return Box(np.minimum(cells - low, high - cells), widths, False, spread)


def over_typical(sizes: FloatArray) -> FloatArray:
    """Each voxel's signal over a typical one's, which neither many faint voxels nor a few of fat can sway."""
    if not sizes.any():
        return sizes
    return np.asarray(sizes / np.quantile(sizes.ravel(), 0.5, weights=sizes.ravel(), method="inverted_cdf"))


def _to_box(header: ScanHeader) -> FloatArray | None:
    """(3, 4): from a voxel's indices to the box, whose faces are at -0.5 and 0.5."""
    try:
        box_mm = np.array(header.extra.get(VOI), float).reshape(4, 4)
        to_box = np.linalg.solve(box_mm, np.array(header.affine_mm, float).reshape(4, 4))[:3]
    except (TypeError, ValueError):  # either is missing, or is no affine
        return None
    return to_box if np.isfinite(to_box).all() and to_box[:, :3].any(axis=1).all() else None


def _faces(filled: FloatArray, axis: int) -> tuple[float, float]:
    """Where the profile along an axis falls to half. The edge of the grid is no face."""
    planes = np.sort(np.moveaxis(filled, axis, 0).reshape(filled.shape[axis], -1))
    # Only the brighter half of the box's cross-section counts, so that a lesion or a ventricle makes no face.
    profile = planes[:, -max((planes >= 0.5).sum(axis=1).max() // 2, 1) :].mean(axis=1)
    half = profile.max() / 2
    runs, _ = ndimage.label(profile >= half)
    first, last = np.flatnonzero(runs == np.bincount(runs, profile * (runs > 0))[1:].argmax() + 1)[[0, -1]]

    def crossing(within: int, step: int) -> float:
        if not 0 <= within + step < len(profile):
            return step * np.inf
        return float(within + step * (profile[within] - half) / (profile[within] - profile[within + step]))

    return crossing(first, -1), crossing(last, 1)
