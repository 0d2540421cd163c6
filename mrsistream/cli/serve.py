"""`mrsistream serve`"""

import signal
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_json
from mrsistream.model.errors import InputError
from mrsistream.stream import DEFAULT_ENDPOINT


def serve(
    store: Annotated[Path, typer.Option(metavar="DIR", help="The folder that gets an HDF5 file per scan.")],
    listen: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="A loopback address. Port 0 picks a free port.")
    ] = DEFAULT_ENDPOINT,
    idle_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Store a scan as incomplete after this long a silence.")
    ] = 60.0,
    as_json: JsonFlag = False,
) -> None:
    """Receive scans, judge each transient as it arrives, and store them.

    Runs until Ctrl-C. With --json, the live lines go to standard error, and the stored scans are printed
    on stopping.

    \b
    Example:
      mrsistream serve --store scans
    """
    if not idle_timeout > 0:
        raise InputError(f"--idle-timeout: must be more than 0 seconds (got {idle_timeout:g})")
    # The handler only takes note, so that no write is cut short.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))

    from threadpoolctl import threadpool_limits

    from mrsistream.cli.live import print_event, stored_fields
    from mrsistream.stream.events import Event, Stored
    from mrsistream.stream.intake import Intake
    from mrsistream.stream.server import Server

    scans = []

    def show(event: Event) -> None:
        print_event(event)
        if as_json and isinstance(event, Stored):
            scans.append(stored_fields(event))

    # The matrices are small: more BLAS threads only add to the wait for a verdict.
    with (
        threadpool_limits(1),
        redirect_stdout(sys.stderr if as_json else sys.stdout),
        Server(listen) as server,
    ):
        intake = Intake(store, idle_timeout_s=idle_timeout)
        try:
            print(f"listening on {server.endpoint} and storing in {store}", flush=True)
            for event in server.run(intake, stopped=lambda: bool(signals)):
                show(event)
        finally:
            last_events = intake.close()
        for event in last_events:
            show(event)
        for name in intake.open_scans:
            print(f"{name}  unfinished, and kept: it carries on when the server next starts on this store")
    if as_json:
        print_json({"endpoint": server.endpoint, "scans": scans, "unfinished": intake.open_scans})
