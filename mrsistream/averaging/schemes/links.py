"""Laying a scan's steps on each other, once each has been aligned within itself."""

from collections.abc import Mapping

import numpy as np

from mrsistream.dsp.band import Band
from mrsistream.dsp.lines import find_lines
from mrsistream.dsp.noise import measure_noise
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.registration import build_template, register
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader

Links = dict[str | None, tuple[float, float]]
"""By step: the frequency in Hz and the phase in radians that lay it on the measured one."""

_LEAST_MATCH_SNR = 8.0
_LEAST_CHOLINE_SNR, _CHOLINE_REACH_PPM = 15.0, 0.08
_MOST_MOVE_PPM = 0.14  # from one step to the next; further off, another line may have been matched


def link_conditions(means: Mapping[str | None, ComplexArray], measured: str | None, band: Band) -> Links:
    """For conditions that are to be subtracted."""
    return {
        name: _offsets_between(mean, means[measured], band)
        for name, mean in means.items()
        if name != measured
    }


def refine_on_choline(
    means: Mapping[str | None, ComplexArray], measured: str | None, links: Links, header: ScanHeader
) -> tuple[Links, float]:
    """GABA and glutathione lie under creatine, so a match that includes it takes a tenth of them away.

    Choline is not edited. Without a clear one, the links stay as they are. Also given is the share of it
    that a subtraction would leave, beyond noise.
    """
    target = means[measured].astype(complex)
    noise_sd = measure_noise(target, header).sd
    tallest = [line for line in find_lines(target, header, noise_sd) if 2.75 < line.ppm < 3.35][:2]
    if header.nucleus != "1H" or len(tallest) < 2 or not 0.14 < abs(tallest[0].ppm - tallest[1].ppm) < 0.22:
        return links, 0.0
    choline = max(tallest, key=lambda line: line.ppm)
    apart_ppm, time_s = ppm_axis(header, target.size) - choline.ppm, time_axis_s(target.size, header.dwell_s)
    near = np.abs(apart_ppm) < _CHOLINE_REACH_PPM
    if choline.height < _LEAST_CHOLINE_SNR * noise_sd or near.sum() < 6:
        return links, 0.0
    # Small offsets change the line linearly. A sloping baseline takes up the tails of what is edited.
    changes = to_spectrum(1j * np.array([2 * np.pi * time_s * target, target]))[:, near]
    slopes = [size * apart_ppm[near] ** order for order in (0, 1) for size in (1, 1j)]
    terms = np.array([*changes, *slopes]).view(float).T
    refined, left = {}, 0.0
    for name, offsets in links.items():
        gap = to_spectrum(target - remove_offsets(means[name].astype(complex), header.dwell_s, *offsets))[
            near
        ]
        solution = np.linalg.lstsq(terms, gap.view(float))[0]
        more_hz, more_rad = solution[:2].tolist()
        rest = np.abs((gap.view(float) - terms @ solution).view(complex)).max()
        left = max(left, float(rest - 6 * noise_sd) / choline.height)
        refined[name] = (offsets[0] + more_hz, offsets[1] + more_rad)
    return refined, left


def link_series(
    means: Mapping[str | None, ComplexArray],
    measured: str | None,
    band: Band,
    f0_mhz: float,
    own_phases: bool,
) -> Links:
    """The steps keep their phases, and so their signs, unless they are known to have `own_phases`."""
    template = build_template(means[measured], means[measured][None], band)
    if template is None:
        return {}
    names, links = list(means), {}
    at = names.index(measured)
    for outwards in (names[at + 1 :], names[:at][::-1]):
        frequency_hz = 0.0  # a step that is too weak to match lies where its neighbour does
        for name in outwards:
            found, phase_rad = register(means[name][None], template, np.array([frequency_hz])), 0.0
            near = abs(found.frequency_hz[0] - frequency_hz) < _MOST_MOVE_PPM * f0_mhz
            if near and found.height[0] > _LEAST_MATCH_SNR * template.height_sd:
                frequency_hz, phase_rad = float(found.frequency_hz[0]), float(found.phase_rad[0]) * own_phases
            links[name] = (frequency_hz, phase_rad)
    return links


def _offsets_between(mean: ComplexArray, target: ComplexArray, band: Band) -> tuple[float, float]:
    """The frequency (Hz) and phase (rad) of one condition's mean against another's.

    Each round gives less weight to where the two differ, so that only what they share decides.
    """
    frequency_hz, phase_rad = 0.0, 0.0
    examples = target[None]
    for _ in range(5):
        template = build_template(target, examples, band)
        if template is None:
            break
        found = register(mean[None], template, np.array([frequency_hz]))
        frequency_hz, phase_rad = float(found.frequency_hz[0]), float(found.phase_rad[0])
        examples = remove_offsets(mean, band.dwell_s, frequency_hz, phase_rad)[None]
    return frequency_hz, phase_rad
