"""`mrsistream sequence`."""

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
from mrsistream.model.finding import sentences

if TYPE_CHECKING:
    from mrsistream.sequence.spec import SequenceSpec

_COLUMNS = {
    "centre_ms": "centre ms",
    "role": "role",
    "flip_deg": "flip deg",
    "axis": "axis",
    "ppm": "ppm",
    "duration_ms": "length ms",
    "bandwidth_hz": "band Hz",
    "peak_ut": "peak uT",
    "displacement_mm_per_ppm": "shift mm/ppm",
}


def sequence(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A shipped sequence or a TOML file.")
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key; may be repeated.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            "--plot", metavar="OUT.png", help="Draw the timing and slice profiles: .png, .svg or .pdf."
        ),
    ] = None,
    list_all: Annotated[bool, typer.Option("--list", help="Name the shipped sequences.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a sequence, and show its timing and pulses.

    \b
    Example:
      mrsistream sequence press --set te_ms=144 --set field_t=7 --plot press.png
    """
    from mrsistream.sequence.spec import load_sequence

    if list_all:
        if name or overrides or plot:
            raise InputError("--list: takes no NAME, --set or --plot")
        _list(as_json)
        return
    if name is None:
        raise InputError("NAME: give a sequence or a TOML file; --list names the shipped ones")
    check_plot_name(plot)
    spec = load_sequence(name, overrides or ())
    summary = _summary(spec)
    print_warnings(summary["warnings"])
    if plot:
        from mrsistream.io.atomic import replacing
        from mrsistream.report.sequence_figure import sequence_figure

        with replacing(plot) as partial:
            sequence_figure(spec).savefig(partial, dpi=110)
    if as_json:
        print_json({**summary, "outputs": [str(plot)] if plot else []})
        return
    _print(summary)
    if plot:
        print("\nWrote", printable(str(plot)))


def _list(as_json: bool) -> None:
    from mrsistream.io.definitions import shipped
    from mrsistream.sequence.spec import load_sequence

    found = [(name, load_sequence(name).description, path) for name, path in shipped("sequences").items()]
    if as_json:
        print_json(
            {
                "sequences": [
                    {"name": name, "description": text, "file": str(path)} for name, text, path in found
                ]
            }
        )
    else:
        print_fields({name: text for name, text, _ in found})
        print("\nTo make your own, copy one from", printable(str(found[0][2].parent)))


def _summary(spec: "SequenceSpec") -> dict[str, Any]:
    from mrsistream.physics.pulses.pulse import PROTON_MHZ_PER_T
    from mrsistream.sequence.build import (
        build_experiment,
        phase_steps,
        pulse_findings,
        scan_header,
        shot_steps,
    )
    from mrsistream.sequence.profiles import displacement_per_ppm

    build_experiment(spec)  # refuses what cannot be played
    steps = shot_steps(spec, spec.conditions[-1])
    suppression = steps[: -len(shot_steps(spec, suppress=False))]
    now_ms, pulses = -1000 * sum(step.spacing_s for step in suppression), []
    for step in steps:
        pulses.append(
            {
                "centre_ms": round(now_ms, 6) + 0.0,
                "role": step.role,
                "flip_deg": step.played_flip_deg,
                "axis": "xyz"[step.slab.axis] if step.slab else None,
                "ppm": step.ppm,
                "duration_ms": 1000 * step.pulse.duration_s if step.pulse else 0.0,
                "bandwidth_hz": step.pulse.bandwidth_hz if step.pulse else None,
                "peak_ut": step.pulse.peak_hz / PROTON_MHZ_PER_T if step.pulse else None,
                "displacement_mm_per_ppm": displacement_per_ppm(spec, step),
            }
        )
        now_ms += 1000 * step.spacing_s
    keys = (
        "name description kind pulses field_t f0_mhz tm_ms tr_ms points bandwidth_hz carrier_ppm suppression"
    )
    return {
        **{key: getattr(spec, key) for key in keys.split()},
        "te_ms": scan_header(spec).te_ms,
        "voxel_mm": spec.voxel_mm if any(step.slab for step in steps) else None,
        "warnings": sentences(pulse_findings(spec)),
        "phase_steps": phase_steps(spec),
        "conditions": [condition for condition in spec.conditions if condition],
        "rf": pulses,
    }


def _print(summary: dict[str, Any]) -> None:
    times = (f"{key[:2].upper()} {summary[key]:g} ms" for key in ("te_ms", "tm_ms", "tr_ms") if summary[key])
    voxel_mm = summary["voxel_mm"]
    print_fields(
        {
            "Sequence": ": ".join(filter(None, (summary["name"], summary["description"]))),
            "Field": f"{summary['field_t']:.3g} T, {summary['f0_mhz']:.2f} MHz",
            "Timing": ", ".join(times),
            "Voxel": " x ".join(f"{size:g}" for size in voxel_mm) + " mm" if voxel_mm else "unlocalised",
            "Pulses": f"{summary['pulses']}, carrier at {summary['carrier_ppm']:g} ppm",
            "Acquisition": f"{summary['points']} points, {summary['bandwidth_hz']:g} Hz",
            "Suppression": summary["suppression"],
            "Phase steps": summary["phase_steps"],
            "Conditions": ", ".join(summary["conditions"]) or None,
        }
    )
    print()
    rows = [list(_COLUMNS.values()), *([_cell(pulse[key]) for key in _COLUMNS] for pulse in summary["rf"])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def _cell(value: str | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return value if isinstance(value, str) else "-"
