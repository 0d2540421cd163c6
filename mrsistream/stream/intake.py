"""Takes the messages of any source through journal and averager to the store. It knows no sockets."""

import json
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from mrsistream.io.nifti.header import without_identifying_keys
from mrsistream.io.store.folder import Folder
from mrsistream.io.store.scan_file import StoredScan, open_stored
from mrsistream.model.errors import InputError
from mrsistream.model.given import Given, with_given, without_given
from mrsistream.stream.events import Event, Opened, Problem, Stored
from mrsistream.stream.journal import Journal, write_journal
from mrsistream.stream.recording import Recording
from mrsistream.stream.wire import End, Message, Numbered, Refusal, Reply, Start, address, encode

MAX_OPEN_SCANS = 64
_SLICE_S = 0.005  # of analysis per scan, before messages get their turn again
_RETRY_STORE_S = 5.0


class Intake:
    """One thread calls `receive` for each message, and `advance` in between.

    `receive` only makes the message safe, so that its reply does not wait for the analysis. Scans are
    finished and stored on a second thread, so that the end of one does not hold up the others.
    """

    def __init__(
        self,
        store: Path,
        *,
        idle_timeout_s: float = 60.0,
        keep_identifiers: bool = False,
        given: Given | None = None,
    ) -> None:
        self._idle_timeout_s, self._keep_identifiers = idle_timeout_s, keep_identifiers
        self._given = given or Given()
        self._folder = Folder(store)
        self._open: dict[str, Recording] = {}
        self._storing: dict[str, Future[Stored]] = {}
        self._failed: dict[str, tuple[float, str]] = {}  # when storing last failed, and why
        self._events: list[Event] = []
        self._storer = ThreadPoolExecutor(max_workers=1)
        for path in self._folder.journals():
            try:
                self._recover(path)
            except (InputError, OSError) as error:
                self._events.append(Problem(f"{error}; {path.name} is left as it is"))

    @property
    def open_scans(self) -> list[str]:
        return [recording.name for recording in self._open.values()]

    def state_folder(self, name: str) -> Path:
        """A folder, hidden in the store, in which a source can remember what it has taken."""
        return self._folder.state_folder(name)

    @property
    def behind(self) -> bool:
        """Whether `advance` has analysis to do at once."""
        return any(self._open[scan].behind for scan in self._open if scan not in self._storing)

    def receive(self, message: Message) -> Reply:
        try:
            answer = self._take(message)
        except Refusal as refusal:
            answer = {"type": "error", "code": refusal.code, "message": str(refusal)}
        except (InputError, OSError, EOFError) as error:
            answer = {"type": "error", "code": "storage", "message": f"the store cannot take it: {error}"}
        if answer["type"] == "error":
            self._events.append(Problem(f"refused a message of scan {message.scan!r}: {answer['message']}"))
        return Reply(**answer, **address(message))

    def advance(self) -> list[Event]:
        """Analyse a little, store the scans that ended or fell silent, and return what has happened."""
        for scan, recording in list(self._open.items()):
            if scan in self._storing:
                self._collect(scan)
                continue
            until = time.monotonic() + _SLICE_S
            try:
                while recording.behind and time.monotonic() < until:
                    recording.analyse_next()
                    if recording.review_due:  # the verdict goes out first
                        break
            except (OSError, EOFError) as error:
                self._events.append(Problem(str(error)))
            self._drain(recording)
            if not recording.behind and self._is_due(scan):
                self._storing[scan] = self._storer.submit(recording.store, self._folder)
        events, self._events = self._events, []
        return events

    def close(self) -> list[Event]:
        """Wait for the scans that are being stored. The others stay in their journals for the next start."""
        self._storer.shutdown()
        for scan in list(self._storing):
            self._collect(scan)
        for recording in self._open.values():
            recording.journal.close()
        self._folder.close()
        events, self._events = self._events, []
        return events

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, message: Message) -> dict[str, Any]:
        scan = message.scan
        if not self._keep_identifiers:
            message = _without_identifiers(message)
        if (
            isinstance(message, Start) and message.header.grid is None
        ):  # stored too, for the same result later
            try:
                message = message.model_copy(update={"header": with_given(message.header, self._given)})
            except InputError as error:  # the scan must not be lost for it
                self._events.append(Problem(f"{error}; this scan is recognised without the flags"))
        if scan in self._storing:
            return {"type": "wait"}
        if scan not in self._open:
            if path := self._folder.find_scan(scan):
                with open_stored(path) as stored:
                    _check_repeat(message, _start_of(stored), stored)
                    if stored.entry.complete:
                        _check_count(message, len(stored))
                        return {"type": "ack", "file": path.name}
                    self._begin(path.stem, _start_of(stored), stored)  # its sender is back
            elif isinstance(message, Start):
                self._begin(self._folder.new_name(scan), message)
            else:
                raise Refusal("unknown_scan", "scan: unknown; its header must be acknowledged first")
        return self._record(self._open[scan], message)

    def _record(self, recording: Recording, message: Message) -> dict[str, Any]:
        journal = recording.journal
        recording.heard_at = time.monotonic()
        _check_repeat(message, journal.start, journal)
        _check_count(message, recording.count)
        if isinstance(message, Numbered) and message.number not in journal:
            recording.append(message)
        if not isinstance(message, End):
            return {"type": "ack"}
        if (last := max(journal.numbers(), default=-1)) >= message.count:
            raise Refusal("conflict", f"count: {message.count} is too few, as transient {last} was sent")
        recording.count = message.count
        if len(journal) < message.count:
            raise Refusal("missing", f"send these transients, then the end again: {recording.missing()}")
        if message.scan in self._failed:
            raise Refusal("storage", self._failed[message.scan][1])
        return {"type": "wait"}

    def _begin(self, name: str, start: Start, stored: StoredScan | None = None) -> None:
        if len(self._open) >= MAX_OPEN_SCANS:
            raise Refusal("busy", f"{MAX_OPEN_SCANS} scans are open already")
        path = self._folder.journal_path(name)
        with self._folder.publishing(path) as staged:
            write_journal(staged, start, () if stored is None else stored.items())
        self._adopt(Journal(path))

    def _recover(self, path: Path) -> None:
        if (scan_path := self._folder.scan_path(path.stem)).exists():
            with open_stored(scan_path) as stored:
                if stored.entry.complete:  # stopped between storing the scan and removing its journal
                    path.unlink()
                    return
        self._adopt(Journal(path))

    def _adopt(self, journal: Journal) -> None:
        recording = self._open[journal.start.scan] = Recording(journal)
        self._events.append(Opened(recording.name, journal.start.header, len(journal)))
        if journal.damaged:
            self._events.append(Problem(f"{journal.path}: damaged in part; the sound transients are kept"))

    def _is_due(self, scan: str) -> bool:
        recording, now = self._open[scan], time.monotonic()
        if scan in self._failed and now - self._failed[scan][0] < _RETRY_STORE_S:
            return False
        return recording.count == len(recording.journal) or now - recording.heard_at > self._idle_timeout_s

    def _collect(self, scan: str) -> None:
        if not self._storing[scan].done():
            return
        recording = self._open[scan]
        self._drain(recording)
        try:
            self._events.append(self._storing.pop(scan).result())
        except Exception as error:
            cause = f"the scan is safe in its journal, but its file cannot be written: {error}"
            if scan not in self._failed:
                self._events.append(Problem(f"{recording.name}: {cause}"))
            self._failed[scan] = time.monotonic(), cause
            return
        del self._open[scan]
        self._failed.pop(scan, None)
        recording.journal.close()
        try:
            recording.journal.path.unlink()
        except OSError as error:
            self._events.append(Problem(f"{recording.name}: stored, but its journal remains: {error}"))

    def _drain(self, recording: Recording) -> None:
        self._events += recording.events
        recording.events.clear()


