"""Points that were acquired before the top of the echo. See docs/methods/recognition.md."""

import numpy as np

from mrsistream.dsp.lines import Line, line_filters
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.water import is_unsuppressed, locate_water_ppm
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.given import given_in, without_given
from mrsistream.model.scan import MIN_POINTS, WATER_PPM, ScanHeader
from mrsistream.spectrum.recognition import weigh_patterns

_FEWEST_POINTS = 3
"""A receiver's filter alone puts the greatest sample second or third."""
_LEAST_RISE = 0.01
_LEAST_RISE_SDS = 5.0
_DEEPEST_DIP = 0.15
"""Of the top. A receiver's filter rings by up to 0.11 on real files."""
_IN_PHASE = 0.97
"""The singlets' sum over the sum of their magnitudes. Two like lines 28 degrees apart give this."""
_LATEST_START_S = 0.001
_SINGLETS = ("NAA", "acetate", "Cr", "Cho")


def points_before_echo(fid: ComplexArray, reference: ComplexArray | None, header: ScanHeader) -> int:
    """How many points precede the top; 0 unless the evidence is clear.

    The magnitude of one line is greatest at the top. Residual water and beats between lines can also make
    a FID rise, so the singlets of a known pattern have the last word: they are in phase at the top.
    """
    given = given_in(header)
    if given.echo_top is not None:
        return min(given.echo_top, len(fid) - MIN_POINTS)
    fid = fid[: acquired_points(fid)].astype(complex)
    if header.nucleus != "1H" or len(fid) < 4 * MIN_POINTS or given.pattern == "unknown":
        return 0
    guide = fid
    if reference is not None and (points := acquired_points(reference)) >= 4 * MIN_POINTS:
        guide = reference[:points].astype(complex)
    noise_sd = measure_noise(guide, header).sd / np.sqrt(len(guide))
    top = _rise(np.abs(guide), noise_sd)
    if not top or len(fid) - top < 2 * MIN_POINTS:
        return 0
    of_guide = header if guide is fid else without_given(header).model_copy(update={"water_suppressed": None})
    from_water, is_echo = is_unsuppressed(guide[top:], of_guide), _is_echo(np.abs(guide), top, noise_sd)
    if from_water and (not is_echo or is_unsuppressed(fid[top:], header)):
        return top if is_echo else 0
    after = fid[top:]
    water_ppm = locate_water_ppm(guide[top:], header)
    match, _ = weigh_patterns(
        after, header, measure_noise(after, header).sd, water_ppm if from_water else None
    )
    if match is None:
        return 0
    singlets = [line for name, line in match.named.items() if name in _SINGLETS]
    if len(singlets) < 2:
        alone = not match.pattern.broad and is_echo and water_ppm is None
        return top if from_water or alone else 0
    if from_water:
        as_it_is, at_top = _coherence(after, header, singlets, np.array([-top, 0]))
        return top if at_top >= min(as_it_is, _IN_PHASE) else 0
    return _top_of_singlets(fid, header, singlets, top, water_ppm or WATER_PPM, noise_sd)


def _top_of_singlets(
    fid: ComplexArray, header: ScanHeader, singlets: list[Line], near: int, water_ppm: float, noise_sd: float
) -> int:
    # Beats with residual water move the greatest sample by up to half their period, that of 1.5 ppm.
    reach = round(1 / (3 * header.f0_mhz * header.dwell_s))
    tried = np.arange(max(near - reach, _FEWEST_POINTS), near + reach + 1)
    starts = np.append(np.linspace(-_LATEST_START_S / header.dwell_s, _FEWEST_POINTS - 1, 64), 0)
    coherence = _coherence(fid[near:], header, singlets, np.concatenate([starts, tried]) - near)
    at_start, at_top = coherence[: len(starts)], coherence[len(starts) :]
    top = int(tried[at_top.argmax()])
    if at_start[-1] > _IN_PHASE or at_top.max() < _IN_PHASE:
        return 0
    if _is_silent_before(np.abs(fid), top):
        return top
    # Lines come back into phase at every beat. So the top must explain them better than a start that is a
    # little early or late, and they must be no stronger before it.
    lag = max(round(1 / (4 * header.f0_mhz * header.dwell_s)), 1)
    turn = np.exp(-2j * np.pi * (header.receiver_ppm - water_ppm) * header.f0_mhz * lag * header.dwell_s)
    solutes = np.abs(fid[lag : top + lag + 1] * turn - fid[: top + 1])  # water cancels
    stronger_before = solutes.max() > 1.1 * solutes[max(top - lag, 0) :].max() + 4 * noise_sd
    return 0 if stronger_before or at_start.max() > at_top.max() - 0.005 else top


def _rise(magnitude: FloatArray, noise_sd: float) -> int:
    """The index of the greatest magnitude, if the FID climbs to it by more than noise."""
    top = int(magnitude[: len(magnitude) // 2 + 1].argmax())
    if top < _FEWEST_POINTS:
        return 0
    rise = magnitude[top] - magnitude[:2].max()
    # The sample after a spike is back where it was.
    held = magnitude[top + 1] > magnitude[:2].min()
    return top if held and rise > max(_LEAST_RISE * magnitude[top], _LEAST_RISE_SDS * noise_sd) else 0


def _is_echo(magnitude: FloatArray, top: int, noise_sd: float) -> bool:
    """One line climbs to its echo steadily, and no faster than it falls after. Lines that beat do not."""
    before, peak = magnitude[: top + 1], magnitude[top]
    if (np.maximum.accumulate(before) - before).max() > _DEEPEST_DIP * peak:
        return False
    fall = peak - magnitude[top : 2 * top + 1].min()
    rise = peak - magnitude[min(2, top - 2)]
    return bool(rise < 1.1 * fall + 2 * _LEAST_RISE * peak + _LEAST_RISE_SDS * noise_sd) or _is_silent_before(
        magnitude, top
    )


def _is_silent_before(magnitude: FloatArray, top: int) -> bool:
    """A digital filter's delay: next to nothing, and then a step."""
    return bool(magnitude[: max(top - _FEWEST_POINTS, 1)].max() < 0.3 * magnitude[top])


def _coherence(fid: ComplexArray, header: ScanHeader, lines: list[Line], at: np.ndarray) -> FloatArray:
    """From 0 to 1: how well the lines agree in phase at each of the indices `at`, which may be negative."""
    time_s = time_axis_s(len(fid), header.dwell_s)
    filters = line_filters(len(fid), header.dwell_s, np.array([line.width_hz for line in lines]))
    phasors = []
    for line, weights in zip(lines, filters, strict=True):
        tried_hz = (header.receiver_ppm - line.ppm) * header.f0_mhz + line.width_hz * np.linspace(
            -0.4, 0.4, 41
        )
        found = np.exp(-2j * np.pi * np.outer(tried_hz, time_s)) @ (weights * fid)
        best = np.abs(found).argmax()
        phasors.append(
            np.exp(1j * (np.angle(found[best]) + 2 * np.pi * tried_hz[best] * at * header.dwell_s))
        )
    return np.asarray(np.abs(np.mean(phasors, axis=0)))
