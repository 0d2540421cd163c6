"""A site's verdicts: a CSV table with a row per spectrum, however a spreadsheet saved it."""

import csv
import io
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from mrsistream.assess.classifier.spectra import Cell
from mrsistream.io.atomic import replacing
from mrsistream.io.text import is_unicode, read_text
from mrsistream.model.errors import InputError, naming

COLUMNS = ("file", "subject", "x", "y", "z", "acceptable")
_ALIASES = {"path": "file", "filename": "file", "patient": "subject", "label": "acceptable"}
_YES = ("yes", "y", "1", "true", "good", "accept", "accepted", "acceptable")
_NO = ("no", "n", "0", "false", "bad", "reject", "rejected", "unacceptable")
_FORMULA = tuple("=+-@")


@dataclass(frozen=True)
class Label:
    file: Path
    cell: Cell | None
    subject: str
    acceptable: bool | None
    """None while the row awaits its verdict."""
    row: int
    """From 1, as a spreadsheet counts."""


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[list[str]]
    """Every cell as it stands, so that titles, notes and other columns survive a save."""
    delimiter: str
    header: int

    @property
    def columns(self) -> list[str]:
        return _names(self.rows[self.header])


def read_table(path: Path) -> Table:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: is a workbook; save the sheet as CSV")
    text = read_text(path)
    for delimiter in ",;\t|":
        try:
            rows = _rows(io.StringIO(text), delimiter)
        except csv.Error as error:
            raise InputError(f"{path}: is not a CSV table: {error}") from None
        for index, names in enumerate(map(_names, rows[:50])):
            if {"file", "acceptable"} <= set(names):
                if twice := [name for name in COLUMNS if names.count(name) > 1]:
                    raise InputError(f"{path}: row {index + 1}: two columns stand for {twice[0]}")
                return Table(path, rows, delimiter, index)
    raise InputError(f"{path}: needs a header row with the columns file and acceptable")


def labels_of(table: Table) -> list[Label]:
    labels, columns = [], table.columns
    for number, row in enumerate(table.rows[table.header + 1 :], table.header + 2):
        cells = {name: text.strip() for name, text in zip(columns, row, strict=False) if name in COLUMNS}
        comment = bool(row) and row[0].startswith("#") and not any(row[1:])
        if any(cells.values()) and not comment and _names(row) != columns:
            with naming(f"{table.path}: row {number}"):
                labels.append(_label(cells, table.path.parent, number))
    return labels


def with_verdict(path: Path, file: Path, cell: Cell | None, subject: str, acceptable: bool) -> None:
    """Fill in the spectrum's row, or add one. The table is read afresh, so that others' edits are kept."""
    table = read_table(path) if path.exists() else Table(path, [list(COLUMNS)], ",", 0)
    fields = {"acceptable": "yes" if acceptable else "no"}
    own = [label.row for label in labels_of(table) if (label.file, label.cell) == (file, cell)]
    if not own:
        fields["file"] = _relative(file, path.parent.resolve())
        fields |= {"subject": "'" * subject.startswith(_FORMULA) + subject} if subject != str(file) else {}
        fields |= dict(zip("xyz", map(str, cell), strict=True)) if cell else {}
    rows, encoding = [list(row) for row in table.rows], "utf-8-sig"  # the mark is for Excel
    if path.exists() and not is_unicode(content := path.read_bytes()):
        # Its code page is a guess, so its bytes stay as they are.
        if not all(text.isascii() for text in fields.values()):
            raise InputError(f"{path}: cannot hold the names of {file.name}; save the table as CSV UTF-8")
        encoding = "latin-1"
        rows = _rows(io.StringIO(content.decode(encoding), newline=None), table.delimiter)
    rows += [] if own else [[]]
    if missing := [name for name in fields if name not in table.columns]:
        rows[table.header] += [""] * (max(map(len, rows)) - len(rows[table.header])) + missing
    columns, row = replace(table, rows=rows).columns, rows[own[0] - 1 if own else -1]
    row += [""] * (len(columns) - len(row))
    for name, text in fields.items():
        row[columns.index(name)] = text
    with replacing(path) as partial, partial.open("w", encoding=encoding, newline="") as stream:
        csv.writer(stream, delimiter=table.delimiter).writerows(rows)


def _rows(text: io.StringIO, delimiter: str) -> list[list[str]]:
    return list(csv.reader(text, delimiter=delimiter, skipinitialspace=True))


def _names(row: list[str]) -> list[str]:
    plain = (re.sub(r"[\W_]", "", text).lower() for text in row)
    return [_ALIASES.get(name, name) for name in plain]


def _label(cells: dict[str, str], folder: Path, row: int) -> Label:
    name, verdict = cells.get("file", ""), cells.get("acceptable", "").lower()
    if not name:
        raise InputError("file: is empty")
    file = folder / name
    file = (file if file.exists() else folder / name.replace("\\", "/")).resolve()
    if not file.exists():
        raise InputError(f"file: {name} is not found; paths start from the table's folder")
    if (number := _whole(verdict)) is not None:
        verdict = str(number)
    if verdict and verdict not in _YES + _NO:
        raise InputError(f"acceptable: should be yes or no, 1 or 0, or empty (got {verdict!r:.30})")
    if "subject" in cells:
        cells["subject"] = " ".join(cells["subject"].removeprefix("'").split()).casefold()
    return Label(file, _cell(cells), cells.get("subject", ""), verdict in _YES if verdict else None, row)


def _cell(cells: dict[str, str]) -> Cell | None:
    texts = [cells.get("x", ""), cells.get("y", ""), cells.get("z", "")]
    if not any(texts):
        return None
    indices = []
    for axis, text in zip("xyz", [*texts[:2], texts[2] or "0"], strict=True):
        if (number := _whole(text)) is None:
            raise InputError(f"{axis}: should be a voxel's index, from 0 (got {text!r:.30})")
        indices.append(number)
    return indices[0], indices[1], indices[2]


def _whole(text: str) -> int | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and number >= 0 else None


def _relative(file: Path, folder: Path) -> str:
    try:
        text = Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return str(file)
    return f"./{text}" if text.startswith((*_FORMULA, "#", " ")) else text
