"""`mrsistream process`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mrsistream.cli.output import JsonFlag, check_report_name, print_fields, print_json, print_warnings
from mrsistream.cli.progress import progress_bar
from mrsistream.cli.reading import reads_scan
from mrsistream.cli.scans.summary import result_fields, score_text
from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from mrsistream.averaging.results import Result
    from mrsistream.io.options import ReadOptions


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
        Path | None, typer.Option(metavar="OUT", help="Write ON minus OFF, or DOWN minus UP, as NIfTI-MRS.")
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
    edit: Annotated[
        Literal["auto", "on-first", "off-first", "none"],
        typer.Option(help="Whether unlabelled transients alternate between edit-ON and edit-OFF."),
    ] = "auto",
    keep_water: Annotated[bool, typer.Option("--keep-water", help="Leave the residual water in.")] = False,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Combine, align, screen and average a scan, and measure it.

    \b
    Example:
      mrsistream process svs.dat --ref water.dat -o average.nii.gz
    """
    from mrsistream.assess.quality_score import score_result
    from mrsistream.averaging.averager import average_scan
    from mrsistream.io.nifti.write import output_paths, refuse_overwriting
    from mrsistream.io.open_scan import open_scan
    from mrsistream.spectrum.options import Options

    choices = {"average": average, "arsos_domain": arsos_domain, "eddy": eddy, "edit": edit}
    options = Options.parse({"peak": peak, "remove_water": not keep_water, **choices}, "options")
    refuse_overwriting(filter(None, (file, ref)), filter(None, (output, difference, report)))
    if output and difference and output.resolve() == difference.resolve():
        raise InputError(f"{output}: is named for both the average and the difference")
    check_report_name(report)

    with progress_bar() as progress:
        task = progress.add_task("reading", total=None)
        scan = open_scan(file, ref, reading)
        if scan.header.grid is not None:
            size = " x ".join(map(str, scan.header.grid))
            raise InputError(f"{file}: holds a grid of {size} voxels; use `mrsistream mrsi maps`")
        if not scan.of_kind("signal"):
            raise InputError(f"{file}: holds no transients to average")
        for path in filter(None, (output, difference)):
            output_paths(path, scan)  # a wrong name fails before the work
        progress.update(task, description="averaging", total=len(scan.transients))
        result = average_scan(scan, options, lambda: progress.advance(task))
        score = score_result(result)

    written = _write(result, file, output, difference, report)
    print_warnings(warnings := [*result.warnings, *score.warnings])
    if as_json:
        summary = result.summary() | {"score": score.as_json(), "warnings": warnings}
        print_json({"file": str(file), **summary, "outputs": written})
    else:
        print_fields(
            {**result_fields(result), "Quality score": score_text(score), "Wrote": ", ".join(written) or None}
        )


def _write(
    result: "Result", file: Path, output: Path | None, difference: Path | None, report: Path | None
) -> list[str]:
    """No file takes its name unless all could be written."""
    from mrsistream.averaging.export import write_average, write_difference
    from mrsistream.io.atomic import replacing

    if output and result.finished is None:
        reasons = sorted({verdict.reason for verdict in result.verdicts if verdict.reason})
        raise InputError(
            f"{file}: there is no average to write, as every transient was rejected ({'; '.join(reasons)})"
        )
    if difference and result.difference is None:
        raise InputError(
            f"{file}: --difference needs two edit conditions; if the rows alternate, give --edit"
        )
    with ExitStack() as stack:
        if output:
            write_average(stack.enter_context(replacing(output)), result)
        if difference:
            write_difference(stack.enter_context(replacing(difference)), result)
        if report:
            from mrsistream.report.scan.page import scan_report_html

            partial = stack.enter_context(replacing(report))
            # A file's name need not be valid Unicode.
            partial.write_text(scan_report_html(result, file.resolve().name), "utf-8", "replace")
    return [str(path) for path in (output, difference, report) if path]
