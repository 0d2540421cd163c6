"""What every command prints, and where."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from mrsistream.model.errors import InputError

SCHEMA_VERSION = 1

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]


def check_plot_name(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: give the plot a name that ends in .png, .svg or .pdf")


def check_report_name(report: Path | None) -> None:
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: the report is HTML; give a name that ends in .html")


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps({"schema_version": SCHEMA_VERSION, **fields}, allow_nan=False))


def printable(text: str) -> str:
    """Text from a file or a sender, with nothing left in it that would steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def print_fields(fields: Mapping[str, object]) -> None:
    """Names and values in two columns. A value of None leaves its row out."""
    rows = {name: value for name, value in fields.items() if value is not None}
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        print(f"{name:<{width}}  {printable(str(value))}")
