"""`mrsistream fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from mrsistream.cli.basis_flags import BasisFlag, EchoTimeFlag, SequenceFlag
from mrsistream.cli.output import (
    JsonFlag,
    print_fields,
    print_json,
    print_remarks,
    print_warnings,
    printable,
)
from mrsistream.cli.overruling import recognises
from mrsistream.cli.reading import reads_scan
from mrsistream.cli.scans.flags import EditFlag, SchemeFlag
from mrsistream.cli.scans.summary import state_fields

_Band = Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="The band to fit, in ppm.")]
_Relaxation = Annotated[
    float | None, typer.Option(metavar="MS", help="Correct concentrations for this relaxation time.")
]


@recognises
@reads_scan()
def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scanner's file or folder, or a stored scan.")
    ],
    basis: BasisFlag = None,
    ref: Annotated[Path | None, typer.Option(metavar="WATER", help="An unsuppressed water scan.")] = None,
    scheme: SchemeFlag = "auto",
    edit: EditFlag = "auto",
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
    **reading: Any,
) -> None:
    """Quantify a scan: ratios, concentrations and their errors.

    \b
    Example:
      mrsistream fit svs.dat --ref water.dat --report fit.html
    """
    from mrsistream.jobs.fit import fit_scan

    fitted = fit_scan(
        file,
        ref=ref,
        scheme=scheme,
        edit=edit,
        basis=basis,
        sequence=sequence,
        te=te,
        molecules=molecules or (),
        phantom=phantom,
        ppm=ppm,
        baseline=baseline,
        no_brain_priors=no_brain_priors,
        water_mm=water_mm,
        water_t1=water_t1,
        water_t2=water_t2,
        metabolite_t1=metabolite_t1,
        metabolite_t2=metabolite_t2,
        seed=seed,
        report=report,
        plot=plot,
        progress=True,
        **reading,
    )
    print_warnings(map(str, fitted.assessment.faults))
    if as_json:
        print_json(fitted.summary())
    else:
        print_fields(state_fields(fitted.assessment))
        print()
        _print_text(fitted.summary())
        print_remarks(fitted.assessment.remarks)


def _print_text(summary: dict[str, Any]) -> None:
    from mrsistream.report.fit_table import fit_table, steps_table

    _print_table(*fit_table(summary))
    if summary["steps"]:
        print()
        _print_table(*steps_table(summary))
    print(f"\nFit quality {summary['fit_quality']:.2f} (1 when the residual is noise alone)\n\nAssumed:")
    for assumption in summary["assumptions"]:
        print(f"  {printable(assumption)}")
    if written := summary["outputs"]:
        print(f"\nWrote {printable(', '.join(written))}")


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for name, *cells in (headings, *rows):
        print(printable("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])))
