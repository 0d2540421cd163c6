"""`mrsistream qa`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.overruling import recognises
from mrsistream.cli.qa import trend
from mrsistream.model.errors import InputError

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Phantom QA: verdicts, reports and trends."
)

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
@recognises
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
    **overruling: Any,
) -> None:
    """Judge a phantom's scans. Exits with 1 when an action limit is exceeded.

    \b
    Examples:
      mrsistream qa run daily export/ --report daily.pdf --history qa-history
      mrsistream qa run interpret-b --virtual --set b1_scale=0.8
    """
    from mrsistream.cli.qa.text import print_run
    from mrsistream.jobs.qa import run_qa

    done = run_qa(
        name,
        paths or (),
        virtual=virtual,
        set=settings or (),
        artefact=artefacts or (),
        seed=seed,
        history=history,
        scanner=scanner,
        coil=coil,
        phantom=phantom,
        date=date,
        report=reports or (),
        progress=True,
        **overruling,
    )
    print_warnings(str(one) for one in done.findings if one.state != "good")
    if as_json:
        print_json(done.summary())
    else:
        print_run(done.record, done.findings, reports or (), history)
    if done.verdict == "not measured":
        raise InputError(
            f"nothing could be measured; `mrsistream qa show {name}` says which scans are needed"
        )
    if done.verdict == "fail":
        raise typer.Exit(1)


app.command()(trend.trend)
app.command()(trend.baseline)
