"""Varian and Agilent folders: the binary `fid`, and its parameters in `procpar`."""

import math
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mrsistream.io.options import ReadOptions
from mrsistream.io.text import read_text
from mrsistream.io.vendors.fids import member, scan_from_fids, size_only_affine, varying_keys
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import doubt
from mrsistream.model.scan import Scan
from mrsistream.model.settings import B_VALUE, FLIP_ANGLE, ISIS, TE, TI, TM, TR, Settings

_FILES = ("fid", "procpar", "text", "log")
_FILE_HEADER = struct.Struct(">6l2hl")
_BLOCK_HEADER_BYTES = 28
_IS_SPECTRUM, _IS_32_BIT, _IS_FLOAT = 0x2, 0x4, 0x8
_PULSE_SUBTYPE = "6"  # held in microseconds; delays are in seconds
# A line of the name and ten attributes, then the number of values and the values; texts have a line each.
_PARAMETER = re.compile(r"^(\w+) (\d+) [12](?: \S+){8}[ \t]*\n\s*\d+ (.*(?:\n\".*)*)", re.MULTILINE)
_TIMES = {"te": TE, "tr": TR, "ti": TI, "tm": TM}
_OTHER_KEYS = {"flip1": FLIP_ANGLE, "bvalue": B_VALUE}


class _Parameter(NamedTuple):
    subtype: str
    values: str


_Parameters = dict[str, _Parameter]


def recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return member(path, "procpar") is not None
    return path.name.lower() in _FILES and member(path.parent, "procpar") is not None


def read(path: Path, options: ReadOptions) -> Scan:
    """spec2nii decodes the samples. Its own conversion mixes up receivers and repeats, and takes
    pulse lengths for the echo time."""
    folder = path if path.is_dir() else path.parent
    procpar, fid = member(folder, "procpar"), member(folder, "fid")
    if procpar is None or fid is None:
        raise InputError("a Varian folder needs both procpar and fid")
    found = {name: _Parameter(*rest) for name, *rest in _PARAMETER.findall(read_text(procpar))}
    if not found:
        raise InputError("procpar: holds no Varian parameters")
    if any((_number(found, steps) or 0) > 1 for steps in ("nv", "nv2", "ni")):
        raise InputError("has phase encoding or a second dimension; of Varian data only plain FIDs are read")
    blocks = _blocks(fid, coils=max(_text(found, "rcvrs").count("y"), 1))
    sequence, width_hz, gain_db = _text(found, "seqfil"), _number(found, "sw"), _number(found, "gain")
    isotope = re.fullmatch(r"([A-Z]{1,2})(\d+)", _text(found, "tn").upper())
    # The console adds up the excitations of a block.
    summed = _number(found, "ct") or _number(found, "nt") or 1
    size_mm = [_number(found, f"vox{axis}") or 0 for axis in "123"]
    fields = {
        "f0_mhz": _number(found, "sfrq"),
        "dwell_s": 1 / width_hz if width_hz else None,
        "nucleus": isotope[2] + isotope[1] if isotope else None,
        "te_ms": _time_ms(found, "te") or _halves_ms(found),
        "tr_ms": _time_ms(found, "tr"),
        "tm_ms": _time_ms(found, "tm") if "steam" in sequence.lower() else None,
        "sequence": sequence or None,
        "protocol": _text(found, "pslabel") or None,
        "manufacturer": "Varian",
        "receive_coil": _text(found, "rfcoil") or None,
        "receiver_gain": None if gain_db is None else 10 ** (gain_db / 20) * summed,
        "affine_mm": None if sequence in ("spuls", "s2pul") else size_only_affine(size_mm),
    }
    steps, notes = _steps(found, len(blocks)), []
    if steps is None:
        steps = [{"DIM_USER_0": step} for step in range(len(blocks))]
        message = (
            f"the array {_text(found, 'array')} does not fit the {len(blocks)} FIDs, so each is kept apart"
        )
        notes.append(doubt("unlike-rows", message))
    if any(TE in step for step in steps):
        fields["te_ms"] = None
    settings = [step for step in steps for _ in range(blocks.shape[1])]
    return scan_from_fids(blocks.reshape(-1, *blocks.shape[2:]), fields, options, notes, settings)


