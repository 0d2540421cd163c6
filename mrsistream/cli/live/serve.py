"""`mrsistream serve`"""

import math
import signal
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mrsistream.cli.output import JsonFlag, print_json, printable
from mrsistream.cli.overruling import recognises
from mrsistream.model.errors import InputError
from mrsistream.stream import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from mrsistream.model.given import Given


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


@recognises
def serve(
    store: Annotated[Path, _option("DIR", "The folder that gets an HDF5 file per scan.")],
    listen: Annotated[str, _option("ENDPOINT", "For senders. Port 0 picks a free port.")] = DEFAULT_ENDPOINT,
    keys: Annotated[Path | None, _option("DIR", "From `mrsistream keys`; needed off loopback.")] = None,
    http: Annotated[str | None, _option("[HOST:]PORT", "Serve the live monitor.")] = None,
    token: Annotated[
        str | None,
        _option(
            "TEXT",
            "A password for the monitor; needed off loopback.",
            envvar="MRSISTREAM_TOKEN",
            show_envvar=True,
        ),
    ] = None,
    target_snr: Annotated[float | None, _option("SNR", "The monitor shows the time to this SNR.")] = None,
    fit: Annotated[
        bool, typer.Option("--fit", help="The monitor fits the running average, and shows its ratios.")
    ] = False,
    k_filter: Annotated[
        Literal["none", "hamming", "hann"],
        typer.Option(help="The monitor reconstructs grids with less ringing, and wider voxels."),
    ] = "none",
    zero_fill: Annotated[
        int, _option("N", "The monitor reconstructs grids with N times the voxels a side.", min=1, max=8)
    ] = 1,
    publish: Annotated[str | None, _option("ENDPOINT", "Send the live values on a PUB socket.")] = None,
    mrd: Annotated[str | None, _option("[HOST:]PORT", "Take scans by the MRD protocol.")] = None,
    mrd_allow: Annotated[
        list[str] | None, _option("ADDRESS", "Admit this MRD client; repeatable, and needed off loopback.")
    ] = None,
    mrd_rule: Annotated[list[str] | None, _option("KEY=VALUE", "How to read MRD data; repeatable.")] = None,
    watch: Annotated[Path | None, _option("DIR", "Take the files that appear in this folder.")] = None,
    watch_existing: Annotated[
        bool, typer.Option("--watch-existing", help="Also take the files that are there already.")
    ] = False,
    watch_quiet: Annotated[
        float | None, _option("SECONDS", "End a watched series after this long without a file.")
    ] = None,
    idle_timeout: Annotated[
        float, _option("SECONDS", "Store a scan as incomplete after this long a silence.")
    ] = 60.0,
    keep_identifiers: Annotated[
        bool, typer.Option("--keep-identifiers", help="Store the patient identifiers that a sender gives.")
    ] = False,
    as_json: JsonFlag = False,
    *,
    given: "Given",
) -> None:
    """Receive scans, judge each transient at once, and store them.

    Runs until Ctrl-C. With --json, the live lines go to standard error, and the stored scans are printed
    on stopping.

    \b
    Examples:
      mrsistream serve --store scans --http 8000
      mrsistream serve --store scans --http 8000 --mrd 9002 --watch export
    """
    _check_positive(
        {"--idle-timeout": idle_timeout, "--watch-quiet": watch_quiet, "--target-snr": target_snr}
    )
    _check_needs("--http", http, {"--target-snr": target_snr, "--fit": fit})
    _check_needs("--http", http, {"--k-filter": k_filter != "none", "--zero-fill": zero_fill != 1})
    _check_needs("--mrd", mrd, {"--mrd-allow": mrd_allow, "--mrd-rule": mrd_rule})
    _check_needs("--watch", watch, {"--watch-existing": watch_existing, "--watch-quiet": watch_quiet})
    # The handler only takes note, so that no write is cut short.
    signals: list[int] = []
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # the last is Windows' own: Ctrl-Break
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda received, _: signals.append(received))

    from mrsistream.cli.live.serve_text import Printer, stored_fields
    from mrsistream.stream.events import Stored
    from mrsistream.stream.service import Observer, Service, Source

    sources: list[Source] = []
    observers: list[Observer] = []
    scans = []
    with redirect_stdout(sys.stderr if as_json else sys.stdout), ExitStack() as stack:
        service = stack.enter_context(
            Service(
                store,
                listen,
                keys=keys,
                idle_timeout_s=idle_timeout,
                keep_identifiers=keep_identifiers,
                given=given,
            )
        )
        lines = [f"listening on {service.endpoint} and storing in {store}"]
        if publish is not None:
            from mrsistream.stream.zeromq.publisher import Publisher

            observers.append(publisher := stack.enter_context(Publisher(publish, service.guard)))
            lines.append(f"publishing on {publisher.endpoint}")
        if http is not None:
            from mrsistream.jobs.grid_preview import Reconstruction
            from mrsistream.web.server import Monitor

            grids = Reconstruction(k_filter, zero_fill)
            monitor = Monitor(http, store, token=token, target_snr=target_snr, fit=fit, grids=grids)
            observers.append(stack.enter_context(monitor))
            lines.append(f"monitor at {monitor.url}")
        if mrd is not None:
            from mrsistream.io.mrd.rules import MrdRules
            from mrsistream.stream.mrd.server import MrdServer

            rules = MrdRules.from_settings(mrd_rule or [])
            mrd_server = stack.enter_context(MrdServer(mrd, allowed=mrd_allow or (), rules=rules))
            sources.append(mrd_server)
            lines.append(f"taking MRD on {mrd_server.address}")
        if watch is not None:
            from mrsistream.stream.folder.watcher import Watcher

            state = service.intake.state_folder("watch")
            sources.append(Watcher(watch, state, existing=watch_existing, quiet_s=watch_quiet))
            lines.append(f"watching {watch}")
        print("\n".join(map(printable, lines)), flush=True)

        with Printer() as printer:
            for event in service.run(lambda: bool(signals), sources, [*observers, printer]):
                if as_json and isinstance(event, Stored):
                    scans.append(stored_fields(event))
        for name in service.intake.open_scans:
            print(f"{name}  unfinished, and kept: it carries on when the server next starts on this store")
    if as_json:
        print_json({"endpoint": service.endpoint, "scans": scans, "unfinished": service.intake.open_scans})


def _check_positive(values: dict[str, float | None]) -> None:
    for flag, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag}: must be a number above 0 (got {value:g})")


def _check_needs(needed: str, given: object, dependants: dict[str, object]) -> None:
    for flag, value in dependants.items():
        if value and given is None:
            raise InputError(f"{flag}: has no effect without {needed}")
