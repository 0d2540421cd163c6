"""Keeps one kind of answer about the live scans fresh, at a pace that no number of pages can raise."""

import asyncio
import time
from collections.abc import Callable
from weakref import WeakKeyDictionary

from starlette.exceptions import HTTPException

from mrsistream.monitor.board import LiveScan
from mrsistream.monitor.jobs import Source
from mrsistream.monitor.worker import Worker


class Follower:
    def __init__(self, job: Callable[[Source], bytes], rest_s: float) -> None:
        self.job, self.worker, self._rest_s = job, Worker(), rest_s
        self._answers: WeakKeyDictionary[LiveScan, tuple[int, bytes]] = WeakKeyDictionary()
        self._turn, self._rested_at = asyncio.Lock(), 0.0

    async def latest(self, scan: LiveScan) -> bytes:
        """The scan as it stood when asked for, or later. Pages that ask together share one answer."""
        wanted = scan.revision
        async with self._turn:
            if scan not in self._answers or self._answers[scan][0] < wanted:
                await asyncio.sleep(self._rested_at - time.monotonic())
                revision, analysis, stored = scan.revision, scan.analysis, scan.stored
                snapshot = await asyncio.to_thread(analysis.snapshot) if analysis else None
                if (source := stored.result if stored else snapshot) is None:
                    raise HTTPException(409, "There is no spectrum to show")
                try:
                    body = await self.worker.run(self.job, source)
                finally:
                    self._rested_at = time.monotonic() + self._rest_s
                self._answers[scan] = revision, body
            return self._answers[scan][1]
