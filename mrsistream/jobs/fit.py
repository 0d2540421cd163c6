"""`fit_scan`: ratios, concentrations and their errors."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from mrsistream.assess.assessment import Assessment
from mrsistream.assess.assessor import AssessedResult, assess_scan
from mrsistream.averaging.results import Result
from mrsistream.fit.options import FitOptions
from mrsistream.fit.quantify import Errors, Quantified, quantify
from mrsistream.fit.resampling import LEAST_TRANSIENTS, experimental_errors
from mrsistream.fit.water import Scaling
from mrsistream.io.atomic import replacing
from mrsistream.io.nifti.write import refuse_overwriting
from mrsistream.jobs.basis import BasisSet, given_basis
from mrsistream.jobs.inputs import (
    Names,
    Recognising,
    Source,
    check_basis_choice,
    molecule_names,
    open_source,
    path_of,
    paths_of,
    read_options,
    title_of,
    with_echo_time,
)
from mrsistream.jobs.outputs import (
    SCHEMA_VERSION,
    JobResult,
    Target,
    check_plot_name,
    check_report_name,
    optional_path,
    write_page,
)
from mrsistream.jobs.progress import stages
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.choices import EditChoice, SchemeChoice
from mrsistream.model.errors import InputError, naming
from mrsistream.model.finding import Finding, flags_of, remark, sentences
from mrsistream.model.given import overruled, split_given
from mrsistream.model.scan import reference_header
from mrsistream.model.scheme import combination_of
from mrsistream.model.settings import TI
from mrsistream.spectrum.options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_TRANSIENTS = remark(
    "few-transients",
    f"The bootstrap and ER-ARSOS errors need {LEAST_TRANSIENTS} accepted transients, stored singly.",
)


@dataclass(frozen=True, eq=False, repr=False)
class FittedScan(JobResult):
    """What `fit_scan` gives. Its curves are complex and phased, and span the fitted band."""

    average: AssessedResult
    """What was fitted, with its FID and transients."""
    assessment: Assessment
    """Internal, and may change: use `state`, `findings` and `summary()`."""
    _quantified: Quantified
    _steps: dict[str | None, Quantified]
    """The other steps of a series."""
    _errors: dict[str, Errors] | None
    _file: Path | None
    _outputs: tuple[Path, ...]

    def __repr__(self) -> str:
        fit = self._quantified.fit
        ratios = {name: fit.ratio(name) for name in ("tNAA", "tCho") if name in fit.reported}
        shown = "".join(f"{name}/tCr {ratio[0]:.2f}, " for name, ratio in ratios.items() if ratio)
        return f"<FittedScan: {shown}fit quality {fit.fit_quality:.2f}>"

    @property
    def state(self) -> str:
        """One of "good", "watch" and "stop": of the scan and its fit together."""
        return self.assessment.state

    @property
    def ppm(self) -> FloatArray:
        return self._quantified.fit.curves.ppm

    @property
    def spectrum(self) -> ComplexArray:
        return self._quantified.fit.curves.data

    @property
    def model(self) -> ComplexArray:
        """All that was fitted, the baseline included."""
        return self._quantified.fit.curves.model

    @property
    def baseline(self) -> ComplexArray:
        return self._quantified.fit.curves.baseline

    def summary(self) -> dict[str, Any]:
        """What `mrsistream fit --json` prints."""
        averaged, fits = self.average.summary(), {self.average.condition: self._quantified, **self._steps}
        return {
            "schema_version": SCHEMA_VERSION,
            "file": self._file and str(self._file),
            "scheme": averaged["scheme"],
            "measured_condition": self.average.condition,
            **self._quantified.summary(self._errors),
            "steps": [
                _step_summary(self.average, name, fits[name])
                for name in self.average.averages
                if name in fits and self._steps
            ],
            "reference_series": averaged["reference_series"],
            "assessment": self.assessment.as_json(),
            "warnings": list(self.warnings),
            "outputs": list(map(str, self._outputs)),
        }

    def figure(self) -> "Figure":
        """The spectrum with its fit, residual and components."""
        from mrsistream.report.fit_figure import fit_figure

        return fit_figure(self._quantified.fit, title_of(self._file))

    def write_report(self, path: Target) -> None:
        """One self-contained HTML page."""
        from mrsistream.report.fit_report import fit_report_html

        title = title_of(self._file)
        write_page(path, fit_report_html(self._quantified, self.assessment, self.summary(), title))


def fit_scan(
    scan: Source,
    *,
    ref: Source | None = None,
    scheme: SchemeChoice = "auto",
    edit: EditChoice = "auto",
    basis: Target | BasisSet | None = None,
    sequence: Target | None = None,
    te: float | None = None,
    molecules: Names = (),
    phantom: bool | None = None,
    in_vivo: bool = False,
    ppm: tuple[float, float] = (0.2, 4.0),
    baseline: float | None = None,
    no_brain_priors: bool = False,
    water_mm: float | None = None,
    water_t1: float | None = None,
    water_t2: float | None = None,
    metabolite_t1: float | None = None,
    metabolite_t2: float | None = None,
    seed: int = 0,
    report: Target | None = None,
    plot: Target | None = None,
    progress: bool = False,
    **reading: Unpack[Recognising],
) -> FittedScan:
    """Average a scan and quantify it, as `mrsistream fit` does.

        fit_scan("svs.dat", ref="water.dat").summary()["metabolites"]["tNAA"]["concentration_mm"]

    `scan` and `ref` are paths or `Scan`s, and the keywords are the command's flags; times are in ms. `basis`
    may be what `make_basis` gave. `progress` shows a bar on a terminal. Bad input raises `InputError`.
    """
    known, of_file = split_given(reading)
    read, file = read_options(of_file), path_of(scan)
    report, plot = optional_path(report), optional_path(plot)
    refuse_overwriting(paths_of(scan, ref, basis), paths_of(report, plot))
    check_report_name(report)
    check_plot_name(plot)
    check_basis_choice(basis, te, sequence=sequence, molecules=molecules)
    if phantom and in_vivo:
        raise InputError("--phantom and --in-vivo contradict each other; give one")
    if (phantom is not None or in_vivo) and known.sample == ("tissue" if phantom else "phantom"):
        raise InputError(
            f"--sample {known.sample} and --{'phantom' if phantom else 'in-vivo'} contradict each other"
        )
    if phantom is not None or in_vivo:
        known = known.model_copy(update={"sample": "phantom" if phantom else "tissue"})
    if seed < 0:
        raise InputError(f"--seed: must be 0 or more (got {seed})")
    given = {
        "water_mm": water_mm,
        "water_t1_ms": water_t1,
        "water_t2_ms": water_t2,
        "metabolite_t1_ms": metabolite_t1,
        "metabolite_t2_ms": metabolite_t2,
    }
    scaling = Scaling.parse({key: value for key, value in given.items() if value is not None}, "options")
    choices = {"low_ppm": min(ppm), "high_ppm": max(ppm), "baseline_per_ppm": baseline}
    options = FitOptions.parse(choices | ({"brain_priors": False} if no_brain_priors else {}), "options")
    chosen, sorting = given_basis(basis), Options.parse({"scheme": scheme, "edit": edit}, "options")

    with stages(progress) as stage:
        stage.start("reading")
        opened = overruled(open_source(scan, ref, read), known)
        if opened.header.grid is not None:
            raise InputError(f"{file or 'scan'}: holds a grid of voxels; use `mrsistream mrsi maps`")
        of_water = reference_header(opened)
        if te and of_water and of_water.te_ms == opened.header.te_ms:  # as wrong as the scan's
            of_water = of_water.model_copy(update={"te_ms": te})
        with naming(file or "scan"):
            stage.start("averaging", len(opened.transients))
            result = assess_scan(with_echo_time(opened, te), sorting, stage.advance)
            stage.start("simulating and fitting")
            made = combination_of(opened.header)
            fit_one = partial(
                quantify,
                basis=given_basis(basis, True) if made and made.is_edit_difference else chosen,
                scaling=scaling,
                options=options,
                molecules=molecule_names(molecules),
                sequence=None if sequence is None else str(sequence),
                progress=lambda _: stage.advance(),
                reference_header=of_water,
            )
            quantified = fit_one(result, phantom=False if in_vivo else phantom)
            others, of_series = _other_steps(result)
            steps = {
                name: fit_one(replace(result, condition=name), phantom=quantified.phantom) for name in others
            }
        stage.start("resampling")
        errors = experimental_errors(quantified.model, quantified.fit, result, seed)

    findings = (
        *quantified.findings,
        *of_series,
        *([_FEW_TRANSIENTS] if errors is None else []),
    )
    assessment = result.assessment.adding(findings).advised(flags_of(fit_scan))
    fitted = FittedScan(
        assessment.findings,
        result,
        assessment,
        quantified,
        steps,
        errors,
        file,
        tuple(paths_of(report, plot)),
    )
    with ExitStack() as stack:  # neither file appears unless both can be made
        if report:
            fitted.write_report(stack.enter_context(replacing(report)))
        if plot:
            fitted.figure().savefig(
                stack.enter_context(replacing(plot)), format=plot.suffix[1:].lower(), dpi=130
            )
    return fitted


def _other_steps(result: Result) -> tuple[list[str | None], list[Finding]]:
    """Those of a series that are fitted beside the measured one, each with a basis set for its own timing."""
    scheme = result.layout.scheme
    if scheme.kind != "series":
        return [], []
    main = f"This is a {scheme}, and the main result is of one step: {result.condition}."
    if TI in scheme.varies:
        return [], [
            remark("condition", f"{main} The others are not fitted, as some of their lines may be inverted.")
        ]
    return [name for name in result.averages if name != result.condition], [remark("condition", main)]


def _step_summary(result: Result, name: str | None, quantified: Quantified) -> dict[str, Any]:
    summary = quantified.summary()
    return {
        "name": name,
        "settings": dict(result.layout.steps[name][1]),
        **{key: summary[key] for key in ("metabolites", "fit_quality", "converged", "assumptions")},
        "warnings": sentences(quantified.findings),
    }
