"""The flags of every command that reads a scan."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions

_FLAG_OF = {"dwell_s": "--dwell", "f0_mhz": "--f0", "nucleus": "--nucleus"}


def reads_scan(*, with_reference: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the reading flags. They reach it as one keyword argument, `reading: ReadOptions`."""
    flags = dict(inspect.signature(_read_options).parameters)
    if not with_reference:
        del flags["ref_series"], flags["no_ref_beside"]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(*arguments: Any, **given: Any) -> None:
            from mrsistream.io.nifti.header import keeping_identifiers

            reading = _read_options(**{name: given.pop(name) for name in flags if name in given})
            with keeping_identifiers(reading.keep_identifiers):
                command(*arguments, **given, reading=reading)

        own = [one for one in inspect.signature(command).parameters.values() if one.name != "reading"]
        signature = inspect.Signature([*own, *flags.values()])
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
        return run

    return decorate


def _read_options(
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
    conjugate: Annotated[bool, typer.Option("--conjugate", help="Mirror the spectrum.")] = False,
    keep_identifiers: Annotated[
        bool, typer.Option("--keep-identifiers", help="Carry the patient's details into the output.")
    ] = False,
    no_ref_beside: Annotated[
        bool, typer.Option("--no-ref-beside", help="Do not look for a water reference beside FILE.")
    ] = False,
) -> "ReadOptions":
    from mrsistream.io.options import ReadOptions
    from mrsistream.model.scan import MAX_DWELL_S

    if bandwidth is not None:
        if dwell is not None:
            raise InputError("--dwell and --bandwidth say the same thing; give one")
        if not 1 / MAX_DWELL_S < bandwidth < float("inf"):
            raise InputError(
                f"--bandwidth: should be in Hz, and over {1 / MAX_DWELL_S:g} (got {bandwidth:g})"
            )
        dwell = 1 / bandwidth
    try:
        return ReadOptions(
            dwell_s=dwell,
            f0_mhz=f0,
            nucleus=nucleus,
            series=series,
            reference_series=ref_series,
            conjugate=conjugate,
            keep_identifiers=keep_identifiers,
            reference_beside=not no_ref_beside,
        )
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        raise InputError(f"{_FLAG_OF[key]}: {cause}") from None
