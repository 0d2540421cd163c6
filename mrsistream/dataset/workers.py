"""Where the scans are made: local processes or a Dask cluster, behind one interface."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from mrsistream.model.errors import InputError

_CONNECT_S = 10
_MOST_JOBS = 61 if sys.platform == "win32" else 10_000  # Windows waits on no more processes
_WORKER_LOST = "a worker was lost, perhaps for lack of memory; run again to resume, with fewer --jobs"


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Future[Any]]
    slots: Callable[[], int]
    """How many batches may be under way at once."""


def open_workers(scheduler: str | None, jobs: int | None) -> AbstractContextManager[Workers]:
    return _local(min(jobs or _cores(), _MOST_JOBS)) if scheduler is None else _cluster(scheduler, jobs)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _local(jobs: int) -> Iterator[Workers]:
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=_start_worker) as pool:
        try:
            yield Workers(lambda *call: _submit(pool, *call), lambda: jobs)
        except BrokenExecutor:
            raise InputError(_WORKER_LOST) from None


def _submit(pool: ProcessPoolExecutor, *call: Any) -> Future[Any]:
    """This may start a worker, which inherits our deafness to Ctrl-C for the time of its imports."""
    if threading.current_thread() is not threading.main_thread():
        return pool.submit(_interruptible, *call)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return pool.submit(_interruptible, *call)
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's workers would otherwise outlive a parent that is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _interruptible(function: Callable[..., Any], *arguments: Any) -> Any:
    """Ctrl-C stops the work, but never a worker that is idle or halfway through sending its result."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return function(*arguments)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _cluster(address: str, jobs: int | None) -> Iterator[Workers]:
    try:
        dask = import_module("distributed")
    except ImportError:
        raise InputError("--scheduler: needs Dask; to get it: pip install 'dask[distributed]'") from None
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there: {error}") from None

    def slots() -> int:
        """Asked afresh each time, as a cluster may grow, or have no worker yet."""
        if client.status != "running":
            raise CancelledError
        return jobs or max(1, sum(client.nthreads().values()))

    with client:
        try:
            yield Workers(client.get_executor(pure=False).submit, slots)
        except dask.KilledWorker:
            raise InputError(_WORKER_LOST) from None
        except (CancelledError, dask.comm.CommClosedError):
            raise InputError(f"--scheduler {address}: the connection was lost; run again to resume") from None
