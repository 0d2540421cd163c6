"""A scan from any path that a command accepts."""

from pathlib import Path

from mrsistream.io.header_checks import checked
from mrsistream.io.options import ReadOptions
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan
from mrsistream.stream.store import is_stored_scan, read_stored_scan


def open_scan(
    path: str | Path, reference: str | Path | None = None, options: ReadOptions | None = None
) -> Scan:
    """Read a scan of the store, a file in any supported format, or a scanner's folder.

    `reference` names an unsuppressed water scan, which takes the place of any in the scan itself.
    Without either, one that lies beside the file is used if it surely belongs to it.
    """
    path, options = Path(path), options or ReadOptions()
    scan = open_alone(path, options)
    if reference is None and options.reference_series is None:
        return with_reference_found(scan, path, options)
    reference = Path(reference or path)
    water = open_alone(reference, options.model_copy(update={"series": options.reference_series}))
    try:
        return scan.with_reference(water)
    except InputError as error:
        raise InputError(f"{reference}: {error}") from None


def with_reference_found(scan: Scan, path: Path, options: ReadOptions) -> Scan:
    """The scan of `path`, with any water reference that lies beside it."""
    if not options.reference_beside or is_stored_scan(path):
        return scan
    from mrsistream.io.beside import with_reference_beside

    any_series = options.model_copy(update={"series": None})
    return with_reference_beside(scan, path, lambda other: open_alone(other, any_series))


def open_alone(path: Path, options: ReadOptions) -> Scan:
    """What the file itself holds, whatever lies beside it."""
    if is_stored_scan(path):  # its transients stay as they were counted live
        return checked(read_stored_scan(path), options)
    # Slow to import, and a stored scan needs none of it.
    from mrsistream.io.read import read_scan
    from mrsistream.io.samples import examined

    return examined(read_scan(path, options), options.conjugate)
