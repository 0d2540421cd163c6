"""`mrsistream simulate`"""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.pacing import KeyOption, TimeoutOption, check_pace, send_paced
from mrsistream.jobs.progress import progress_bar
from mrsistream.model.errors import InputError
from mrsistream.model.finding import advised, sentences

if TYPE_CHECKING:
    from mrsistream.scanner.virtual import Acquired, VirtualScanner

_TIME_COURSE = {
    "at": "only these transients, counted from 0, as in at=10,11,40",
    "start": "the first transient",
    "stop": "the first transient that is left alone again",
    "every": "every Nth transient from start",
    "probability": "the chance that each of these transients is hit",
    "ramp": "grow to full strength over N transients",
}


def simulate(
    sequence: Annotated[
        str | None,
        typer.Argument(metavar="SEQUENCE", help="A shipped sequence, such as press, or a TOML file."),
    ] = None,
    phantom: Annotated[
        str | None,
        typer.Argument(metavar="PHANTOM", help="A shipped phantom, such as braino, or a TOML file."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the sequence, hardware, voxel or grid, or phantom.KEY.",
        ),
    ] = None,
    artefacts: Annotated[
        list[str] | None,
        typer.Option("--artefact", "--artifact", metavar="KIND[:KEY=VALUE,...]", help="Add one; see --list."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same samples.")] = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help="NAME.nii.gz or NAME.nii.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Stream to a server, one readout a TR.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="FACTOR", help="Stream this many times faster than TR.")
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stream with this time between readouts; 0: no wait."),
    ] = None,
    timeout: TimeoutOption = 30.0,
    key: KeyOption = None,
    list_all: Annotated[
        bool, typer.Option("--list", help="List the artefacts, sequences and phantoms.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Scan a virtual phantom, to a NIfTI-MRS file or live to a server.

    The water reference and the noise scan go beside OUT. The truth is in the header, and --json prints it.

    \b
    Examples:
      mrsistream simulate press braino --set te_ms=35 --set coils=8 -o braino.nii.gz
      mrsistream simulate semi-laser head --set grid=16x16 -o mrsi.nii.gz
      mrsistream simulate press braino --artefact drift --artefact motion:at=20 --to tcp://127.0.0.1:5770
    """
    if list_all:
        _list(as_json)
        return
    if sequence is None or phantom is None or (output is None) == (to is None):
        raise InputError(
            "give a SEQUENCE, a PHANTOM, and either -o OUT or --to ENDPOINT, "
            "as in: mrsistream simulate press braino -o braino.nii.gz"
        )
    _check_pace(to, speed, interval, timeout)

    from mrsistream.scanner.virtual import VirtualScanner

    scanner = VirtualScanner(sequence, phantom, settings or ())
    if output is not None:
        acquired, where = _write(scanner, artefacts or [], seed, output)
    else:
        interval_s = scanner.setup.sequence.tr_ms / 1000 / (speed or 1) if interval is None else interval
        acquired, where = _stream(scanner, artefacts or [], seed, str(to), interval_s, timeout, key)
    _print_result(scanner, acquired, where, as_json)


def _check_pace(to: str | None, speed: float | None, interval_s: float | None, timeout_s: float) -> None:
    if speed is not None and interval_s is not None:
        raise InputError("--speed and --interval both set the pace; give only one")
    if to is None and (speed is not None or interval_s is not None):
        raise InputError("--speed and --interval set the pace of --to; a file is written at once")
    if speed is not None and not speed >= 0.001:
        raise InputError(
            f"--speed: must be at least 0.001 (got {speed:g}); --interval 0 sends without waiting"
        )
    check_pace(interval_s or 0.0, timeout_s)


def _write(
    scanner: "VirtualScanner", artefacts: list[str], seed: int, output: Path
) -> "tuple[Acquired, dict[str, Any]]":
    from mrsistream.io.nifti.write import output_paths, write_nifti
    from mrsistream.model.scan import Scan
    from mrsistream.scanner.virtual import refuse_too_large
    from mrsistream.sequence.build import scan_header

    refuse_too_large(scanner.setup)
    output_paths(output, Scan(scan_header(scanner.setup.sequence), ()))  # a wrong name fails before the work
    with progress_bar() as progress:
        task = progress.add_task("preparing", total=scanner.setup.readouts)
        acquired = scanner.acquire(artefacts, seed)
        progress.update(task, description="scanning")
        transients = tuple(progress.track(acquired.transients(), total=len(acquired), task_id=task))
        progress.update(task, description="writing")
        paths = write_nifti(output, Scan(acquired.header, transients))
    return acquired, {"outputs": [str(path) for path in paths]}


def _stream(
    scanner: "VirtualScanner",
    artefacts: list[str],
    seed: int,
    to: str,
    interval_s: float,
    timeout_s: float,
    key: Path | None,
) -> "tuple[Acquired, dict[str, Any]]":
    from mrsistream.stream.zeromq.sender import Sender

    with Sender(to, timeout_s=timeout_s, key=key) as sender, progress_bar() as progress:
        task = progress.add_task("preparing", total=scanner.setup.readouts)
        acquired = scanner.acquire(artefacts, seed)
        header, warnings = acquired.header, advised(acquired.findings)
        stored = send_paced(sender, header, acquired.transients(), warnings, interval_s, progress, task)
    return acquired, {"endpoint": to, "file": stored}


def _print_result(
    scanner: "VirtualScanner", acquired: "Acquired", where: dict[str, Any], as_json: bool
) -> None:
    setup, truth = scanner.setup, acquired.truth
    counts = {
        "transients": setup.sequence.transients,
        "references": setup.references,
        "noise": setup.planning.noise_scans,
    }
    print_warnings(sentences(acquired.findings))
    if as_json:
        print_json({**where, **counts, "truth": truth, "warnings": sentences(acquired.findings)})
        return
    asked = [artefact["kind"] for artefact in truth["artefacts"]]
    kinds = dict.fromkeys([*asked, *(kind for suffered in truth["suffered"] for kind in suffered)])
    hits = [f"{kind} in {sum(kind in suffered for suffered in truth['suffered'])}" for kind in kinds]
    print_fields(
        {
            "Scan": f"{acquired.header.protocol}, {setup.sequence.f0_mhz:g} MHz, seed {truth['seed']}",
            "Grid": _grid_text(truth) if "grid" in truth else None,
            "Transients": "{transients} signal, {references} reference, {noise} noise".format(**counts),
            "Samples": f"{acquired.header.coils} x {acquired.header.points} (coils x points)",
            "Artefacts": f"{', '.join(hits)} of the transients" if hits else "none",
            "Wrote": ", ".join(where.get("outputs", ())) or None,
            "Stored as": where.get("file"),
        }
    )


def _grid_text(truth: dict[str, Any]) -> str:
    grid, fov, box = (" x ".join(f"{size:g}" for size in truth[key]) for key in ("grid", "fov_mm", "box_mm"))
    return f"{grid} over {fov} mm, {truth['sampling']} k-space; box {box} mm"


def _list(as_json: bool) -> None:
    from mrsistream.io.definitions import shipped
    from mrsistream.scanner.artefacts import KINDS, own_defaults

    names = {folder: list(shipped(folder)) for folder in ("sequences", "phantoms")}
    if as_json:
        entries = [
            {"kind": kind, "summary": one.summary, "aliases": one.aliases, "keys": own_defaults(one)}
            for kind, one in KINDS.items()
        ]
        print_json({"artefacts": entries, "time_course": _TIME_COURSE, **names})
        return
    print("Artefacts, with their defaults:")
    for kind, one in KINDS.items():
        keys = ",".join(f"{key}={_as_typed(value)}" for key, value in own_defaults(one).items())
        print(f"  {kind}:{keys}\n      {one.summary}{'; once, halfway' * one.once}")
    print("\nEach also takes a time course:")
    print_fields({f"  {key}": meaning for key, meaning in _TIME_COURSE.items()})
    for folder, stems in names.items():
        print("\n" + textwrap.fill(f"{folder.capitalize()}: {', '.join(stems)}", 100, break_on_hyphens=False))


def _as_typed(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_as_typed, value))}]"
    return str(value).lower().removesuffix(".0")
