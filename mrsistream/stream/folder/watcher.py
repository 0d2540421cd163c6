"""`serve --watch`: sends the files that appear in a folder to the server, each once it is whole."""

import heapq
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from mrsistream.io.dicom.instance import Instance, inspect
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan
from mrsistream.stream.folder.feed import Feed
from mrsistream.stream.folder.files import Inspection, examine
from mrsistream.stream.folder.held import send_held
from mrsistream.stream.folder.references import Role, Studies, role_of, with_file_beside
from mrsistream.stream.folder.state import State, digest
from mrsistream.stream.folder.tree import Stamp, Tree, is_ignored, stamp_of
from mrsistream.stream.wire import Message
from mrsistream.stream.zeromq.delivery import Delivery, DeliveryError

POLL_S = 0.1
SETTLE_S = 2.0  # for a file that is a whole scan: a text header can look complete when it is not
PATIENCE_S = 30.0  # a file that stays unchanged this long is as whole as it will get
_SLICE_S = 0.3  # of reading, before the folder is polled again
_LONGEST_REST_S = 0.4
_RETRY_S = 5.0
_JOIN_FILES, _JOIN_NS = 256, 3600 * 10**9
_EARLIER_FILES = 512  # from before this start, among which a DICOM reference is looked for
_EARLIEST_S = 86_400  # Windows has no local time before 1970


@dataclass
class _Pending:
    stamp: Stamp
    since: float
    due: float
    tries: int = 0
    half_written: bool = False
    told: bool = False
    held: Instance | None = None
    """A DICOM file that waits for the rest of its series."""
    role: Role | None = None
    """Of a whole file that waits for the other half of its pair."""


class _Stopped(Exception):
    pass


class _NotWholeError(Exception):
    pass


