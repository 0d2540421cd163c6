"""`mrsistream qa`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.progress import progress_bar
from mrsistream.cli.qa import trend
from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from mrsistream.qa.protocol import Protocol
    from mrsistream.qa.run import Outcome

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Phantom QA: verdicts, reports and trends."
)

_OF_PROTOCOL = "protocol."
_ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A shipped protocol, such as daily, or a TOML file.")
]


@app.command("list")
def list_protocols(as_json: JsonFlag = False) -> None:
    """List the shipped protocols.

    \b
    Example:
      mrsistream qa list
    """
    from mrsistream.io.definitions import read_toml, shipped

    found = {name: read_toml(path).get("description", "") for name, path in shipped("qa").items()}
    if as_json:
        print_json({"protocols": [{"name": name, "description": text} for name, text in found.items()]})
    else:
        print_fields(found)


@app.command()
def show(name: _ProtocolArgument, as_json: JsonFlag = False) -> None:
    """Print a protocol's instructions and limits.

    \b
    Example:
      mrsistream qa show daily
    """
    from mrsistream.cli.qa.text import print_protocol
    from mrsistream.qa.protocol import load_protocol

    protocol = load_protocol(name)
    if as_json:
        print_json(protocol.model_dump(mode="json"))
    else:
        print_protocol(protocol)


@app.command()
def run(
    name: _ProtocolArgument,
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="PATH...", help="The exported files, or their folders.")
    ] = None,
    virtual: Annotated[
        bool, typer.Option("--virtual", help="Take the scans on the virtual scanner.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting of the virtual scanner, or protocol.KEY."),
    ] = None,
    artefacts: Annotated[
        list[str] | None,
        typer.Option(
            "--artefact",
            "--artifact",
            metavar="KIND[:KEY=VALUE,...]",
            help="Give the virtual scanner a fault.",
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the virtual noise; 0 by default.")] = None,
    reports: Annotated[
        list[Path] | None,
        typer.Option("--report", metavar="OUT", help=".html, .pdf, .json or .csv. Repeatable."),
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the run here, and compare it with the baseline.")
    ] = None,
    scanner: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the header's.")] = None,
    coil: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the header's.")] = None,
    phantom: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The phantom that is scanned. With braino, daily checks its ratios."
        ),
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD[THH:MM]", help="When the scans were taken, for the history."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Judge a phantom's scans. Exits with 1 when an action limit is exceeded.

    \b
    Examples:
      mrsistream qa run daily export/ --report daily.pdf --history qa-history
      mrsistream qa run interpret-b --virtual --set b1_scale=0.8
    """
    _refuse_scans_as_protocol(name)
    if bool(paths) == virtual:
        raise InputError("give either the files or folders to judge, or --virtual")
    texts = [text.strip() for text in settings or ()]
    of_scanner = [text for text in texts if not text.startswith(_OF_PROTOCOL)]
    if not virtual and (of_scanner or artefacts or seed is not None):
        raise InputError("--artefact, --seed and --set, but for --set protocol.KEY=VALUE, need --virtual")
    _check_outputs(reports or (), history, paths or ())
    scan_date = None if date is None else _scan_date(date)

    from mrsistream.cli.qa.text import print_run
    from mrsistream.qa.protocol import load_protocol, with_phantom

    protocol = load_protocol(
        name, [text.removeprefix(_OF_PROTOCOL) for text in texts if text not in of_scanner]
    )
    if phantom is not None:
        protocol = with_phantom(protocol, phantom)
    outcome = _acquire_and_judge(protocol, paths or (), of_scanner, artefacts or (), seed or 0)
    named = {
        key: text.strip() for key, text in (("scanner", scanner), ("coil", coil)) if text and text.strip()
    }
    outcome = replace(outcome, run=outcome.run.model_copy(update={**named, "scan_date": scan_date}))
    record = _keep_and_write(protocol, outcome, reports or (), history).run

    print_warnings(record.warnings)
    if as_json:
        print_json({**record.model_dump(mode="json"), "outputs": [str(path) for path in reports or ()]})
    else:
        print_run(record, reports or (), history)
    if record.verdict == "not measured":
        raise InputError(
            f"nothing could be measured; `mrsistream qa show {name}` says which scans are needed"
        )
    if record.verdict == "fail":
        raise typer.Exit(1)


