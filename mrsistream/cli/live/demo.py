"""`mrsistream demo`"""

import os
import signal
import sys
import threading
import webbrowser
from contextlib import redirect_stdout, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_json, print_warnings
from mrsistream.model.errors import InputError

if TYPE_CHECKING:
    from mrsistream.web.server import Monitor

_STORE = Path("out", "demo")


def demo(
    store: Annotated[Path, typer.Option(metavar="DIR", help="The folder that gets the scan.")] = _STORE,
    port: Annotated[
        int, typer.Option("--http", metavar="PORT", help="The monitor's. 0 picks a free one.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the monitor, where there is a desktop.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Watch a virtual head scan live, here and in the web monitor.

    The field drifts and the head moves. At the end the verdicts are set beside the simulator's truth, and
    the scan's report is written. The daily phantom test follows, with its QA report. Without a terminal, or
    with --json, it prints plain lines, runs at full speed and ends by itself.

    \b
    Example:
      mrsistream demo
    """
    if store.exists() and not store.is_dir():
        raise InputError(f"{store}: the store must be a folder")
    print("Preparing the virtual scanner...", file=sys.stderr, flush=True)

    from mrsistream.cli.live.demo_live import on_terminal
    from mrsistream.demo.scenario import TARGET_SNR
    from mrsistream.web.server import Monitor

    watched = not as_json and on_terminal()
    with Monitor(str(port), store, target_snr=TARGET_SNR) as monitor:
        print(f"monitor at {monitor.url}", file=sys.stderr if as_json else sys.stdout, flush=True)
        if watched and browser and _has_desktop():
            # On a thread, as some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(monitor.url,), daemon=True).start()
        _run(store, monitor, watched=watched, as_json=as_json)
        if watched and sys.stdin and sys.stdin.isatty():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            with suppress(EOFError, KeyboardInterrupt):
                input(f"\nThe monitor is still at {monitor.url}  Press Enter to stop. ")


def _run(store: Path, monitor: "Monitor", *, watched: bool, as_json: bool) -> None:
    from threadpoolctl import threadpool_limits

    from mrsistream.averaging.export import write_average
    from mrsistream.cli.live.demo_live import watch
    from mrsistream.cli.live.demo_summary import print_outcome, print_qa
    from mrsistream.cli.live.serve_text import stored_fields
    from mrsistream.demo import scenario
    from mrsistream.demo.outcome import compare
    from mrsistream.jobs.outputs import write_page
    from mrsistream.jobs.process import report_html
    from mrsistream.jobs.qa import run_qa

    with threadpool_limits(1), redirect_stdout(sys.stderr if as_json else sys.stdout):
        scan = scenario.acquire().scan()
        # From here on Ctrl-C only takes note, so that no write is cut short.
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda received, _: signals.append(received))
        stored = watch(scenario.TITLE, scan, store, lambda: bool(signals), monitor, plain=not watched)
        if signals:
            print(f"Stopped early. What was scanned is in {stored.path}", file=sys.stderr)
            raise typer.Exit(128 + signals[0])
        if stored.result is None:
            raise InputError(f"{stored.path}: {'; '.join(stored.warnings)}")
        outcome = compare(scan, stored.result, scenario.CORRECTABLE)
        average = stored.path.with_name(f"{stored.name}_average.nii.gz")
        write_average(average, stored.result)
        report = stored.path.with_name(f"{stored.name}_report.html")
        write_page(report, report_html(stored.result, scenario.TITLE))
        print("Running the daily phantom test...", file=sys.stderr, flush=True)
        qa_report = stored.path.with_name(f"{stored.name}_daily_qa.html")
        qa_run = run_qa("daily", virtual=True, report=qa_report).record

    print_warnings(map(str, stored.assessment.faults))
    if as_json:
        files = {"average_file": str(average), "report_file": str(report)}
        qa = {"qa_verdict": qa_run.verdict, "qa_report_file": str(qa_report)}
        print_json({**stored_fields(stored), **files, "comparison": asdict(outcome), **qa})
    else:
        print_outcome(outcome, report, stored.assessment)
        print_qa(qa_run, qa_report)
    if signals:
        raise typer.Exit(128 + signals[0])


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser over the demo's own screen."""
    return sys.platform in ("darwin", "win32") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
