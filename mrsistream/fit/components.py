"""What is fitted: the basis set's molecules, and the signals that a basis set usually lacks."""

import re
from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.spectrum import time_axis_s
from mrsistream.fit.options import FitOptions
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.basis import Basis
from mrsistream.physics.molecules import find_molecule, width_decay

CREATINE_CH2 = "CrCH2"
"""A correction to creatine's methylene line, and the one amplitude that may be negative."""
_MACROMOLECULES = ("MM09", "MM12", "MM14", "MM17", "MM20")
_LIPIDS = ("Lip09", "Lip13a", "Lip13b", "Lip20")
# (name, what it is a share of, the share, its SD): the defaults of LCModel 6.3 (CHRATO).
_SHARES = (
    ("MM12", ("MM09",), 0.3, 0.1),
    ("MM14", ("MM09",), 0.75, 0.45),
    ("MM17", ("MM09",), 0.375, 0.3),
    ("MM20", ("MM09",), 1.5, 0.375),
    ("Lip09", ("Lip13a", "Lip13b"), 0.267, 0.128),
    ("Lip20", ("Lip13a", "Lip13b"), 0.15, 0.07),
)
_SINGLETS = (("Cr", 3.027, 3), ("PCr", 3.029, 3), ("Ace", 1.904, 3), ("NAA", 2.008, 3), ("Cho", 3.185, 9))


@dataclass(frozen=True)
class Share:
    """A soft constraint: one amplitude is about `mean` times the sum of others."""

    index: int
    of: list[int]
    mean: float
    sd: float


def is_broad(name: str) -> bool:
    """Whether it names macromolecules or lipid."""
    return bool(re.match(r"mm|mac|lip", name, re.IGNORECASE))


def components(basis: Basis, options: FitOptions) -> tuple[tuple[str, ...], ComplexArray, list[Share]]:
    """Names, FIDs and soft constraints. The creatine correction, if there is one, comes first."""
    time_s = time_axis_s(basis.points, basis.dwell_s)
    proton = proton_signal(basis) or float(np.abs(basis.fids).max())

    def line(ppm: float) -> ComplexArray:
        return np.asarray(proton * np.exp(2j * np.pi * (basis.receiver_ppm - ppm) * basis.f0_mhz * time_s))

    fids: dict[str, ComplexArray] = {}
    has_own = any("crch2" in name.lower() for name in basis.names)
    if options.creatine_ch2 and {"Cr", "PCr"} & set(basis.names) and options.high_ppm > 3.92 and not has_own:
        fids[CREATINE_CH2] = 2 * line(3.92) * np.exp(-np.pi * (basis.linewidth_hz or 0) * time_s)
    fids |= zip(basis.names, basis.fids, strict=True)
    added: list[str] = []
    for family, pattern in ((_MACROMOLECULES, "mm|mac"), (_LIPIDS, "lip")):
        if options.macromolecules and not any(re.match(pattern, name, re.I) for name in basis.names):
            added += family
    for name in added:
        lines = [
            group.multiplicity * line(ppm) * width_decay(group.width_ppm, basis.f0_mhz, time_s)
            for group in find_molecule(name).groups
            for ppm in group.shifts_ppm
        ]
        fids[name] = np.sum(lines, axis=0)
    names = tuple(fids)
    shares = [
        Share(names.index(name), [names.index(one) for one in of], mean, sd)
        for name, of, mean, sd in _SHARES
        if name in added
    ]
    return names, np.array(list(fids.values()), complex), shares


def proton_signal(basis: Basis) -> float | None:
    """The first point that one proton gives in this basis set, from a singlet; None if it has none.

    The singlet is filtered out at three early times, and its Voigt decay is followed back to zero.
    """
    time_s = time_axis_s(basis.points, basis.dwell_s)
    window_s = 1 / (2 * np.pi * 0.2 * basis.f0_mhz)
    at_s = window_s * np.array([4.0, 7.0, 10.0])
    if time_s[-1] < 14 * window_s:
        return None
    windows = np.exp(-0.5 * ((time_s - at_s[:, None]) / window_s) ** 2)
    for name, ppm, protons in _SINGLETS:
        if name in basis.names:
            carrier = np.exp(-2j * np.pi * (basis.receiver_ppm - ppm) * basis.f0_mhz * time_s)
            sizes = np.abs(windows @ (basis.fids[basis.names.index(name)] * carrier)) / windows.sum(axis=1)
            if sizes.all():
                return float(np.exp(np.polyfit(at_s, np.log(sizes), 2)[-1])) / protons
    return None
