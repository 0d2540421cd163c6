"""Play a scan through ZeroMQ into a store, and tell how it goes. It draws nothing."""

import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

from mrsistream.model.scan import Scan
from mrsistream.online.averager import Averager
from mrsistream.online.results import Result
from mrsistream.stream.events import Event, Problem
from mrsistream.stream.intake import Intake
from mrsistream.stream.sender import Sender
from mrsistream.stream.server import Server
from mrsistream.stream.service import Observer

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
    with _serving(store, observers) as service, Sender(service.endpoint) as sender:
        yield Listening(service.endpoint)
        sender.start(scan.header, scan.warnings)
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
                yield from service.events()
                time.sleep(max(0.0, due - time.monotonic()))
        sender.end()
    yield from service.events()


class _Service:
    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self.queue: SimpleQueue[Event] = SimpleQueue()
        self.running: Future[None] | None = None

    def events(self) -> Iterator[Event]:
        if self.running and self.running.done():
            self.running.result()  # raises what ended the server
        while not self.queue.empty():
            yield self.queue.get()


@contextmanager
def _serving(store: Path, observers: Sequence[Observer]) -> Iterator[_Service]:
    """A server on a free loopback port, in a thread of its own."""
    stop = threading.Event()
    with (
        Server("tcp://127.0.0.1:0") as server,
        Intake(store, idle_timeout_s=_IDLE_TIMEOUT_S) as intake,
        ThreadPoolExecutor(1) as thread,
    ):
        service, earlier = _Service(server.endpoint), set(intake.open_scans)

        def serve() -> None:
            for event in server.run(intake, stop.is_set):
                for observer in observers:
                    observer.observe(event)
                if isinstance(event, Problem) or event.name not in earlier:
                    service.queue.put(event)

        service.running = thread.submit(serve)
        try:
            yield service
        finally:
            stop.set()
