"""Name the lines of a proton spectrum from their pattern, and so find how far its axis is off."""

from dataclasses import dataclass, field

from mrsistream.dsp.lines import Line
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import WATER_PPM

SHIFTS_PPM = {"NAA": 2.008, "Cr": 3.027, "Cho": 3.2, "Cr2": 3.913, "acetate": 1.904, "lactate": 1.313}
"""Govindaraju, Young and Maudsley, NMR Biomed 13 (2000). Cho lies between choline and its esters."""
_WEIGHTS = {"NAA": 1.0, "Cr": 1.0, "Cho": 0.9, "Cr2": 0.6, "acetate": 0.8, "lactate": 0.7}
_LACTATE_J_HZ = 6.9
_MATCH_PPM = 0.035
_PROMINENT = 0.3
"""Of the tallest line's height."""
_LARGEST_OFFSET_PPM = 0.6
_WATER_RANGE_PPM = (4.6, 4.87)
"""Water's true shift, from fever to a cold phantom: it rises by 0.01 ppm for each degree of cooling."""
_WIDEST_SINGLET_PPM = 0.25


@dataclass(frozen=True)
class Assignment:
    lines: dict[str, Line] = field(default_factory=dict)
    finding: Finding | None = None


def assign(lines: list[Line], f0_mhz: float, water_ppm: float | None, expected: str | None) -> Assignment:
    """The names that explain most of the lines with one offset of the axis.

    `lines` are tallest first, without water. `expected` is a name that the user gave: it settles what a
    lone line is.
    """
    narrow = [line for line in lines if line.width_hz < _WIDEST_SINGLET_PPM * f0_mhz]
    narrow = [line for line in narrow if not _is_ripple(line, narrow, f0_mhz)]
    doublets = _doublets(narrow, f0_mhz)
    lean = [line for line in narrow if not _is_fat(line, lines, f0_mhz)]
    best: dict[str, Line] = {}
    best_score = 0.0
    for line in lean[:8]:
        for name in ("NAA", "acetate", "Cr", "Cho"):
            offset = line.ppm - SHIFTS_PPM[name]
            if abs(offset) > _LARGEST_OFFSET_PPM:
                continue
            named = _match(lean, doublets, name, line, f0_mhz)
            score = sum(
                _WEIGHTS[key] * (found.height / narrow[0].height) ** 0.5 for key, found in named.items()
            )
            score *= _plausibility(offset, water_ppm) * (0.7 if "Cho" in named and "Cr" not in named else 1)
            # Among many lines, two can fit by chance: without creatine, one of them must stand out.
            credible = (
                "Cr" in named
                or max((found.height for found in named.values()), default=0) > _PROMINENT * narrow[0].height
            )
            if credible and len(named) > 1 and line in named.values() and score > best_score:
                best, best_score = named, score
    if best_score > 0.5:
        return Assignment(best)
    return _assign_lone(lines, narrow, doublets, f0_mhz, water_ppm, expected)


def assign_anywhere(lines: list[Line], f0_mhz: float) -> dict[str, Line]:
    """Brain's pattern however far the axis is off; else nothing. `lines` may hold residual water.

    With no bound on the offset chance matches are many, so the three singlets must be among the four
    tallest lines apart from water, and one of them the tallest.
    """
    narrow = [line for line in lines if line.width_hz < _WIDEST_SINGLET_PPM * f0_mhz]
    narrow = [line for line in narrow if not _is_ripple(line, narrow, f0_mhz)]
    for naa in narrow[:8]:
        water_ppm = WATER_PPM + naa.ppm - SHIFTS_PPM["NAA"]
        tallest = [line for line in narrow if abs(line.ppm - water_ppm) > 0.3][:4]
        named = _match(tallest, [], "NAA", naa, f0_mhz)
        if named.keys() >= {"NAA", "Cr", "Cho"} and naa in tallest and tallest[0] in named.values():
            return named
    return {}


def best_singlet(lines: list[Line], f0_mhz: float, widest_hz: float) -> Line | None:
    """The tallest line, after marking down those with close neighbours and those over `widest_hz`."""

    def merit(line: Line) -> float:
        reach_ppm = max(3 * line.width_hz, 1.5 * _LACTATE_J_HZ) / f0_mhz
        crowd = sum(
            other.height
            for other in lines
            if 0.5 * line.width_hz / f0_mhz < abs(other.ppm - line.ppm) < reach_ppm
            and other.width_hz < 2.5 * line.width_hz
        )
        return line.height / (1 + 2 * crowd / line.height) * min(1, widest_hz / line.width_hz) ** 2

    return max(lines, key=merit, default=None)


