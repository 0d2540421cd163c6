"""Whether a spectrum is the wrong way round."""

from dataclasses import replace

from mrsistream.dsp.lines import Line, find_lines
from mrsistream.dsp.noise import measure_noise
from mrsistream.dsp.referencing import assign
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader

_CLEAR_OF_WATER_PPM = 1.0
_SOLUTES_PPM = (0.5, WATER_PPM - _CLEAR_OF_WATER_PPM)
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
    ours, theirs = _solutes(lines), _solutes(flipped)
    if not theirs:
        return False
    pattern = assign(theirs, header.f0_mhz, None, None).lines
    # Water's sidebands come in like pairs, so the height test leaves them out.
    towers = not ours or theirs[0].height > _CLEARLY_TALLER * ours[0].height
    if towers and len(pattern) > 1:
        return True
    brain = [pattern.get(name) for name in ("NAA", "Cr", "Cho")]
    return all(line in theirs[:5] and not _has_twin(line, ours) for line in brain if line) and (
        all(brain) and len(assign(ours, header.f0_mhz, None, None).lines) < 2
    )


def _solutes(lines: list[Line]) -> list[Line]:
    return [line for line in lines if _SOLUTES_PPM[0] < line.ppm < _SOLUTES_PPM[1]]


def _has_twin(line: Line, others: list[Line]) -> bool:
    return any(abs(other.ppm - line.ppm) < 0.05 and other.height > line.height / 2 for other in others)


def _shows_atp(lines: list[Line]) -> bool:
    return any(
        all(any(abs(line.ppm - origin.ppm - ppm) < 0.6 for line in lines) for ppm in _ATP_PPM)
        for origin in lines[:1]
    )
