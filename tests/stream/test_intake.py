import errno
import json
import os
from dataclasses import replace

import h5py
import numpy as np
import pytest

from mrsistream.assess.assessor import assess_scan
from mrsistream.averaging.averager import Averager
from mrsistream.averaging.results import Result, Verdict
from mrsistream.io.open_scan import open_scan
from mrsistream.io.store.folder import Folder
from mrsistream.model.errors import InputError
from mrsistream.model.given import Given
from mrsistream.model.scan import Scan
from mrsistream.stream import analysis
from mrsistream.stream import intake as intake_module
from mrsistream.stream.events import Arrived, Problem, Revised, Stored
from mrsistream.stream.intake import Intake
from mrsistream.stream.wire import End, Numbered, Start


def messages(scan, name="../a"):
    numbered = [Numbered(name, *pair) for pair in enumerate(scan.transients)]
    return [Start(scan=name, header=scan.header), *numbered, End(scan=name, count=len(numbered))]


def answers(intake, batch):
    return [reply.code or reply.type for reply in map(intake.receive, batch)]


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def stream(tmp_path, settle):
    def run(scan):
        with Intake(tmp_path) as intake:
            assert answers(intake, messages(scan)) == ["ack"] * (len(scan.transients) + 1) + ["wait"]
            return settle(intake, Stored)

    return run


def test_reordered_and_repeated_transients_give_the_result_of_the_file(tmp_path, make_scan, settle, raw):
    scan = make_scan()
    start, *numbered, end = messages(scan)
    with Intake(tmp_path) as intake:
        assert answers(intake, [end, start, start, end]) == ["unknown_scan", "ack", "ack", "missing"]
        events = []
        for number in [3, 1, 1, 9, 2, 0, 8, 7, 3, 6, 5, 4]:
            assert not list(tmp_path.rglob("*.h5"))
            assert intake.receive(numbered[number]).type == "ack"
            events += intake.advance()
        events += settle(intake, Stored)
        path = tmp_path / intake.receive(end).file
    assert [e.index for e in events if isinstance(e, Arrived) and e.kind == "signal"] == list(range(8))
    assert {file for file in tmp_path.rglob("*.*") if file.is_file()} == {path}
    assert raw(open_scan(path).transients) == raw(scan.transients)
    expected = assess_scan(scan).advised()
    with h5py.File(path) as file:
        assert json.loads(file["results/summary"][()]) == json.loads(json.dumps(expected.summary()))
        assert len(json.loads(file["results/verdicts"][()])) == 8
        assert np.array_equal(file["results/averages/0/finished"], expected.fid)
        for name in ("plain", "screened", "arsos"):
            assert np.array_equal(file[f"results/averages/0/{name}"], getattr(expected.averages[None], name))


def test_after_the_end_and_a_restart_repeats_are_ignored_and_changes_refused(tmp_path, make_scan, stream):
    scan = make_scan(2)
    path = stream(scan)[-1].path
    before = path.read_bytes()
    changes = [
        Start(scan="../a", header=scan.header.model_copy(update={"te_ms": 30.0})),
        Numbered("../a", 2, scan.transients[3]),
        Numbered("../a", 4, scan.transients[3]),
        End(scan="../a", count=5),
    ]
    with Intake(tmp_path) as intake:
        assert answers(intake, messages(scan)) == ["ack"] * 6
        assert answers(intake, changes) == ["conflict"] * 4
        assert intake.open_scans == []
    assert path.read_bytes() == before


def test_an_open_scan_refuses_changes(tmp_path, make_scan):
    scan = make_scan(2)
    with Intake(tmp_path) as intake:
        answers(intake, messages(scan)[:-1])
        changes = [Numbered("../a", 2, scan.transients[3]), End(scan="../a", count=3)]
        assert answers(intake, changes) == ["conflict"] * 2


def test_nan_and_wrong_length_are_rejected_and_all_is_kept(make_scan, stream, raw):
    scan = make_scan()
    transients = list(scan.transients)
    transients[3].samples[0, 5] = np.nan
    transients[6] = replace(transients[6], samples=transients[6].samples[:, :100])
    stored = stream(Scan(scan.header, tuple(transients)))[-1]
    reasons = {v.index: v.reason for v in stored.result.verdicts if not v.accepted}
    assert list(reasons) == [1, 4]
    assert "NaN" in reasons[1] and "100" in reasons[4]
    assert np.isfinite(stored.result.fid).all()
    assert raw(open_scan(stored.path).transients) == raw(transients)


@pytest.mark.parametrize("count", [0, 1])
def test_an_empty_scan_and_a_scan_of_one(make_scan, stream, count):
    scan = make_scan(count)
    stored = stream(Scan(scan.header, scan.of_kind("signal")))[-1]
    assert stored.complete and stored.result.summary()["accepted"] == count
    assert len(open_scan(stored.path).transients) == count
    assert stored.result.fid is not None if count else stored.warnings and stored.result.fid is None


