"""Output that is either whole or absent."""

import errno
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mrsistream.model.errors import InputError

PARTIAL_PREFIX = ".partial-"
_RENAME_WAITS_S = (0.01, 0.05, 0.2, 0.5)


@contextmanager
def replacing(path: str | Path, staging: Path | None = None) -> Iterator[Path]:
    """Yield an empty file to write to, which becomes `path` if the block succeeds.

    It lies beside `path`, or in the folder `staging` on the same disk. Beside `path` its name ends as that
    of `path` does, so that libraries see the same suffixes; in `staging` it has none, so that no search
    finds it. Close it before the block ends: Windows does not rename an open file.
    """
    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    # Not tempfile, whose files only their owner can read. The cut keeps a long name within the limit.
    partial = staging / partial_name() if staging else path.with_name(f"{partial_name()}-{path.name[-50:]}")
    if staging:  # the program's own folder, so a failure is not the user's mistake
        partial.touch(exist_ok=False)
    else:
        _claim(path, partial)
    try:
        yield partial
        with partial.open("rb+") as file:  # Windows syncs only what is open for writing
            os.fsync(file.fileno())
        rename(partial, path)
    finally:
        with suppress(OSError):  # it is gone, or Windows holds it: the block's own error matters more
            partial.unlink()
    sync_folder(path.parent)


def partial_name() -> str:
    return PARTIAL_PREFIX + secrets.token_hex(4)


def rename(source: Path, target: Path) -> None:
    """Windows refuses while either is open, as a new file briefly is in a virus scanner."""
    for wait_s in _RENAME_WAITS_S:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait_s)
    source.replace(target)


def _claim(path: Path, partial: Path) -> None:
    """Fail before the work is done, and before any other file of the same output has been replaced."""
    try:
        if path.exists():
            rename(path, path)  # changes nothing, but fails on Windows if the file is open
        partial.touch(exist_ok=False)
    except OSError as error:
        hint = (
            "; is it open in another program?"
            if isinstance(error, PermissionError) and error.filename2
            else ""
        )
        raise InputError(f"{path}: cannot be written: {error.strerror}{hint}") from None


def sync_folder(folder: Path) -> None:
    """Make a change of names outlast a power cut, where the system can."""
    if os.name != "posix":  # Windows cannot open a folder as a file
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network shares cannot sync a folder
            raise
    finally:
        os.close(descriptor)
