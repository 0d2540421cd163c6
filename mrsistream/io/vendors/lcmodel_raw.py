"""LCModel's RAW and H2O files: Fortran namelists, then one FID in our sign.

spec2nii's parser is not used: it mirrors the spectrum, and needs a space before each `$` and between fields.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from mrsistream.io.namelists import NAMELIST, Entries, entries_of, listed_numbers, number_in, without_comments
from mrsistream.io.options import ReadOptions
from mrsistream.io.text import decode_text, read_text
from mrsistream.io.vendors import jmrui
from mrsistream.io.vendors.fids import megahertz, scan_from_fids
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import Scan

_SIGNATURE = re.compile(r"[$&]NMID\b", re.IGNORECASE)
_SYNONYMS = {"DWELLTIME": "DELTAT", "BADELT": "DELTAT", "NUMBEROFPOINTS": "NUNFIL"}  # of other writers
_GRID = ("NDCOLS", "NDROWS", "NDSLIC")  # from the fastest
_ACQUISITION = ("DELTAT", "HZPPPM", "NUNFIL", "ECHOT", *_GRID)
_MAX_BYTES = 128 * 2**20
_CONTROL_BYTES = 32 * 2**10
_PRINTED_PRECISION = 1e-4


def recognises(path: Path, head: bytes) -> bool:
    return _SIGNATURE.search(decode_text(head)) is not None


def read(path: Path, options: ReadOptions) -> Scan:
    entries, samples = _parse(without_comments(read_text(path, _MAX_BYTES)))
    is_told = bool(options.dwell_s and options.f0_mhz)
    is_complete = is_told or {"DELTAT", "HZPPPM"} <= entries.keys()
    control, notes = _control(path, is_complete)
    entries |= control
    if not is_told and not {"DELTAT", "HZPPPM"} <= entries.keys():
        twin, notes = _twin(path, samples)
        entries = twin | entries
    columns, rows, slices = (round(number_in(entries, key, 1)) for key in _GRID)
    voxels = columns * rows * slices
    points = round(number_in(entries, "NUNFIL", samples.size // max(voxels, 1)))
    if min(columns, rows, slices, points) < 1 or samples.size < voxels * points:
        raise InputError(f"truncated: {voxels} x {points} points are stated, but it holds {samples.size}")
    if samples[voxels * points :].any():
        notes.append(
            remark(
                "left-out",
                f"holds {samples.size} points; as in LCModel, only the first {voxels * points} are read",
            )
        )
    te_ms, tramp = number_in(entries, "ECHOT", 0), number_in(entries, "TRAMP", 0)
    fields = {
        "dwell_s": number_in(entries, "DELTAT", 0),
        "f0_mhz": megahertz(number_in(entries, "HZPPPM", 0)),
        "te_ms": te_ms if te_ms > 0 else None,
        "sequence": entries.get("SEQ") or None,
        "receiver_gain": 1 / tramp if tramp > 0 else None,  # LCModel multiplies the samples by TRAMP
        "grid": (columns, rows, slices) if voxels > 1 else None,
    }
    scan = scan_from_fids(samples[: voxels * points].reshape(voxels, 1, points), fields, options, notes)
    if voxels == 1:
        return scan
    cells = ((x, y, z) for z in range(slices) for y in range(rows) for x in range(columns))
    placed = (replace(one, cell=cell) for one, cell in zip(scan.transients, cells, strict=True))
    return replace(scan, transients=tuple(placed))


def _parse(text: str) -> tuple[Entries, ComplexArray]:
    last = next((found for found in NAMELIST.finditer(text) if found["title"].upper() == "NMID"), None)
    if last is None:
        raise InputError("truncated or damaged: $NMID has no $END")
    entries, body = _entries(text[: last.end()]), text[last.end() :]
    if _is_true(entries, "SEQACQ"):
        raise InputError("SEQACQ: real and imaginary parts that were sampled in turn cannot be read")
    numbers = listed_numbers(body)
    # A file that is cut within its last number loses digits of the exponent, and so orders of magnitude.
    widths = [len(number.partition("e")[2]) for number in numbers]
    if not numbers or len(numbers) % 2 or (not body[-1].isspace() and widths[-1] < min(widths[:-1])):
        raise InputError(f"truncated: it ends within a point, after {len(numbers)} numbers")
    samples = np.array(numbers, float).view(complex)
    return entries, samples.conj() if _is_true(entries, "BRUKER") else samples


def _entries(text: str) -> Entries:
    return {_SYNONYMS.get(key, key): value for key, value in entries_of(text).items()}


def _is_true(entries: Entries, key: str) -> bool:
    return entries.get(key, "").lstrip(".").upper().startswith("T")


def _neighbours(path: Path) -> Iterator[tuple[Path, bytes]]:
    for other in sorted(path.parent.iterdir()):
        try:
            if other.name != path.name and other.is_file():
                with other.open("rb") as file:
                    yield other, file.read(_CONTROL_BYTES)
        except OSError:
            continue


def _control(path: Path, is_complete: bool) -> tuple[Entries, list[Finding]]:
    """From the control files that name this file; failing those, from any that are for no other file."""
    own, stray = {}, {}
    for other, head in _neighbours(path):
        text = without_comments(decode_text(head))
        if "\0" in text or "deltat" not in text.lower() or _SIGNATURE.search(text):
            continue
        entries = _entries(text)
        if "DELTAT" not in entries:
            continue
        # The paths are those of the computer that ran LCModel.
        named = [PureWindowsPath(entries[key]) for key in ("FILRAW", "FILH2O") if entries.get(key)]
        acquisition = {key: entries[key] for key in _ACQUISITION if key in entries}
        if any(name.stem.lower() == path.stem.lower() for name in named):
            own[other.name] = acquisition
        elif not is_complete and not any((path.parent / name.name).exists() for name in named):
            stray[other.name] = acquisition
    controls = own or stray
    if len({(number_in(one, "DELTAT"), number_in(one, "HZPPPM", 0)) for one in controls.values()}) > 1:
        if is_complete:
            return {}, []
        raise InputError(
            f"the control files {', '.join(controls):.100} disagree; give --dwell (or --bandwidth) and --f0"
        )
    for name, acquisition in controls.items():
        note = remark(
            "header-beside",
            f"{name} beside the scan gives its dwell time and frequency, though it does not name the scan",
        )
        return acquisition, [] if own else [note]
    return {}, []


def _twin(path: Path, samples: ComplexArray) -> tuple[Entries, list[Finding]]:
    """From a jMRUI text file that holds the very same samples."""
    for other, head in _neighbours(path):
        if not jmrui.is_text(head):
            continue
        try:
            scan = jmrui.read(other, ReadOptions())
        except InputError:
            continue
        theirs = scan.transients[0].samples[0]
        if (
            theirs.shape == samples.shape
            and abs(theirs - samples).max() < _PRINTED_PRECISION * abs(samples).max()
        ):
            entries = {"DELTAT": repr(scan.header.dwell_s), "HZPPPM": repr(scan.header.f0_mhz)}
            return entries, [
                remark(
                    "header-beside",
                    f"{other.name} beside the scan holds the same samples, and gives its dwell time and "
                    f"frequency",
                )
            ]
    return {}, []