def _steps(found: _Parameters, count: int) -> list[Settings] | None:
    """In `array`, the last name runs fastest, and those in brackets run together. None if it does not fit."""
    groups = [re.findall(r"\w+", group) for group in re.findall(r"\([^)]*\)|\w+", _text(found, "array"))]
    values = {name: re.findall(r'"[^"]*"|\S+', found[name].values) for name in found}
    names = [name for group in groups for name in group]
    if not any(_varies(found, name) for name in names):
        return [{}] * count
    sizes = [{len(values.get(name, ())) for name in group} for group in groups]
    if any(len(size) != 1 for size in sizes) or count > math.prod(shape := [min(size) for size in sizes]):
        return None
    steps = []
    for _, indices in zip(range(count), np.ndindex(*shape), strict=False):  # a scan may have been stopped
        now = {
            name: found[name]._replace(values=values[name][index])
            for group, index in zip(groups, indices, strict=True)
            for name in group
        }
        steps.append(dict(_setting(found | now, name, values[name]) for name in names))
    varies = varying_keys(steps)
    return [{key: value for key, value in step.items() if key in varies} for step in steps]


def _setting(found: _Parameters, name: str, every_value: list[str]) -> tuple[str, Any]:
    """The key and the value of an arrayed parameter, when `found` holds one step of the array."""
    if name in ("te1", "te2") and (halves_ms := _halves_ms(found)):
        return TE, round(halves_ms / 1000, 12)
    if name in _TIMES:
        return _TIMES[name], round((_time_ms(found, name) or 0) / 1000, 12)
    if name == "isis":
        return ISIS, list(dict.fromkeys(every_value)).index(found[name].values)
    number = _number(found, name)
    return _OTHER_KEYS.get(name, name), _text(found, name) if number is None else number


def _halves_ms(found: _Parameters) -> float | None:
    halves_ms = [_time_ms(found, name) or 0 for name in ("te1", "te2")]
    return sum(halves_ms) if all(halves_ms) else None


def _blocks(path: Path, coils: int) -> ComplexArray:
    """(steps, traces, coils, points). Each step has a block of traces for each receiver."""
    with path.open("rb") as file:
        head = file.read(_FILE_HEADER.size)
    if len(head) < _FILE_HEADER.size:
        raise InputError("truncated: fid ends inside its header")
    blocks, traces, words, word_bytes, _, block_bytes, _, status, headers = _FILE_HEADER.unpack(head)
    if (
        min(blocks, traces, words) < 1
        or words % 2
        or word_bytes != (4 if status & (_IS_32_BIT | _IS_FLOAT) else 2)
        or block_bytes != traces * words * word_bytes + headers * _BLOCK_HEADER_BYTES
    ):
        raise InputError("fid: the sizes in its header disagree; it is damaged or not a Varian file")
    if status & _IS_SPECTRUM:
        raise InputError("fid: holds a spectrum, not the time domain")
    held = path.stat().st_size - _FILE_HEADER.size
    if held < blocks * block_bytes:
        raise InputError(f"truncated: fid claims {blocks * block_bytes} bytes of samples, but {held} follow")
    if blocks % coils:
        raise InputError(f"fid: {blocks} blocks cannot come from {coils} receivers")
    with quietly():
        from spec2nii.varian import read_fid

        samples: ComplexArray = read_fid(path, as_2d=True)[1]
    return samples.reshape(-1, coils, traces, words // 2).swapaxes(1, 2)


def _text(found: _Parameters, name: str) -> str:
    return found[name].values.strip('" \t')[:256] if name in found else ""


def _varies(found: _Parameters, name: str) -> bool:
    return name in found and len(set(found[name].values.split())) > 1


def _number(found: _Parameters, name: str) -> float | None:
    """None unless the scan has one value of it."""
    if not _text(found, name) or _varies(found, name):
        return None
    try:
        return float(found[name].values.split()[0])
    except ValueError:
        return None


def _time_ms(found: _Parameters, name: str) -> float | None:
    value = _number(found, name)
    return round(value * (1e-3 if found[name].subtype == _PULSE_SUBTYPE else 1e3), 9) if value else None
