"""What a spectrum is of: by the user's word, the header and the reference, and then by whole patterns.

See docs/methods/recognition.md.
"""

from dataclasses import dataclass, replace
from typing import Any

from mrsistream.dsp.lines import faintest_line, find_lines
from mrsistream.dsp.matching import Match, Seen, best_match, matches
from mrsistream.dsp.patterns import FAT, PATTERNS, SHIFTS_PPM, WATER_RANGE_PPM, Expected, Pattern, Sample
from mrsistream.dsp.peaks import Shape
from mrsistream.dsp.water import locate_water_ppm
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.given import given_in
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.water_reference import WaterAnalysis

_CONFIRMING_NOISE = 0.75
"""A line at a place that is foretold needs to stand less far out of the noise."""
_LEAST_FAT = 0.01
"""Of unsuppressed water's height."""
_LEAST_ASKED_SCORE = -2.0
_COLD_WATER_PPM = 4.77  # 25 degrees; water lies at 4.65 to 4.70 ppm in the body
_NARROWEST_IN_VIVO_PPM, _USUAL_IN_VIVO_PPM = 0.012, 0.02
_NARROWEST_IN_VIVO_HZ = 1.8
"""At 1.5 T, where T2 alone gives NAA about 1 Hz."""
_UNBENT_PPM = 0.04
"""Suppression bends a wider residual line too much to tell the temperature by."""


@dataclass(frozen=True)
class Recognition:
    pattern: str = "unknown"
    """A name from `PATTERNS`, "brain-phantom" or "fat"; if water is unsuppressed, "water" or "fat-water"."""
    sample: Sample | None = None
    water_ppm: float | None = None
    """On the file's axis: in the scan or, failing that, in the reference."""
    unsuppressed: bool = False
    offset_ppm: float | None = None
    """The file's axis less the referenced one. None where the axis is left as it is."""
    lines_ppm: tuple[tuple[str, float], ...] = ()
    """The named lines, on the file's axis."""
    points_before_echo: int = 0
    evidence: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        lines = [{"name": name, "observed_ppm": ppm} for name, ppm in self.lines_ppm]
        fields = {key: value for key, value in vars(self).items() if key != "lines_ppm"}
        return fields | {"lines": lines, "evidence": list(self.evidence)}


def recognise(
    fid: ComplexArray, header: ScanHeader, noise_sd: float, water: WaterAnalysis, asked: str | None = None
) -> tuple[Recognition, Match | None, WaterAnalysis]:
    """What `fid` is of, the lines that show it, and `water` with its place as those lines confirm it.

    `asked` names a line that the user says is there. Beside unsuppressed water, only then are lines sought.
    """
    if header.nucleus != "1H":
        return Recognition(evidence=(f"There are no patterns for {header.nucleus}.",)), None, water
    match, why = None, list(water.evidence)
    if asked or not water.unsuppressed:
        match, reason = weigh_patterns(fid, header, noise_sd, water.sure_ppm, asked)
        why.append(reason)
    if water.unsuppressed:
        pattern = "fat-water" if water.fat > _LEAST_FAT else "water"
    else:
        pattern = match.pattern.name if match else "unknown"
        if match and water.reference is None and given_in(header).water_ppm is None:
            low, high = WATER_RANGE_PPM[match.pattern.sample]
            expected_ppm = match.offset_ppm + (low + high) / 2
            if water.ppm is None or abs(water.ppm - expected_ppm) > 0.3:
                ppm = locate_water_ppm(fid, header, expected_ppm)
                water = replace(water, ppm=ppm, in_scan=ppm is not None)
    known = Recognition(pattern, match.pattern.sample if match else None, water.ppm, water.unsuppressed)
    return replace(known, evidence=tuple(why)), match, water


