"""Arrays on disk, found again by the content of whatever made them. A failing cache only costs time."""

import dataclasses
import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray
from pydantic import BaseModel

from mrsistream.io.atomic import PARTIAL_PREFIX, replacing

MAX_BYTES = 512 * 2**20
_FORMAT = "arrays-1"
_OUR_FILE = re.compile(rf"[0-9a-f]{{64}}\.npz|{re.escape(PARTIAL_PREFIX)}[0-9a-f]+")


def content_key(*parts: object) -> str:
    """A digest of numbers, text, arrays, and any nesting of them in tuples, mappings and models."""
    digest = hashlib.sha256()
    for piece in _pieces(parts):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


class ArrayCache:
    """Safe to share between threads and processes. Entries that have gone unused longest make room."""

    def __init__(self, folder: Path | None = None, max_bytes: int = MAX_BYTES) -> None:
        root = (
            folder or os.environ.get("MRSISTREAM_CACHE") or platformdirs.user_cache_dir("mrsistream", False)
        )
        self.folder = Path(root).expanduser() / _FORMAT
        self._max_bytes = max_bytes
        self._room_bytes = 0  # what may still be written before the folder is measured again
        self._lock = threading.Lock()

    def fetch(self, key: str, compute: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """The array stored under this `content_key`; or else `compute()`, which is then stored."""
        path = self.folder / f"{key}.npz"
        # Damage shows as one of many errors, from the archive's checksum to the array's header.
        with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            stored: NDArray[Any] = archive[key]
            with suppress(OSError):
                os.utime(path)
            return stored
        array = compute()
        with suppress(OSError, ValueError):
            self._store(path, key, array)
        return array

    def _store(self, path: Path, key: str, array: NDArray[Any]) -> None:
        if array.nbytes > self._max_bytes / 2:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(path, staging=self.folder) as partial, partial.open("wb") as file:
            np.savez(file, **{key: array})  # type: ignore[arg-type]
        with self._lock:
            self._room_bytes -= path.stat().st_size
            if self._room_bytes < 0:
                self._room_bytes = self._max_bytes // 10
                self._trim(self._max_bytes - self._room_bytes)

    def _trim(self, keep_bytes: int) -> None:
        entries = []
        for path in self.folder.iterdir():
            with suppress(OSError):  # another run may be trimming too
                if _OUR_FILE.fullmatch(path.name):
                    status = path.stat()
                    entries.append((status.st_mtime_ns, status.st_size, path))
        for _, size, path in sorted(entries, reverse=True):
            keep_bytes -= size
            if keep_bytes < 0:
                with suppress(OSError):
                    path.unlink()


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (f"array {value.dtype.str} {value.shape}".encode(), value.tobytes())
    elif value is None or isinstance(value, str | bytes | int | float | complex):
        yield repr(value).encode()
    elif isinstance(value, tuple | list):
        yield f"sequence {len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield b"mapping"
        yield from _pieces(sorted(value.items(), key=lambda item: repr(item[0])))
    elif isinstance(value, BaseModel):
        yield from _pieces((type(value).__name__, dict(value)))
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        yield from _pieces((type(value).__name__, fields))
    else:
        raise TypeError(f"no content key for a {type(value).__name__}")
