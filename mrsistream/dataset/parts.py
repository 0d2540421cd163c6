"""The scans made so far, a file each. A crash can ruin a whole HDF5 file, so that is written only once."""

import io
import json
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from mrsistream.io.atomic import PARTIAL_PREFIX, replacing
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError

_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """One scan."""

    samples: dict[str, ComplexArray]
    """By kind of transient: (transients, coils, points)."""
    facts: dict[str, Any]
    """Plain JSON values."""

    def pack(self) -> bytes:
        buffer = io.BytesIO()
        facts = np.frombuffer(json.dumps(self.facts, allow_nan=False).encode(), np.uint8)
        np.savez(buffer, facts=facts, **self.samples)  # type: ignore[arg-type]
        return buffer.getvalue()


class Parts:
    """Holds the folder OUT.parts for one run, and refuses one that another recipe began."""

    def __init__(self, output: Path, fingerprint: str) -> None:
        self.folder = parts_folder(output)
        self.folder.mkdir(exist_ok=True)
        self._lock = FileLock(self.folder / "lock")
        try:
            self._lock.acquire(timeout=1)
        except Timeout:
            raise InputError(f"{output}: another run is making this data set") from None
        try:
            self._claim(json.dumps({"format_version": _FORMAT_VERSION, "fingerprint": fingerprint}).encode())
        except BaseException:
            self._lock.release()
            raise

    def _claim(self, mark: bytes) -> None:
        for leftover in self.folder.glob(f"{PARTIAL_PREFIX}*"):
            leftover.unlink()
        path = self.folder / "recipe.json"
        if not path.exists():
            if any(entry.name != "lock" for entry in self.folder.iterdir()):
                raise InputError(f"{self.folder}: holds other files; move it, or choose another output")
        elif path.read_bytes() != mark and self.done():
            raise InputError(
                f"{self.folder}: was begun with another recipe, sequence, phantom or release; "
                "resume with that one, choose another output, or delete this folder to start again"
            )
        self._write(path, mark)

    def done(self) -> set[int]:
        return {int(path.stem) for path in self.folder.glob("[0-9]" * 7 + ".npz")}

    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("*.npz"))

    def add(self, index: int, packed: bytes) -> None:
        self._write(self._path(index), packed)

    def read(self, index: int, *, with_samples: bool = True) -> Record:
        path = self._path(index)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                samples = {kind: archive[kind] for kind in archive if kind != "facts" and with_samples}
                return Record(samples, json.loads(archive["facts"].tobytes()))
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
            path.unlink()
            raise InputError(f"{path}: was damaged; run the same command again to make it anew") from None

    def remove(self) -> None:
        for path in self.folder.glob("*.npz"):  # first, so that no scan is ever left without its mark
            path.unlink()
        self._lock.release()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _path(self, index: int) -> Path:
        return self.folder / f"{index:07d}.npz"

    def _write(self, path: Path, content: bytes) -> None:
        with replacing(path, staging=self.folder) as partial:
            partial.write_bytes(content)


def parts_folder(output: Path) -> Path:
    return output.with_name(f"{output.name}.parts")
