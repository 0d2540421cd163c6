"""A whole server: the intake, the sources that feed it, and the observers that follow it."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue
from typing import Protocol, Self

from threadpoolctl import threadpool_limits

from mrsistream.model.given import Given
from mrsistream.stream import DEFAULT_ENDPOINT
from mrsistream.stream.events import Event, Problem
from mrsistream.stream.intake import Intake
from mrsistream.stream.zeromq.security import Guard
from mrsistream.stream.zeromq.server import Server

_GRACE_S = 3.0  # for the sources to deliver what they hold, once told to stop
_TURN_S = 0.0005  # the intake gives up the interpreter at each array call, and by default waits 5 ms for it
_REPEAT_S = 10.0  # between two reports of the same trouble


class Source(Protocol):
    def run(self, endpoint: str, report: Callable[[str], None], stopped: Callable[[], bool]) -> None:
        """Deliver scans to `endpoint` until `stopped()`, on a thread of its own."""


class Observer(Protocol):
    def observe(self, event: Event) -> None:
        """Called on the intake's thread, so it must never wait."""


class Service:
    """Binds and takes the store at once. A failing source or observer is reported, and the rest goes on."""

    def __init__(
        self,
        store: Path,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        keys: Path | None = None,
        idle_timeout_s: float = 60.0,
        keep_identifiers: bool = False,
        given: Given | None = None,
    ) -> None:
        self._reports: SimpleQueue[str] = SimpleQueue()
        self._reported_at: dict[str, float] = {}
        self.guard = Guard(keys, self._report_sparingly)
        self._server = Server(endpoint, self.guard)
        self.endpoint = self._server.endpoint
        try:
            self.intake = Intake(
                store, idle_timeout_s=idle_timeout_s, keep_identifiers=keep_identifiers, given=given
            )
        except BaseException:
            self._server.close()
            raise

    def run(
        self, stopped: Callable[[], bool], sources: Sequence[Source] = (), observers: Sequence[Observer] = ()
    ) -> Iterator[Event]:
        """Serve until `stopped()`, once. Each event is yielded after the observers have had it."""
        with _promptly():
            for event in self._events(stopped, sources):
                for observer in observers:
                    try:
                        observer.observe(event)
                    except Exception as error:
                        self._report_sparingly(f"{_failure(observer, error)}; scans are still stored")
                yield event

    def close(self) -> None:
        self.intake.close()
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _events(self, stopped: Callable[[], bool], sources: Sequence[Source]) -> Iterator[Event]:
        stop = threading.Event()
        threads = [threading.Thread(target=self._feed, args=(each, stop), daemon=True) for each in sources]
        for thread in threads:
            thread.start()
        try:
            yield from self._serve(stopped)
        finally:
            stop.set()
        until = time.monotonic() + _GRACE_S
        yield from self._serve(lambda: time.monotonic() > until or not any(t.is_alive() for t in threads))
        yield from self.intake.close()

    def _serve(self, stopped: Callable[[], bool]) -> Iterator[Event]:
        while True:
            while not self._reports.empty():
                yield Problem(self._reports.get())
            if stopped():
                return
            yield from self._server.run(self.intake, lambda: stopped() or not self._reports.empty())

    def _feed(self, source: Source, stop: threading.Event) -> None:
        try:
            source.run(self._server.inner_endpoint, self._reports.put, stop.is_set)
        except Exception as error:
            self._reports.put(f"{_failure(source, error)}; it takes nothing until the server is restarted")

    def _report_sparingly(self, message: str) -> None:
        now = time.monotonic()
        recent = {text: at for text, at in list(self._reported_at.items()) if now - at < _REPEAT_S}
        if message not in recent:
            self._reported_at = recent | {message: now}
            self._reports.put(message)


@contextmanager
def _promptly() -> Iterator[None]:
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_S)
    try:
        with threadpool_limits(1):  # the matrices are small: more BLAS threads only add to the wait
            yield
    finally:
        sys.setswitchinterval(before_s)


def _failure(part: object, error: Exception) -> str:
    return f"{type(part).__name__} failed ({type(error).__name__}: {error})"
