"""Keeps one kind of answer about the live scans fresh, at a pace that no number of pages can raise."""

import asyncio
import time
from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from starlette.exceptions import HTTPException

from mrsistream.web.board import LiveScan
from mrsistream.web.tasks import Source
from mrsistream.web.worker import Worker

T = TypeVar("T")
_MOST_REST_S = 1.5


class Follower(Generic[T]):
    def __init__(self, job: Callable[[Source], T], rest_s: float, worker: Worker | None = None) -> None:
        self.job, self.worker, self._rest_s = job, worker or Worker(), rest_s
        self._answers: WeakKeyDictionary[LiveScan, tuple[int, T]] = WeakKeyDictionary()
        self._turn, self._rested_at = asyncio.Lock(), 0.0

    def held(self, scan: LiveScan) -> T | None:
        """The last answer, however old."""
        return self._answers[scan][1] if scan in self._answers else None

    async def latest(self, scan: LiveScan) -> T:
        """The scan as it stood when asked for, or later. Pages that ask together share one answer."""
        wanted = scan.revision
        async with self._turn:
            if scan not in self._answers or self._answers[scan][0] < wanted:
                await asyncio.sleep(self._rested_at - time.monotonic())
                revision, analysis, stored = scan.revision, scan.analysis, scan.stored
                snapshot = await asyncio.to_thread(analysis.snapshot) if analysis else None
                source = (stored.path if stored.grid else stored.result) if stored else snapshot
                if source is None:
                    raise HTTPException(409, "There is no spectrum to show")
                started = time.monotonic()
                try:
                    body = await self.worker.run(self.job, source)
                finally:
                    # A long scan is drawn less often, so that the worker never holds a core for long.
                    now = time.monotonic()
                    self._rested_at = now + max(self._rest_s, min(2 * (now - started), _MOST_REST_S))
                self._answers[scan] = revision, body
            return self._answers[scan][1]
