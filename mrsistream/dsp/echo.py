"""Points that were acquired before the top of the echo, found from the samples alone."""

import numpy as np

from mrsistream.dsp.lines import Line, find_lines, line_filters
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.referencing import assign
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import MIN_POINTS, WATER_PPM, ScanHeader

_FEWEST_POINTS = 3
"""A receiver's filter alone puts the greatest sample second or third."""
_LEAST_RISE = 0.01
_LEAST_RISE_SDS = 5.0
_DEEPEST_DIP = 0.15
"""Of the top. A receiver's filter rings by up to 0.11 on real files."""
_IN_PHASE = 0.97
"""The singlets' sum over the sum of their magnitudes. Two like lines 28 degrees apart give this."""
_SINGLETS = ("NAA", "acetate", "Cr", "Cho")


def points_before_echo(fid: ComplexArray, reference: ComplexArray | None, header: ScanHeader) -> int:
    """How many points precede the top; 0 unless the evidence is clear.

    The magnitude of one line is greatest at the top. Residual water and beats between lines can also make
    a FID rise, so singlets have the last word: they are in phase at the top alone.
    """
    fid = fid[: acquired_points(fid)]
    if header.nucleus != "1H" or len(fid) < 4 * MIN_POINTS:
        return 0
    guide = fid
    if reference is not None and (points := acquired_points(reference)) >= 4 * MIN_POINTS:
        guide = reference[:points]
    top = _rise(guide, header)
    if not top or len(fid) - top < 2 * MIN_POINTS:
        return 0
    from_water = is_unsuppressed(guide[top:], header)
    if from_water and _dips(np.abs(guide[: top + 1])):
        return 0
    if from_water and guide is fid:
        return top
    after = fid[top:].astype(complex)
    lines = find_lines(after, header, measure_noise(after, header).sd)
    solutes = [line for line in lines if line.ppm < WATER_PPM - 0.45]
    singlets = [
        line for name, line in assign(solutes, header.f0_mhz, None, None).lines.items() if name in _SINGLETS
    ]
    if len(singlets) < 2:
        alone = bool(solutes) and all(
            line.height < 0.1 * solutes[0].height for line in lines if line != solutes[0]
        )
        return top if from_water or alone else 0

    # Beats with residual water move the greatest sample by up to half their period, that of 1.5 ppm.
    reach = 0 if from_water else round(1 / (3 * header.f0_mhz * header.dwell_s))
    tried = np.array([0, *range(max(top - reach, _FEWEST_POINTS), top + reach + 1)])
    as_it_is, *others = _coherence(after, header, singlets, tried - top)
    if from_water:
        return top if others[0] >= min(as_it_is, _IN_PHASE) else 0
    return int(tried[1 + np.argmax(others)]) if as_it_is < _IN_PHASE < max(others) else 0


def _rise(fid: ComplexArray, header: ScanHeader) -> int:
    """The index of the greatest magnitude, if the FID climbs to it by more than noise."""
    magnitude = np.abs(fid[: len(fid) // 2 + 1])
    top = int(magnitude.argmax())
    if top < _FEWEST_POINTS:
        return 0
    noise_sd = measure_noise(fid.astype(complex), header).sd / np.sqrt(len(fid))
    rise = magnitude[top] - magnitude[:2].max()
    # The sample after a spike is back where it was.
    held = magnitude[top + 1 : top + 2].min(initial=magnitude[top]) > magnitude[:2].min()
    return top if held and rise > max(_LEAST_RISE * magnitude[top], _LEAST_RISE_SDS * noise_sd) else 0


def _dips(magnitude: FloatArray) -> bool:
    """Water climbs steadily to its own echo. A fall on the way shows a beat, or another echo."""
    return bool((np.maximum.accumulate(magnitude) - magnitude).max() > _DEEPEST_DIP * magnitude[-1])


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
