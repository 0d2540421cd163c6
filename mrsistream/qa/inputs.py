"""The scans in the files and folders that a user names."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mrsistream.io.dicom.instance import Instance, inspect
from mrsistream.io.dicom.study import Acquisition, Series, acquisitions, read_acquisition, series_among
from mrsistream.io.header_checks import checked
from mrsistream.io.nifti.header import own_keys
from mrsistream.io.nifti.read import named_siblings, peek_keys
from mrsistream.io.open_scan import open_alone
from mrsistream.io.options import ReadOptions
from mrsistream.io.sample_checks import examined
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.errors import InputError
from mrsistream.model.finding import without_flags
from mrsistream.model.scan import Scan, reference_header
from mrsistream.qa.record import ExtraFile

MAX_FILES = 20_000


@dataclass(frozen=True, eq=False)
class Input:
    name: str
    scan: Scan
    checksum: str
    reference_file: str | None = None
    reference_checksum: str | None = None
    """Where the water reference came from a file of its own."""
    names_reference: bool = False
    """Whether the header says that a water reference was taken, be its file there or not."""


def read_inputs(paths: Iterable[str | Path]) -> Iterator[Input | ExtraFile]:
    """Each scan in those files and folders, and the reason for each file that gives none."""
    roots = [Path(path) for path in paths]
    for root in roots:
        if not root.exists():
            raise InputError(f"{root}: no such file or folder")
    names: dict[Path, str] = {}
    for root in roots:
        for file in _files(root):
            name = file.relative_to(root).as_posix() if len(roots) == 1 and file != root else str(file)
            names.setdefault(file, name.encode(errors="replace").decode())
    instances: list[Instance] = []
    found: dict[Path, Input | ExtraFile] = {}
    parts: set[Path] = set()
    for file, name in names.items():
        try:
            if file.is_file() and (instance := _dicom_instance(file)):
                instances.append(instance)
            elif not (file.suffix.lower() == ".spar" and any(one in names for one in _pair(file)[1:])):
                found[file], siblings = _read(file, name)
                parts.update(siblings)
        except (InputError, OSError) as error:
            reason = without_flags(error).removeprefix(f"{file}: ")
            reason = "not a scan" if reason.startswith("not a supp") else reason
            found[file] = ExtraFile(file=name, reason=reason)
    yield from (one for file, one in found.items() if file not in parts)
    for acquisition in acquisitions(series_among(instances)):
        yield from _dicom_scan(acquisition, names)


def as_input(name: str, scan: Scan) -> Input:
    digest = hashlib.sha256()
    for transient in scan.transients:
        digest.update(transient.samples.tobytes())
    return Input(name, scan, digest.hexdigest())


def _read(file: Path, name: str) -> tuple[Input, Iterable[Path]]:
    """The scan, and the files beside it that hold its water reference and its noise."""
    keys = peek_keys(file)
    if own_keys(keys).get("Kind") == "noise":  # its header is the scan's, so it would fit the scan's step
        raise InputError("a noise scan")
    one = Input(name, open_alone(file, ReadOptions()), _checksum(_pair(file)))
    siblings = named_siblings(file, keys)
    one = replace(one, names_reference="reference" in siblings)
    if (water := siblings.get("reference")) and water.is_file():
        beside = name.removesuffix(file.name) + water.name
        one = replace(one, reference_file=beside, reference_checksum=_checksum([water]))
    return one, siblings.values()


def _files(root: Path) -> list[Path]:
    """In natural order, so that scan 9 comes before scan 10. A Bruker or Varian scan is a folder."""
    found, waiting = [], [root]
    while waiting:
        path = waiting.pop()
        if path.is_dir() and not any((path / name).is_file() for name in ("procpar", "acqp")):
            inside = [one for one in path.iterdir() if not (one.is_symlink() and one.is_dir())]
            waiting += sorted(inside, key=_natural, reverse=True)
        elif path.is_file() or path.is_dir():
            found.append(path)
        if len(found) + len(waiting) > MAX_FILES:
            raise InputError(f"{root}: holds more than {MAX_FILES} files; name the folder of one session")
    return found


def _natural(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _pair(file: Path) -> list[Path]:
    """The file, with the other half of a Philips pair; or the files of a scanner's folder."""
    if file.is_dir():
        return sorted(filter(Path.is_file, file.iterdir()))
    other = {".sdat": ".spar", ".spar": ".sdat"}.get(file.suffix.lower())
    if other is None:
        return [file]
    return [file, *(one for one in file.parent.iterdir() if one.name.lower() == file.stem.lower() + other)]


def _checksum(files: Iterable[Path]) -> str:
    """The SHA-256 of a lone file; for several, that of their own in sorted order, whatever their names."""
    digests = set()
    for file in files:
        with file.open("rb") as stream:
            digests.add(hashlib.file_digest(stream, "sha256").hexdigest())
    return (
        digests.pop() if len(digests) == 1 else hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()
    )


def _dicom_instance(file: Path) -> Instance | None:
    try:
        with quietly():
            return inspect(file)
    except Exception:  # reading the file on its own then says what is wrong
        return None


def _dicom_scan(acquisition: Acquisition, names: dict[Path, str]) -> Iterator[Input | ExtraFile]:
    def name(series: Series) -> str:
        return names[series[0].path] + (f" and {len(series) - 1} more" if len(series) > 1 else "")

    signal, water = acquisition.signal, acquisition.reference
    try:
        scan = examined(checked(read_acquisition(acquisition), ReadOptions()), False)
    except Exception as error:  # the libraries meet a damaged file with every kind of exception
        reason = f"cannot be read as a DICOM series ({error!s:.160})"
        yield from (ExtraFile(file=name(series), reason=reason) for series in acquisition.series)
        return
    one = Input(name(signal), scan, _checksum(file.path for file in signal))
    if water and reference_header(scan):
        checksum = _checksum(file.path for file in water)
        one = replace(one, reference_file=name(water), reference_checksum=checksum)
    elif water:
        yield ExtraFile(file=name(water), reason=f"does not fit {one.name} as its water reference")
    yield one
    if acquisition.corrected:
        yield ExtraFile(
            file=name(acquisition.corrected), reason=f"the scanner's corrected copy of {one.name}"
        )
