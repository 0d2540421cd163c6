"""Which scan serves which step: by header and samples, never by name."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.qa.candidates import Candidate, by_scanner, distinct_scans, with_reference
from mrsistream.qa.headers import Triple, localised_voxel_mm, position_mm, timing_ms
from mrsistream.qa.inputs import Input
from mrsistream.qa.protocol import Match, Protocol
from mrsistream.qa.record import ExtraFile

_SIZE_TOLERANCE = 0.03
"""A size that comes from stored corners is a little off what the operator typed."""


@dataclass
class Matching:
    steps: dict[str, list[Candidate]]
    extras: list[ExtraFile]
    findings: list[Finding]


def match_steps(protocol: Protocol, inputs: Iterable[Input | ExtraFile]) -> Matching:
    candidates, extras = distinct_scans(inputs, grids=any(step.match.grid for step in protocol.steps))
    found = Matching({}, extras, [])
    candidates = _one_scanner(candidates, protocol, found)
    centre = protocol.centre_mm or _find_centre(protocol, candidates)
    steps = _assign(protocol, candidates, centre)
    spare = [one for one in candidates if not any(one in taken for taken in steps.values())]
    found.steps = {name: [with_reference(one, spare) for one in taken] for name, taken in steps.items()}
    references = {one.input.reference_file for taken in found.steps.values() for one in taken}
    for one in spare:
        if one.input.name not in references:
            _set_aside(one, protocol, centre, found)
    return found


def _set_aside(one: Candidate, protocol: Protocol, centre: Triple, found: Matching) -> None:
    misfits = {step.name: _misfit(one, step.match, centre) for step in protocol.steps}
    step = next((step for step in protocol.steps if not misfits[step.name]), None)
    if step is None:
        reason = "fits no step (" + "; ".join(f"{name}: {why}" for name, why in misfits.items()) + ")"
    elif step.many:
        reason = f"its sequence, TE or TR is not that of the other scans of step {step.name}"
    else:
        chosen = found.steps[step.name][0].input.name
        reason = f"step {step.name} is served by {chosen}"
        found.findings.append(
            remark(
                "several-scans",
                f"Several scans fit step {step.name}, and the first is used: {chosen}.",
                "For another, name its file in place of the folder.",
            )
        )
    found.extras.append(ExtraFile(file=one.input.name, reason=reason))


def _one_scanner(candidates: list[Candidate], protocol: Protocol, found: Matching) -> list[Candidate]:
    """Those of the scanner that serves the protocol best."""
    groups = by_scanner(candidates)
    if len(groups) < 2:
        return candidates
    best = max(groups, key=lambda group: max(_merit(protocol, group, at) for at in _centres(protocol, group)))
    found.findings.append(
        remark(
            "several-scanners",
            f"The scans are from several scanners or coils: that of {best[0].input.name} is used.",
        )
    )
    reason = "from another scanner, coil or nucleus"
    found.extras += [ExtraFile(file=one.input.name, reason=reason) for one in candidates if one not in best]
    return best


def _centres(protocol: Protocol, candidates: Sequence[Candidate]) -> list[Triple]:
    """Where the phantom could be, nearest to the isocentre first."""
    offsets = {step.match.offset_mm or (0, 0, 0) for step in protocol.steps}
    places = filter(None, (position_mm(one.header) for one in candidates))
    centres = {(x - dx, y - dy, z - dz) for x, y, z in places for dx, dy, dz in offsets}
    return sorted(centres, key=lambda centre: (math.hypot(*centre), centre)) or [(0, 0, 0)]


def _merit(protocol: Protocol, candidates: Sequence[Candidate], centre: Triple) -> tuple[int, ...]:
    """Scans at stated places, scans at the centre, and scans in all."""
    taken = _assign(protocol, candidates, centre)
    placed = [step.match.offset_mm for step in protocol.steps for _ in taken[step.name]]
    return len(placed) - placed.count(None), placed.count((0, 0, 0)), len(placed)


def _find_centre(protocol: Protocol, candidates: Sequence[Candidate]) -> Triple:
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
    protocol: Protocol, candidates: Sequence[Candidate], centre: Triple
) -> dict[str, list[Candidate]]:
    """Each step in turn takes from what is left, in the order of the inputs."""
    left, taken = list(candidates), {}
    for step in protocol.steps:
        fit = [one for one in left if not _misfit(one, step.match, centre)]
        if step.match.alike:
            groups: dict[object, list[Candidate]] = {}
            for one in fit:
                groups.setdefault((one.header.sequence, timing_ms(one.header)), []).append(one)
            fit = max(groups.values(), key=len, default=[])
        taken[step.name] = fit if step.many else fit[:1]
        left = [one for one in left if one not in taken[step.name]]
    return taken


def _misfit(one: Candidate, match: Match, centre: Triple) -> str | None:
    """Why the scan is not as `match` asks, or None if it is."""
    header = one.header
    voxel = localised_voxel_mm(header)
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
