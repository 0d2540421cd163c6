"""The history of QA runs: a folder with a JSON file for each, which is never changed once written.

For `qa run --history`, call `qa.baseline.with_history`, which also compares with the baseline.
"""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

from filelock import FileLock, Timeout

from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.validation import Model
from mrsistream.qa.record import Run

_LOCK_TIMEOUT_S = 60
_Stored = TypeVar("_Stored", bound=Model)


class Subject(NamedTuple):
    """What runs must share to be compared."""

    virtual: bool
    scanner: str
    coil: str
    protocol: str

    def __str__(self) -> str:
        return f"{self.protocol} on {self.scanner}, coil {self.coil}{' (simulated)' * self.virtual}"


@dataclass(frozen=True)
class Entry:
    """One set of data. Its id is that of its first analysis, as is its date unless one was given."""

    id: str
    date: datetime
    run: Run


@dataclass(frozen=True)
class History:
    entries: dict[Subject, list[Entry]]
    """Oldest first."""
    findings: tuple[Finding, ...]


def subject_of(run: Run) -> Subject:
    return Subject(run.virtual, run.scanner, run.coil, run.protocol)


def digest(parts: object) -> str:
    """Stands for users' text in a file's name."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


def _checksums(run: Run) -> frozenset[str]:
    return frozenset(filter(None, (one for s in run.scans for one in (s.checksum, s.reference_checksum))))


def record_run(folder: str | Path, run: Run) -> tuple[Finding, ...]:
    """Keep the run, unless it adds nothing. Returns what the user should be told."""
    if not run.scans:
        return (remark("history", "The run is not kept in the history, as no scan matched the protocol."),)
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: the history must be a folder")
    runs = folder / ("virtual-runs" if run.virtual else "runs")
    runs.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=_LOCK_TIMEOUT_S):
            history = read_history(folder)
            entries = [entry for each in history.entries.values() for entry in each]
            known = next((entry for entry in entries if _same_files(entry.run, run)), None)
            known = known or next((entry for entry in entries if _same_noise(entry.run, run)), None)
            adds = not known or (
                _checksums(run) >= _checksums(known.run)
                and (_gist(run) != _gist(known.run) or run.scan_date not in (None, known.date))
            )
            if adds:
                text = run.model_dump_json(indent=1)
                name = f"{run.date.astimezone(UTC):%Y%m%dT%H%M%SZ}-{digest(text)}.json"
                with replacing(runs / name) as partial:
                    partial.write_text(text, encoding="utf-8")
    except Timeout:
        raise InputError(f"{folder}: another run has held the history for {_LOCK_TIMEOUT_S} s") from None
    if known is None:
        return history.findings
    outcome = "this analysis now stands for them" if adds else "they are not counted again"
    return (
        *history.findings,
        remark("known-data", f"These data are in the history since {known.date:%Y-%m-%d}; {outcome}."),
    )


def read_history(folder: str | Path) -> History:
    """A file that cannot be read is left out, with a warning."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such history; `qa run --history` starts one")
    runs, findings = [], []
    for path in (*folder.glob("runs/[!.]*.json"), *folder.glob("virtual-runs/[!.]*.json")):
        try:
            runs.append(read_stored(Run, path))
        except InputError as error:
            findings.append(remark("history", f"Left out of the history: {error}"))
    entries: dict[Subject, list[Entry]] = {}
    for entry in _distinct(sorted(runs, key=lambda run: run.date)):
        entries.setdefault(subject_of(entry.run), []).append(entry)
    return History(dict(sorted(entries.items())), tuple(sorted(findings, key=str)))


def read_stored(model: type[_Stored], path: Path) -> _Stored:
    try:
        fields = json.loads(path.read_bytes())
    except (ValueError, OSError) as error:
        raise InputError(f"{path}: cannot be read as JSON: {error}") from None
    version = fields.get("schema_version") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: has no schema_version")
    if version > model.model_fields["schema_version"].default:
        raise InputError(f"{path}: has version {version}, which needs a later mrsistream")
    return model.parse(fields, str(path))


def _same_files(one: Run, other: Run) -> bool:
    """Whether, under one protocol, either's files are all among the other's, whatever their names."""
    if (one.virtual, one.protocol) != (other.virtual, other.protocol):
        return False
    ours, theirs = _checksums(one), _checksums(other)
    return ours <= theirs or theirs <= ours


def readings(entries: Sequence[Entry], name: str, unit: str) -> list[tuple[Entry, float]]:
    """A check's values. One that a scan shared between runs gave before is left out."""
    found: dict[object, tuple[Entry, float]] = {}
    for entry in entries:
        for check in entry.run.checks:
            if (check.name, check.unit) == (name, unit) and check.value is not None:
                scans = frozenset(scan.checksum for scan in entry.run.scans if scan.step == check.step)
                found.setdefault((scans or entry.id, check.value), (entry, check.value))
    return list(found.values())


def _same_noise(one: Run, other: Run) -> bool:
    """Data that were converted have new checksums, but give the same numbers, as no two acquisitions do."""

    def numbers(run: Run) -> list[float]:
        of_scans = (number for scan in run.scans for number in (scan.snr, scan.linewidth_hz))
        grid = any(scan.grid for scan in run.scans)
        return sorted(filter(None, (check.value for check in run.checks) if grid else of_scans))

    ours, theirs = numbers(one), numbers(other)
    return (
        (one.virtual, one.protocol) == (other.virtual, other.protocol)
        and len(ours) == len(theirs) > 1
        and all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(ours, theirs, strict=True))
    )


def _gist(run: Run) -> object:
    """What a new analysis of the same data may change."""
    return subject_of(run), _checksums(run), [(c.name, c.value, c.status, c.limits) for c in run.checks]


def _distinct(runs: Iterable[Run]) -> list[Entry]:
    """Of the analyses of the same data, the latest of the fullest."""
    entries: dict[int, Entry] = {}
    holders: dict[str, set[int]] = {}
    for place, run in enumerate(runs):
        files = _checksums(run)
        sharing = sorted({at for file in files for at in holders.get(file, ()) if at in entries})
        same = [at for at in sharing if _same_files(entries[at].run, run)]
        if any(files < _checksums(entries[at].run) for at in same):
            continue
        if same:
            place, *absorbed = same
            entries[place] = replace(entries[place], run=run, date=run.scan_date or entries[place].date)
            for at in absorbed:
                del entries[at]
        else:
            entries[place] = Entry(digest([run.protocol, sorted(files)])[:8], run.scan_date or run.date, run)
        for file in files:
            holders.setdefault(file, set()).add(place)
    return sorted(entries.values(), key=lambda entry: entry.date)
