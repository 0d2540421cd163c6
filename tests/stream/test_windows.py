"""Windows' rules for files and signals, laid on whatever system runs the tests."""

import errno
import os
import signal
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.open_scan import open_scan
from mrsistream.stream import intake as intake_module
from mrsistream.stream.events import Problem, Stored
from mrsistream.stream.intake import Intake
from mrsistream.stream.service import Service
from tests.stream.test_intake import answers, messages


@pytest.fixture
def _open_files_stay_put(monkeypatch):
    def strict(call):
        def checked(*paths):
            if {one.path for one in psutil.Process().open_files()} & {str(Path(p).resolve()) for p in paths}:
                raise PermissionError(errno.EACCES, "being used by another process")
            return call(*paths)

        return checked

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, strict(getattr(os, name)))


@pytest.mark.usefixtures("_open_files_stay_put")
def test_the_store_moves_none_of_its_open_files_and_waits_for_a_reader(
    tmp_path, make_scan, settle, raw, monkeypatch
):
    scan, leftover = make_scan(2), tmp_path / ".journal" / ".partial-0"
    batch = messages(scan)
    leftover.parent.mkdir()
    with leftover.open("wb"), Intake(tmp_path, idle_timeout_s=0.01) as intake:
        answers(intake, batch[:3])
        events = settle(intake, Stored)
        assert not any(isinstance(event, Problem) for event in events)
        with events[-1].path.open("rb"):  # someone looks at the incomplete scan as its sender returns
            assert answers(intake, batch[3:]) == ["ack", "ack", "wait"]
            assert "safe in its journal" in settle(intake, Problem)[-1].message
        monkeypatch.setattr(intake_module, "_RETRY_STORE_S", 0)
        stored = settle(intake, Stored)[-1]
    assert stored.complete and raw(open_scan(stored.path).transients) == raw(scan.transients)
    assert not list(tmp_path.rglob("*.journal/*.journal"))


def test_ctrl_break_stops_the_server_and_a_narrow_code_page_loses_no_line(tmp_path, monkeypatch):
    def run(_, stopped, *__):
        assert not stopped()
        handlers[21](21, None)
        assert stopped()
        return []

    handlers = {}
    monkeypatch.setattr(signal, "SIGBREAK", 21, raising=False)
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr(Service, "run", run)
    arguments = ["serve", "--store", str(tmp_path / "\u0141\u00f3d\u017a"), "--listen", "tcp://127.0.0.1:0"]
    printed = CliRunner(charset="cp1252").invoke(app, arguments, catch_exceptions=False)
    assert printed.exit_code == 0 and "storing in" in printed.stdout
