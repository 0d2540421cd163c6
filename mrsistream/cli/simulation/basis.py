"""`mrsistream basis`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings, printable
from mrsistream.model.errors import InputError


def basis(
    sequence: Annotated[
        str | None,
        typer.Argument(metavar="SEQUENCE", help="A shipped sequence, such as press, or a TOML file."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="OUT", help="NAME.basis (LCModel), NAME.nii.gz, or a folder (FSL-MRS)."
        ),
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the sequence.")
    ] = None,
    molecules: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,FILE.toml", help="Names and files. Default: brain, the 19 usual metabolites."
        ),
    ] = None,
    linewidth: Annotated[float, typer.Option(metavar="HZ", help="Lorentzian width of every line.")] = 2.0,
    positions: Annotated[
        int, typer.Option(metavar="N", help="At least this many along each axis. 0: what the pulses need.")
    ] = 0,
    tolerance: Annotated[float, typer.Option(help="The relative error that shaped pulses may bring.")] = 1e-3,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Neither read nor fill the cache.")] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Threads. Default: one a core, up to 4.")
    ] = None,
    list_molecules: Annotated[bool, typer.Option("--list", help="List the shipped molecules.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a basis set for LCModel, FSL-MRS or `fit`.

    For an edited sequence OUT holds ON minus OFF, and each condition goes beside it, with _ON or _OFF added
    to its name.

    \b
    Example:
      mrsistream basis press --set te_ms=35 --set f0_mhz=123.25 -o press35.basis
    """
    if list_molecules:
        _list_molecules(as_json)
        return
    if sequence is None or output is None:
        raise InputError("give a SEQUENCE and -o OUT, as in: mrsistream basis press -o press.basis")

    from mrsistream.jobs.basis import make_basis

    made = make_basis(
        sequence,
        set=overrides or (),
        molecules=molecules or "brain",
        linewidth=linewidth,
        positions=positions,
        tolerance=tolerance,
        no_cache=no_cache,
        jobs=jobs,
        output=output,
        progress=True,
    )
    print_warnings(made.warnings)
    (print_json if as_json else _print_text)(made.summary())


def _print_text(summary: dict[str, Any]) -> None:
    count = len(summary["molecules"])
    for path, condition in zip(summary["outputs"], summary["conditions"], strict=True):
        details = (
            f"{count} molecule{'s' * (count != 1)} for {summary['format']}",
            summary["sequence"],
            condition,
            f"TE {summary['te_ms']:g} ms" if summary["te_ms"] else None,
            f"{summary['f0_mhz']:g} MHz, {summary['points']} points at {1 / summary['dwell_s']:g} Hz",
        )
        print(printable(f"Wrote {path}: {', '.join(filter(None, details))}"))
    if renamed := summary["renamed"]:
        print(printable("Named for LCModel: " + ", ".join(" as ".join(pair) for pair in renamed.items())))


def _list_molecules(as_json: bool) -> None:
    from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES, shipped_molecules

    entries: list[dict[str, Any]] = [
        one.model_dump(exclude={"groups"})
        | {"protons": round(one.protons, 6), "default": one.name in BRAIN_METABOLITES}
        for one in shipped_molecules()
    ]
    if as_json:
        print_json({"molecules": entries})
        return
    print_fields(
        {
            f"{'*' if entry['default'] else ' '} {entry['name']}": f"{entry['protons']:>5g} H  "
            + "; ".join((entry["full_name"], *entry["aliases"]))
            for entry in entries
        }
    )
    print("* is in the default set, brain")
