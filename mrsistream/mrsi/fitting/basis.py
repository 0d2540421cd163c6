"""The basis set for a grid, whose header may say little."""

from dataclasses import replace

import numpy as np

from mrsistream.dsp.patterns import SHIFTS_PPM
from mrsistream.fit.basis import PHANTOM_MOLECULES, basis_for
from mrsistream.fit.components import proton_signal
from mrsistream.fit.options import PHANTOM_OPTIONS, FitOptions
from mrsistream.fit.quest import Model
from mrsistream.fit.result import SUMS
from mrsistream.model.axes import time_axis_s
from mrsistream.model.basis import Basis
from mrsistream.model.finding import doubt, remark
from mrsistream.mrsi.fitting.voxels import typical_fid
from mrsistream.mrsi.prepare import Prepared
from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES

_USUAL_TE_MS = (30.0, 144.0)
_CLEAR_CHI_SQUARE = 15.0
_PROTONS = {"NAA": 3, "Cr": 3, "Cho": 9}


def choose_basis(
    prepared: Prepared, given: Basis | None = None, sequence: str | None = None, phantom: bool = False
) -> tuple[Basis, FitOptions, list[str]]:
    """The basis set with its doubts, the fit's options, and what was assumed.

    Unless one is given, the mean spectrum chooses among the usual echo times, if the header has none, and
    between whole molecules and bare singlets.
    """
    header, options = prepared.image.header, PHANTOM_OPTIONS if phantom else FitOptions()
    if given:
        basis, assumptions = basis_for(header, given)
        return basis, options, list(assumptions)
    mean = typical_fid(prepared.image.fids[prepared.mask][:, 0])

    def misfit(basis: Basis, options: FitOptions) -> float:
        stiff = options.model_copy(update={"baseline_per_ppm": 2.0})  # alike for all, to compare them
        fit = Model(basis, basis.header, stiff).fit(mean)
        return fit.fit_quality * 2 * len(fit.curves.ppm)

    molecules = PHANTOM_MOLECULES if phantom else BRAIN_METABOLITES
    candidates = [
        basis_for(header.model_copy(update={"te_ms": te_ms}), molecules=molecules, sequence=sequence)
        for te_ms in ((header.te_ms,) if header.te_ms else _USUAL_TE_MS)
    ]
    misfits = [misfit(basis, options) for basis, _ in candidates]
    basis, assumptions = candidates[int(np.argmin(misfits))]
    doubts = []
    if not header.te_ms and basis.te_ms:
        doubts.append(
            doubt(
                "basis",
                f"The header has no echo time, so {basis.te_ms:g} ms is assumed.",
                "If it is another, give --te.",
            )
        )
    singlets = _with_bare_singlets(basis)
    plain = options.model_copy(update={"creatine_ch2": False, "brain_priors": False})
    if misfit(singlets, plain) < min(0.97 * min(misfits), min(misfits) - _CLEAR_CHI_SQUARE):
        basis, options = singlets, plain
        doubts.append(
            remark(
                "basis",
                "NAA, creatine and choline are fitted as bare singlets, as their other lines are absent.",
            )
        )
    return replace(basis, findings=(*basis.findings, *doubts)), options, list(assumptions)


def _with_bare_singlets(basis: Basis) -> Basis:
    """One line in place of each of tNAA, tCr and tCho, on the same scale."""
    dropped = {part for name in ("tNAA", "tCr", "tCho") for part in SUMS[name]}
    kept = [index for index, name in enumerate(basis.names) if name not in dropped]
    turns = 2j * np.pi * basis.f0_mhz * time_axis_s(basis.points, basis.dwell_s)
    proton = proton_signal(basis) or 1
    lines = [
        proton * protons * np.exp((basis.receiver_ppm - SHIFTS_PPM[name]) * turns)
        for name, protons in _PROTONS.items()
    ]
    names = (*_PROTONS, *(basis.names[index] for index in kept))
    return replace(basis, names=names, fids=np.vstack([lines, basis.fids[kept]]))