class Watcher:
    """The files that are there when a folder is first watched are left alone, unless `existing`.

    A DICOM series of unknown size ends after `quiet_s` without a file: by default 10 s, or 3 TR if longer.
    A scan and its water reference wait as long for each other.
    """

    def __init__(
        self, folder: Path, state_folder: Path, *, existing: bool = False, quiet_s: float | None = None
    ) -> None:
        self._root, self._quiet_s = folder.resolve(), quiet_s
        self._wanted = ("new", "old") if existing else ("new",)
        self._pending: dict[str, _Pending] = {}
        self._trouble: str | None = None
        self._state = State(state_folder)
        self._tree = Tree(self._root, state_folder.resolve())
        self._studies = Studies(self._earlier_files, self._is_arriving)
        # Here and not in `run`, so that whatever comes once the server says it is ready counts as new.
        self._news = self._tree.poll()
        if not self._state.knows_folder(key := digest(self._root)):
            if not self._tree.reachable:
                self._state.close()
                raise InputError(f"{folder}: not a folder that can be read")
            self._state.add_folder(key, (self._key(*file) for file in self._news.items()))

    def run(self, endpoint: str, report: Callable[[str], None], stopped: Callable[[], bool]) -> None:
        """Watch until `stopped`. The lines for `report` name no file, as names often identify patients."""

        def deliver(message: Message) -> None:
            if stopped():
                raise _Stopped
            delivery.deliver(message)

        with quietly():  # slow to import, and the first transient should not wait for that
            import spec2nii.Siemens.dicomfunctions  # noqa: F401
        self._report, self._feed = report, Feed(self._state, deliver, report, self._quiet_s)
        with closing(Delivery(endpoint)) as delivery, closing(self._state), suppress(_Stopped):
            while not stopped():
                try:
                    pause_s = self._step()
                    trouble = None if self._tree.reachable else "the watched folder cannot be reached"
                except (DeliveryError, sqlite3.Error) as error:
                    pause_s, trouble = 1.0, f"files cannot be taken for now: {error}"
                if trouble:
                    self._feed.postpone_ends()
                if trouble != self._trouble and not stopped():
                    report(f"{trouble}; still trying" if trouble else "watching again")
                self._trouble = trouble
                time.sleep(pause_s)

    def _step(self) -> float:
        """Poll once, take what is ready, and return how long to rest."""
        began = time.monotonic()
        self._news |= self._tree.poll()
        now = time.monotonic()
        for path, stamp in self._news.items():
            if self._state.file_status(self._key(path, stamp)) in self._wanted:
                self._pending[path] = _Pending(stamp, now, now + POLL_S)
        self._news = {}
        due = [
            (one.tries, one.stamp.modified_ns, path) for path, one in self._pending.items() if one.due <= now
        ]
        until = time.monotonic() + _SLICE_S
        for *_, path in sorted(due):
            if time.monotonic() > until:
                self._state.commit()
                return 0.0
            self._visit(path, self._pending[path])
        if self._tree.reachable:
            unknown = any(one.half_written or not (one.tries or one.told) for one in self._pending.values())
            # A file that cannot be read yet may belong to a series that seems to have ended.
            as_of = began - PATIENCE_S * unknown
            self._send_held_series(as_of)
            self._feed.end_finished(as_of, self._studies.pair_by_key)
        self._state.commit()
        if any(one.due <= now + POLL_S for one in self._pending.values()):
            return POLL_S
        return min(max(POLL_S, 5 * (now - began)), _LONGEST_REST_S)  # a large folder is polled less often

    def _visit(self, path: str, pending: _Pending) -> None:
        began = time.monotonic()
        if self._changed(path, pending):
            return
        if pending.role == "water" and self._may_be_claimed(path, pending):
            pending.due = began + POLL_S
            return
        try:
            inspection = examine(Path(path))
        except OSError as error:  # often locked by its writer, so never given up
            if not pending.told and began - pending.since > PATIENCE_S:
                self._report(f"{_describe(pending)} cannot be opened: {error.strerror}; still trying")
                pending.told = True
            pending.due = began + (_RETRY_S if pending.told else POLL_S)
            return
        if self._changed(path, pending):
            return
        now, unchanged_s = time.monotonic(), began - pending.since
        pending.tries, pending.half_written = pending.tries + 1, inspection.is_cut_dicom
        if inspection.may_grow and unchanged_s < PATIENCE_S:
            # Read again though its stamp stays: some systems set the time only when the writer closes it.
            pending.due = now + max(POLL_S, unchanged_s / 8, 5 * (now - began) * (pending.tries > 1))
        elif inspection.scan and not inspection.instance and (ready := self._settled_at(path)) > began:
            pending.due = ready
        elif inspection.scan and not inspection.instance:
            self._pair_and_take(path, pending, inspection, inspection.scan)
        else:
            self._take(path, pending, inspection)

    def _changed(self, path: str, pending: _Pending) -> bool:
        stamp, now = stamp_of(path), time.monotonic()
        if stamp is None:
            del self._pending[path]
            self._tree.forget(path)
        elif stamp != pending.stamp:
            self._pending[path] = _Pending(stamp, now, now + POLL_S)
        return stamp != pending.stamp

    def _settled_at(self, path: str) -> float:
        """When this file and its namesakes, such as the SPAR of an SDAT, will have rested long enough."""
        stem, now = _stem(path), time.monotonic()
        return SETTLE_S + max(
            one.since if stamp_of(other) in (one.stamp, None) else now
            for other, one in self._pending.items()
            if _stem(other) == stem
        )

    def _pair_and_take(self, path: str, pending: _Pending, inspection: Inspection, scan: Scan) -> None:
        """For a file that is a whole scan."""
        now, known = time.monotonic(), pending.role
        pending.role = None if self._feed.has_sent_scan(scan) else role_of(scan)
        deadline = pending.since + self._feed.quiet_s()
        paired, along = scan, list[str]()
        if pending.role == "water" and not known:
            for other in self._neighbours(path):
                if other.role == "suppressed":
                    other.due = now
            pending.due = now + POLL_S
            return
        if pending.role == "suppressed":
            try:
                paired, along = with_file_beside(scan, Path(path), self._check_whole)
            except _NotWholeError:
                pending.due = now + max(SETTLE_S / 2, 5 * (time.monotonic() - now))
                return
            if not paired.of_kind("reference") and now < deadline:
                pending.due = deadline
                return
        self._take(path, pending, inspection, paired, along)

    def _neighbours(self, path: str) -> list[_Pending]:
        beside = self._tree.beside(path).keys() - {path}
        return [one for other, one in self._pending.items() if other in beside]

    def _may_be_claimed(self, path: str, water: _Pending) -> bool:
        """Whether a scan that came in time may yet take this file as its reference."""
        deadline = water.since + self._feed.quiet_s()
        return time.monotonic() < deadline or any(
            one.since < deadline and one.role != "water" and not (one.held or one.told)
            for one in self._neighbours(path)
        )

    def _check_whole(self, file: Path) -> None:
        path, now = str(file), time.monotonic()
        if is_ignored(file.name) or (stamp := stamp_of(path)) is None:
            raise InputError("not a finished file")
        if stamp != self._tree.beside(path).get(path):
            raise _NotWholeError
        pending = self._pending.get(path)
        if pending is None or pending.role:
            return
        if self._settled_at(path) > now or (now - pending.since < PATIENCE_S and examine(file).may_grow):
            raise _NotWholeError

    def _earlier_files(self) -> list[str]:
        return [path for path in self._tree.newest(_EARLIER_FILES) if path not in self._pending]

    def _is_arriving(self, instance: Instance) -> bool:
        recent = time.monotonic() - self._feed.quiet_s()
        return self._feed.is_open(instance) or any(
            one.held and one.held.series_uid == instance.series_uid and one.since > recent
            for one in self._pending.values()
        )

    def _take(
        self,
        path: str,
        pending: _Pending,
        inspection: Inspection,
        paired: Scan | None = None,
        along: Sequence[str] = (),
    ) -> None:
        instance, scan, problem = inspection.instance, inspection.scan, inspection.problem
        if instance:
            self._studies.add(instance)
        if instance and not scan and not self._feed.has_sent(instance):
            pending.held, pending.due = instance, float("inf")
            return
        try:
            if instance and scan:
                if not self._feed.knows_series(instance):
                    self._join_series(path, pending.stamp, instance)
                self._feed.add_instance(instance, scan)
            elif scan:
                self._feed.add_scan(scan, paired, along)
        except InputError as error:
            scan, problem = None, str(error)
        if problem:
            self._report(f"{_describe(pending)} is {'taken as it is' if scan else 'left out'}: {problem}")
        if scan or not problem:  # one that was left out gets another try at the next start
            self._state.finish_file(self._key(path, pending.stamp))
        del self._pending[path]

    def _join_series(self, path: str, stamp: Stamp, instance: Instance) -> None:
        """Watching may have begun in mid-series: then its first files are not old ones."""
        if (instance.number or 1) <= 1:
            return
        recent = {
            other: theirs
            for other, theirs in self._tree.beside(path).items()
            if abs(theirs.modified_ns - stamp.modified_ns) < _JOIN_NS and other not in self._pending
        }
        mates = {}
        for other in heapq.nlargest(_JOIN_FILES, recent, key=lambda name: recent[name].modified_ns):
            if self._state.file_status(self._key(other, recent[other])) == "old":
                with suppress(Exception), quietly():  # a damaged old file is no concern of ours
                    if (mate := inspect(Path(other))) and mate.series_uid == instance.series_uid:
                        mates[other] = recent[other]
        self._state.renew_files(self._key(*mate) for mate in mates.items())
        self._news |= mates

    def _send_held_series(self, as_of: float) -> None:
        held: dict[str, dict[str, Instance]] = {}
        for path, pending in self._pending.items():
            if pending.held:
                held.setdefault(pending.held.study_uid, {})[path] = pending.held
        for files in held.values():
            if as_of - max(self._pending[path].since for path in files) < self._feed.quiet_s():
                continue
            if any(self._changed(path, self._pending[path]) for path in files):
                continue
            if send_held(list(files.values()), self._feed, self._studies, self._report):
                for path, instance in files.items():
                    if self._feed.has_sent(instance):
                        self._state.finish_file(self._key(path, self._pending[path].stamp))
                    del self._pending[path]

    def _key(self, path: str, stamp: Stamp) -> str:
        return digest(path.removeprefix(str(self._root)), *stamp)


def _stem(path: str) -> str:
    return path.rpartition(".")[0].lower() or path


def _describe(pending: _Pending) -> str:
    written = datetime.fromtimestamp(max(pending.stamp.modified_ns / 1e9, _EARLIEST_S))
    return f"a file of {pending.stamp.size} bytes, written {written:%Y-%m-%d %H:%M:%S},"
