"""The lines that `serve` prints."""

import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self

from mrsistream.averaging.results import Verdict
from mrsistream.cli.output import print_fields, print_remarks, print_warnings, printable
from mrsistream.cli.scans.summary import result_fields, state_fields
from mrsistream.model.scan import ScanHeader
from mrsistream.stream.events import Arrived, Event, Opened, Problem, Revised, Stored

_MOST_WAITING = 2000
_GATHER_S = 0.05  # lines go out in batches, as each waking takes the interpreter from the intake


class Printer:
    """Prints on a thread of its own, so that a paused terminal or a full pipe never holds up the intake."""

    def __init__(self) -> None:
        self._waiting: SimpleQueue[Event | None] = SimpleQueue()
        self._skipped = 0
        self._thread = threading.Thread(target=self._print_all, daemon=True)

    def observe(self, event: Event) -> None:
        if self._waiting.qsize() >= _MOST_WAITING:
            self._skipped += 1
        else:
            self._tell_skipped()
            self._waiting.put(event)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._tell_skipped()
        self._waiting.put(None)
        self._thread.join()

    def _tell_skipped(self) -> None:
        if self._skipped:
            self._waiting.put(Problem(f"{self._skipped} lines were left out while the output was not read"))
            self._skipped = 0

    def _print_all(self) -> None:
        lines = Lines()
        while (event := self._waiting.get()) is not None:
            with suppress(OSError):  # a closed pipe, a full disk
                lines.print(event)
            if self._waiting.empty():
                time.sleep(_GATHER_S)


class Lines:
    """A line for each event, and one more whenever a scan's state or its causes change."""

    def __init__(self) -> None:
        self._said: dict[str, object] = {}

    def print(self, event: Event) -> None:
        if isinstance(event, Problem):
            print_warnings([event.message])
        else:
            print(printable(f"{event.name}  {_describe(event)}"))
        if isinstance(event, Arrived) and event.assessment and event.status:
            faults = event.assessment.faults
            if (gist := {(one.code, one.state) for one in faults}) != self._said.get(event.name):
                self._said[event.name] = gist
                for words in [f"{one.state.upper()}: {one}" for one in faults] or [
                    f"GOOD: {event.status.reason}"
                ]:
                    print(printable(f"{event.name}  {words}"))
        if isinstance(event, Stored):
            self._said.pop(event.name, None)
            print_fields({**state_fields(event.assessment), **_closing_fields(event)})
            print_remarks(event.assessment.remarks)
            print(flush=True)
            faulty = event.assessment.faults if event.result or event.grid else event.warnings
            print_warnings(f"{event.name}: {fault}" for fault in faulty)
        sys.stdout.flush()


def stored_fields(event: Stored) -> dict[str, Any]:
    result = event.result or event.grid
    summary = result.summary() if result else {}
    last = {"assessment": event.assessment.as_json(), "warnings": list(event.warnings)}
    return {"file": str(event.path), "complete": event.complete, **summary, **last}


def _closing_fields(event: Stored) -> Mapping[str, object]:
    if event.grid is None:
        return result_fields(event.result) if event.result else {}
    counts = event.grid.summary()
    return {
        "Grid": _grid_words(event.grid.header),
        "Accepted": f"{counts['accepted']} of {counts['transients']}",
        "For maps": f'mrsistream mrsi maps "{event.path}" -o maps',
    }


def _grid_words(header: ScanHeader) -> str:
    return f"{' x '.join(map(str, header.grid or ()))} {'steps in k-space' if header.k_space else 'voxels'}"


def _describe(event: Opened | Arrived | Revised | Stored) -> str:
    match event:
        case Opened(header=header, held=held):
            title = header.protocol or header.sequence or "scan"
            state = f"resumed with {held} transients" if held else "started"
            size = f"{header.coils} x {header.points} samples"
            size += f", {_grid_words(header)}" if header.grid else ""
            return f"{state}: {title}, {header.nucleus} at {header.f0_mhz:.2f} MHz, {size}"
        case Arrived(kind=kind, index=index, verdict=verdict, cell=cell, done=done):
            noun = "transient" if kind == "signal" else kind
            place = "" if cell is None else "cell {:>2} {:>2} {:>2}  ".format(*cell)
            place += "" if done is None else f"{int(100 * done):>3}%  "
            return f"{noun:<9} {index:>4}  {place}{_judgement(verdict) if verdict else 'kept'}"
        case Revised(verdict=verdict):
            return f"{'revised':<9} {verdict.index:>4}  {_judgement(verdict)}"
        case Stored(path=path, complete=complete):
            return f"stored{'' if complete else ' incomplete'} as {path}"


def _judgement(verdict: Verdict) -> str:
    parts = [
        "accepted" if verdict.accepted else "rejected",
        None if verdict.frequency_offset_hz is None else f"{verdict.frequency_offset_hz:+7.2f} Hz",
        None if verdict.phase_offset_deg is None else f"{verdict.phase_offset_deg:+6.1f} deg",
        verdict.condition,
        verdict.reason,
    ]
    return "  ".join(filter(None, parts))