def _without_identifiers(message: Message) -> Message:
    if isinstance(message, Start):
        header = message.header.model_copy(update={"extra": without_identifying_keys(message.header.extra)})
        return message.model_copy(update={"header": header})
    if isinstance(message, Numbered) and (settings := message.transient.settings):
        return replace(
            message, transient=replace(message.transient, settings=without_identifying_keys(settings))
        )
    return message


def _identity(message: Message) -> object:
    """The same whether or not the server that took the message kept identifiers, or overruled recognition."""
    if isinstance(message, Start):
        message = message.model_copy(
            update={"header": without_given(message.header).model_copy(update={"water_suppressed": None})}
        )
    message = _without_identifiers(message)
    if isinstance(message, Start):
        return message.header.model_dump_json()
    fields, *samples = encode(message)
    return json.loads(bytes(fields)), samples  # the keys of the settings may come in any order


def _start_of(stored: StoredScan) -> Start:
    return Start(scan=stored.entry.scan_id, header=stored.entry.header, warnings=stored.entry.sender_warnings)


def _check_repeat(message: Message, start: Start, held: Journal | StoredScan) -> None:
    """A repeat must be exact: to ignore one that differs would be to acknowledge data and drop them."""
    if isinstance(message, Start) and _identity(message) != _identity(start):
        raise Refusal("conflict", "scan: this id belongs to a scan with another header; use a new id")
    if isinstance(message, Numbered) and message.number in held:
        ours = Numbered(message.scan, message.number, held[message.number])
        if _identity(message) != _identity(ours):
            raise Refusal("conflict", f"transient {message.number} differs from the one sent before")


def _check_count(message: Message, count: int | None) -> None:
    """A message must fit the count that the scan's end gave."""
    if count is not None and (
        (isinstance(message, Numbered) and message.number >= count)
        or (isinstance(message, End) and message.count != count)
    ):
        raise Refusal("conflict", f"the scan has ended with a count of {count}")
