"""A spectroscopic image: a FID for each voxel."""

from dataclasses import dataclass

import numpy as np

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding
from mrsistream.model.scan import Scan, ScanHeader, Transient


@dataclass(frozen=True, eq=False)
class Image:
    header: ScanHeader
    """In image space: its `grid` and `affine_mm` describe these voxels."""
    fids: ComplexArray
    """(x, y, z, coils, points)."""
    reference: ComplexArray | None = None
    """Unsuppressed water on the same voxels and coils."""
    noise: ComplexArray | None = None
    """(coils, samples) of a noise scan, scaled to the noise of a voxel."""
    findings: tuple[Finding, ...] = ()

    def as_scan(self) -> Scan:
        """The FIDs alone, a transient for each voxel."""
        cells = np.ndindex(self.fids.shape[:3])
        transients = tuple(Transient(self.fids[x, y, z], cell=(x, y, z)) for x, y, z in cells)
        return Scan(self.header, transients, self.findings)
