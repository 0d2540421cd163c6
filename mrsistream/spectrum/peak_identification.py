"""Which of the lines to measure: the one that sets the phase and the axis, and the one that is asked for."""

import math
from dataclasses import dataclass

from mrsistream.dsp.lines import Line, find_lines
from mrsistream.dsp.matching import LACTATE_J_HZ, Match
from mrsistream.dsp.patterns import SHIFTS_PPM
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.spectrum.quality import MOST_WIDTH_PPM
from mrsistream.spectrum.quick_line import SINGLETS_PPM

_KNOWN_PPM = {"1H": {**SHIFTS_PPM, "water": WATER_PPM}, "31P": {"PCr": 0.0}}
_ALIASES = {"tnaa": "naa", "tcr": "cr", "creatine": "cr", "tcho": "cho", "choline": "cho"} | {
    "h2o": "water",
    "ace": "acetate",
    "lac": "lactate",
}
WATER_HALF_BAND_PPM = 0.45
OFF_CENTRE_PPM = 0.46
_MERGED_PPM = 0.25
_OVERSHADOWED, _RIPPLE = 0.5, 0.1
"""Of a broad line's height."""
_TIP_REACH_PPM = 0.3
ROUGH_EXCESS = 1.5
"""The line search can overstate a width by this factor."""


@dataclass(frozen=True)
class IdentifiedPeaks:
    lines: list[Line]
    """Tallest first."""
    named: dict[str, Line]
    anchor: Line | None
    """What is measured unless another line is asked for. It sets the phase and, if it is named, the axis."""
    finding: Finding | None = None
    identified: bool = True
    """False when the anchor may be water, fat or a multiplet."""
    broad: Line | None = None
    """The tallest line among the singlets' shifts, if it is too wide and may show the shim."""

    def name_of(self, line: Line) -> str | None:
        return next((name for name, named in self.named.items() if named == line), None)


def known_ppm(name: str, header: ScanHeader) -> float:
    return _KNOWN_PPM[header.nucleus][name]


def check_peak(peak: str | float | None, header: ScanHeader) -> str | float | None:
    """The peak that the user asks for, as a known name or a shift within the spectrum."""
    if peak is None:
        return None
    try:
        ppm = float(str(peak).replace(",", "."))
    except ValueError:
        names = {name.lower(): name for name in _KNOWN_PPM.get(header.nucleus, {})}
        key = str(peak).strip().lower()
        if name := names.get(_ALIASES.get(key, key)):
            return name
        choices = ", ".join([*names.values(), "a shift in ppm"])
        raise InputError(f"peak: no {header.nucleus} line is named {peak!r}; choose from {choices}") from None
    high, low = ppm_axis(header)[[0, -1]]
    if not low <= ppm <= high:
        raise InputError(
            f"peak: {ppm:g} ppm is outside the spectrum, which spans {low:.2f} to {high:.2f} ppm"
        )
    return ppm


def identify_peaks(
    fid: ComplexArray, header: ScanHeader, noise_sd: float, water_ppm: float | None, match: Match | None
) -> IdentifiedPeaks:
    """The lines of a scan without its water, named as `match` has them."""
    lines = find_lines(fid, header, noise_sd)
    if header.nucleus != "1H":
        known = _KNOWN_PPM.get(header.nucleus, {})
        named = {name: line for name, ppm in known.items() if (line := _tallest_near(lines, ppm, 1.0))}
        return IdentifiedPeaks(lines, named, _best_singlet(lines, header.f0_mhz, 1 / header.dwell_s))
    if match and not match.named:  # oil, fat or macromolecules
        return IdentifiedPeaks(lines, {}, _same_line(match.lead, lines, header))
    named = {
        name: line if name == "lactate" else _same_line(line, lines, header)
        for name, line in (match.named if match else {}).items()
    }
    centre_ppm = WATER_PPM if water_ppm is None else water_ppm
    solutes = [line for line in lines if abs(line.ppm - centre_ppm) > WATER_HALF_BAND_PPM]
    singlets = [line for name, line in named.items() if name != "lactate"]
    anchor = named.get("NAA") or _best_singlet(singlets or solutes, header.f0_mhz, 0.1 * header.f0_mhz)
    if match and abs(match.offset_ppm) > OFF_CENTRE_PPM:
        displaced = doubt(
            "off-centre",
            f"The whole spectrum lies {match.offset_ppm:+.2f} ppm off its place, so water may not have been "
            "suppressed or measured rightly.",
            "Check the centre frequency, and the receiver's shift in the header.",
        )
        return IdentifiedPeaks(lines, named, anchor, displaced, identified=bool(singlets))
    if (
        match and match.fat and match.fat.height > match.lead.height
    ):  # whose own lines say nothing of the shim
        lesser = [
            _same_line(hump, lines, header) for hump in match.background if hump.ppm > match.fat.ppm + 0.3
        ]
        solutes = [line for line in solutes if line not in lesser or line in singlets]
    broad = _broad_line(solutes, named, header)
    if broad and broad != anchor and not _overshadows(broad, anchor, solutes, header):
        broad = None
    is_merged = broad and broad.width_hz > _MERGED_PPM * header.f0_mhz
    if broad and (broad != anchor or is_merged) and not _may_be_lesser_fat(broad, solutes):
        named = named if broad in named.values() else {}  # or else they are the corners of broad lines
        merged = doubt(
            "shim",
            "No narrow singlet stands out, as with a very bad shim. The broad line at "
            f"{broad.ppm:.2f} ppm is measured: it may include its neighbours, so its width and SNR are "
            f"rough.",
        )
        return IdentifiedPeaks(lines, named, broad, merged, identified=bool(named), broad=broad)
    return IdentifiedPeaks(lines, named, anchor, identified=bool(singlets), broad=broad)


