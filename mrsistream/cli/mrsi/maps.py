"""`mrsistream mrsi maps`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from mrsistream.cli.basis_flags import BasisFlag, EchoTimeFlag, SequenceFlag
from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.reading import reads_scan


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
    **reading: Any,
) -> None:
    """Map the metabolites, as NIfTI files and a report.

    Their errors, SNR, linewidth, B0 and quality are mapped too.

    \b
    Example:
      mrsistream mrsi maps csi.nii.gz -o maps
    """
    from mrsistream.jobs.maps import make_maps

    made = make_maps(
        file,
        ref=ref,
        profile=profile,
        k_filter=k_filter,
        zero_fill=zero_fill,
        method=method,
        basis=basis,
        sequence=sequence,
        te=te,
        phantom=phantom,
        output=output,
        progress=True,
        **reading,
    )
    print_warnings(made.warnings)
    if as_json:
        print_json(made.summary())
    else:
        _print_text(made.summary(), output)


def _print_text(summary: dict[str, Any], output: Path) -> None:
    def median(name: str, style: str) -> str | None:
        value = summary["medians"].get(name)
        return None if value is None else style.format(value)

    print_fields(
        {
            "Grid": " x ".join(map(str, summary["grid"])),
            "Good voxels": "{good} of {signal} with signal".format(**summary["voxels"]),
            **{one["reason"]: f"{one['voxels']} masked" for one in summary["masked"] if one["voxels"]},
            "Median SNR": median("snr", "{:.1f}"),
            "Median linewidth": median("linewidth", "{:.1f} Hz"),
            "Median tNAA/tCr": median("tNAA_over_tCr", "{:.2f}"),
            "Median tCho/tCr": median("tCho_over_tCr", "{:.2f}"),
            "Wrote": f"{len(summary['maps'])} maps in {output}",
            "Report": summary["report"],
        }
    )
