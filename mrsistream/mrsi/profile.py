"""Selection-profile correction from a uniform phantom (Pedrosa de Barros and Slotboom, 2017)."""

from dataclasses import replace

import numpy as np

from mrsistream.dsp.patterns import SHIFTS_PPM
from mrsistream.fit.result import SUMS, Fit
from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.mrsi.fitting.grid import GridFit

_LEAST_PROFILE = 0.3
_SINGLETS_PPM = {"tNAA": SHIFTS_PPM["NAA"], "tCr": SHIFTS_PPM["Cr"], "tCho": SHIFTS_PPM["Cho"]}
_LEAST_SDS = 10.0

Profiles = dict[str, tuple[FloatArray, FloatArray]]
"""By singlet: the profile (x, y, z), which is 1 in the middle of the box, and its error."""


def measure_profiles(phantom: GridFit) -> Profiles:
    """The maps of the singlets that the phantom holds, each over its mean in the central voxels."""
    present = [
        name
        for name in _SINGLETS_PPM
        if name in phantom.amplitudes and phantom.mean.amplitude(name) > _LEAST_SDS * phantom.mean.crlb(name)
    ]
    if not present:
        raise InputError("the phantom shows no NAA, creatine or choline")
    amounts = {name: np.nan_to_num(phantom.amplitudes[name]) for name in present}
    central = _central(np.min([values / values.max() for values in amounts.values()], axis=0))
    levels = {name: values[central].mean() for name, values in amounts.items()}
    return {name: (amounts[name] / levels[name], phantom.crlb[name] / levels[name]) for name in present}


def corrected(subject: GridFit, profiles: Profiles) -> GridFit:
    """Each map over its profile, with the phantom's noise in its error; NaN where the profile is too low."""
    amplitudes: dict[str, FloatArray] = {}
    crlb: dict[str, FloatArray] = {}
    for name, values in subject.amplitudes.items():
        weights = _weights(name, subject.mean, list(profiles))
        profile = np.tensordot(weights, [one for one, _ in profiles.values()], 1)
        variance = np.tensordot(weights**2, [sd**2 for _, sd in profiles.values()], 1)
        profile = np.where(profile >= _LEAST_PROFILE, profile, np.nan)
        amplitudes[name] = values / profile
        crlb[name] = np.sqrt(subject.crlb[name] ** 2 + amplitudes[name] ** 2 * variance) / profile
    return replace(subject, amplitudes=amplitudes, crlb=crlb)


def _central(shared: FloatArray) -> BoolArray:
    """The voxels of the box within a quarter of its width from its middle, on each axis."""
    box = shared >= 0.5 * shared.max()
    cells = np.argwhere(box)
    distance = (np.abs(cells - cells.mean(axis=0)) / (np.ptp(cells, axis=0) + 1)).max(axis=1)
    box[tuple(cells[distance > max(0.25, distance.min())].T)] = False
    return np.asarray(box)


def _weights(name: str, mean: Fit, singlets: list[str]) -> FloatArray:
    """A singlet's own profile, or else a straight line through the singlets' at the molecule's mean shift."""
    own = np.array([name == singlet or name in SUMS[singlet] for singlet in singlets], float)
    ppm = np.array([_SINGLETS_PPM[singlet] for singlet in singlets])
    if own.any():
        return own
    power = np.abs(mean.weights(name) @ mean.curves.components) ** 2
    if np.ptp(ppm) < 0.5 or not power.any():  # no slope can be told
        return np.full(len(ppm), 1 / len(ppm))
    apart = ppm - ppm.mean()
    return np.asarray(
        1 / len(ppm) + apart * (power @ mean.curves.ppm / power.sum() - ppm.mean()) / (apart @ apart)
    )
