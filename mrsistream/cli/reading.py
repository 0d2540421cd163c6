"""The flags of every command that reads a scan."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def reads_scan(*, with_reference: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the reading flags. They reach it as `reading: ReadOptions`.

    A command that takes `**reading` gets them as they were given, to pass on to its job.
    """
    flags = dict(inspect.signature(_flags).parameters)
    if not with_reference:
        del flags["ref_series"], flags["no_ref_beside"]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters = inspect.signature(command).parameters

        @functools.wraps(command)
        def run(*arguments: Any, **given: Any) -> None:
            from mrsistream.io.nifti.header import keeping_identifiers
            from mrsistream.jobs.inputs import read_options

            if parameters["reading"].kind == inspect.Parameter.VAR_KEYWORD:
                return command(*arguments, **given)
            reading = read_options({name: given.pop(name) for name in flags if name in given})
            with keeping_identifiers(reading.keep_identifiers):
                command(*arguments, **given, reading=reading)

        own = [one for one in parameters.values() if one.name != "reading"]
        signature = inspect.Signature([*own, *flags.values()])
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
        return run

    return decorate


def _flags(
    *,
    dwell: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The dwell time, if the file lacks it or errs.")
    ] = None,
    bandwidth: Annotated[
        float | None, typer.Option(metavar="HZ", help="The spectral width, in place of --dwell.")
    ] = None,
    f0: Annotated[
        float | None, typer.Option("--f0", metavar="MHZ", help="The frequency, if the file lacks it or errs.")
    ] = None,
    nucleus: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as 31P, if the file lacks it or errs.")
    ] = None,
    series: Annotated[
        str | None, typer.Option(metavar="NUMBER|NAME", help="Which scan of a folder that holds several.")
    ] = None,
    ref_series: Annotated[
        str | None,
        typer.Option(metavar="NUMBER|NAME", help="Which scan of the folder is the water reference."),
    ] = None,
    seq: Annotated[
        str | None,
        typer.Option(metavar="FILE.seq", help="The Pulseq file of a twix file, if it is not beside it."),
    ] = None,
    conjugate: Annotated[bool, typer.Option("--conjugate", help="Mirror the spectrum.")] = False,
    keep_identifiers: Annotated[
        bool, typer.Option("--keep-identifiers", help="Carry the patient's details into the output.")
    ] = False,
    no_ref_beside: Annotated[
        bool, typer.Option("--no-ref-beside", help="Do not look for a water reference beside FILE.")
    ] = False,
) -> None:
    """Only its signature is used."""
