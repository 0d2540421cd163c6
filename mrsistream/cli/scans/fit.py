"""`mrsistream fit`."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.basis_flags import BasisFlag, EchoTimeFlag, SequenceFlag, check_basis_flags
from mrsistream.cli.output import (
    JsonFlag,
    check_plot_name,
    check_report_name,
    print_json,
    print_warnings,
    printable,
)
from mrsistream.cli.progress import progress_bar
from mrsistream.cli.reading import reads_scan
from mrsistream.model.errors import InputError, naming

if TYPE_CHECKING:
    from mrsistream.fit.quantify import Quantified
    from mrsistream.io.options import ReadOptions

_Band = Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="The band to fit, in ppm.")]
_Relaxation = Annotated[
    float | None, typer.Option(metavar="MS", help="Correct concentrations for this relaxation time.")
]


@reads_scan()
def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scanner's file or folder, or a stored scan.")
    ],
    basis: BasisFlag = None,
    ref: Annotated[Path | None, typer.Option(metavar="WATER", help="An unsuppressed water scan.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a report.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT.png", help="Plot the fit: PNG, SVG or PDF.")
    ] = None,
    sequence: SequenceFlag = None,
    te: EchoTimeFlag = None,
    molecules: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="What to simulate; brain is the usual 19.")
    ] = None,
    phantom: Annotated[
        bool | None, typer.Option("--phantom/--in-vivo", help="Unless given, the spectrum decides.")
    ] = None,
    ppm: _Band = (0.2, 4.0),
    baseline: Annotated[
        float | None,
        typer.Option(metavar="PER_PPM", help="Its freedom, 0 to 8. Unless given, the data choose."),
    ] = None,
    no_brain_priors: Annotated[
        bool, typer.Option("--no-brain-priors", help="Leave the weak metabolites unconstrained.")
    ] = False,
    water_mm: Annotated[float | None, typer.Option(metavar="MM", help="The voxel's water, in mM.")] = None,
    water_t1: _Relaxation = None,
    water_t2: _Relaxation = None,
    metabolite_t1: _Relaxation = None,
    metabolite_t2: _Relaxation = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the bootstrap.")] = 0,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Quantify a scan: ratios, concentrations and their errors.

    \b
    Example:
      mrsistream fit svs.dat --ref water.dat --report fit.html
    """
    from mrsistream.averaging.averager import average_scan
    from mrsistream.fit.options import FitOptions
    from mrsistream.fit.quantify import quantify
    from mrsistream.fit.resampling import LEAST_TRANSIENTS, experimental_errors
    from mrsistream.fit.water import Scaling
    from mrsistream.io.basis.files import read_basis
    from mrsistream.io.open_scan import open_scan
    from mrsistream.model.scan import reference_header
    from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES

    _check_outputs([path for path in (file, ref, basis) if path], report, plot)
    check_basis_flags(basis, te, sequence=sequence, molecules=molecules)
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
    words = [word.strip() for word in (molecules or "").split(",") if word.strip()]
    names = [name for word in words for name in (BRAIN_METABOLITES if word.lower() == "brain" else [word])]
    given_basis = read_basis(basis) if basis else None

    with progress_bar() as progress:
        task = progress.add_task("reading", total=None)
        scan = open_scan(file, ref, reading)
        if scan.header.grid is not None:
            raise InputError(f"{file}: holds a grid of voxels; use `mrsistream mrsi maps`")
        of_water = reference_header(scan)
        if te:
            if of_water and of_water.te_ms == scan.header.te_ms:  # as wrong as the scan's
                of_water = of_water.model_copy(update={"te_ms": te})
            scan = replace(scan, header=scan.header.model_copy(update={"te_ms": te}))
        with naming(file):
            progress.update(task, description="averaging")
            result = average_scan(scan)
            progress.update(task, description="simulating and fitting")
            quantified = quantify(
                result,
                given_basis,
                scaling=scaling,
                options=options,
                phantom=phantom,
                molecules=names,
                sequence=sequence,
                progress=lambda _: progress.advance(task),
                reference_header=of_water,
            )
        progress.update(task, description="resampling")
        errors = experimental_errors(quantified.model, quantified.fit, result, seed)

    summary = quantified.summary(errors)
    summary["warnings"] = [*result.warnings, *quantified.warnings]
    if errors is None:
        summary["warnings"].append(
            f"The bootstrap and ER-ARSOS errors need {LEAST_TRANSIENTS} accepted transients, stored singly."
        )
    written = _write(quantified, summary, file.resolve().name, report, plot)
    print_warnings(summary["warnings"])
    if as_json:
        print_json({"file": str(file), **summary, "outputs": written})
    else:
        _print_text(summary, written)


def _check_outputs(inputs: list[Path], report: Path | None, plot: Path | None) -> None:
    from mrsistream.io.nifti.write import refuse_overwriting

    refuse_overwriting(inputs, filter(None, (report, plot)))
    check_report_name(report)
    check_plot_name(plot)


def _write(
    quantified: "Quantified", summary: dict[str, Any], title: str, report: Path | None, plot: Path | None
) -> list[str]:
    """Neither file appears unless both can be made."""
    from mrsistream.io.atomic import replacing

    with ExitStack() as stack:
        if report:
            from mrsistream.report.fit_report import fit_report_html

            page = fit_report_html(quantified, summary, title)
            stack.enter_context(replacing(report)).write_text(page, encoding="utf-8", errors="replace")
        if plot:
            from mrsistream.report.fit_figure import fit_figure

            figure = fit_figure(quantified.fit, printable(title))
            figure.savefig(stack.enter_context(replacing(plot)), format=plot.suffix[1:].lower(), dpi=130)
    return [str(path) for path in (report, plot) if path]


def _print_text(summary: dict[str, Any], written: list[str]) -> None:
    from mrsistream.report.fit_table import fit_table

    headings, rows = fit_table(summary)
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for name, *cells in (headings, *rows):
        print(printable("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])))
    print(f"\nFit quality {summary['fit_quality']:.2f} (1 when the residual is noise alone)\n\nAssumed:")
    for assumption in summary["assumptions"]:
        print(f"  {printable(assumption)}")
    if written:
        print(f"\nWrote {printable(', '.join(written))}")
