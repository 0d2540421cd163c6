"""The watcher's parts, with no scanner files."""

import os
import sqlite3
import sys
import threading
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

from mrsistream.io.dicom.instance import Instance
from mrsistream.io.dicom.settings import Setup
from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.open_scan import open_scan
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.scan import Scan
from mrsistream.stream.events import Stored
from mrsistream.stream.folder import tree as watch_tree
from mrsistream.stream.folder.feed import Feed, Pairing
from mrsistream.stream.folder.files import examine
from mrsistream.stream.folder.state import State
from mrsistream.stream.folder.tree import Tree
from mrsistream.stream.intake import Intake


class Killed(Exception):
    pass


class Rig:
    """A feed that hands its messages straight to an intake, and can die just after one."""

    def __init__(self, root, intake, scan):
        self.root, self.intake, self.signals = root, intake, scan.of_kind("signal")
        self.header, self.lines, self.life = scan.header, [], -1
        self.state = None
        self.restart()

    def restart(self):
        if self.state:
            self.state.close()
        self.state = State(self.root / "state")
        self.feed = Feed(self.state, self.deliver, self.lines.append, quiet_s=5)

    def deliver(self, message):
        while (reply := self.intake.receive(message)).type == "wait":
            self.intake.advance()
            time.sleep(0.001)
        assert reply.type == "ack", reply
        self.life -= 1
        if self.life == 0:
            raise Killed

    def add(self, *indices, size=None, number=None, settings=None):
        for index in indices:
            one = self.signals[index]
            instance = Instance(
                Path(), "1.2", "", number or index + 1, one.samples.tobytes(), None, size, True
            )
            self.feed.add_instance(replace(instance, setup=Setup(settings or {})), Scan(self.header, (one,)))

    def pass_time(self, seconds, water=None):
        for later_s in (0, seconds):
            self.feed.end_finished(time.monotonic() + later_s, lambda _: Pairing(bool(water), water))

    def stored(self):
        return sorted(map(open_scan, self.root.glob("*.h5")), key=lambda scan: -len(scan.transients))


@pytest.fixture
def rig(tmp_path, make_scan):
    with Intake(tmp_path, idle_timeout_s=0.05) as intake:
        rig = Rig(tmp_path, intake, make_scan(4))
        yield rig
        rig.state.close()


@pytest.mark.parametrize("life", range(1, 8))
def test_dying_after_any_message_loses_and_doubles_nothing(rig, raw, life):
    rig.life = life
    with pytest.raises(Killed):
        rig.add(2, 0, 1)
        rig.pass_time(6)
    rig.restart()
    rig.add(1, 0, 2)
    rig.pass_time(6)
    assert [raw(scan.transients) for scan in rig.stored()] == [raw(rig.signals[:3])]


@pytest.mark.parametrize("life", range(1, 4))
def test_a_reference_that_was_begun_is_finished_though_its_files_are_gone(rig, raw, life):
    rig.add(0, 1)
    rig.life = life
    with pytest.raises(Killed):
        rig.pass_time(6, Scan(rig.header, rig.signals[2:]))
    rig.restart()
    rig.pass_time(0)
    (stored,) = rig.stored()
    assert raw(stored.of_kind("reference")) == raw(replace(one, kind="reference") for one in rig.signals[2:])


def test_a_scan_begun_without_its_reference_is_not_sent_again_with_it(rig, make_scan):
    alone, rig.life = Scan(rig.header, rig.signals), len(rig.signals) + 2
    with pytest.raises(Killed):
        rig.feed.add_scan(alone)
    rig.restart()
    rig.feed.add_scan(alone, make_scan(4), ["water"])
    assert len(rig.stored()) == 1 and not rig.state.place_of("water")


def test_a_record_of_version_1_carries_on_its_series(rig, raw):
    rig.add(0)
    (part,) = rig.state.unfinished_parts()
    rig.state.close()
    database = sqlite3.connect(rig.root / "state" / "watch.sqlite")
    database.executescript("DROP TABLE tails; ALTER TABLE parts DROP COLUMN places; PRAGMA user_version = 1")
    database.close()
    rig.restart()
    assert rig.state.unfinished_parts() == [replace(part, places=None)]
    rig.add(0, 1, settings={"EchoTime": 0.03})
    rig.pass_time(6)
    (stored,) = rig.stored()
    assert raw(stored.transients) == raw(rig.signals[:2])
    assert not stored.transients[1].settings  # or they would seem another step than those of version 1


