"""From the averager's result to amplitudes, ratios and concentrations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsistream.averaging.results import Result
from mrsistream.averaging.schemes.declared import header_at
from mrsistream.averaging.schemes.editing import is_named
from mrsistream.dsp.noise import acquired_points
from mrsistream.fit.basis import PHANTOM_MOLECULES, basis_for, edits_gsh
from mrsistream.fit.components import BRAIN_PRIORS, proton_signal
from mrsistream.fit.options import PHANTOM_OPTIONS, FitOptions
from mrsistream.fit.quest import Model
from mrsistream.fit.result import SUMS, Fit
from mrsistream.fit.water import (
    PURE_WATER_MM,
    Scaling,
    compare_voxels,
    mm_per_amplitude,
    timing_findings,
    unlike_acquisition,
    water_amplitude,
)
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, fault, remark
from mrsistream.model.scan import UNSCALED_REFERENCE, ScanHeader
from mrsistream.model.scheme import DOWN, OFF, UP, combination_of
from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES

POOR_FIT_QUALITY = 2.0

Errors = tuple[float, float]
"""(bootstrap, ER-ARSOS): each is half of a 68% interval."""


@dataclass(frozen=True, eq=False)
class Quantified:
    model: Model
    fit: Fit
    phantom: bool
    mm_per_amplitude: float | None
    """None without a water reference."""
    assumptions: tuple[str, ...]
    findings: tuple[Finding, ...]

    def summary(self, errors: Mapping[str, Errors] | None = None) -> dict[str, Any]:
        """The numbers, as plain JSON values."""
        summary, factor = self.fit.summary(), self.mm_per_amplitude
        for name, entry in summary["metabolites"].items():
            entry["bootstrap"], entry["er_arsos"] = (errors or {}).get(name, (None, None))
            entry["concentration_mm"] = factor and factor * entry["amplitude"]
            entry["concentration_crlb_mm"] = factor and factor * entry["crlb"]
        return summary | {
            "phantom": self.phantom,
            "mm_per_amplitude": factor,
            "assumptions": list(self.assumptions),
        }


def quantify(
    result: Result,
    basis: Basis | None = None,
    *,
    scaling: Scaling | None = None,
    options: FitOptions | None = None,
    phantom: bool | None = None,
    molecules: Sequence[str] | None = None,
    sequence: str | None = None,
    progress: Callable[[str], object] | None = None,
    reference_header: ScanHeader | None = None,
) -> Quantified:
    """Fit the finished average; of an edited scan, edit-OFF.

    `phantom` None judges by the spectrum; it sets the defaults of `molecules`, `options` and the water's
    concentration. Without `reference_header`, the water is taken to have the scan's voxel and timing.
    """
    fid = metabolite_fid(result)
    kind, (condition, settings) = result.layout.scheme.kind, result.layout.steps[result.condition]
    header = header_at(result.header, settings).model_copy(update={"points": len(fid)})
    assumptions, edited = [], kind == "edited" or is_named(condition, OFF)
    difference = bool((made := combination_of(header)) and made.is_edit_difference)
    if phantom is None and result.finished and (known := result.finished.recognition).sample == "phantom":
        phantom = True
        assumptions.append(f"{known.evidence[-1].removesuffix('.')}; if it is not, give --in-vivo.")
    basis, assumed = basis_for(
        header,
        basis,
        molecules=molecules or (PHANTOM_MOLECULES if phantom else BRAIN_METABOLITES),
        sequence=sequence,
        edited=edited,
        progress=progress,
    )
    chosen = options.model_dump(exclude_unset=True) if options else {}
    chosen |= dict.fromkeys(("macromolecules", "creatine_ch2", "brain_priors"), False) if difference else {}
    model = Model(basis, header, (PHANTOM_OPTIONS if phantom else FitOptions()).model_copy(update=chosen))
    fit = model.fit(fid)
    assumptions += assumed
    if not model.options.macromolecules:
        assumptions.append("No macromolecules or lipids are added.")
    if model.options.brain_priors and (drawn := [name for name in model.names if name in BRAIN_PRIORS]):
        assumptions.append(f"Drawn softly towards their shares in the brain: {', '.join(drawn)}.")
    assumptions.append("Ratios are not corrected for relaxation.")

    findings, factor = [*basis.findings, *_doubts(fit, difference, bool(sequence) or edits_gsh(header))], None
    if kind in ("edited", "hadamard"):
        findings.append(
            remark(
                "condition",
                f"Only condition {' with '.join(map(str, fitted_weights(result)))} is fitted, not the "
                f"difference.",
            )
        )
    if not difference:
        scaling = scaling or Scaling()
        if phantom and "water_mm" not in scaling.model_fields_set:
            scaling = scaling.model_copy(update={"water_mm": PURE_WATER_MM})
        factor, assumed, doubts = _water_scale(
            result, header, basis, scaling, reference_header or result.header
        )
        assumptions += assumed
        findings += doubts
    else:
        findings.append(
            remark(
                "no-concentrations",
                "A difference spectrum gives amplitudes, but no ratios or concentrations.",
            )
        )
    return Quantified(model, fit, bool(phantom), factor, tuple(assumptions), tuple(findings))


def _water_scale(
    result: Result, header: ScanHeader, basis: Basis, scaling: Scaling, of_water: ScanHeader
) -> tuple[float | None, tuple[str, ...], list[Finding]]:
    """The mM per amplitude, what that assumes, and the doubts. `header` is that of the fitted step."""
    water, finished = result.reference, result.finished
    measured: tuple[str, ...] = ()
    unlike, ours = None, result.layout.steps[result.condition][1]
    if references := result.references:
        settings, water = references.step_for(header, ours)
        unlike = (
            unlike_acquisition(header, ours, of_water, settings)
            if references.localised
            else "volume, as it lacks a whole cycle"
        )
        of_water, own = header_at(of_water, settings), references.series and references.series.fit
        if own and own.quantity == "T2" and scaling.water_t2_ms is None:
            scaling = scaling.model_copy(update={"water_t2_ms": float(f"{own.value:.4g}")})
            measured = (f"Water's {own} is measured on the reference, which is a series.",)
    elif is_cycled(result):  # what is left when the metabolites cancel
        water = (result.averages[UP].screened + result.averages[DOWN].screened) / 2
        measured = ("The water reference is the scan's own unsuppressed water.",)
    same_volume, voxel_doubts = compare_voxels(header, of_water)
    if water is None or not (finished and finished.water):
        why = "Without a water reference there are no concentrations."
    elif references and header.extra.get(UNSCALED_REFERENCE):
        why = "The water reference's scale is not known, so there are no concentrations."
    elif unlike:
        return (
            None,
            (),
            [
                doubt(
                    "reference", f"The water reference has another {unlike}, so there are no concentrations."
                )
            ],
        )
    elif not same_volume:
        return None, (), voxel_doubts
    elif (proton := proton_signal(basis)) is None:
        why = "The basis set has no singlet to give its scale, so there are no concentrations."
    else:
        size = water_amplitude(water[finished.points_before_echo :], header)
        factor, assumed = mm_per_amplitude(size, proton, header, scaling, of_water)
        return factor, (*measured, *assumed), [*voxel_doubts, *timing_findings(header, of_water, scaling)]
    return None, (), [remark("no-concentrations", why)]


def is_cycled(result: Result) -> bool:
    return set(result.averages) == {UP, DOWN}


def fitted_weights(result: Result) -> dict[str | None, float]:
    """The conditions whose weighted sum is fitted."""
    if is_cycled(result):
        return {UP: -0.5, DOWN: 0.5}
    saturated = result.layout.pulses.get("GABA")
    spared = [name for name in result.averages if name not in saturated] if saturated else [result.condition]
    return dict.fromkeys(spared, 1 / len(spared))


def metabolite_fid(result: Result) -> ComplexArray:
    """What is fitted: the finished average, without padding."""
    if result.finished is None or result.fid is None:
        raise InputError("there is nothing to fit, as no transient was accepted")
    fids = result.finished.fids
    fid: ComplexArray = np.sum(
        [weight * fids[name] for name, weight in fitted_weights(result).items()], axis=0
    )
    if (made := combination_of(result.header)) and made.kind == "metabolite-cycled":
        fid = fid / 2
    elif result.finished.recognition.unsuppressed and not is_cycled(result):
        raise InputError("this is unsuppressed water; fit the suppressed scan, and give this one as --ref")
    if not fid.any():
        raise InputError("there is nothing to fit, as the average is all zeros")
    return fid[: acquired_points(fid)]


def _doubts(fit: Fit, difference: bool, pulse_known: bool) -> list[Finding]:
    doubts = []
    if not fit.converged:
        doubts.append(fault("fit", "The fit did not settle."))
    if fit.fit_quality > POOR_FIT_QUALITY:
        doubts.append(
            doubt(
                "fit",
                f"The residual has {fit.fit_quality:.1f} times the power of the noise: the model does not "
                "describe all of the spectrum, and the true errors are larger than those given.",
            )
        )
    if not any(fit.detected(name) for name in fit.reported if name in SUMS or name in ("Lac", "Ace")):
        doubts.append(doubt("weak", "None of the main metabolites stands out of the noise."))
    if difference and "tNAA" in fit.reported and not fit.detected("tNAA") and not pulse_known:
        message = (
            "The difference holds no saturated NAA: the editing pulse may not be at the assumed 1.9 ppm."
        )
        doubts.append(doubt("basis", message, "Give the scan's own sequence with --sequence."))
    if not fit.detected("tCr") and not difference:
        doubts.append(doubt("no-ratios", "Creatine is not detected, so there are no ratios."))
    return doubts
