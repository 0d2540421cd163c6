"""`mrsistream send`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.pacing import KeyOption, TimeoutOption, check_pace, send_paced
from mrsistream.cli.reading import reads_scan
from mrsistream.jobs.progress import progress_bar
from mrsistream.model.finding import advised, flags_of, sentences
from mrsistream.stream import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions


@reads_scan()
def send(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scan, or a folder of DICOM files.")],
    to: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where the server listens.")] = DEFAULT_ENDPOINT,
    ref: Annotated[Path | None, typer.Option(metavar="WATER", help="An unsuppressed water scan.")] = None,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time from one transient to the next.")
    ] = 0.0,
    timeout: TimeoutOption = 30.0,
    key: KeyOption = None,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Stream a file to a server, as a scanner would.

    Returns once the scan's file is in the store.

    \b
    Example:
      mrsistream send svs.dat --ref water.dat --interval 2
    """
    check_pace(interval, timeout)

    from mrsistream.io.find_reference import without_file_name
    from mrsistream.io.open_scan import open_scan
    from mrsistream.stream.zeromq.sender import Sender

    with Sender(to, timeout_s=timeout, key=key) as sender, progress_bar() as progress:
        task = progress.add_task("reading", total=None)
        scan = open_scan(file, ref, reading)
        notes = advised(map(without_file_name, scan.findings))
        progress.update(task, total=len(scan.transients))
        stored = send_paced(sender, scan.header, scan.transients, notes, interval, progress, task)

    counts = {kind: len(scan.of_kind(kind)) for kind in ("signal", "reference", "noise")}
    print_warnings(warnings := sentences(scan.findings, flags_of(send)))
    if as_json:
        sent = {"transients": counts["signal"], "references": counts["reference"], "noise": counts["noise"]}
        print_json({"endpoint": to, "file": stored, **sent, "warnings": warnings})
    else:
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        print_fields({"Transients sent": kinds or "none", "Stored as": stored})
