"""The distinct scans among the inputs, and which of them belong together."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.io.sample_checks import holds_water
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import Scan, ScanHeader
from mrsistream.qa.inputs import Input
from mrsistream.qa.record import ExtraFile

_SAME_PLACE_MM = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    input: Input
    suppressed: bool

    @property
    def header(self) -> ScanHeader:
        return self.input.scan.header


def distinct_scans(
    inputs: Iterable[Input | ExtraFile], *, grids: bool
) -> tuple[list[Candidate], list[ExtraFile]]:
    """The scans, each once, however often and in whatever form it was saved; and the other files."""
    scans, extras = [], []
    for one in inputs:
        if isinstance(one, ExtraFile):
            extras.append(one)
        elif (one.scan.header.grid and not grids) or not _means(one.scan):
            extras.append(ExtraFile(file=one.name, reason="not a single-voxel spectrum"))
        elif one.scan.of_kind("signal"):
            scans.append(one)
        else:
            water = tuple(replace(row, kind="signal") for row in one.scan.of_kind("reference"))
            scans.append(replace(one, scan=replace(one.scan, transients=water)))
    kept: dict[Input, list[ComplexArray]] = {}
    for one in sorted(scans, key=lambda one: -len(one.scan.transients)):  # the fullest copy is kept
        means = _means(one.scan)
        if twin := next((other for other, its in kept.items() if _is_among(means[0], its)), None):
            extras.append(ExtraFile(file=one.name, reason=f"the same data as in {twin.name}"))
        else:
            kept[one] = means
    return [Candidate(one, _suppressed(one.scan)) for one in scans if one in kept], extras


def by_scanner(candidates: Iterable[Candidate]) -> list[list[Candidate]]:
    """A group for each scanner, coil and nucleus."""
    groups: list[list[Candidate]] = []
    for one in candidates:
        if group := next((group for group in groups if _same_scanner(group[0].header, one.header)), None):
            group.append(one)
        else:
            groups.append([one])
    return groups


def with_reference(one: Candidate, spare: Sequence[Candidate]) -> Candidate:
    """A suppressed scan that lacks a reference, with a spare unsuppressed one of the same voxel."""
    if not one.suppressed or one.header.grid or one.input.scan.of_kind("reference"):
        return one
    ours = one.header
    for water in spare:
        theirs = water.header
        if (
            not water.suppressed
            and not theirs.grid
            and ours.coils == theirs.coils
            and math.isclose(ours.dwell_s, theirs.dwell_s, rel_tol=1e-4)
            and math.isclose(ours.f0_mhz, theirs.f0_mhz, rel_tol=5e-7)
            and math.isclose(ours.te_ms or 0, theirs.te_ms or 0, rel_tol=0.01)
            and np.allclose(ours.affine_mm or 0, theirs.affine_mm or 0, atol=_SAME_PLACE_MM)
        ):
            joined = replace(
                one.input,
                scan=one.input.scan.with_reference(water.input.scan),
                reference_file=water.input.name,
                reference_checksum=water.input.checksum,
            )
            return replace(one, input=joined)
    return one


def _suppressed(scan: Scan) -> bool:
    signals = scan.of_kind("signal")
    if scan.header.grid:  # its first transients are a corner, of the image or of k-space
        signals = (max(signals, key=lambda one: float(np.abs(one.samples).max())),)
    return not holds_water(signals, scan.header, scan.header.water_suppressed)


def _means(scan: Scan) -> list[ComplexArray]:
    """Of the signal, and of any reference."""
    kinds = [rows for rows in (scan.of_kind("signal"), scan.of_kind("reference")) if rows]
    return [
        np.mean([row.samples for row in rows if row.samples.shape == rows[0].samples.shape], axis=0)
        for rows in kinds
    ]


def _is_among(mean: ComplexArray, others: Iterable[ComplexArray]) -> bool:
    """Two acquisitions never share their noise."""
    return any(
        other.shape == mean.shape and np.abs(other - mean).max() <= 1e-6 * np.abs(mean).max()
        for other in others
    )


def _same_scanner(ours: ScanHeader, theirs: ScanHeader) -> bool:
    def names(header: ScanHeader) -> list[str]:
        maker = (header.manufacturer or "")[:2]  # a maker spells its own name in several ways
        return [(name or "").casefold() for name in (maker, header.scanner_model, header.receive_coil)]

    return math.isclose(ours.f0_mhz, theirs.f0_mhz, rel_tol=1e-3) and all(
        a == b for a, b in zip(names(ours), names(theirs), strict=True) if a and b
    )
