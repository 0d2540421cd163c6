"""`mrsistream demo`"""

import signal
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_json, print_warnings
from mrsistream.model.errors import InputError

_STORE = Path("out", "demo")


def demo(
    store: Annotated[Path, typer.Option(metavar="DIR", help="The folder that gets the scan.")] = _STORE,
    as_json: JsonFlag = False,
) -> None:
    """Watch a virtual head scan being streamed, screened and averaged.

    The field drifts and the head moves. At the end the verdicts are set beside the simulator's truth.
    Without a terminal, or with --json, it prints plain lines and runs at full speed.

    \b
    Example:
      mrsistream demo
    """
    if store.exists() and not store.is_dir():
        raise InputError(f"{store}: the store must be a folder")
    print("Preparing the virtual scanner...", file=sys.stderr, flush=True)

    from threadpoolctl import threadpool_limits

    from mrsistream.cli.demo_live import watch
    from mrsistream.cli.demo_summary import print_outcome
    from mrsistream.cli.live import stored_fields
    from mrsistream.demo import scenario
    from mrsistream.demo.outcome import compare
    from mrsistream.online.export import write_average

    with threadpool_limits(1), redirect_stdout(sys.stderr if as_json else sys.stdout):
        scan = scenario.acquire().scan()
        # From here on Ctrl-C only takes note, so that no write is cut short.
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda received, _: signals.append(received))
        stored = watch(scenario.TITLE, scan, store, lambda: bool(signals), plain=as_json)
        if signals:
            print(f"Stopped early. What was scanned is in {stored.path}", file=sys.stderr)
            raise typer.Exit(128 + signals[0])
        if stored.result is None:
            raise InputError(f"{stored.path}: {'; '.join(stored.warnings)}")
        outcome = compare(scan, stored.result, scenario.CORRECTABLE)
        average = stored.path.with_name(f"{stored.name}_average.nii.gz")
        write_average(average, stored.result)

    print_warnings(stored.warnings)
    if as_json:
        print_json({**stored_fields(stored), "average_file": str(average), "comparison": asdict(outcome)})
    else:
        print_outcome(outcome, stored.path, average)
