"""Whether a spectrum is the wrong way round."""

from dataclasses import replace

from mrsistream.dsp.lines import Line, find_lines
from mrsistream.dsp.matching import LEAST_LEAD, LEAST_SCORE, Match, Seen, best_match
from mrsistream.dsp.noise import measure_noise
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader

_CLEAR_OF_WATER_PPM = 0.5
_LEAST_SCORE = LEAST_SCORE + LEAST_LEAD
"""Files are seldom mirrored, so it takes more."""
_CLEARLY_TALLER = 3.0
_ATP_PPM = (-2.5, -7.5, -16.2)
"""From phosphocreatine. Nothing in tissue lies as far to its other side as the last."""


def is_mirrored(fid: ComplexArray, header: ScanHeader) -> bool:
    """True only when known lines form their pattern in the mirror image, and not as the FID stands."""
    lines = find_lines(fid, header, measure_noise(fid, header).sd)
    flipped = [replace(line, ppm=2 * header.receiver_ppm - line.ppm) for line in lines]
    if header.nucleus == "31P":
        return _shows_atp(flipped) and not _shows_atp(lines)
    if header.nucleus != "1H":
        return False
    # Water's sidebands come in like pairs, and say nothing of the direction.
    ours, theirs = (
        _pattern([line for line in these if not _has_twin(line, those)], header)
        for these, those in ((lines, flipped), (flipped, lines))
    )
    if theirs and theirs.pattern.name == "macromolecules":
        return ours is None
    if theirs is None or len(theirs.named) < 2 or theirs.score < _LEAST_SCORE:
        return False
    return ours is None or len(ours.named) < 2 or theirs.lead.height > _CLEARLY_TALLER * ours.lead.height


def _pattern(lines: list[Line], header: ScanHeader) -> Match | None:
    solutes = [line for line in lines if line.ppm < WATER_PPM - _CLEAR_OF_WATER_PPM]
    return best_match(Seen(solutes, header.f0_mhz))[0]


def _has_twin(line: Line, others: list[Line]) -> bool:
    return any(abs(other.ppm - line.ppm) < 0.05 and other.height > line.height / 2 for other in others)


def _shows_atp(lines: list[Line]) -> bool:
    return any(
        all(any(abs(line.ppm - origin.ppm - ppm) < 0.6 for line in lines) for ppm in _ATP_PPM)
        for origin in lines[:1]
    )
