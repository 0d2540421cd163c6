"""Output that is either whole or absent."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mrsistream.model.errors import InputError

PARTIAL_PREFIX = ".partial-"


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
    mark = PARTIAL_PREFIX + secrets.token_hex(4)
    partial = staging / mark if staging else path.with_name(f"{mark}-{path.name[-60:]}")
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        if staging:  # the program's own folder: not the user's mistake
            raise
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield partial
        with partial.open("rb+") as file:  # Windows syncs only what is open for writing
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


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
