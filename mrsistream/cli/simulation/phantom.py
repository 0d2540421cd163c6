"""`mrsistream phantom`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.output import (
    JsonFlag,
    print_fields,
    print_json,
    print_warnings,
    printable,
)
from mrsistream.jobs.outputs import check_plot_name
from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from mrsistream.phantom.phantom import Compartment, Phantom


def phantom(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME|FILE", help="A shipped phantom, or a TOML file.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Such as compartments.brain.solutes.NAA.mm=6."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Draw sections and field maps: .png, .svg or .pdf.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the shipped phantoms.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a virtual phantom and show what is in it.

    \b
    Example:
      mrsistream phantom head --plot head.png
    """
    from mrsistream.phantom.phantom import load_phantom

    if listing:
        _list(as_json)
        return
    if name is None:
        raise InputError("name a phantom or a file; --list shows the shipped ones")
    check_plot_name(plot)
    loaded = load_phantom(name, overrides or [])
    if plot:
        from mrsistream.io.atomic import replacing
        from mrsistream.report.phantom_figure import phantom_figure

        with replacing(plot) as partial:
            phantom_figure(loaded).savefig(partial, dpi=110)
    result = _contents(loaded)
    print_warnings(result["warnings"])
    if as_json:
        print_json({**result, "outputs": [str(plot)] if plot else []})
    else:
        _print(result)


def _list(as_json: bool) -> None:
    from mrsistream.io.definitions import read_toml, shipped

    found = [
        {"name": name, "description": read_toml(path)["description"], "file": str(path)}
        for name, path in shipped("phantoms").items()
    ]
    if as_json:
        print_json({"phantoms": found})
    else:
        print_fields({entry["name"]: entry["description"] for entry in found})
        print(f"\nTo make your own, copy a file from {Path(found[0]['file']).parent}")


def _contents(loaded: "Phantom") -> dict[str, Any]:
    from mrsistream.phantom.geometry import bounds_mm, volumes_ml

    parts = [_compartment(*pair) for pair in zip(loaded.compartments, volumes_ml(loaded), strict=True)]
    return {
        **loaded.model_dump(exclude={"compartments"}),
        "bounds_mm": bounds_mm(loaded).round(3).tolist(),
        "compartments": parts,
        "warnings": [
            f"nothing shows of {part['name']}: it is cut away, or later compartments cover it"
            for part in parts
            if part["volume_ml"] < 1e-7
        ],
    }


def _compartment(part: "Compartment", volume_ml: float) -> dict[str, Any]:
    wall = part.wall and {**part.wall.model_dump(), "susceptibility_ppm": part.wall.against_water_ppm}
    return {
        **part.model_dump(include={"name", "susceptibility_ppm", "microscopic_width_ppm"}),
        "volume_ml": float(f"{volume_ml:.4g}"),
        "wall": wall,
        "solutes": [{**dict(solute), "molecule": solute.molecule.name} for solute in part.solutes],
    }


def _print(result: dict[str, Any]) -> None:
    print_fields(
        {
            "Phantom": f"{result['name']}: {result['description']}".removesuffix(": "),
            "Size": " x ".join(f"{b - a:.4g}" for a, b in zip(*result["bounds_mm"], strict=True)) + " mm",
            "Temperature": f"{result['temperature_c']:g} degrees C",
            "Voxel centre": ", ".join(f"{value:g}" for value in result["voxel_centre_mm"]) + " mm",
            "Sourced": result["source"] or None,
            "Assumed": result["assumed"] or None,
        }
    )
    for part in result["compartments"]:
        wall = ", in {thickness_mm:g} mm of {material}".format(**part["wall"]) if part["wall"] else ""
        silent = "" if part["solutes"] else ", no signal"
        print("\n" + printable(f"{part['name']}: {part['volume_ml']:g} ml{wall}{silent}"))
        for solute in part["solutes"]:
            row = "  {name:<8} {concentration_mm:>7g} mM   T1 {t1_s:<5g} s   T2 {t2_s:<5g} s"
            print(printable(row.format(**solute)))
