"""A process for the arithmetic behind the page, which would otherwise hold the intake's interpreter.

It is a plain child on two pipes. Unlike a multiprocessing pool, it ends when its parent is killed, and
large arguments are streamed to it piece by piece, with the interpreter lock let go in between.
"""

import asyncio
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from mrsistream.model.finding import without_flags

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkFailed(Exception):
    pass


class Worker:
    """Starts at its first job, and again if it has died. Does one job at a time."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._turn = asyncio.Lock()
        self._closed = False

    async def run(self, job: Callable[..., T], *arguments: Any) -> T:
        async with self._turn:
            return await asyncio.to_thread(self._run, job, arguments)

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _run(self, job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        if self._closed:
            raise WorkFailed("the monitor is stopping")
        if self._process is None or self._process.poll() is not None:
            self._stop()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
                # Ctrl-C is for the parent. A session of its own would get an equal share of the processor.
                process_group=0 if os.name == "posix" else None,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        process = self._process
        assert process and process.stdin and process.stdout
        try:
            pickle.dump((job, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            answer: T | WorkFailed = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.PickleError):
            self._stop()
            raise WorkFailed("the monitor's worker process stopped") from None
        if isinstance(answer, WorkFailed):
            raise answer
        return answer

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:  # leaving closes the pipes and waits
                process.kill()


def serve() -> None:
    # The intake comes first, but any lower and a busy computer would never draw a spectrum. Windows has no
    # such step: a lower class of priority gets next to nothing while the processors are busy.
    if hasattr(os, "nice"):
        os.nice(5)
    jobs, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    with suppress(EOFError, pickle.UnpicklingError, OSError):  # the parent has gone
        while True:
            job, arguments = pickle.load(jobs)
            try:
                answer = job(*arguments)
            except Exception as error:
                answer = WorkFailed(without_flags(error) or type(error).__name__)
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)  # with no complaint about an answer that nobody is left to read
