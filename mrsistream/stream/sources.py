"""A scan from any path that a command accepts."""

from pathlib import Path

from mrsistream.model.scan import Scan
from mrsistream.stream.store import is_stored_scan, read_stored_scan


def open_scan(path: str | Path) -> Scan:
    """Read a scan of the store, a file in any supported format, or a folder of DICOM files."""
    path = Path(path)
    if is_stored_scan(path):
        return read_stored_scan(path)
    from mrsistream.io.read import read_scan  # slow to import, and a stored scan needs none of it

    return read_scan(path)
