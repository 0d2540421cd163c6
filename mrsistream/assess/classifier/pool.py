"""A site's spectra with their features and verdicts: what `qc train` and `qc label` work on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrsistream.assess.classifier.label_table import Label
from mrsistream.assess.classifier.score import describe
from mrsistream.assess.classifier.spectra import Cell, Spectra
from mrsistream.assess.classifier.training import Labelled
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import ScanHeader

LEAST_OF_EACH = 5


@dataclass(eq=False)
class Entry:
    file: Path
    cell: Cell | None
    subject: str
    header: ScanHeader
    fid: ComplexArray
    features: FloatArray
    acceptable: bool | None


def gather(
    table: Path, labels: Sequence[Label], whole: Iterable[Path], load: Callable[[Path], Spectra]
) -> tuple[list[Entry], list[Finding]]:
    """The spectra that the labels name and all those of the files `whole`; and warnings."""
    by_file: dict[Path, list[Label]] = {file: [] for file in whole}
    complete = set(by_file)
    for label in labels:
        by_file.setdefault(label.file, []).append(label)
    entries, findings = [], []
    for file, own in by_file.items():
        spectra = load(file)
        subject, verdicts = _settled(table, own, spectra)
        rows = [row for row, cell in enumerate(spectra.cells) if file in complete or cell in verdicts]
        features, obstacles = describe(spectra.fids[rows], spectra.header)
        for row, values, obstacle in zip(rows, features, obstacles, strict=True):
            if obstacle is None:
                cell, fid = spectra.cells[row], spectra.fids[row].copy()
                entries.append(
                    Entry(file, cell, subject or str(file), spectra.header, fid, values, verdicts.get(cell))
                )
        for obstacle in dict.fromkeys(filter(None, obstacles)):
            findings.append(
                remark(
                    "left-out", f"{file}: {obstacles.count(obstacle)} of {len(rows)} left out: {obstacle}."
                )
            )
    return entries, findings


def judged(entries: Sequence[Entry]) -> Labelled | None:
    """The entries that have a verdict, once there are enough of each kind to train on."""
    done = [entry for entry in entries if entry.acceptable is not None]
    verdicts = np.array([not entry.acceptable for entry in done], int)
    if np.bincount(verdicts, minlength=2).min() < LEAST_OF_EACH:
        return None
    rows = [(entry.features, entry.subject, entry.header.f0_mhz) for entry in done]
    features, subjects, f0_mhz = map(np.array, zip(*rows, strict=True))
    return Labelled(features, verdicts, subjects, f0_mhz)


def _settled(
    table: Path, labels: list[Label], spectra: Spectra
) -> tuple[str, dict[Cell | None, bool | None]]:
    """One file's subject, and its verdicts by voxel."""
    subject, grid, cells = "", spectra.header.grid, set(spectra.cells)
    verdicts: dict[Cell | None, bool | None] = {}
    for label in labels:
        place = f"{table}: row {label.row}: {label.file.name}"
        cell = None if grid is None and label.cell == (0, 0, 0) else label.cell
        if cell not in cells:
            holds = f"a grid of {' x '.join(map(str, grid))}" if grid else "a single voxel"
            raise InputError(f"{place} holds {holds}; x, y and z must name a voxel of it, counted from 0")
        if subject and label.subject not in ("", subject):
            raise InputError(f"{place} has another subject in an earlier row")
        earlier = verdicts.get(cell)
        if {earlier, label.acceptable} == {True, False}:
            raise InputError(f"{place} has the opposite verdict in an earlier row")
        subject, verdicts[cell] = subject or label.subject, label.acceptable if earlier is None else earlier
    return subject, verdicts
