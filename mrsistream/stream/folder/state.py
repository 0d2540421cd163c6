"""What the watcher remembers across restarts. Names and UIDs enter it only as hashes."""

import hashlib
import json
import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mrsistream.io.dicom.settings import Place
from mrsistream.model.errors import InputError
from mrsistream.stream.wire import Message, Numbered, Start, decode, encode

VERSION = 2
# Each leads from the version that is its index to the next.
_UPGRADES = (
    """
CREATE TABLE folders (key TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE files (key TEXT PRIMARY KEY, old INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE parts (
    scan TEXT PRIMARY KEY, series TEXT NOT NULL, first INTEGER NOT NULL, size INTEGER, start TEXT NOT NULL,
    stage TEXT NOT NULL);
CREATE INDEX parts_by_series ON parts (series);
CREATE INDEX parts_by_stage ON parts (stage);
CREATE TABLE contents (key TEXT PRIMARY KEY, scan TEXT NOT NULL, number INTEGER, sent INTEGER NOT NULL);
CREATE INDEX contents_by_scan ON contents (scan);
""",
    """
ALTER TABLE parts ADD COLUMN places TEXT;
CREATE TABLE tails (scan TEXT NOT NULL, fields BLOB NOT NULL, samples BLOB NOT NULL);
""",
)


def digest(*pieces: object) -> str:
    total = hashlib.sha256()
    for piece in pieces:
        data = piece if isinstance(piece, bytes) else str(piece).encode(errors="backslashreplace")
        total.update(len(data).to_bytes(8, "little") + data)
    return total.hexdigest()[:32]


@dataclass(frozen=True)
class Part:
    """The scan that a DICOM series goes into. Files that come after its end begin another."""

    start: Start
    series: str
    first: int
    """The instance number of its transient 0."""
    size: int | None
    stage: str = "open"
    """Then "ending" from the moment its count is fixed, "closed" once stored, or "short" while files lack."""
    places: Sequence[Place] | None = ()
    """The positions of its voxel so far. None if version 1 began it, whose transients have no settings."""


class State:
    """An SQLite file. Whatever decides the content of a message is committed before that is sent."""

    def __init__(self, folder: Path) -> None:
        path = folder / "watch.sqlite"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, check_same_thread=False)  # made in one thread, used in another
            self._db.execute("PRAGMA journal_mode = TRUNCATE")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            for older in range(version, VERSION):
                self._db.executescript(
                    f"BEGIN; {_UPGRADES[older]} PRAGMA user_version = {older + 1}; COMMIT;"
                )
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path}: the record of watched files cannot be opened: {error}") from None
        if version > VERSION:
            self._db.close()
            raise InputError(f"{path}: has version {version}; it needs a later mrsistream")

    def knows_folder(self, key: str) -> bool:
        return self._db.execute("SELECT 1 FROM folders WHERE key = ?", (key,)).fetchone() is not None

    def add_folder(self, key: str, old_files: Iterable[str]) -> None:
        with self._db:
            self._db.executemany("INSERT OR IGNORE INTO files VALUES (?, 1)", ((one,) for one in old_files))
            self._db.execute("INSERT INTO folders VALUES (?)", (key,))

    def file_status(self, key: str) -> str:
        """One of "new", "old" (there before the folder was first watched) and "done"."""
        row = self._db.execute("SELECT old FROM files WHERE key = ?", (key,)).fetchone()
        return "new" if row is None else "old" if row[0] else "done"

    def renew_files(self, keys: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM files WHERE key = ?", ((key,) for key in keys))

    def finish_file(self, key: str) -> None:
        """Lasts from the next commit. Losing it only costs reading the file again."""
        self._db.execute("INSERT OR REPLACE INTO files VALUES (?, 0)", (key,))

    def place_of(self, content: str) -> tuple[str, int, bool] | None:
        """The scan and number that these samples were given, and whether the server has them."""
        query = "SELECT scan, number, sent FROM contents WHERE key = ?"
        row = self._db.execute(query, (content,)).fetchone()
        return row and (row[0], row[1], bool(row[2]))

    def place(self, content: str, scan: str, number: int, *, sent: bool, along: Iterable[str] = ()) -> None:
        """`along` are other contents that this one stands for, such as its reference."""
        with self._db:
            self._db.execute(
                "INSERT OR REPLACE INTO contents VALUES (?, ?, ?, ?)", (content, scan, number, sent)
            )
            self._db.executemany("INSERT OR IGNORE INTO contents VALUES (?, '', 0, 1)", zip(along))

    def numbers(self, scan: str) -> dict[int, bool]:
        """The numbers given out in a scan, and whether each was sent."""
        return dict(self._db.execute("SELECT number, sent FROM contents WHERE scan = ?", (scan,)))

    def save(self, part: Part, tail: Iterable[Numbered] = ()) -> None:
        """`tail` is the water reference that ends it. It is kept until the part is closed."""
        name, places = part.start.scan, None if part.places is None else json.dumps(part.places)
        row = (name, part.series, part.first, part.size, part.start.model_dump_json(), part.stage, places)
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            self._db.executemany("INSERT INTO tails VALUES (?, ?, ?)", ((name, *encode(one)) for one in tail))
            if part.stage == "closed":
                self._db.execute("DELETE FROM tails WHERE scan = ?", (name,))

    def tail(self, scan: str) -> list[Message]:
        query = "SELECT fields, samples FROM tails WHERE scan = ? ORDER BY rowid"
        return [decode(frames) for frames in self._db.execute(query, (scan,))]

    def parts_of(self, series: str) -> list[Part]:
        return self._parts("series = ?", series)

    def unfinished_parts(self) -> list[Part]:
        return self._parts("stage IN (?, ?)", "open", "ending")

    def commit(self) -> None:
        self._db.commit()

    def close(self) -> None:
        self._db.close()

    def _parts(self, condition: str, *values: str) -> list[Part]:
        query = (
            f"SELECT start, places, series, first, size, stage FROM parts WHERE {condition} ORDER BY first"
        )
        return [
            Part(Start.model_validate_json(start), series, first, size, stage, places and json.loads(places))
            for start, places, series, first, size, stage in self._db.execute(query, values)
        ]
