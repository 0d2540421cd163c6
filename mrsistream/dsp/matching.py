"""Weigh whole patterns against each other on a list of lines. See docs/methods/recognition.md.

A score is the logarithm of how much likelier the lines are under a pattern than if they lay at random.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mrsistream.dsp.lines import Line
from mrsistream.dsp.patterns import FAT, PATTERNS, WATER_RANGE_PPM, Expected, Pattern
from mrsistream.model.scan import WATER_PPM

LEAST_SCORE, LEAST_LEAD = 2.5, 2.0
LACTATE_J_HZ = 6.9
_SPAN_PPM = 4.0
"""Over which lines would lie by chance."""
_WATER_BAND_PPM = (4.25, 5.6)
"""With its flanks, and the double bonds of fat."""
_LEADS_TRIED = 16
_BLEND_PPM = 0.55
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LEAST_HUMP_PPM = 0.045
_FAT_PPM, _METHYL_BELOW_PPM = (0.7, 1.75), 1.05
_MOST_MACROMOLECULES = 1.5
_SOLUTES_PPM = (0.5, _WATER_BAND_PPM[0])
_STRAY_COST, _MOST_STRAY_COST, _MOST_UNRULY_COST = 4.0, 8.0, 2.0
_MANY_LINES = 4
_STRAY_FROM, _LESSER_STRAY_FROM = 0.15, 0.8
"""Of the pattern's tallest line: from here a line that it does not explain counts against it."""


@dataclass(frozen=True)
class Seen:
    """What a spectrum offers."""

    lines: Sequence[Line]
    """Tallest first. Water may be among them."""
    f0_mhz: float
    water_ppm: float | None = None
    """Only where it is beyond doubt."""
    faintest: float = 0.0
    """The height at which a line 1 Hz wide would just be found. It falls as the root of the width."""


@dataclass(frozen=True)
class Match:
    pattern: Pattern
    score: float
    offset_ppm: float
    """The file's axis less the true one."""
    lead: Line
    named: dict[str, Line]
    fat: Line | None = None
    """The methylene line of any fat that lies over it."""
    background: tuple[Line, ...] = ()
    """All that is put down to fat and macromolecules."""

    def agrees_with(self, other: "Match") -> bool:
        """Whether the two would give much the same axis, and the same kind of line."""
        shared = self.named.items() & other.named.items()
        near = abs(self.offset_ppm - other.offset_ppm) < (0.08 if shared else 0.05)
        return near and self.pattern.broad == other.pattern.broad


def best_match(seen: Seen, patterns: Sequence[Pattern] = PATTERNS) -> tuple[Match | None, Match | None]:
    """The clear winner, or None; and its best rival, or the best of those that fail."""
    ranked = matches(seen, patterns)
    if not ranked or ranked[0].score < LEAST_SCORE:
        fat = matches(seen, [FAT])
        if fat and fat[0].score >= LEAST_SCORE:
            return fat[0], None
        return None, next(iter(ranked), None)
    best = ranked[0]
    rival = next((other for other in ranked if not other.agrees_with(best)), None)
    return (None, best) if rival and best.score - rival.score < LEAST_LEAD else (best, rival)


def matches(seen: Seen, patterns: Sequence[Pattern]) -> list[Match]:
    """Every way to lay a pattern's leading line on one of the tallest, best first."""
    lines = [line for line in seen.lines if not _is_detail(line, seen.lines, seen.f0_mhz)]
    clear = [
        line
        for line in lines
        if line.height * math.sqrt(line.width_hz) > seen.faintest and line.width_hz < _BLEND_PPM * seen.f0_mhz
    ]
    # Water's own ripples must not use up the tries.
    near_water = [line for line in clear if abs(line.ppm - (seen.water_ppm or WATER_PPM)) < 0.45]
    tried = [line for line in clear if line not in near_water][:_LEADS_TRIED] + near_water[:2]
    found = [
        _lay(pattern, lead, line, lines, seen)
        for pattern in patterns
        for lead in pattern.lines[: pattern.leads]
        for line in tried
        if pattern.name == "brain"
        or abs(line.ppm - lead.ppm - (seen.water_ppm or WATER_PPM) + WATER_PPM) < 0.8
    ]
    return sorted(filter(None, found), key=lambda match: -match.score)


