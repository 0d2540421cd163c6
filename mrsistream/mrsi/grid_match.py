"""Whether another grid can be paired with a scan cell by cell. Each check raises, or returns warnings."""

import numpy as np

from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import ScanHeader

_SAME_AXES_MM, _SAME_PLACE_MM = 0.5, 2.0


def check_reference(scan: ScanHeader, water: ScanHeader) -> list[Finding]:
    _check_grid(scan, water, "water reference")
    if water.k_space != scan.k_space:
        raise InputError("k_space: the water reference and the scan must both be in k-space, or both voxels")
    if scan.affine_mm and water.affine_mm:
        apart_mm = np.abs(np.subtract(scan.affine_mm, water.affine_mm))
        if apart_mm[:, :3].max() > _SAME_AXES_MM:
            raise InputError("affine_mm: the water reference's voxels have another size or orientation")
        if (shift_mm := np.linalg.norm(apart_mm[:, 3])) > _SAME_PLACE_MM:
            return [
                doubt(
                    "reference",
                    f"The water reference lies {shift_mm:.0f} mm from the scan, and is used as if it did "
                    f"not.",
                )
            ]
    return []


def check_phantom(subject: ScanHeader, phantom: ScanHeader) -> list[Finding]:
    _check_grid(subject, phantom, "phantom")
    ours, theirs = subject.voxel_mm, phantom.voxel_mm
    if ours and theirs and not np.allclose(ours, theirs, rtol=0.02):
        sizes = [" x ".join(f"{side:.3g}" for side in size) for size in (theirs, ours)]
        raise InputError(f"voxel size: the phantom has {sizes[0]} mm, but the scan has {sizes[1]} mm")
    if abs(phantom.f0_mhz / subject.f0_mhz - 1) > 0.02:
        raise InputError(f"f0_mhz: the phantom has {phantom.f0_mhz:g}, but the scan has {subject.f0_mhz:g}")
    findings = [
        doubt(
            "profile",
            f"The phantom's {label} is {getattr(phantom, key)}, and the scan's {getattr(subject, key)}.",
        )
        for key, label in (("sequence", "sequence"), ("te_ms", "TE"))
        if len({getattr(subject, key), getattr(phantom, key)} - {None}) > 1
    ]
    if subject.affine_mm and phantom.affine_mm and ours:
        turn = np.subtract(subject.affine_mm, phantom.affine_mm)[:3, :3] / ours
        if np.abs(turn).max() > 0.5:
            findings.append(
                doubt(
                    "profile", "The phantom's grid is turned against the scan's; voxels are matched by index."
                )
            )
    return findings


def _check_grid(scan: ScanHeader, other: ScanHeader, name: str) -> None:
    if other.grid != scan.grid:
        theirs, ours = (" x ".join(map(str, one.grid or (1, 1, 1))) for one in (other, scan))
        raise InputError(f"grid: the {name} has {theirs} voxels, but the scan has {ours}")
