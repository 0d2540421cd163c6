"""The `mrsistream` command. Each command imports its heavy libraries when it runs, so help is quick."""

import io
import os
import sys
from typing import Annotated, cast

import typer

from mrsistream._version import __version__
from mrsistream.cli.live import demo, keys, send, serve
from mrsistream.cli.mrsi.commands import app as mrsi
from mrsistream.cli.output import printable
from mrsistream.cli.qa.commands import app as qa
from mrsistream.cli.qc.commands import app as qc
from mrsistream.cli.scans import convert, fit, info, process
from mrsistream.cli.simulation import basis, dataset, phantom, pulse, sequence, simulate
from mrsistream.model.errors import InputError

# Typer does not export this class, and its releases take it from different packages.
_UsageError = cast(type[typer.BadParameter], typer.BadParameter.__base__)

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    demo.demo,
    info.info,
    convert.convert,
    process.process,
    fit.fit,
    serve.serve,
    send.send,
    keys.keys,
    simulate.simulate,
    dataset.dataset,
    basis.basis,
    sequence.sequence,
    pulse.pulse,
    phantom.phantom,
):
    app.command()(command)
app.add_typer(qa, name="qa")
app.add_typer(qc, name="qc")
app.add_typer(mrsi, name="mrsi")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Live monitoring, phantom QA and simulation for MR spectroscopy."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, a log file gets the system's narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> None:
    # The matrices are small, and spinning BLAS threads stall whatever else runs. numpy is not loaded yet.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        sys.exit(app(prog_name="mrsistream", standalone_mode=False))
    except typer.Abort:
        sys.exit("Aborted.")
    except _UsageError as error:
        message = error.format_message()
        is_help = message.startswith("Usage:")  # a group of commands, given none
        print(message if is_help else f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
    except (InputError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