def test_a_silent_scan_is_kept_and_reopened_when_its_sender_returns(tmp_path, make_scan, settle, raw):
    scan = make_scan(4)
    batch = messages(scan)
    with Intake(tmp_path, idle_timeout_s=0.01) as intake:
        answers(intake, batch[:4] + batch[5:6])
        first = settle(intake, Stored)[-1]
        kept = open_scan(first.path)
        assert kept.findings[0].state == "watch" and first.assessment.state != "good"
        assert not first.complete and "incomplete" in kept.warnings[0] and "missing: 3" in kept.warnings[0]
        assert raw(kept.transients) == raw(scan.transients[:3] + scan.transients[4:5])
        assert answers(intake, batch[4:]) == ["ack", "ack", "ack", "wait"]
        assert settle(intake, Stored)[-1].complete
    assert list(tmp_path.rglob("*.h5")) == [first.path]
    whole = open_scan(first.path)
    assert raw(whole.transients) == raw(scan.transients) and not whole.warnings


def test_a_reopened_scan_keeps_its_new_transients_across_a_restart(tmp_path, make_scan, settle):
    batch = messages(make_scan(2))
    with Intake(tmp_path, idle_timeout_s=0.01) as intake:
        answers(intake, batch[:2])
        settle(intake, Stored)
        assert answers(intake, batch[2:-1]) == ["ack"] * 3
    with Intake(tmp_path) as intake:
        assert answers(intake, batch[-1:]) == ["wait"]
        assert len(open_scan(settle(intake, Stored)[-1].path).transients) == 4


@pytest.mark.parametrize(
    ("owner", "method"),
    [(Averager, "__init__"), (Averager, "add"), (Averager, "finish"), (Result, "summary")],
)
def test_a_failing_analysis_loses_no_raw_data(make_scan, stream, raw, monkeypatch, owner, method):
    monkeypatch.setattr(owner, method, lambda *_: 1 / 0)
    scan = make_scan(2)
    stored = stream(scan)[-1]
    assert stored.result is None and "ZeroDivisionError" in stored.warnings[0]
    assert raw(open_scan(stored.path).transients) == raw(scan.transients)


def test_a_changed_verdict_is_told_once_and_ends_its_alarm(make_scan, stream, monkeypatch):
    add = Averager.add
    hasty = Verdict(0, "lipid", None, None, None)
    monkeypatch.setattr(Averager, "add", lambda *both: hasty if (v := add(*both)) and v.index == 0 else v)
    monkeypatch.setattr(analysis, "_REVIEW_S", -1)
    events = stream(make_scan(3))
    states = [event.status.state for event in events if isinstance(event, Arrived) and event.status]
    assert states == ["watch", "good", "good"]
    revised = [event.verdict for event in events if isinstance(event, Revised)]
    assert [(verdict.index, verdict.accepted) for verdict in revised] == [(0, True)]


def test_a_full_disk_acknowledges_nothing_until_there_is_room(tmp_path, make_scan, settle, raw, monkeypatch):
    scan = make_scan(2)
    start, *numbered, end = messages(scan)
    with Intake(tmp_path) as intake:
        intake.receive(start)
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", no_space)
            reply = intake.receive(numbered[0])
            assert reply.code == "storage" and "No space" in reply.message
        assert answers(intake, numbered) == ["ack"] * 4
        intake.advance()
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", no_space)
            intake.receive(end)
            settle(intake, Problem)
            assert answers(intake, [end]) == ["storage"]
            assert not list(tmp_path.rglob("*.h5"))
        monkeypatch.setattr(intake_module, "_RETRY_STORE_S", 0)
        stored = settle(intake, Stored)[-1]
    assert raw(open_scan(stored.path).transients) == raw(scan.transients)
    assert stored.result.summary() == assess_scan(scan).advised().summary()


def test_open_scans_are_limited(tmp_path, make_scan, monkeypatch):
    monkeypatch.setattr(intake_module, "MAX_OPEN_SCANS", 2)
    starts = [Start(scan=name, header=make_scan(0).header) for name in "abca"]
    with Intake(tmp_path) as intake:
        assert answers(intake, starts) == ["ack", "ack", "busy", "ack"]


def test_a_second_server_is_kept_out(tmp_path):
    with Intake(tmp_path), pytest.raises(InputError, match="another server"):
        Folder(tmp_path)


def test_what_overrules_recognition_is_used_and_stored(tmp_path, make_scan, settle):
    with Intake(tmp_path, given=Given(echo_top=3)) as intake:
        answers(intake, messages(make_scan()))
        settle(intake, Stored)
    (path,) = tmp_path.glob("*.h5")
    assert assess_scan(open_scan(path)).finished.points_before_echo == 3