def _match(
    lines: list[Line], doublets: list[Line], name: str, anchor: Line, f0_mhz: float
) -> dict[str, Line]:
    """The lines that fall where they should if `anchor` is `name`."""
    offset = anchor.ppm - SHIFTS_PPM[name]
    tolerance = min(max(_MATCH_PPM, 0.6 * anchor.width_hz / f0_mhz), 2 * _MATCH_PPM)
    named = {name: anchor}
    for other, shift in SHIFTS_PPM.items():
        for line in doublets if other == "lactate" else lines:
            alike = other == "lactate" or 1 / 3.5 < line.width_hz / anchor.width_hz < 3.5
            near = abs(line.ppm - offset - shift) < tolerance
            if near and alike and line.height > 0.04 * anchor.height and line not in named.values():
                named.setdefault(other, line)
    for key in named.keys() & {"NAA", "acetate"}:  # beside a far taller line, it is as likely that one's foot
        if any(
            abs(line.ppm - named[key].ppm) < 0.2 and line.height > 3 * named[key].height for line in lines
        ):
            del named[key]
    if "NAA" not in named and "Cho" in named and "Cr" in named:  # brain, whose NAA a lipid may displace
        named.pop("acetate", None)
    if "Cr" not in named:
        named.pop("Cr2", None)
    return named


def _doublets(lines: list[Line], f0_mhz: float) -> list[Line]:
    """What could be lactate, at its centre: two like lines J apart, or one that could hide both."""
    pairs = [
        Line((low.ppm + high.ppm) / 2, low.width_hz, low.height)
        for low in lines
        for high in lines
        if abs((high.ppm - low.ppm) * f0_mhz - _LACTATE_J_HZ) < 1.5 and 0.5 < low.height / high.height < 2
    ]
    return pairs + [
        line for line in lines if 0.6 * _LACTATE_J_HZ < line.width_hz < 0.06 * f0_mhz + _LACTATE_J_HZ
    ]


def _is_ripple(line: Line, lines: list[Line], f0_mhz: float) -> bool:
    """Whether a line is only a detail on a much taller one."""
    return any(
        other.height > 2 * line.height and abs(other.ppm - line.ppm) * f0_mhz < 0.75 * other.width_hz
        for other in lines
    )


def _is_fat(line: Line, lines: list[Line], f0_mhz: float, twin_below_ppm: float = 1.05) -> bool:
    """Whether a broad line lies among the lipids, or is much like a line there: by default, the methyl."""
    if line.width_hz < 0.06 * f0_mhz:
        return False
    return line.ppm < 1.45 or any(
        0.7 < other.ppm < twin_below_ppm
        and other.height > 0.7 * line.height
        and other.width_hz < 1.6 * line.width_hz
        for other in lines
    )


def _plausibility(offset: float, water_ppm: float | None) -> float:
    """From 0 to 1: how well an offset of the axis agrees with where water is."""
    if water_ppm is None:
        return 1 / (1 + (offset / _LARGEST_OFFSET_PPM) ** 2)
    true_ppm = water_ppm - offset
    excess = max(_WATER_RANGE_PPM[0] - true_ppm, true_ppm - _WATER_RANGE_PPM[1], 0)
    # Never nil, as suppression can leave only one flank of the water line.
    return 0.25 + 0.75 / (1 + (excess / 0.08) ** 2)


def _assign_lone(
    lines: list[Line],
    narrow: list[Line],
    doublets: list[Line],
    f0_mhz: float,
    water_ppm: float | None,
    expected: str | None,
) -> Assignment:
    """With no pattern, only the distance from water is left to go by."""
    slack = 0.06 if water_ppm is not None else 0.25
    water = WATER_PPM if water_ppm is None else water_ppm

    def candidate(name: str) -> Line | None:
        for line in doublets if name == "lactate" else narrow:
            offset = line.ppm - SHIFTS_PPM[name]
            fits = _WATER_RANGE_PPM[0] - slack <= water - offset <= _WATER_RANGE_PPM[1] + slack
            fits &= abs(offset) <= _LARGEST_OFFSET_PPM
            if (
                fits
                and (name == expected or line.height > _PROMINENT * narrow[0].height)
                and not _is_fat(line, lines, f0_mhz, 1.45)
            ):
                return line
        return None

    if expected in SHIFTS_PPM and (line := candidate(expected)):
        return Assignment({expected: line})
    line = candidate("NAA") or candidate("acetate")
    if line is None:
        return Assignment()
    too_cold = water_ppm is not None and water - line.ppm + SHIFTS_PPM["NAA"] > _WATER_RANGE_PPM[1] + 0.01
    name, other = ("acetate", "NAA") if too_cold else ("NAA", "acetate")
    if water_ppm is not None and water - line.ppm + SHIFTS_PPM["acetate"] < _WATER_RANGE_PPM[0]:
        return Assignment({name: line})
    return Assignment(
        {name: line},
        doubt(
            "unrecognised",
            f"The line at {line.ppm:.2f} ppm is taken for {name}, but no other line confirms it, and it "
            f"could be {other}.",
            "Name it with --peak.",
        ),
    )
