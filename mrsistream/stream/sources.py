"""A scan from any path that a command accepts."""

from pathlib import Path

from mrsistream.io.options import ReadOptions
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan
from mrsistream.stream.store import is_stored_scan, read_stored_scan


def open_scan(
    path: str | Path, reference: str | Path | None = None, options: ReadOptions | None = None
) -> Scan:
    """Read a scan of the store, a file in any supported format, or a folder of DICOM files.

    `reference` names an unsuppressed water scan, which takes the place of any in the scan itself.
    """
    scan = _open(Path(path), options)
    if reference is None:
        return scan
    water = _open(Path(reference), options)
    try:
        return scan.with_reference(water)
    except InputError as error:
        raise InputError(f"{reference}: {error}") from None


def _open(path: Path, options: ReadOptions | None) -> Scan:
    if is_stored_scan(path):
        return read_stored_scan(path)
    from mrsistream.io.read import read_scan  # slow to import, and a stored scan needs none of it

    return read_scan(path, options)
