"""What every command prints, and where."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import typer

from mrsistream.io.names import printable as printable
from mrsistream.jobs.outputs import SCHEMA_VERSION

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps({"schema_version": SCHEMA_VERSION, **fields}, allow_nan=False))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def print_remarks(remarks: Iterable[object]) -> None:
    """What casts no doubt on the result, after all else."""
    if lines := [f"  {printable(str(remark))}" for remark in remarks]:
        print("\nRemarks:", *lines, sep="\n")


def print_fields(fields: Mapping[str, object]) -> None:
    """Names and values in two columns. A value of None leaves its row out."""
    rows = {name: value for name, value in fields.items() if value is not None}
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        print(f"{name:<{width}}  {printable(str(value))}")
