"""`mrsistream process`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_remarks, print_warnings
from mrsistream.cli.overruling import recognises
from mrsistream.cli.reading import reads_scan
from mrsistream.cli.scans.flags import EditFlag, SchemeFlag
from mrsistream.cli.scans.summary import result_fields, score_text, state_fields


@recognises
@reads_scan()
def process(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scanner's file or folder, or a stored scan.")
    ],
    ref: Annotated[Path | None, typer.Option(metavar="WATER", help="An unsuppressed water scan.")] = None,
    peak: Annotated[
        str | None, typer.Option(metavar="NAME|PPM", help="The line to measure, such as Cr or 3.03.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help="Write the average as NIfTI-MRS.")
    ] = None,
    difference: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Write ON minus OFF, DOWN minus UP, or HERMES's combinations."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report as one self-contained page.")
    ] = None,
    average: Annotated[
        Literal["screened", "arsos", "plain"], typer.Option(help="The average to measure and write.")
    ] = "screened",
    arsos_domain: Annotated[
        Literal["frequency", "time"], typer.Option(help="Where ARSOS sorts; time suits spikes.")
    ] = "frequency",
    eddy: Annotated[
        Literal["klose", "quality", "none"], typer.Option(help="The correction from the water reference.")
    ] = "klose",
    scheme: SchemeFlag = "auto",
    edit: EditFlag = "auto",
    keep_water: Annotated[bool, typer.Option("--keep-water", help="Leave the residual water in.")] = False,
    as_json: JsonFlag = False,
    **reading: Any,
) -> None:
    """Combine, align, screen and average a scan, and measure it.

    \b
    Example:
      mrsistream process svs.dat --ref water.dat -o average.nii.gz
    """
    from mrsistream.jobs.process import process_scan

    processed = process_scan(
        file,
        ref=ref,
        peak=peak,
        average=average,
        arsos_domain=arsos_domain,
        eddy=eddy,
        scheme=scheme,
        edit=edit,
        keep_water=keep_water,
        output=output,
        difference=difference,
        report=report,
        progress=True,
        **reading,
    )
    summary = processed.summary()
    print_warnings(map(str, processed.assessment.faults))
    if as_json:
        print_json(summary)
    else:
        last = {"Quality score": score_text(processed.score), "Wrote": ", ".join(summary["outputs"]) or None}
        print_fields(state_fields(processed.assessment) | result_fields(processed) | last)
        print_remarks(processed.assessment.remarks)
