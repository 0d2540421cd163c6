"""The demo while it runs: a screen that redraws itself, or plain lines where there is no terminal."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from mrsistream.assess.assessment import Status
from mrsistream.averaging.results import Result, Verdict, as_ranges, rejections
from mrsistream.cli.live.serve_text import Lines
from mrsistream.cli.live.terminal_plot import label_line, plot_lines
from mrsistream.cli.output import print_warnings
from mrsistream.demo.outcome import peak_of
from mrsistream.demo.run import Averaged, Listening, Update, play
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.scan import Scan
from mrsistream.spectrum.quality import Peak
from mrsistream.stream.events import Arrived, Problem, Revised, Stored
from mrsistream.web.server import Monitor

_INTERVAL_S = 0.4
_SPAN_PPM = (4.2, 0.6)
_LANDMARKS_PPM = {"NAA": 2.01, "Cr": 3.03, "Cho": 3.21, "mI": 3.56, "Glx": 2.35}
_TICKS_PPM = {"4 ppm": 4.0, "3": 3.0, "2": 2.0, "1": 1.0}
_MOST_REASONS = 3
_LINES_BESIDE_THE_PLOT = 12 + _MOST_REASONS
_STYLES = {"good": "bold green", "watch": "bold yellow", "stop": "bold red"}


def on_terminal() -> bool:
    console = Console()
    return console.is_interactive and console.file.isatty()


def watch(
    title: str, scan: Scan, store: Path, stopped: Callable[[], bool], monitor: Monitor, *, plain: bool
) -> Stored:
    """Play the scan and show it: at a pace to follow, or as `plain` lines at once."""
    console, screen = Console(), Screen(title, len(scan.of_kind("signal")))
    if plain:
        print(title)
        lines = Lines()
        with closing(play(scan, store, 0.0, 16, stopped, [monitor])) as updates:
            for update in updates:
                screen.take(update)
                print_update(update, lines)
    else:
        with (
            closing(play(scan, store, _INTERVAL_S, 2, stopped, [monitor])) as updates,
            Live(screen, console=console, auto_refresh=False) as live,
        ):
            for update in updates:
                screen.take(update)
                live.refresh()
        print_warnings(screen.problems)
    assert screen.stored, "the server acknowledges the end only once the scan is stored"
    return screen.stored


def print_update(update: Update, lines: Lines) -> None:
    if isinstance(update, Listening):
        print(f"listening on {update.endpoint}", flush=True)
    elif isinstance(update, Averaged):
        print(
            f"average of {update.result.summary()['accepted']}: {measures(peak_of(update.result))}",
            flush=True,
        )
    elif not isinstance(update, Stored):
        lines.print(update)


def measures(peak: Peak | None) -> str:
    if peak is None:
        return "no line measured"
    snr = "not measured" if peak.snr is None else f"{peak.snr:.0f}"
    width = "not measured" if peak.linewidth_hz is None else f"{peak.linewidth_hz:.1f} Hz"
    return f"{peak.name or 'line'} SNR {snr}, linewidth {width}"


def runs(indices: list[int]) -> str:
    """Rising indices in short, such as 3, 7-9."""
    return as_ranges(indices, "-")


class Screen:
    """What is known so far, in a form that rich can draw at any size."""

    def __init__(self, title: str, transients: int) -> None:
        self._title, self._transients = title, transients
        self._endpoint = ""
        self._result: Result | None = None
        self._status: Status | None = None
        self._verdicts: dict[int, Verdict] = {}
        self.stored: Stored | None = None
        self.problems: list[str] = []

    def take(self, update: Update) -> None:
        if isinstance(update, Arrived) and update.status:
            self._status = update.status
        match update:
            case Listening(endpoint=endpoint):
                self._endpoint = endpoint
            case Averaged(result=result):
                self._result = result
            case Stored(result=result):
                self._result, self.stored = result, update
                self._status = update.assessment.status("No fault is seen")
            case Arrived(verdict=Verdict() as verdict) | Revised(verdict=verdict):
                self._verdicts[verdict.index] = verdict
            case Problem(message=message):
                self.problems.append(message)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(20, min(options.max_width, 110))
        height = max(3, min(console.height - _LINES_BESIDE_THE_PLOT, 16))
        fancy = not (options.ascii_only or options.legacy_windows)
        lines = [
            Text(self._title, "bold"),
            Text(f"virtual scanner -> ZeroMQ on {self._endpoint} -> averager -> store", "dim"),
            Text(),
            self._state_line(),
            Text.assemble(
                "Screened average  ", (measures(peak_of(self._result)) if self._result else "", "bold")
            ),
            *(Text(line, "cyan") for line in self._spectrum(width, height, fancy)),
            Text(label_line(_LANDMARKS_PPM, _SPAN_PPM, width)),
            Text(label_line(_TICKS_PPM, _SPAN_PPM, width), "dim"),
            Text(),
            *self._transient_lines(fancy),
        ]
        for line in lines:
            line.truncate(options.max_width, overflow="crop")
            yield line

    def _state_line(self) -> Text:
        if not (status := self._status):
            return Text()
        return Text.assemble((f"{status.state.upper():<7}", _STYLES[status.state]), status.reason)

    def _spectrum(self, width: int, height: int, fancy: bool) -> list[str]:
        if self._result is None or (fid := self._result.fid) is None:
            return [""] * height
        ppm = ppm_axis(self._result.header, 2 * fid.size)
        return plot_lines(ppm, to_spectrum(fid, ppm.size).real, _SPAN_PPM, width, height, fancy)

    def _transient_lines(self, fancy: bool) -> list[Text]:
        kept, due = ("\u25a0", "\u00b7") if fancy else ("+", ".")
        strip = Text("Transients  ")
        verdicts = [verdict for _, verdict in sorted(self._verdicts.items())]
        for verdict in verdicts:
            strip.append(*((kept, "green") if verdict.accepted else ("x", "bold red")))
        strip.append(due * (self._transients - len(self._verdicts)), "dim")
        accepted = [verdict for verdict in verdicts if verdict.accepted]
        count = f"{'':12}{len(self._verdicts)} of {self._transients}, {len(accepted)} accepted"
        if accepted and (offset_hz := accepted[-1].frequency_offset_hz) is not None:
            count += f"; frequency now {offset_hz:+.1f} Hz, corrected"
        reasons = [
            Text.assemble("Rejected    ", (runs(indices), "bold red"), f"  {reason}")
            for reason, indices in list(rejections(verdicts).items())[-_MOST_REASONS:]
        ]
        return [strip, Text(count), *reasons]
