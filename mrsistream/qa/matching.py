"""Which scan serves which step: by header and samples, never by name."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mrsistream.io.samples import holds_water
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader
from mrsistream.qa.inputs import Input
from mrsistream.qa.protocol import Match, Protocol
from mrsistream.qa.record import ExtraFile

Position = tuple[float, float, float]

_LARGEST_VOXEL_MM = 200
_SIZE_TOLERANCE = 0.03
"""A size that comes from stored corners is a little off what the operator typed."""
_SAME_PLACE_MM = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    input: Input
    suppressed: bool
    reference: Input | None = None

    @property
    def header(self) -> ScanHeader:
        return self.input.scan.header

    @property
    def scan(self) -> Scan:
        return self.input.scan.with_reference(self.reference.scan) if self.reference else self.input.scan


@dataclass
class Matching:
    steps: dict[str, list[Candidate]] = field(default_factory=dict)
    extras: list[ExtraFile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def position_mm(header: ScanHeader) -> Position | None:
    if header.affine_mm is None:
        return None
    middle = (np.array(header.grid or (1, 1, 1)) - 1) / 2
    x, y, z = (np.array(header.affine_mm)[:3] @ [*middle, 1]).tolist()
    return x, y, z


def match_steps(protocol: Protocol, inputs: Iterable[Input | ExtraFile]) -> Matching:
    found = Matching()
    grids = any(step.match.grid for step in protocol.steps)
    candidates = _one_scanner(_distinct(inputs, found, grids), protocol, found)
    centre = protocol.centre_mm or _find_centre(protocol, candidates, found)
    found.steps = _assign(protocol, candidates, centre)
    used = [one for taken in found.steps.values() for one in taken]
    spare = [one for one in candidates if one not in used]
    for taken in found.steps.values():
        taken[:] = [_with_reference(one, spare) for one in taken]
    references = [one.reference for taken in found.steps.values() for one in taken]
    for one in (one for one in spare if one.input not in references):
        misfits = {step.name: _misfit(one, step.match, centre) for step in protocol.steps}
        if step := next((step for step in protocol.steps if not misfits[step.name]), None):
            reason = f"step {step.name} is served by {found.steps[step.name][0].input.name}"
            if step.many:
                reason = f"its sequence, TE or TR is not that of the other scans of step {step.name}"
            else:
                found.warnings.append(f"{one.input.name} would do too, but {reason}. Name files to choose.")
        else:
            reason = "fits no step (" + "; ".join(f"{name}: {why}" for name, why in misfits.items()) + ")"
        found.extras.append(ExtraFile(file=one.input.name, reason=reason))
    return found


def _distinct(inputs: Iterable[Input | ExtraFile], found: Matching, grids: bool) -> list[Candidate]:
    """The scans, each once, however often and in whatever form it was saved. Grids only if wanted."""
    scans = []
    for one in inputs:
        if isinstance(one, ExtraFile):
            found.extras.append(one)
        elif (one.scan.header.grid and not grids) or not (
            one.scan.of_kind("signal") or one.scan.of_kind("reference")
        ):
            found.extras.append(ExtraFile(file=one.name, reason="not a single-voxel spectrum"))
        elif one.scan.of_kind("signal"):
            scans.append(one)
        else:
            water = tuple(replace(row, kind="signal") for row in one.scan.of_kind("reference"))
            scans.append(replace(one, scan=replace(one.scan, transients=water)))
    kept: list[tuple[Input, list[ComplexArray]]] = []
    for one in sorted(scans, key=lambda one: -len(one.scan.transients)):  # the fullest copy is kept
        means = _means(one.scan)
        twin = next((other for other, its in kept if _same_data(one, means[0], other, its)), None)
        if twin:
            found.extras.append(ExtraFile(file=one.name, reason=f"the same data as in {twin.name}"))
        else:
            kept.append((one, means))
    distinct = [one for one, _ in kept]
    return [Candidate(one, _suppressed(one.scan)) for one in scans if one in distinct]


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


def _same_data(one: Input, mean: ComplexArray, other: Input, its_means: list[ComplexArray]) -> bool:
    """Two acquisitions never share their noise."""
    return one.step == other.step and any(
        its.shape == mean.shape and np.abs(its - mean).max() <= 1e-6 * np.abs(mean).max() for its in its_means
    )


def _one_scanner(candidates: list[Candidate], protocol: Protocol, found: Matching) -> list[Candidate]:
    """Those of the scanner that serves the protocol best."""
    groups: list[list[Candidate]] = []
    for one in candidates:
        if group := next((group for group in groups if _same_scanner(group[0].header, one.header)), None):
            group.append(one)
        else:
            groups.append([one])
    if len(groups) < 2:
        return candidates
    best = max(groups, key=lambda group: max(_merit(protocol, group, at) for at in _centres(protocol, group)))
    found.warnings.append(
        f"The scans are from several scanners or coils: that of {best[0].input.name} is used."
    )
    reason = "from another scanner, coil or nucleus"
    found.extras += [ExtraFile(file=one.input.name, reason=reason) for one in candidates if one not in best]
    return best


def _same_scanner(ours: ScanHeader, theirs: ScanHeader) -> bool:
    names = [
        (getattr(ours, key), getattr(theirs, key))
        for key in ("manufacturer", "scanner_model", "receive_coil")
    ]
    return math.isclose(ours.f0_mhz, theirs.f0_mhz, rel_tol=1e-3) and all(
        a.casefold()[:2] == b.casefold()[:2] if at == 0 else a.casefold() == b.casefold()
        for at, (a, b) in enumerate(names)
        if a and b  # a maker spells its own name in several ways
    )


def _centres(protocol: Protocol, candidates: Sequence[Candidate]) -> list[Position]:
    """Where the phantom could be, nearest to the isocentre first."""
    offsets = {step.match.offset_mm or (0, 0, 0) for step in protocol.steps}
    places = filter(None, (position_mm(one.header) for one in candidates))
    centres = {(x - dx, y - dy, z - dz) for x, y, z in places for dx, dy, dz in offsets}
    return sorted(centres, key=lambda centre: (math.hypot(*centre), centre)) or [(0, 0, 0)]


def _merit(protocol: Protocol, candidates: Sequence[Candidate], centre: Position) -> tuple[int, ...]:
    """Scans at stated places, scans at the centre, and scans in all."""
    taken = _assign(protocol, candidates, centre)
    placed = [step.match.offset_mm for step in protocol.steps for _ in taken[step.name]]
    return len(placed) - placed.count(None), placed.count((0, 0, 0)), len(placed)


def _find_centre(protocol: Protocol, candidates: Sequence[Candidate], found: Matching) -> Position:
    merits = {centre: _merit(protocol, candidates, centre) for centre in _centres(protocol, candidates)}
    best = max(merits, key=lambda centre: merits[centre])
    rivals = [at for at, merit in merits.items() if merit == merits[best] and math.dist(at, best) > 10]
    if rivals and merits[best][0]:
        one, other = (",".join(f"{value:.0f}" for value in at) for at in (best, rivals[0]))
        raise InputError(
            f"the phantom's centre could be at [{one}] or at [{other}] mm; "
            "say where with --set protocol.centre_mm=[x,y,z]"
        )
    return best


def _assign(
    protocol: Protocol, candidates: Sequence[Candidate], centre: Position
) -> dict[str, list[Candidate]]:
    """Each step in turn takes from what is left, in the order of the inputs."""
    left, taken = list(candidates), {}
    for step in protocol.steps:
        fit = [one for one in left if one.input.step in (None, step.name)]
        fit = [one for one in fit if not _misfit(one, step.match, centre)]
        if step.match.alike:
            groups: dict[object, list[Candidate]] = {}
            for one in fit:
                timing = (round(value or 0, 1) for value in (one.header.te_ms, one.header.tr_ms))
                groups.setdefault((one.header.sequence, *timing), []).append(one)
            fit = max(groups.values(), key=len, default=[])
        taken[step.name] = fit if step.many else fit[:1]
        left = [one for one in left if one not in taken[step.name]]
    return taken


def _misfit(one: Candidate, match: Match, centre: Position) -> str | None:
    """Why the scan is not as `match` asks, or None if it is."""
    header = one.header
    voxel = header.voxel_mm if header.voxel_mm and max(header.voxel_mm) < _LARGEST_VOXEL_MM else None
    place = position_mm(header) if voxel else None
    offset = place and [here - there for here, there in zip(place, centre, strict=True)]
    names = f"{header.sequence or ''} {header.protocol or ''}".casefold()
    cubic = voxel and max(voxel) <= (1 + 2 * _SIZE_TOLERANCE) * min(voxel)
    sized = not match.voxel_mm or (
        voxel and all(_within(edge, match.voxel_mm, _SIZE_TOLERANCE) for edge in voxel)
    )
    placed = not match.offset_mm or (offset and math.dist(offset, match.offset_mm) <= match.within_mm)
    distant = not match.distance_mm or (offset and _within(math.hypot(*offset), match.distance_mm))
    tests = {
        "a grid" if header.grid else "a single voxel": bool(header.grid) == bool(match.grid),
        "another grid size": not (header.grid and match.grid)
        or all(size > 1 and _within(size, match.grid) for size in header.grid[:2]),
        "another nucleus": header.nucleus == match.nucleus,
        f"water is {'' if one.suppressed else 'not '}suppressed": match.suppressed in (None, one.suppressed),
        "localised" if voxel else "no voxel": match.localised in (None, voxel is not None),
        "another sequence": not match.sequence or any(word.casefold() in names for word in match.sequence),
        "another TE": not match.te_ms or _within(header.te_ms, match.te_ms),
        "another voxel size": sized,
        "another voxel shape": match.cubic in (None, cubic),
        "another position": placed and distant,
        "too few transients": len(one.input.scan.of_kind("signal")) >= match.least_transients,
    }
    return next((reason for reason, passed in tests.items() if not passed), None)


def _within(value: float | None, bounds: tuple[float, float], slack: float = 1e-6) -> bool:
    return value is not None and bounds[0] * (1 - slack) <= value <= bounds[1] * (1 + slack)


def _with_reference(one: Candidate, spare: Sequence[Candidate]) -> Candidate:
    """A suppressed scan, with an unsuppressed one of the same voxel that no step wants."""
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
            return replace(one, reference=water.input)
    return one
