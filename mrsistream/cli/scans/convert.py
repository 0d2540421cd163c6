"""`mrsistream convert`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_json, print_warnings, printable
from mrsistream.cli.reading import reads_scan
from mrsistream.model.finding import flags_of, sentences

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions


@reads_scan(with_reference=False)
def convert(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scanner's file or folder, or a stored scan.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="The file to write: .nii.gz or .nii.")
    ],
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Write all transients, unprocessed, as NIfTI-MRS.

    Water references and noise scans go beside OUT, with _ref and _noise added to its name.

    \b
    Example:
      mrsistream convert meas.dat -o scan.nii.gz
    """
    from mrsistream.io.nifti.write import output_paths, refuse_overwriting, without_misfits, write_nifti
    from mrsistream.io.open_scan import open_alone

    scan = without_misfits(open_alone(file, reading))
    paths = output_paths(output, scan)
    refuse_overwriting([file], paths.values())
    written = write_nifti(output, scan)
    print_warnings(warnings := sentences(scan.findings, flags_of(convert)))
    if as_json:
        print_json(
            {
                "file": str(file),
                "outputs": [str(path) for path in written],
                "transients": len(scan.of_kind("signal")),
                "warnings": warnings,
            }
        )
    else:
        for kind, path in paths.items():
            count = len(scan.of_kind(kind))
            print(printable(f"Wrote {path}: {count} {kind} transient{'' if count == 1 else 's'}"))