def test_a_series_with_a_gap_is_stored_incomplete_and_mended_later(rig, raw, settle):
    rig.add(0, 1, 3, size=4)
    rig.pass_time(6)
    assert rig.lines == ["a series lacks 1 of its 4 files; they are added if they come"]
    assert not next(one for one in settle(rig.intake, Stored) if isinstance(one, Stored)).complete
    rig.restart()
    rig.add(2, size=4)
    rig.pass_time(0)
    assert [raw(scan.transients) for scan in rig.stored()] == [raw(rig.signals)]


def test_files_after_the_end_go_into_a_scan_that_says_so(rig, raw):
    rig.add(0, 1, 2)
    rig.pass_time(4)
    assert not rig.stored()
    rig.pass_time(6)
    rig.add(1, 3)
    rig.pass_time(6)
    first, late = rig.stored()
    assert raw(first.transients + late.transients) == raw(rig.signals)
    assert "continues a series whose first 3 files" in late.warnings[0]


def test_files_that_share_an_instance_number_are_all_kept(rig, raw):
    rig.add(0, 1, 2, 1, number=1)
    rig.pass_time(6)
    assert raw(rig.stored()[0].transients) == raw(rig.signals[:3])


def test_the_sweep_finds_what_folder_times_hide_and_polls_leave_old_files_alone(tmp_path, monkeypatch):
    for number in range(50):
        (tmp_path / str(number)).write_text("old")
    tree, looked, stamp_of = Tree(tmp_path, tmp_path / "state"), [], watch_tree.stamp_of
    assert len(tree.poll()) == 50
    tree._sweep_due = float("inf")
    monkeypatch.setattr(watch_tree, "stamp_of", lambda path: looked.append(path) or stamp_of(path))
    before = tmp_path.stat()
    (tmp_path / "7").write_text("rewritten")
    (tmp_path / "new").write_text("new")
    os.utime(tmp_path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not tree.poll() and looked == [str(tmp_path)]
    tree._sweep_due = 0
    assert {Path(path).name for _ in range(60) for path in tree.poll()} == {"7", "new"}


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_no_beginning_of_a_file_passes_for_the_whole(tmp_path, make_scan, name):
    scan = make_scan(2)
    (path,) = write_nifti(tmp_path / name, Scan(scan.header, scan.of_kind("signal")))
    whole = path.read_bytes()
    assert examine(path).scan and not examine(path).may_grow
    for lacking in (4, 9, 40, 100, 300, 600, 900, 5000, len(whole) - 200, len(whole) - 2, len(whole)):
        for filling in (b"", bytes(lacking)):
            path.write_bytes(whole[:-lacking] + filling)
            assert examine(path).may_grow, (lacking, len(filling))


def test_silencing_a_library_leaves_other_threads_audible(capsys):
    def speak(text):
        print(text)
        print(text, file=sys.stderr, flush=True)
        warnings.warn(text, stacklevel=1)

    streams = sys.stdout, sys.stderr
    with pytest.warns(UserWarning) as outside, quietly() as seen:
        with quietly():
            speak("nested")
        speak("library")
        thread = threading.Thread(target=speak, args=["server"])
        thread.start()
        thread.join()
    assert (sys.stdout, sys.stderr) == streams
    assert tuple(capsys.readouterr()) == ("server\n", "server\n")
    assert [[str(one.message) for one in heard] for heard in (seen, outside)] == [["library"], ["server"]]


@pytest.mark.parametrize(("tr_ms", "quiet_s"), [(None, 10), (2000, 10), (8000, 24)])
def test_a_slow_series_is_given_three_repetitions(make_scan, tr_ms, quiet_s):
    header = make_scan(0).header.model_copy(update={"tr_ms": tr_ms})
    assert Feed(None, None, None, quiet_s=None).quiet_s(header) == quiet_s
