"""Sending a scan at a scanner's pace."""

import math
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from mrsistream.model.finding import Finding
    from mrsistream.model.scan import ScanHeader, Transient
    from mrsistream.stream.zeromq.sender import Sender

TimeoutOption = Annotated[
    float, typer.Option(metavar="SECONDS", help="Give up after this long without an acknowledgement.")
]
KeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="This client's file from `mrsistream keys`.")
]


def check_pace(interval_s: float, timeout_s: float) -> None:
    if not 0 <= interval_s < math.inf:
        raise InputError(f"--interval: must be 0 seconds or more (got {interval_s:g})")
    if not timeout_s > 0:
        raise InputError(f"--timeout: must be more than 0 seconds (got {timeout_s:g})")


def send_paced(
    sender: "Sender",
    header: "ScanHeader",
    transients: "Iterable[Transient]",
    warnings: "Sequence[Finding]",
    interval_s: float,
    progress: "Progress",
    task: "TaskID",
) -> str:
    """Return the stored file's name. The time that it takes to make a transient is part of the interval."""
    progress.update(task, description="waiting for the server")
    sender.start(header, warnings)
    progress.update(task, description="sending")
    due = time.monotonic()
    for transient in transients:
        time.sleep(max(0.0, due - time.monotonic()))
        due = time.monotonic() + interval_s
        sender.send(transient)
        progress.advance(task)
    progress.update(task, description="storing")
    return sender.end()
