"""`mrsistream mrsi maps`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mrsistream.cli.basis_flags import BasisFlag, EchoTimeFlag, SequenceFlag, check_basis_flags
from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.progress import progress_bar
from mrsistream.cli.reading import reads_scan

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions
    from mrsistream.mrsi.maps import Maps

REPORT = "report.html"


@reads_scan()
def maps(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A grid, in k-space or as voxels.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the maps.")],
    k_filter: Annotated[
        Literal["none", "hamming", "hann"], typer.Option(help="Less ringing, for wider voxels.")
    ] = "none",
    zero_fill: Annotated[
        int, typer.Option(min=1, metavar="N", help="N times the voxels along each axis.")
    ] = 1,
    method: Annotated[
        Literal["voxel", "priors", "wavelet"],
        typer.Option(help="Fit voxels alone, or with their neighbours."),
    ] = "voxel",
    basis: BasisFlag = None,
    ref: Annotated[Path | None, typer.Option(metavar="WATER", help="An unsuppressed water grid.")] = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="PHANTOM_FILE", help="A uniform phantom, scanned alike.")
    ] = None,
    sequence: SequenceFlag = None,
    te: EchoTimeFlag = None,
    phantom: Annotated[bool, typer.Option("--phantom", help="FILE is a phantom, not a brain.")] = False,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Map the metabolites, as NIfTI files and a report.

    Their errors, SNR, linewidth, B0 and quality are mapped too.

    \b
    Example:
      mrsistream mrsi maps csi.nii.gz -o maps
    """
    from mrsistream.io.basis.files import read_basis
    from mrsistream.io.nifti.maps import check_folder, map_paths, write_maps
    from mrsistream.io.nifti.write import refuse_overwriting
    from mrsistream.jobs.maps import Mapper
    from mrsistream.report.maps_report import maps_report_html

    check_folder(output)
    check_basis_flags(basis, te, sequence=sequence)
    with progress_bar() as bar:
        given = read_basis(basis) if basis else None
        mapper = Mapper(bar, reading, k_filter, zero_fill, given, sequence, te)
        made = mapper.map(file, ref, profile, method, phantom)
        mapper.stage("writing")
        images = {**made.values, "signal": made.signal, "good": made.good}
        paths = map_paths(output, images)
        refuse_overwriting(
            [path for path in (file, ref, profile) if path], [*paths.values(), output / REPORT]
        )
        page = maps_report_html(made, file.resolve().name, mapper.assumptions, mapper.warnings)
        write_maps(output, images, made.header, {REPORT: page})

    print_warnings(mapper.warnings)
    if not as_json:
        return _print_text(made, f"{len(paths)} maps in {output}", output / REPORT)
    print_json(
        {
            "file": str(file),
            "grid": made.header.grid,
            "voxel_mm": made.header.voxel_mm,
            "method": method,
            "voxels": {"signal": int(made.signal.sum()), "good": int(made.good.sum())},
            "masked": [{"reason": why, "voxels": int(at.sum())} for why, at in made.faults.items()],
            "medians": {name: made.median(name) for name in made.values},
            "maps": {name: str(path) for name, path in paths.items()},
            "report": str(output / REPORT),
            "assumptions": mapper.assumptions,
            "warnings": mapper.warnings,
        }
    )


def _print_text(made: "Maps", wrote: str, report: Path) -> None:
    def median(name: str, style: str) -> str | None:
        value = made.median(name) if name in made.values else None
        return None if value is None else style.format(value)

    print_fields(
        {
            "Grid": " x ".join(map(str, made.signal.shape)),
            "Good voxels": f"{made.good.sum()} of {made.signal.sum()} with signal",
            **{why: f"{at.sum()} masked" for why, at in made.faults.items() if at.any()},
            "Median SNR": median("snr", "{:.1f}"),
            "Median linewidth": median("linewidth", "{:.1f} Hz"),
            "Median tNAA/tCr": median("tNAA_over_tCr", "{:.2f}"),
            "Median tCho/tCr": median("tCho_over_tCr", "{:.2f}"),
            "Wrote": wrote,
            "Report": report,
        }
    )
