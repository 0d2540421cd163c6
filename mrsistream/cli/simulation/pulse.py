"""`mrsistream pulse`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.jobs.outputs import check_plot_name
from mrsistream.model.errors import InputError
from mrsistream.model.finding import sentences

if TYPE_CHECKING:
    from mrsistream.physics.pulses.pulse import CalibratedPulse, PulseSpec, Role


def pulse(
    shape: Annotated[
        str,
        typer.Argument(
            metavar="SHAPE|FILE",
            help="hard, gaussian, sinc, refocusing, hs, goia or ahp; or a .pta, .RF or text file.",
        ),
    ],
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Such as duration_ms=4 or time_bandwidth=6."),
    ] = None,
    flip: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="By default 90 or 180, to suit the role.")
    ] = None,
    role: Annotated[
        str | None,
        typer.Option(
            "--role",
            metavar="ROLE",
            help="excite, refocus, invert or saturate; by default to suit the pulse.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Draw waveform and profiles: .png, .svg or .pdf.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate an RF pulse: its peak B1 and bandwidth.

    \b
    Example:
      mrsistream pulse hs --set duration_ms=4 --set order=2 --plot hs2.png
    """
    from mrsistream.physics.pulses.pulse import design_pulse

    check_plot_name(plot)
    spec = _spec(shape, overrides or [])
    chosen = _role(spec, role, flip)
    if flip is None:
        flip = 90.0 if chosen in ("excite", "saturate") else 180.0
    calibrated = design_pulse(spec, flip, chosen)
    if plot:
        from mrsistream.io.atomic import replacing
        from mrsistream.report.pulse_figure import pulse_figure

        title = f"{Path(shape).name}: {spec.duration_ms:g} ms, {chosen}"
        with replacing(plot) as partial:
            pulse_figure(calibrated, title).savefig(partial, dpi=120)
    result = {"pulse": shape, **_measures(calibrated)}
    print_warnings(sentences(calibrated.findings))
    if as_json:
        print_json({**result, "outputs": [str(plot)] if plot else []})
    else:
        print_fields(_rows(result))


def _spec(shape: str, overrides: list[str]) -> "PulseSpec":
    from mrsistream.io.definitions import apply_overrides
    from mrsistream.model.validation import suggest
    from mrsistream.physics.pulses.spec import PulseSpec, Shape

    names = [name for name in get_args(Shape) if name != "file"]
    if shape.lower() in names:
        fields = {"shape": shape.lower()}
    elif shape.isalnum() and not Path(shape).exists():
        raise InputError(f"{shape}: neither a file nor a shape; {suggest(shape, names)}")
    else:
        fields = {"shape": "file", "file": shape}
    return PulseSpec.parse(apply_overrides(fields, overrides), shape)


def _role(spec: "PulseSpec", role: str | None, flip_deg: float | None) -> "Role":
    from mrsistream.model.validation import suggest
    from mrsistream.physics.pulses.pulse import Role, usual_role

    if role is None:
        return usual_role(spec) if flip_deg is None else "refocus" if flip_deg > 135 else "excite"
    roles: dict[str, Role] = {name: name for name in get_args(Role)}
    if role not in roles:
        raise InputError(f"--role: unknown role {role!r:.40}; {suggest(role, roles)}")
    return roles[role]


def _measures(pulse: "CalibratedPulse") -> dict[str, Any]:
    from mrsistream.physics.pulses.pulse import PROTON_MHZ_PER_T

    threshold_hz = pulse.adiabatic_threshold_hz
    return {
        "flip_deg": pulse.flip_deg,
        "role": pulse.role,
        "duration_ms": round(1000 * pulse.duration_s, 9),
        "samples": pulse.rf_hz.size,
        "peak_hz": pulse.peak_hz,
        "peak_ut": pulse.peak_hz / PROTON_MHZ_PER_T,
        "bandwidth_hz": pulse.bandwidth_hz,
        "centre_hz": pulse.centre_hz,
        "time_bandwidth": pulse.bandwidth_hz * pulse.duration_s,
        "isodelay_ms": 1000 * pulse.isodelay_s,
        "gradient_modulated": pulse.gradient_shape is not None,
        "adiabatic": pulse.adiabatic,
        "adiabatic_threshold_hz": threshold_hz,
        "adiabatic_threshold_ut": threshold_hz and threshold_hz / PROTON_MHZ_PER_T,
        "warnings": sentences(pulse.findings),
    }


def _rows(result: dict[str, Any]) -> dict[str, str | None]:
    rows = {
        "Pulse": "{pulse}, {duration_ms:g} ms, {samples} samples",
        "Role": "{role}, {flip_deg:g} degrees" if result["flip_deg"] else "{role}, at the peak that was set",
        "Peak B1": "{peak_hz:.1f} Hz, {peak_ut:.2f} microtesla for 1H",
        "Bandwidth": "{bandwidth_hz:.1f} Hz at half height (time-bandwidth {time_bandwidth:.2f})",
        "Band centre": "{centre_hz:.1f} Hz" if abs(result["centre_hz"]) >= 0.05 else None,
        "Isodelay": "{isodelay_ms:.3f} ms",
        "Adiabatic": "from {adiabatic_threshold_hz:.1f} Hz, {adiabatic_threshold_ut:.2f} microtesla"
        if result["adiabatic"]
        else "no",
    }
    return {name: row and row.format(**result) for name, row in rows.items()}
