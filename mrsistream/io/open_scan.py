"""A scan from any path that a command accepts."""

from os import PathLike
from pathlib import Path

from mrsistream.io.header_checks import checked
from mrsistream.io.options import ReadOptions, for_reference
from mrsistream.io.store.scan_file import is_stored_scan, read_stored_scan
from mrsistream.model.errors import InputError, check_type, naming
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, noting


def open_scan(
    path: str | Path, reference: str | Path | None = None, options: ReadOptions | None = None
) -> Scan:
    """Read a file in any supported format, a scanner's folder, or a scan of the store.

        scan = open_scan("press_act.SDAT", reference="press_ref.SDAT")
        fids = [transient.samples for transient in scan.of_kind("signal")]  # each (coils, points)

    `reference` is the path of an unsuppressed water scan, which takes the place of any in the scan itself.
    Without either, one that lies beside the file is used if it surely belongs to it. `options` supply what a
    file lacks, and choose among the scans of a folder.

    Nothing is processed or printed: whatever was doubtful is in `scan.warnings`. A file that is missing,
    damaged or of an unknown format raises `InputError`, as does a reference that does not fit the scan.
    """
    for name, given in (("path", path), ("reference", "" if reference is None else reference)):
        if not isinstance(given, str | PathLike):
            hint = "; give options by keyword" if isinstance(given, ReadOptions) else ""
            raise InputError(f"{name}: should be a file or folder (got {type(given).__name__}){hint}")
    path, options = Path(path), options or ReadOptions()
    check_type("options", options, ReadOptions)
    if reference is None and options.reference_series is not None and path.is_file():
        raise InputError(f"{path}: --ref-series needs a folder of several scans, but this is a file")
    scan = open_alone(path, options)
    if reference is None and options.reference_series is None:
        return with_reference_found(scan, path, options)
    reference = Path(reference or path)
    water = open_alone(reference, for_reference(options, reference, options.reference_series))
    with naming(reference):
        return scan.with_reference(water)


def with_reference_found(scan: Scan, path: Path, options: ReadOptions) -> Scan:
    """The scan of `path`, with any water reference that lies beside it."""
    if not options.reference_beside or is_stored_scan(path):
        return scan
    from mrsistream.io.find_reference import attach_water_reference

    return attach_water_reference(
        scan, path, lambda other: open_alone(other, for_reference(options, other, None))
    )


def open_alone(path: Path, options: ReadOptions) -> Scan:
    """What the file itself holds, whatever lies beside it."""
    if is_stored_scan(path):  # its transients stay as they were counted live
        scan = checked(read_stored_scan(path), options)
    else:
        # Slow to import, and a stored scan needs none of it.
        from mrsistream.io.read import read_scan, sign_is_known
        from mrsistream.io.sample_checks import examined

        scan = examined(read_scan(path, options), options.conjugate, sign_is_known(path))
    if options.series is None or path.is_dir():
        return scan
    finding = remark(
        "series",
        f"the series {options.series!r:.60} is not looked for, as a file was given and not its folder",
    )
    return noting(scan, finding)
