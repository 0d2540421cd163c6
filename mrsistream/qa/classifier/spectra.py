"""The spectra of a scan that are scored: the average of a single voxel, or each voxel of a grid."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.coils import coil_weights, noise_between_lines, strongest_pattern, whitener
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader

Cell = tuple[int, int, int]
_EARLY_S = 0.1


@dataclass(frozen=True, eq=False)
class Spectra:
    header: ScanHeader
    fids: ComplexArray
    """(spectra, points); zero where there is nothing to score."""
    cells: tuple[Cell | None, ...]
    """Every voxel of a grid, the last index running fastest; or a single None."""
    warnings: tuple[str, ...]


def spectra_of(scan: Scan) -> Spectra:
    header, signal = scan.header, scan.of_kind("signal")
    if not signal:
        raise InputError("holds no transients to score")
    if header.grid is None:
        from mrsistream.online.averager import average_scan

        result = average_scan(scan)
        fid = np.zeros(header.points, complex) if result.fid is None else result.fid
        return Spectra(result.header, fid[None], (None,), result.warnings)
    if header.k_space:
        raise InputError("holds k-space; reconstruct it to voxels first")
    conditions = list(dict.fromkeys(transient.condition for transient in signal))
    condition = "OFF" if "OFF" in conditions else conditions[0]
    repeats = defaultdict(list)
    for transient in signal:
        if transient.condition == condition:
            repeats[transient.cell].append(transient.samples)
    cells = tuple((x, y, z) for x, y, z in np.ndindex(header.grid))
    fids = np.zeros((len(cells), header.points), np.complex64)
    for row, cell in enumerate(cells):
        if cell in repeats:
            fids[row] = _combined(np.mean(repeats[cell], axis=0), header)
    return Spectra(header, fids, cells, scan.warnings)


def _combined(samples: ComplexArray, header: ScanHeader) -> ComplexArray:
    if len(samples) == 1 or not samples.any() or not np.isfinite(samples).all():
        return np.asarray(samples.sum(axis=0))
    whiten = whitener([noise_between_lines(samples)])
    early = samples[:, : max(8, round(_EARLY_S / header.dwell_s))].astype(complex)
    weights = coil_weights(strongest_pattern(early, whiten), whiten)
    return np.asarray(samples.sum(axis=0) if weights is None else weights @ samples)
