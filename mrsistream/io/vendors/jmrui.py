"""jMRUI's text and binary (.mrui) files. Both hold the conjugate of our samples."""

import re
import struct
from pathlib import Path

import numpy as np

from mrsistream.io.nuclei import nuclei_at
from mrsistream.io.options import ReadOptions
from mrsistream.io.text import decode_text, read_text
from mrsistream.io.vendors.fids import megahertz, scan_from_fids
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import MAX_POINTS, MIN_POINTS, Scan

_MAX_BYTES = 128 * 2**20
_ENTRY = re.compile(r"^[ \t]*(\w+):(.*)", re.MULTILINE)
_SIGNAL = re.compile(r"^[ \t]*Signal (?:number: *)?\d+ out of \d+ in file.*", re.MULTILINE)
_BINARY_HEADER_BYTES = 512
_BINARY_KEYS = (
    *("TypeOfSignal", "PointsInDataset", "SamplingInterval", "BeginTime", "ZeroOrderPhase"),
    *("TransmitterFrequency", "MagneticField", "TypeOfNucleus"),
)
_CODES = {"1": "1H", "2": "31P", "3": "13C", "4": "19F", "5": "23NA"}  # as spec2nii reads them


def recognises(path: Path, head: bytes) -> bool:
    return _is_binary(head) or is_text(head)


def is_text(head: bytes) -> bool:
    text = decode_text(head)
    return text.lstrip().startswith("jMRUI Data Textfile") or "\nPointsInDataset:" in text


def read(path: Path, options: ReadOptions) -> Scan:
    with path.open("rb") as file:
        head = file.read(_BINARY_HEADER_BYTES)
    entries, fids = _binary(path) if _is_binary(head) else _text(path)
    f0_mhz = megahertz(_number(entries, "TransmitterFrequency"))
    fields = {
        "f0_mhz": f0_mhz,
        "dwell_s": _number(entries, "SamplingInterval") / 1000,
        "nucleus": _nucleus(entries, f0_mhz or 0),
    }
    begin_ms = _number(entries, "BeginTime")
    notes = [
        remark("delay", f"BeginTime is {begin_ms:g} ms; the first-order phase of that delay is left in")
    ] * bool(begin_ms)
    return scan_from_fids(fids.conj()[:, None], fields, options, notes)


def _text(path: Path) -> tuple[dict[str, str], ComplexArray]:
    """spec2nii's parser takes one encoding, no decimal commas, and a cut file for a shorter one."""
    text = read_text(path, _MAX_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    head, *signals = _SIGNAL.split(text)
    entries = {key: value.strip() for key, value in _ENTRY.findall(head)}
    points, count = _number(entries, "PointsInDataset"), _number(entries, "DatasetsInFile") or len(signals)
    if not signals or len(signals) != count:
        raise InputError(f"truncated or damaged: DatasetsInFile is {count:g}, but {len(signals)} follow")
    fids = []
    for index, signal in enumerate(signals):
        rows = [row for line in signal.splitlines() if (row := _columns(line))]
        if not rows or len(rows) != (points or len(rows)) or len(rows[-1]) < max(len(rows[0]), 2):
            raise InputError(
                f"truncated or damaged: PointsInDataset is {points:g}, but signal {index} has {len(rows)}"
            )
        points = len(rows)
        fids.append([_sample(row) for row in rows])
    return entries, np.array(fids)


def _columns(line: str) -> list[str]:
    """Columns are set apart by tabs or spaces, so a comma between digits is a decimal mark."""
    return line.replace(",", ".").split()


def _sample(row: list[str]) -> complex:
    """Any further columns hold the spectrum."""
    try:
        return complex(float(row[0]), float(row[1]))
    except (ValueError, IndexError):
        raise InputError(f"expected a real and an imaginary part, got {' '.join(row)!r:.60}") from None


def _is_binary(head: bytes) -> bool:
    """There is no signature, but few files begin with such numbers."""
    if len(head) < 8 * len(_BINARY_KEYS):
        return False
    _, points, dwell_ms, _, _, frequency, tesla, _ = struct.unpack_from(">8d", head)
    is_count = points >= MIN_POINTS and points < 2**31 and points.is_integer()
    return bool(is_count and 1e-6 < dwell_ms < 1000 and 0 <= frequency < 2e9 and 0 <= tesla < 50)


def _binary(path: Path) -> tuple[dict[str, str], ComplexArray]:
    """A header of big-endian doubles, the signals, and then names and comments, which are left behind."""
    content = path.read_bytes()
    header = struct.unpack_from(">8d", content)
    points = int(header[1])
    count, spare = divmod(len(content) - _BINARY_HEADER_BYTES, 16 * points)
    tail = np.frombuffer(content[len(content) - spare :], np.uint8)
    # Under half of the bytes of doubles pass for text.
    is_cut = spare >= 16 and np.mean((tail < 127) & ((tail >= 32) | (tail <= 13))) < 0.75
    if count < 1 or is_cut or points > MAX_POINTS:
        raise InputError(f"truncated or damaged: its size fits no whole number of signals of {points} points")
    fids = np.frombuffer(content, ">c16", count * points, _BINARY_HEADER_BYTES).reshape(count, points)
    return dict(zip(_BINARY_KEYS, map(str, header), strict=True)), fids.astype(np.complex128)


def _number(entries: dict[str, str], key: str) -> float:
    """0 where it is not given, as jMRUI has it."""
    try:
        return float(entries.get(key, "").replace(",", ".") or 0)
    except ValueError:
        raise InputError(f"{key}: expected a number, got {entries[key]!r:.40}") from None


def _nucleus(entries: dict[str, str], f0_mhz: float) -> str | None:
    """By name, or else by frequency over field: most writers leave the nucleus's code at 0."""
    stated = entries.get("TypeOfNucleus", "").upper()
    if re.fullmatch(r"\d+[A-Z]{1,2}", stated):
        return stated
    coded = _CODES.get(f"{_number(entries, 'TypeOfNucleus'):g}") if stated[:1].isdecimal() else None
    fitting = nuclei_at(f0_mhz, _number(entries, "MagneticField"))
    return coded if coded in fitting or not fitting else fitting[0]