def weigh_patterns(
    fid: ComplexArray, header: ScanHeader, noise_sd: float, water_ppm: float | None, asked: str | None = None
) -> tuple[Match | None, str]:
    """The pattern that clearly wins, if one does; and why, as a sentence."""
    given = given_in(header)
    if given.pattern == "unknown":
        return None, "No pattern is sought, as asked."
    lines = find_lines(fid, header, _CONFIRMING_NOISE * noise_sd)
    seen = Seen(lines, header.f0_mhz, water_ppm, faintest_line(len(fid), header.dwell_s, noise_sd))
    if given.pattern != "auto":
        if ranked := matches(seen, [one for one in (*PATTERNS, FAT) if one.name == given.pattern]):
            return ranked[0], f"The pattern is given as {given.pattern}, and scores {ranked[0].score:.1f}."
        return None, f"No line can be that of the given pattern, {given.pattern}."
    best, rival = best_match(
        seen, [one for one in PATTERNS if given.sample == "auto" or one.sample in (None, given.sample)]
    )
    if asked in SHIFTS_PPM and (best is None or (len(best.named) == 1 and asked not in best.named)):
        alone = Pattern("unknown", None, (Expected(asked, SHIFTS_PPM[asked], 1, 1),), lesser_ppm=((0, 5),))
        if (ranked := matches(seen, [alone])) and ranked[0].score > _LEAST_ASKED_SCORE:
            return ranked[0], f"The line at {ranked[0].lead.ppm:.2f} ppm is named {asked}, as asked."
    other = rival and f"{rival.pattern.name} at {rival.offset_ppm:+.2f} ppm, with {rival.score:.1f}"
    if best is None:
        return None, "No pattern clearly wins" + (f"; the best is {other}." if other else ".")
    won = f"The pattern {best.pattern.name} scores {best.score:.1f}"
    return best, won + (f"; its best rival is {other}." if other else ".")


def with_sample(
    known: Recognition, singlet: Shape | None, water: WaterAnalysis, header: ScanHeader
) -> Recognition:
    """Tissue or phantom, once the axis is referenced on `singlet`. The reason is the last evidence."""
    sample, why = _sample(known, singlet, water, header)
    imitated = sample == "phantom" and known.pattern in ("brain", "tumour", "creatine-choline")
    return replace(
        known,
        pattern="brain-phantom" if imitated else known.pattern,
        sample=sample,
        evidence=(*known.evidence, f"This is taken for {_A[sample]}, as {why}.")
        if sample
        else known.evidence,
    )


_A = {"tissue": "tissue", "phantom": "a phantom"}


def _sample(
    known: Recognition, singlet: Shape | None, water: WaterAnalysis, header: ScanHeader
) -> tuple[Sample | None, str]:
    if (given := given_in(header).sample) != "auto":
        return given, "was asked"
    if known.unsuppressed or header.nucleus != "1H":
        return None, ""
    width_ppm = singlet.width_hz / header.f0_mhz if singlet and singlet.width_hz else None
    water_ppm = water.ppm if width_ppm and width_ppm < _UNBENT_PPM else None
    if water.measures:
        water_ppm = water.measures.observed_ppm
    true_ppm = None if water_ppm is None or known.offset_ppm is None else water_ppm - known.offset_ppm
    if true_ppm and true_ppm > _COLD_WATER_PPM:
        return "phantom", "its water lies where it does at room temperature"
    if width_ppm and width_ppm < max(_NARROWEST_IN_VIVO_PPM, _NARROWEST_IN_VIVO_HZ / max(header.f0_mhz, 60)):
        return "phantom", "its lines are narrower than in any tissue"
    low, high = WATER_RANGE_PPM["tissue"]
    if true_ppm and low < true_ppm < high and (width_ppm or 0) > _USUAL_IN_VIVO_PPM:
        # An abscess holds acetate and lactate too.
        return None if known.sample == "phantom" else "tissue", "its water lies where it does in the body"
    return known.sample, f"it shows the pattern {known.pattern}"
