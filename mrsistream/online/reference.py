"""What a water reference gives: the water's width, the suppression factor, and the eddy-current phase."""

from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.lines import Line, find_lines
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.peaks import Shape, measure_line
from mrsistream.dsp.spectrum import ppm_axis, time_axis_s, to_spectrum
from mrsistream.dsp.water import is_unsuppressed, locate_water_ppm, water_height
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.online.quality import Water

LEAST_POINTS = 16
_CLEARLY_MORE = 4.0
"""A reference with this many times the scan's water shows that the scan was suppressed."""
_VISIBLE_SDS = 5.0
_TOLERATED_LOSS = 0.04


@dataclass(frozen=True, eq=False)
class _Reference:
    fid: ComplexArray
    """Without padding."""
    ppm: float
    scan_height: float
    """Of the scan's water; like the next, over the points that both have."""
    height: float

    @property
    def shows_suppression(self) -> bool:
        return self.height > _CLEARLY_MORE * self.scan_height


@dataclass(frozen=True, eq=False)
class Assessment:
    ppm: float | None
    """Where water lies: in the scan or, failing that, in the reference."""
    in_scan: bool
    unsuppressed: bool
    reference: ComplexArray | None
    """Only one that holds unsuppressed water."""
    shape: Shape | None
    measures: Water | None
    warnings: tuple[str, ...]


def assess_water(
    fid: ComplexArray, reference: ComplexArray | None, header: ScanHeader, noise_sd: float
) -> Assessment:
    """All about the water of the unpadded scan `fid` and its reference, as acquired."""
    warnings = []
    scan_ppm = locate_water_ppm(fid, header)
    checked = None
    if reference is not None and header.nucleus == "1H":
        checked = _check_reference(reference, fid, header, scan_ppm)
        if checked is None:
            warnings.append("The water reference holds no unsuppressed water, and is not used.")
    unsuppressed = not (checked and checked.shows_suppression) and is_unsuppressed(fid, header)
    shape = None
    if unsuppressed:
        shape = measure_water(fid, header, scan_ppm)
    elif checked:
        shape = measure_water(checked.fid, header, checked.ppm)
    measures = _describe_water(shape, header, None if unsuppressed else checked, noise_sd) if shape else None
    if measures and measures.suppression_factor_at_least:
        warnings.append(
            "The residual water is lost in the noise: the suppression factor has only a lower limit."
        )
    if (unsuppressed or checked) and not (measures and measures.linewidth_hz):
        warnings.append("The width of the water line cannot be measured.")
    return Assessment(
        ppm=checked.ppm if scan_ppm is None and checked else scan_ppm,
        in_scan=scan_ppm is not None,
        unsuppressed=unsuppressed,
        reference=checked.fid if checked else None,
        shape=shape,
        measures=measures,
        warnings=tuple(warnings),
    )


def _check_reference(
    reference: ComplexArray, fid: ComplexArray, header: ScanHeader, water_ppm: float | None
) -> _Reference | None:
    """The reference beside the scan `fid`, or None when it holds no unsuppressed water."""
    samples = reference[: acquired_points(reference)].astype(complex)
    if len(samples) < LEAST_POINTS or (ppm := locate_water_ppm(samples, header)) is None:
        return None
    shared = min(len(samples), len(fid))
    checked = _Reference(
        samples,
        ppm,
        scan_height=water_height(fid[:shared], header, ppm if water_ppm is None else water_ppm),
        height=water_height(samples[:shared], header, ppm),
    )
    hint = False if checked.shows_suppression or header.water_suppressed is False else None
    return checked if is_unsuppressed(samples, header.model_copy(update={"water_suppressed": hint})) else None


def lowers_lines(
    before: ComplexArray, after: ComplexArray, header: ScanHeader, noise_sd: float, unsuppressed: bool
) -> bool:
    """Whether a correction did harm: taking out a phase that the scan truly has can only raise its lines."""
    lines = [
        line for line in find_lines(before, header, noise_sd) if unsuppressed or line.ppm < WATER_PPM - 1
    ]
    if not lines:
        return False
    strong = [line for line in lines[:3] if line.height >= 0.3 * max(one.height for one in lines[:3])]
    line = min(strong, key=lambda line: line.width_hz / line.height**0.5)
    decays = np.pi * line.width_hz * time_axis_s(len(before), header.dwell_s)
    weights = (1 - np.exp(-6 * decays)) ** 3 * np.exp(-decays / 4)  # no water tail, and little noise
    size = 4 * len(before)
    near = np.abs(ppm_axis(header, size) - line.ppm) <= max(0.1, 2 * line.width_hz / header.f0_mhz)
    old, new = np.abs(to_spectrum(np.array([before, after]) * weights, size))[:, near].max(axis=1)
    if new >= old:
        return False
    # That quick look is blind to the start of the FID; only a suspect correction pays for two fits.
    was, now = (
        measure_line(fid, header, line, noise_sd, lines, alone=unsuppressed) for fid in (before, after)
    )
    return bool(was and now and now.height < (1 - _TOLERATED_LOSS) * was.height - noise_sd)


def water_line(fid: ComplexArray, header: ScanHeader, noise_sd: float, ppm: float | None) -> Line | None:
    centre_ppm = WATER_PPM if ppm is None else ppm
    return next(
        (line for line in find_lines(fid, header, noise_sd) if abs(line.ppm - centre_ppm) < 0.3), None
    )


def measure_water(fid: ComplexArray, header: ScanHeader, ppm: float | None) -> Shape | None:
    """The shape of an unsuppressed water line."""
    noise_sd = measure_noise(fid, header).sd
    line = water_line(fid, header, noise_sd, ppm)
    return measure_line(fid, header, line, noise_sd, alone=True) if line else None


def _describe_water(
    shape: Shape, header: ScanHeader, suppressed_from: _Reference | None, noise_sd: float
) -> Water:
    """`suppressed_from` is the reference of a suppressed scan, and `noise_sd` that scan's noise."""
    factor = at_least = None
    if suppressed_from is not None:
        limit = max(_VISIBLE_SDS * noise_sd, suppressed_from.height * float(np.finfo(np.float32).eps))
        if suppressed_from.scan_height > limit:
            factor = suppressed_from.height / suppressed_from.scan_height
        else:
            at_least = suppressed_from.height / (limit + noise_sd)
    return Water(
        observed_ppm=shape.ppm,
        linewidth_hz=shape.width_hz,
        linewidth_ppm=shape.width_hz and shape.width_hz / header.f0_mhz,
        tenth_width_hz=shape.tenth_width_hz,
        asymmetry=shape.asymmetry,
        suppression_factor=factor,
        suppression_percent=factor and 100 * (1 - 1 / factor),
        suppression_factor_at_least=at_least,
    )
