"""Fat or an echo that has come since the start of the scan, which the lines would otherwise hide."""

from dataclasses import replace

import numpy as np
import scipy.fft

from mrsistream.assess.faults.ghost import find_echo
from mrsistream.assess.faults.lipid import find_lipid
from mrsistream.assess.faults.sighting import Sighting
from mrsistream.assess.faults.view import View, between, short_cells
from mrsistream.dsp.cells import power
from mrsistream.model.arrays import ComplexArray

_LONGEST_S = 0.4
_BAND_PPM, _RISE_PPM = (0.3, 3.9), 0.5
_UNCHANGED = 0.85  # the part of the first lines that must still be there
_LEAST_SHARE, _NOISE_POWERS = 0.005, 15.0  # a smaller difference is not looked into


def find_additions(view: View, start: ComplexArray) -> list[Sighting | None]:
    """`start` is the mean FID of the first transients, about twice as many as `view` has."""
    header, start = view.header, (start[: view.fid.size] / view.scale).astype(np.complex64)
    points = min(start.size, round(_LONGEST_S / header.dwell_s))
    if points < 64 or not view.metabolites:
        return []
    # A soft start keeps water's tail out of the band.
    rise = np.minimum(np.arange(points) * header.dwell_s * header.f0_mhz * _RISE_PPM, 1)
    window = np.sin(np.pi / 2 * rise) ** 2 * np.minimum(np.linspace(4, 0, points), 1)
    spectra = scipy.fft.fft(np.stack([view.fid[:points], start[:points]]) * window, norm="ortho")
    now, before = spectra[:, between(view.ppm(points), _BAND_PPM)]
    if not (energy := float(power(before).sum())):
        return []
    gain, variance = np.vdot(before, now) / energy, 1.5 * view.noise_sd**2
    difference = power(now - gain * before).sum() - variance * now.size * np.mean(window**2)
    if abs(gain) < _UNCHANGED or difference < max(_LEAST_SHARE * energy, _NOISE_POWERS * variance):
        return []
    added = view.fid - start * np.complex64(gain / abs(gain))
    # Lines that have shifted or broadened leave a difference too, but none larger than themselves.
    least = short_cells(start, header)
    echo = find_echo(replace(view, noise_sd=variance**0.5), short_cells(added, header), least=least)
    return [echo, find_lipid(view, added)]
