"""The store's folder: what its files are called, and how they come to be there whole or not at all."""

import errno
import hashlib
import os
import shutil
from contextlib import AbstractContextManager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from mrsistream.io.atomic import PARTIAL_PREFIX, replacing, sync_folder
from mrsistream.model.errors import InputError

_SPARE_BYTES = 2**24


class Folder:
    """Holds the store for one server. A scan's name is its local start time and a hash of its id."""

    def __init__(self, root: Path) -> None:
        if root.exists() and not root.is_dir():
            raise InputError(f"{root}: the store must be a folder")
        self.root, self._work = root, root / ".journal"
        self._work.mkdir(parents=True, exist_ok=True)
        sync_folder(root)
        self._lock = FileLock(self._work / "lock", thread_local=False)
        try:
            self._lock.acquire(timeout=1)  # time for a server that was just stopped to let go
        except Timeout:
            raise InputError(f"{root}: another server is using this store") from None
        for leftover in self._work.glob(f"{PARTIAL_PREFIX}*"):
            with suppress(OSError):  # on Windows, a virus scanner may have it open
                leftover.unlink()

    def new_name(self, scan_id: str) -> str:
        return f"{datetime.now():%Y%m%d-%H%M%S}_{_key(scan_id)}"

    def find_scan(self, scan_id: str) -> Path | None:
        return min(self.root.glob(f"*_{_key(scan_id)}.h5"), default=None)

    def scan_path(self, name: str) -> Path:
        return self.root / f"{name}.h5"

    def journal_path(self, name: str) -> Path:
        return self._work / f"{name}.journal"

    def state_folder(self, name: str) -> Path:
        (self._work / name).mkdir(exist_ok=True)
        return self._work / name

    def journals(self) -> list[Path]:
        return sorted(self._work.glob("*.journal"))

    def require_space(self, size_bytes: int) -> None:
        """Fail before a file that cannot fit takes the last room from the journals."""
        if shutil.disk_usage(self.root).free < size_bytes + _SPARE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def publishing(self, path: Path) -> AbstractContextManager[Path]:
        """A place to write, which becomes `path` durably. Until then it does not match `*.h5`."""
        return replacing(path, staging=self._work)

    def close(self) -> None:
        self._lock.release()


def _key(scan_id: str) -> str:
    return hashlib.sha256(scan_id.encode()).hexdigest()[:16]