def _same_line(line: Line, lines: list[Line], header: ScanHeader) -> Line:
    """As it is found once the water has gone."""

    def unlikeness(other: Line) -> float:
        apart = abs(other.ppm - line.ppm) * header.f0_mhz / line.width_hz
        return 2 * apart + abs(math.log(other.width_hz / line.width_hz))

    nearest = min(lines, key=unlikeness, default=line)
    return nearest if unlikeness(nearest) < 1 else line


def _best_singlet(lines: list[Line], f0_mhz: float, widest_hz: float) -> Line | None:
    """The tallest line, after marking down those with close neighbours and those over `widest_hz`."""

    def merit(line: Line) -> float:
        reach_ppm = max(3 * line.width_hz, 1.5 * LACTATE_J_HZ) / f0_mhz
        crowd = sum(
            other.height
            for other in lines
            if 0.5 * line.width_hz / f0_mhz < abs(other.ppm - line.ppm) < reach_ppm
            and other.width_hz < 2.5 * line.width_hz
        )
        return line.height / (1 + 2 * crowd / line.height) * min(1, widest_hz / line.width_hz) ** 2

    return max(lines, key=merit, default=None)


def _tallest_among_singlets(lines: list[Line]) -> Line | None:
    return next((line for line in lines if SINGLETS_PPM[0] < line.ppm < SINGLETS_PPM[1]), None)


def _broad_line(solutes: list[Line], named: dict[str, Line], header: ScanHeader) -> Line | None:
    tallest = _tallest_among_singlets(solutes)
    if tallest is None or tallest.width_hz <= MOST_WIDTH_PPM * header.f0_mhz:
        return None
    # Beside sharp singlets, it is lipid or macromolecules.
    return tallest if tallest == named.get("NAA") or not shows_good_shim(solutes, named, header) else None


def shows_good_shim(lines: list[Line], named: dict[str, Line], header: ScanHeader) -> bool:
    """Whether two named singlets are narrow, and are not just ripples or the tips of taller lines."""
    tallest = _tallest_among_singlets(lines)
    least_height = _RIPPLE * tallest.height if tallest else 0
    sharp = [
        line
        for name, line in named.items()
        if name != "lactate"
        and line.height > least_height
        and line.ppm < WATER_PPM - WATER_HALF_BAND_PPM
        and line.width_hz <= MOST_WIDTH_PPM * header.f0_mhz
        and not _is_tip(line, lines, header)
    ]
    return len(sharp) >= 2


def _is_tip(line: Line, lines: list[Line], header: ScanHeader) -> bool:
    """Whether it stands on a taller line that is too wide: an uneven field gives lines sharp corners."""
    return any(
        other.height > line.height
        and other.width_hz > MOST_WIDTH_PPM * header.f0_mhz
        and abs(other.ppm - line.ppm) < min(other.width_hz / header.f0_mhz, _TIP_REACH_PPM)
        for other in lines
    )


def _overshadows(broad: Line, anchor: Line | None, solutes: list[Line], header: ScanHeader) -> bool:
    """A very bad shim widens the main singlet past what a pattern names.

    What is left for an anchor is a minor line or a tip, which reads far too narrow, or the flank of water
    that its removal left.
    """
    return broad.width_hz > ROUGH_EXCESS * MOST_WIDTH_PPM * header.f0_mhz and (
        anchor is None
        or anchor.height < _OVERSHADOWED * broad.height
        or (anchor.height < broad.height and _is_tip(anchor, solutes, header))
        or (abs(anchor.ppm - WATER_PPM) < 1 and anchor.width_hz > MOST_WIDTH_PPM / 2 * header.f0_mhz)
    )


def _may_be_lesser_fat(broad: Line, solutes: list[Line]) -> bool:
    return any(line.ppm < SINGLETS_PPM[0] and line.height > broad.height for line in solutes)


def find_asked(
    found: IdentifiedPeaks, asked: str | float, header: ScanHeader, offset_ppm: float
) -> Line | None:
    """The line of that name or shift. `offset_ppm` is the file's axis less the referenced one."""
    if asked == "lactate" and (doublet := found.named.get("lactate")):
        return _tallest_near(found.lines, doublet.ppm, 5 / header.f0_mhz) or doublet
    if isinstance(asked, str):
        return found.named.get(asked)
    reach_ppm = 0.08 if header.nucleus == "1H" else 0.5
    referenced = _tallest_near(found.lines, asked + offset_ppm, reach_ppm)
    on_file = _tallest_near(found.lines, asked, reach_ppm)
    # A shift that was read off the file's own axis is understood too, where it is plainly what was meant.
    if referenced is None or (
        on_file and found.name_of(referenced) is None and on_file.height > 3 * referenced.height
    ):
        return on_file
    return referenced


def _tallest_near(lines: list[Line], ppm: float, reach_ppm: float) -> Line | None:
    return next((line for line in lines if abs(line.ppm - ppm) <= reach_ppm), None)