app.command()(trend.trend)
app.command()(trend.baseline)


def _refuse_scans_as_protocol(name: str) -> None:
    from mrsistream.io.definitions import find_definition, read_toml

    if not Path(name).exists() or Path(name).suffix.lower() == ".toml":
        return
    try:
        read_toml(find_definition("qa", name))
    except InputError as error:
        cause = f"{name}: is a folder" if Path(name).is_dir() else f"read as a protocol, {error}"
        raise InputError(
            f"the protocol comes first, then the scans, as in `mrsistream qa run daily {name}` ({cause})"
        ) from None


def _scan_date(text: str) -> datetime:
    """In local time, unless it names a zone."""
    try:
        date = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date: write it as 2024-03-31 or 2024-03-31T08:30 (got {text!r:.40})") from None
    now = datetime.now(UTC)
    if not 1980 <= date.year <= now.year + 1 or date.astimezone() > now:
        raise InputError(f"--date: must be from 1980 on, and not in the future (got {text!r:.40})")
    return date if date.tzinfo else date.astimezone()


def _check_outputs(reports: Sequence[Path], history: Path | None, paths: Sequence[Path]) -> None:
    if history and history.exists() and not history.is_dir():
        raise InputError(f"{history}: --history needs a folder, and this is a file")
    for report in reports:
        from mrsistream.report.qa.write import check_report_path

        check_report_path(report)
        if report.resolve() in [path.resolve() for path in paths]:
            raise InputError(f"{report}: would overwrite the input; choose another name")


def _acquire_and_judge(
    protocol: "Protocol", paths: Sequence[Path], settings: Sequence[str], artefacts: Sequence[str], seed: int
) -> "Outcome":
    from mrsistream.qa.inputs import Input, read_inputs
    from mrsistream.qa.record import ExtraFile
    from mrsistream.qa.run import run_protocol
    from mrsistream.qa.virtual import virtual_inputs

    with progress_bar() as progress:
        task = progress.add_task("reading" if paths else "scanning", total=None)
        inputs: list[Input | ExtraFile] = []
        for one in read_inputs(paths) if paths else virtual_inputs(protocol, settings, artefacts, seed):
            inputs.append(one)
            progress.advance(task)
        extras = [one for one in inputs if isinstance(one, ExtraFile)]
        if len(extras) == len(inputs):
            causes = sorted(extras, key=lambda extra: extra.reason == "not a scan")
            cause = f" ({causes[0].file}: {causes[0].reason})" if causes else ""
            raise InputError(f"{', '.join(map(str, paths))}: no scan can be read{cause}")
        progress.update(task, description="analysing", completed=0, total=len(inputs) - len(extras))
        return run_protocol(protocol, inputs, lambda _: progress.advance(task))


def _keep_and_write(
    protocol: "Protocol", outcome: "Outcome", reports: Sequence[Path], history: Path | None
) -> "Outcome":
    record = outcome.run
    if any(report.suffix.lower() != ".csv" for report in reports):  # a simulation, so only when it is shown
        from mrsistream.qa.expected import expected_curves

        with progress_bar() as progress:
            progress.add_task("simulating the expectation", total=None)
            record = expected_curves(protocol, record)
    if history:
        from mrsistream.qa.history.baseline import with_history

        record = with_history(history, record)
    outcome = replace(outcome, run=record)
    for report in reports:
        from mrsistream.report.qa.write import write_qa_report

        write_qa_report(report, outcome)
    return outcome
