"""The flags that overrule recognition, for every command that recognises a spectrum."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from mrsistream.model.choices import PatternChoice, SampleChoice, WaterChoice

_PATTERN_HELP = f"Name the lines by this pattern: {', '.join(get_args(PatternChoice))}."


def recognises(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags. They reach it as `given: Given`.

    A command that takes `**keywords` gets them as they were given, to pass on to its job.
    """
    flags, parameters = inspect.signature(_flags).parameters, inspect.signature(command).parameters

    @functools.wraps(command)
    def run(*arguments: Any, **keywords: Any) -> None:
        from mrsistream.model.given import split_given

        if "given" not in parameters:
            return command(*arguments, **keywords)
        given, others = split_given(keywords)
        return command(*arguments, **others, given=given)

    own = [one for one in parameters.values() if one.name != "given" and one.kind != one.VAR_KEYWORD]
    signature = inspect.Signature([*own, *flags.values()])
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
    return run


def _option(text: str, **more: Any) -> Any:
    return typer.Option(help=text, **more)


def _flags(
    *,
    pattern: Annotated[PatternChoice, _option(_PATTERN_HELP, metavar="NAME")] = "auto",
    sample: Annotated[SampleChoice, _option("What is in the voxel.")] = "auto",
    water: Annotated[WaterChoice, _option("Whether water is suppressed.")] = "auto",
    water_ppm: Annotated[float | None, _option("Where water lies on the file's axis.", metavar="PPM")] = None,
    echo_top: Annotated[
        int | None, _option("The points before the top of the echo; 0 keeps them all.", metavar="N")
    ] = None,
) -> None:
    """Only its signature is used."""
