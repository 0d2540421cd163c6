"""`mrsistream basis`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings, printable
from mrsistream.cli.progress import progress_bar
from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from mrsistream.model.basis import Basis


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

    from mrsistream.io.basis.files import basis_paths, write_basis
    from mrsistream.sequence.basis import combine_conditions, simulate_basis
    from mrsistream.sequence.spec import load_sequence

    spec, names = load_sequence(sequence, overrides or ()), _split(molecules or ["brain"])
    edited = len(spec.edit_conditions) > 1
    # A bad output is refused before any work.
    basis_paths(output, [str(condition) for condition in spec.edit_conditions] if edited else ())
    with progress_bar() as bar:
        task = bar.add_task("Simulating", total=len(names) * len(spec.edit_conditions))
        sets = [
            simulate_basis(
                spec,
                names,
                condition=condition,
                linewidth_hz=linewidth,
                positions=positions,
                tolerance=tolerance,
                cache=not no_cache,
                jobs=jobs,
                progress=lambda _: bar.advance(task),
            )
            for condition in spec.edit_conditions
        ]
    if edited:
        sets.insert(0, combine_conditions(sets))
    _print_result(dict(zip(write_basis(output, sets[0], sets[1:]), sets, strict=True)), as_json)


def _split(lists: list[str]) -> list[str]:
    from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES

    names: list[str] = []
    for text in lists:
        is_one_file = text.lower().endswith(".toml") and Path(text).is_file()  # a path may hold a comma
        for name in [text] if is_one_file else filter(None, map(str.strip, text.split(","))):
            names += BRAIN_METABOLITES if name.lower() == "brain" else [name]
    return names


def _print_result(written: "dict[Path, Basis]", as_json: bool) -> None:
    from mrsistream.io.basis.files import basis_format
    from mrsistream.io.basis.lcmodel import lcmodel_names

    path, first = next(iter(written.items()))
    kind = basis_format(path)
    names = lcmodel_names(first.names) if kind == "LCModel" else list(first.names)
    renamed = {ours: theirs for ours, theirs in zip(first.names, names, strict=True) if ours != theirs}
    print_warnings(first.warnings)
    if as_json:
        fields = ("sequence", "te_ms", "f0_mhz", "dwell_s", "points", "linewidth_hz")
        print_json(
            {
                "outputs": [str(path) for path in written],
                "conditions": [one.condition for one in written.values()],
                "format": kind,
                "molecules": list(first.names),
                "renamed": renamed,
                **{field: getattr(first, field) for field in fields},
                "warnings": list(first.warnings),
            }
        )
        return
    for path, one in written.items():
        details = (
            f"{len(names)} molecule{'s' * (len(names) != 1)} for {kind}",
            one.sequence,
            one.condition,
            f"TE {one.te_ms:g} ms" if one.te_ms else None,
            f"{one.f0_mhz:g} MHz, {one.points} points at {1 / one.dwell_s:g} Hz",
        )
        print(printable(f"Wrote {path}: {', '.join(filter(None, details))}"))
    if renamed:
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
