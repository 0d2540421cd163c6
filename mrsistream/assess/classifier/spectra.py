"""The spectra of a scan that are scored: the average of a single voxel, or each voxel of a grid."""

from dataclasses import dataclass

import numpy as np

from mrsistream.averaging.averager import average_scan
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding
from mrsistream.model.scan import Scan, ScanHeader
from mrsistream.mrsi.combine import combine_coils
from mrsistream.mrsi.reconstruct import edit_off, reconstruct
from mrsistream.mrsi.screening import screen

Cell = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Spectra:
    header: ScanHeader
    fids: ComplexArray
    """(spectra, points); zero where there is nothing to score."""
    cells: tuple[Cell | None, ...]
    """Every voxel of a grid, the last index running fastest; or a single None."""
    findings: tuple[Finding, ...]


def spectra_of(scan: Scan) -> Spectra:
    header, signal = scan.header, scan.of_kind("signal")
    if not signal:
        raise InputError("holds no transients to score")
    if header.grid is None:
        result = average_scan(scan)
        fid = np.zeros(header.points, complex) if result.fid is None else result.fid
        return Spectra(result.header, fid[None], (None,), result.findings)
    image = reconstruct(screen(scan)[0], condition=edit_off(scan) or signal[0].condition)
    cells = tuple((x, y, z) for x, y, z in np.ndindex(header.grid))
    return Spectra(image.header, combine_coils(image)[0], cells, image.findings)
