"""The append-only file that holds a scan until it is stored. docs/reference/store.md gives the layout."""

import contextlib
import os
import shutil
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from mrsistream.model.errors import InputError
from mrsistream.model.scan import Transient
from mrsistream.stream import wire

_MAGIC = b"mrsistream-journal 1\n"
_PREFIX = struct.Struct("<III")  # bytes of JSON, bytes of samples, and the CRC-32 of the two
_CRC = struct.Struct("<I")  # of the prefix, so that a damaged length is not taken for an interrupted write
_HEAD_BYTES = _PREFIX.size + _CRC.size


def write_journal(path: Path, start: wire.Start, transients: Iterable[tuple[int, Transient]]) -> None:
    """Write a new journal. The caller moves the file into place."""
    with path.open("wb") as file:
        file.writelines((_MAGIC, *_record(start)))
        for number, transient in transients:
            file.writelines(_record(wire.Numbered(start.scan, number, transient)))


class Journal:
    """An open journal. Only the place of each transient is held in memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged = False
        """Whether anything was lost other than an interrupted last write, which was never acknowledged."""
        self._offsets: dict[int, int] = {}
        self._file: IO[bytes] = path.open("r+b", buffering=0)
        try:
            self.start = self._read_start()
            self.size_bytes = self._index()
            if self.damaged:
                shutil.copyfile(path, path.with_suffix(".damaged"))
            self._file.truncate(self.size_bytes)
            os.fsync(self._file.fileno())  # a killed server may have written what it had not yet synced
        except BaseException:
            self.close()
            raise

    def append(self, message: wire.Numbered) -> None:
        """Return once the transient is on disk. After an OSError, the journal is as it was."""
        parts = _record(message)
        try:
            self._file.seek(self.size_bytes)
            for part in parts:
                left = memoryview(part)
                while left:
                    left = left[self._file.write(left) :]
            os.fsync(self._file.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self.size_bytes)
            raise
        self._offsets[message.number] = self.size_bytes
        self.size_bytes += sum(map(len, parts))

    def numbers(self) -> list[int]:
        return sorted(self._offsets)

    def __len__(self) -> int:
        return len(self._offsets)

    def __contains__(self, number: int) -> bool:
        return number in self._offsets

    def __getitem__(self, number: int) -> Transient:
        self._file.seek(self._offsets[number])
        message = self._read_record()
        if not isinstance(message, wire.Numbered):
            raise OSError(f"{self.path}: transient {number} fails its checksum")
        return message.transient

    def items(self) -> Iterator[tuple[int, Transient]]:
        return ((number, self[number]) for number in self.numbers())

    def close(self) -> None:
        self._file.close()

    def _read_start(self) -> wire.Start:
        if self._file.read(len(_MAGIC)) != _MAGIC:
            raise InputError(f"{self.path}: not a journal that this release reads")
        with contextlib.suppress(EOFError):
            if isinstance(start := self._read_record(), wire.Start):
                return start
        raise InputError(f"{self.path}: the header is damaged")

    def _index(self) -> int:
        """Find every sound transient, and return where the last one ends."""
        end = self._file.tell()
        while True:
            offset = self._file.tell()
            try:
                message = self._read_record()
            except EOFError:
                return end
            if isinstance(message, wire.Numbered):
                self._offsets[message.number] = offset
                end = self._file.tell()
            else:
                self.damaged = True

    def _read_record(self) -> wire.Message | None:
        """The next message, or None if it is damaged. EOFError if the file ends before the record does."""
        head = self._read(_HEAD_BYTES)
        if head[_PREFIX.size :] != _CRC.pack(zlib.crc32(head[: _PREFIX.size])):
            self._file.seek(0, os.SEEK_END)  # there is no telling where the next record begins
            return None
        json_bytes, sample_bytes, checksum = _PREFIX.unpack_from(head)
        fields, samples = self._read(json_bytes), self._read(sample_bytes)
        if zlib.crc32(samples, zlib.crc32(fields)) != checksum:
            return None
        is_start = self._file.tell() == len(_MAGIC) + _HEAD_BYTES + json_bytes
        return wire.decode([fields] if is_start else [fields, samples], max_json_bytes=json_bytes)

    def _read(self, size: int) -> bytes:
        content = self._file.read(size)
        if len(content) < size:
            raise EOFError(f"{self.path}: cut short")
        return content


def _record(message: wire.Start | wire.Numbered) -> tuple[bytes, wire.Frame]:
    fields, samples = [*wire.encode(message, copy=False), b""][:2]
    prefix = _PREFIX.pack(len(fields), len(samples), zlib.crc32(samples, zlib.crc32(fields)))
    return b"".join((prefix, _CRC.pack(zlib.crc32(prefix)), fields)), samples
