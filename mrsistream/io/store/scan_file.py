"""One HDF5 file per finished scan. docs/reference/store.md gives the layout."""

import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mrsistream._version import __version__
from mrsistream.io.hdf5 import open_hdf5
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import Scan, ScanHeader, Transient

FORMAT = "mrsistream-scan"
FORMAT_VERSION = 2
"""The latest. A file has version 1 unless it holds settings or findings."""
_LABELS: dict[str, Callable[[Any], object]] = {
    "kind": str,
    "condition": str,
    "phase_step": int,
    "time_s": float,
    "cell": lambda indices: tuple(map(int, indices)),
}


@dataclass(frozen=True)
class Entry:
    """What the store knows of a scan besides its transients and results."""

    scan_id: str
    header: ScanHeader
    complete: bool
    """Whether the sender ended the scan and every transient arrived."""
    sender_warnings: tuple[str | Finding, ...] = ()
    server_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str | Finding, ...]:
        return self.sender_warnings + self.server_warnings


@dataclass(frozen=True, eq=False)
class Results:
    """What the server found at the time."""

    texts: Mapping[str, object]
    """Each is stored as JSON, under its name."""
    averages: Mapping[str | None, Mapping[str, ComplexArray]]
    """By condition, then by kind."""


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which could then not close the file, and crashes the process."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure:
            raise OSError(self.failure.errno, self.failure.strerror)


@contextmanager
def _writing(path: Path) -> Iterator[_Sink]:
    with _Sink(path, "w+") as sink:
        try:
            yield sink
        finally:
            sink.check()


def write_scan(
    path: Path,
    entry: Entry,
    transients: Iterable[tuple[int, Transient]],
    results: Results | None,
) -> None:
    """Write a scan, holding one transient in memory at a time. The caller moves the file into place."""
    with _writing(path) as sink, h5py.File(sink, "w", libver=("v110", "v110")) as file:
        file.attrs.update(
            format=FORMAT,
            software_version=__version__,
            scan_id=entry.scan_id,
            complete=entry.complete,
        )
        file["header"] = entry.header.model_dump_json()
        warnings: dict[str, Any] = {
            "sender": [*map(str, entry.sender_warnings)],
            "server": entry.server_warnings,
        }
        version = 1
        if findings := [asdict(one) for one in entry.sender_warnings if isinstance(one, Finding)]:
            warnings["findings"], version = findings, 2
        file["warnings"] = json.dumps(warnings)
        group = file.create_group("transients")
        for number, transient in transients:
            sink.check()
            samples = transient.samples
            checksum = {"fletcher32": True, "chunks": samples.shape} if samples.size else {}
            dataset = group.create_dataset(_name(number), data=samples, **checksum)
            for label in _LABELS:
                if (value := getattr(transient, label)) is not None:
                    dataset.attrs[label] = value
            if transient.settings:
                dataset.attrs["settings"], version = json.dumps(transient.settings), 2
        file.attrs["format_version"] = version
        if results is not None:
            _write_results(file.create_group("results"), results)


def _write_results(group: h5py.Group, results: Results) -> None:
    for name, value in results.texts.items():
        group[name] = json.dumps(value, allow_nan=False)
    for position, (condition, averages) in enumerate(results.averages.items()):
        # A condition is the sender's text, so it names nothing, even inside the file.
        fids = group.create_group(f"averages/{position}")
        if condition is not None:
            fids.attrs["condition"] = condition
        fids.update(averages)


class StoredScan:
    """Reads an open file of the store, a transient at a time."""

    def __init__(self, file: h5py.File) -> None:
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"format_version: {version} is newer than this release reads; upgrade mrsistream"
            )
        warnings = json.loads(file["warnings"][()])
        findings = {str(one): one for one in (Finding(**fields) for fields in warnings.get("findings", ()))}
        self.entry = Entry(
            scan_id=str(file.attrs["scan_id"]),
            header=ScanHeader.parse(json.loads(file["header"][()]), "header"),
            complete=bool(file.attrs["complete"]),
            sender_warnings=tuple(findings.get(text, text) for text in warnings["sender"]),
            server_warnings=tuple(warnings["server"]),
        )
        self._file, self._group = file, file["transients"]

    def summary(self) -> dict[str, Any]:
        """What the server found at the time; empty if its analysis failed."""
        return json.loads(self._file["results/summary"][()]) if "results" in self._file else {}

    def __len__(self) -> int:
        return len(self._group)

    def __contains__(self, number: int) -> bool:
        return _name(number) in self._group

    def __getitem__(self, number: int) -> Transient:
        dataset = self._group[_name(number)]
        labels: dict[str, Any] = {
            label: convert(dataset.attrs[label])
            for label, convert in _LABELS.items()
            if label in dataset.attrs
        }
        settings = json.loads(dataset.attrs.get("settings", "{}"))
        return Transient(np.asarray(dataset[()]), settings=settings, **labels)

    def items(self) -> Iterator[tuple[int, Transient]]:
        return ((number, self[number]) for number in sorted(map(int, self._group)))


@contextmanager
def open_stored(path: Path) -> Iterator[StoredScan]:
    with _reading(path):
        file = open_hdf5(path)
    with file:
        with _reading(path):
            stored = StoredScan(file)
        yield stored


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: the HDF5 file is damaged or cut short: {error}") from None


def is_stored_scan(path: Path) -> bool:
    """Whether the content, whatever the name, is a scan of the store."""
    if not path.is_file() or not h5py.is_hdf5(path):
        return False
    with _reading(path), open_hdf5(path) as file:
        return str(file.attrs.get("format")) == FORMAT


def read_stored_scan(path: Path) -> Scan:
    with open_stored(path) as stored, _reading(path):
        transients = tuple(transient for _, transient in stored.items())
        entry = stored.entry
        ours = [one if entry.complete else doubt("incomplete", one) for one in entry.server_warnings]
        return Scan(entry.header, transients, (*entry.sender_warnings, *ours))


def _name(number: int) -> str:
    return f"{number:06d}"