def _lay(pattern: Pattern, lead: Expected, on: Line, lines: list[Line], seen: Seen) -> Match | None:
    """Score `pattern` with its line `lead` on the line `on`."""
    f0_mhz, offset_ppm = seen.f0_mhz, on.ppm - lead.ppm
    width_ppm = on.width_hz / f0_mhz
    if pattern.broad and width_ppm < _LEAST_HUMP_PPM:
        return None
    lines = [line for line in lines if not _WATER_BAND_PPM[0] < line.ppm - offset_ppm < _WATER_BAND_PPM[1]]
    humps = [] if pattern.broad or pattern.sample == "phantom" else _background(lines, offset_ppm, f0_mhz)
    if on in humps:
        return None
    # What is far wider than this line is baseline, or several lines taken as one.
    widest_hz = max(0.25 * f0_mhz, 2.5 * on.width_hz)
    lines = [line for line in lines if line.width_hz < widest_hz and line not in humps]
    # Fat has fine structure, which is no stray and makes no other line commoner.
    counted = [line for line in lines if line is on or not any(_rides(line, hump, f0_mhz) for hump in humps)]
    sizes = [_size(line, on) for line in counted]

    def rarity(line: Line) -> float:
        """The ppm for each line that is as tall. A small line is near any shift by chance."""
        return _SPAN_PPM / (1 + sum(size > line.height for size in sizes))

    score = pattern.credit + math.log(_offset_density(offset_ppm, pattern, lead, seen.water_ppm) * rarity(on))
    taken, named = [on], {lead.name: on}
    for expected in pattern.lines:
        if expected is lead:
            continue
        ppm, height = expected.ppm + offset_ppm, on.height * expected.height / lead.height
        sd_ppm = math.hypot(expected.sd_ppm, (0.1 if pattern.broad else 0.15) * width_ppm)
        # A line is hardly missed if noise would hide it, or a taller line, or a neighbour at this shim.
        hidden = (
            height * math.sqrt(on.width_hz) < 1.2 * seen.faintest
            or any(abs(other.ppm - ppm) < 1.2 * width_ppm for other in taken)
            or any(_rides(Line(ppm, on.width_hz, height), other, f0_mhz) for other in (*humps, *lines))
        )
        gain, chosen = math.log(1 - expected.chance * (0.3 if hidden else 1)), None
        is_doublet = expected.name == "lactate"
        near = [line for line in lines if abs(line.ppm - ppm) < 4 * sd_ppm + LACTATE_J_HZ / f0_mhz]
        for line in _doublets(near, on, f0_mhz) if is_doublet else near:
            apart = (line.ppm - ppm) / sd_ppm
            if line in taken or abs(apart) > 3.5:
                continue
            unlike = (
                apart**2
                + (math.log(line.height / height) / expected.spread) ** 2
                + (0 if is_doublet else math.log(line.width_hz / on.width_hz) / 0.6) ** 2
            )
            here = math.log(expected.chance * rarity(line) / (_ROOT_TWO_PI * sd_ppm)) - unlike / 2
            if here > max(gain, -1):
                gain, chosen = here, line
        score += gain
        if chosen:
            taken.append(chosen)
            named[expected.name] = chosen
    score -= _stray_cost(pattern, counted, taken, offset_ppm, f0_mhz)
    fat = next((hump for hump in humps if _METHYL_BELOW_PPM < hump.ppm - offset_ppm < 1.6), None)
    # Fat may tower over the metabolites, but macromolecules do so only where those are nulled.
    if humps and humps[0].ppm - offset_ppm < _METHYL_BELOW_PPM:
        excess = humps[0].height / max(line.height for line in taken) - _MOST_MACROMOLECULES
        score -= min(max(_STRAY_COST * excess, 0), _MOST_STRAY_COST)
    names = {name: line for name, line in named.items() if name}
    return Match(pattern, score, offset_ppm, on, names, fat, tuple(humps))


def _rides(line: Line, hump: Line, f0_mhz: float) -> bool:
    return line.height < hump.height and abs(line.ppm - hump.ppm) * f0_mhz < hump.width_hz


def _size(line: Line, lead: Line) -> float:
    """Its height, or less if it is too narrow to have come from the same field."""
    return line.height * min(1, 2 * line.width_hz / lead.width_hz)


def _offset_density(offset_ppm: float, pattern: Pattern, lead: Expected, water_ppm: float | None) -> float:
    """Per ppm. The scanner centres water, but not always; and the field can move after a reference."""
    low, high = WATER_RANGE_PPM[pattern.sample]
    true_ppm = (WATER_PPM if water_ppm is None else water_ppm) - offset_ppm
    blur_ppm = math.hypot(lead.sd_ppm, 0.08 if water_ppm is None else 0.015) * math.sqrt(2)
    in_range = (math.erf((high - true_ppm) / blur_ppm) - math.erf((low - true_ppm) / blur_ppm)) / 2
    nearby = math.exp(-(((true_ppm - 4.7) / 0.3) ** 2) / 2) / (_ROOT_TWO_PI * 0.3)
    return 0.85 * in_range / (high - low) + 0.14 * nearby + 0.01 / 8


