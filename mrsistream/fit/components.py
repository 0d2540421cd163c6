"""What is fitted: the basis set's molecules, and the signals that a basis set usually lacks."""

import re
from dataclasses import dataclass

import numpy as np

from mrsistream.fit.options import FitOptions
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.basis import Basis
from mrsistream.physics.molecules.molecule import find_molecule, width_decay

CREATINE_CH2 = "CrCH2"
"""A correction to creatine's methylene line, and the one amplitude that may be negative."""
_MACROMOLECULES = ("MM09", "MM12", "MM14", "MM17", "MM20")
_LIPIDS = ("Lip09", "Lip13a", "Lip13b", "Lip20")
_HIGH_FIELD_MHZ, _HIGH_FIELD_NARROWING = 190.0, 0.4  # about what LCModel does to these lines
# (name, what it is a share of, the share, its SD): the defaults of LCModel 6.3 (CHRATO).
_MM, _LIPID, _CREATINE = {"MM09": 1}, {"Lip13a": 1, "Lip13b": 1}, {"Cr": 1, "PCr": 1}
_SINGLET_SUM = {"NAA": 1, "NAAG": 1, **_CREATINE, "GPC": 3, "PCh": 3, "Cho": 3}
_ADDED_SHARES = (
    ("MM12", _MM, 0.3, 0.1),
    ("MM14", _MM, 0.75, 0.45),
    ("MM17", _MM, 0.375, 0.3),
    ("MM20", _MM, 1.5, 0.375),
    ("Lip09", _LIPID, 0.267, 0.1),
    ("Lip20", _LIPID, 0.15, 0.07),
    (CREATINE_CH2, _CREATINE, -0.1, 0.25),
)
_BRAIN_SHARES = (
    ("Asp", _SINGLET_SUM, 0.05, 0.05),
    ("GABA", _SINGLET_SUM, 0.03, 0.03),
    ("Glc", _SINGLET_SUM, 0.03, 0.03),
    ("sIns", _SINGLET_SUM, 0.01, 0.01),
    ("Tau", _SINGLET_SUM, 0.05, 0.05),
    ("GSH", {"Gln": 1, "GSH": 1}, 0.286, 0.126),
    ("PE", _SINGLET_SUM, 0.05, 0.05),  # LCModel fits neither of these; they are as plentiful as Tau and GABA
    ("Asc", _SINGLET_SUM, 0.03, 0.03),
)
BRAIN_PRIORS = tuple(name for name, *_ in _BRAIN_SHARES)
_SINGLETS = (("Cr", 3.027, 3), ("PCr", 3.029, 3), ("Ace", 1.904, 3), ("NAA", 2.008, 3), ("Cho", 3.185, 9))


@dataclass(frozen=True)
class Share:
    """A soft constraint: one amplitude is about `mean` times a weighted sum."""

    index: int
    of: FloatArray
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
    narrowing = _HIGH_FIELD_NARROWING if basis.f0_mhz > _HIGH_FIELD_MHZ else 1.0
    for name in added:
        lines = [
            group.multiplicity * line(ppm) * width_decay(narrowing * group.width_ppm, basis.f0_mhz, time_s)
            for group in find_molecule(name).groups
            for ppm in group.shifts_ppm
        ]
        fids[name] = np.sum(lines, axis=0)
    names = tuple(fids)
    rules = [rule for rule in _ADDED_SHARES if rule[0] not in basis.names]
    shares = [
        Share(names.index(name), np.array([of.get(one, 0.0) for one in names]), mean, sd)
        for name, of, mean, sd in (*rules, *(_BRAIN_SHARES if options.brain_priors else ()))
        if name in names and (set(of) - {name}) & set(names)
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
