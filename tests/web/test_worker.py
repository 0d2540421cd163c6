import asyncio
import os
import subprocess
from contextlib import closing

import pytest

from mrsistream.web.worker import Worker, WorkFailed


def test_a_failed_job_is_told_and_a_dead_worker_replaced():
    with closing(Worker()) as worker, asyncio.Runner() as loop:
        with pytest.raises(WorkFailed, match="invalid literal"):
            loop.run(worker.run(int, "x"))
        with pytest.raises(WorkFailed, match="stopped"):
            loop.run(worker.run(os._exit, 1))
        assert loop.run(worker.run(int, "7")) == 7
        if os.name == "posix":
            assert loop.run(worker.run(os.nice, 0)) == min(os.nice(0) + 5, 19)
            assert loop.run(worker.run(os.getpgrp)) != os.getpgrp()  # out of the way of Ctrl-C


def test_on_windows_it_works_without_nice_and_apart_from_ctrl_c(monkeypatch):
    def popen(command, *, creationflags, **options):
        assert creationflags == 0x200
        return real([*command[:-1], f"import os; vars(os).pop('nice', 0); {command[-1]}"], **options)

    real = subprocess.Popen
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", popen)
    with closing(Worker()) as worker:
        assert asyncio.run(worker.run(bytes, b"\r\n\x1a")) == b"\r\n\x1a"