def _background(lines: list[Line], offset_ppm: float, f0_mhz: float) -> list[Line]:
    """Fat and macromolecules: their upfield lines, and those that could be their lesser ones."""
    humps = [
        line
        for line in lines
        if _FAT_PPM[0] < line.ppm - offset_ppm < _FAT_PPM[1]
        and _LEAST_HUMP_PPM < line.width_hz / f0_mhz < 2 * _BLEND_PPM
    ]

    def goes_with(line: Line, hump: Line) -> bool:
        shift_ppm, is_methyl = line.ppm - offset_ppm, hump.ppm - offset_ppm < _METHYL_BELOW_PPM
        if line.width_hz < 0.6 * hump.width_hz:
            return False
        if is_methyl and shift_ppm > 2.4:  # fat has no line under creatine, but macromolecules have
            return hump is humps[0] and shift_ppm < 3.1 and line.height < 0.8 * hump.height
        if is_methyl:
            return shift_ppm > 1.9 and line.height < 1.4 * hump.height
        return 1.9 < shift_ppm < 2.9 and line.height < 0.45 * hump.height

    def may_be_lactate(line: Line) -> bool:
        return abs(line.ppm - offset_ppm - 1.313) < 0.06 and line.width_hz < 0.02 * f0_mhz + LACTATE_J_HZ

    return [
        line
        for line in lines
        if not may_be_lactate(line) and (line in humps or any(goes_with(line, hump) for hump in humps))
    ]


def _stray_cost(
    pattern: Pattern, lines: list[Line], taken: list[Line], offset_ppm: float, f0_mhz: float
) -> float:
    """For tall lines that the pattern has no place for."""
    tallest, cost, unruly = max(line.height for line in taken), 0.0, 0.0
    for line in lines:
        # A shim or an eddy current breaks a line up, and lactate has two.
        if any(
            abs(line.ppm - own.ppm) * f0_mhz < max(own.width_hz, LACTATE_J_HZ)
            and line.height < 2 * own.height
            for own in taken
        ):
            continue
        shift_ppm, size = line.ppm - offset_ppm, _size(line, taken[0]) / tallest
        if pattern.sample is None and _FAT_PPM[0] < shift_ppm < 1.6:  # fat from outside takes any shape
            unruly += max(size - _STRAY_FROM, 0) / 2
        elif not _SOLUTES_PPM[0] < shift_ppm < _SOLUTES_PPM[1]:  # amides, and water's sidebands
            unruly += max(size - _LESSER_STRAY_FROM, 0)
        else:
            lesser = any(low < shift_ppm < high for low, high in pattern.lesser_ppm)
            excess = size - (_LESSER_STRAY_FROM if lesser else _STRAY_FROM)
            cost += min(max(_STRAY_COST * excess, 0), _MOST_STRAY_COST)
    cost += min(unruly, _MOST_UNRULY_COST)
    # So many singlets in their places are no chance: the strays are an echo, or another substance.
    return min(cost, _STRAY_COST) if len(taken) >= _MANY_LINES and not pattern.broad else cost


def _doublets(lines: list[Line], singlet: Line, f0_mhz: float) -> list[Line]:
    """What could be lactate, at its centre: two like lines J apart, or one that could hide both."""
    pairs = [
        Line((low.ppm + high.ppm) / 2, low.width_hz, max(low.height, high.height))
        for low in lines
        for high in lines
        if abs((high.ppm - low.ppm) * f0_mhz - LACTATE_J_HZ) < 1.5 and 0.4 < low.height / high.height < 2.5
    ]
    widest_hz = 1.5 * (singlet.width_hz + LACTATE_J_HZ)
    return pairs or [line for line in lines if 0.6 * LACTATE_J_HZ < line.width_hz < widest_hz]


def _is_detail(line: Line, lines: Sequence[Line], f0_mhz: float) -> bool:
    """Whether a line is only a ripple or a corner on a much taller one."""
    return any(
        other.height > 2 * line.height
        and abs(other.ppm - line.ppm) * f0_mhz < 0.75 * other.width_hz < 0.75 * _BLEND_PPM * f0_mhz
        for other in lines
    )
