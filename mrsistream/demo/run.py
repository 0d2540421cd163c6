"""Play a scan through ZeroMQ into a store, and tell how it goes. It draws nothing."""

import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

from mrsistream.averaging.averager import Averager
from mrsistream.averaging.results import Result
from mrsistream.model.finding import advised
from mrsistream.model.scan import Scan
from mrsistream.stream.events import Event, Problem
from mrsistream.stream.service import Observer, Service
from mrsistream.stream.zeromq.sender import Sender

_IDLE_TIMEOUT_S = 5.0  # short, so that a scan left by a demo that was killed is stored during this one


@dataclass(frozen=True)
class Listening:
    endpoint: str


@dataclass(frozen=True)
class Averaged:
    """The average as it stands."""

    result: Result


Update = Listening | Averaged | Event


def play(
    scan: Scan,
    store: Path,
    interval_s: float,
    average_every: int,
    stopped: Callable[[], bool],
    observers: Sequence[Observer] = (),
) -> Generator[Update, None, None]:
    """Yield the server's events, up to `Stored`, and an average after every so many transients.

    Once `stopped()`, the scan is ended where it stands, so that the store holds nothing unfinished.
    """
    # The server shows no average before a scan's end. An averager given the same transients has the same.
    averager = Averager(scan.header)
    with _serving(store, observers) as (endpoint, events), Sender(endpoint) as sender:
        yield Listening(endpoint)
        sender.start(scan.header, advised(scan.findings))
        due = time.monotonic()
        for transient in scan.transients:
            if stopped():
                break
            sender.send(transient)
            verdict = averager.add(transient)
            if verdict is not None:
                if verdict.index == 0 or (verdict.index + 1) % average_every == 0:
                    yield Averaged(averager.result())
                due += interval_s
                yield from events()
                time.sleep(max(0.0, due - time.monotonic()))
        sender.end()
    yield from events()


@contextmanager
def _serving(
    store: Path, observers: Sequence[Observer]
) -> Iterator[tuple[str, Callable[[], Iterator[Event]]]]:
    """A server on a free loopback port, in a thread: its endpoint, and a way to take its events so far."""
    stop, waiting = threading.Event(), SimpleQueue[Event]()
    with (
        Service(store, "tcp://127.0.0.1:0", idle_timeout_s=_IDLE_TIMEOUT_S) as service,
        ThreadPoolExecutor(1) as thread,
    ):
        earlier = set(service.intake.open_scans)

        def serve() -> None:
            for event in service.run(stop.is_set, observers=observers):
                if isinstance(event, Problem) or event.name not in earlier:
                    waiting.put(event)

        def events() -> Iterator[Event]:
            if running.done():
                running.result()  # raises what ended the server
            while not waiting.empty():
                yield waiting.get()

        running = thread.submit(serve)
        try:
            yield service.endpoint, events
        finally:
            stop.set()
