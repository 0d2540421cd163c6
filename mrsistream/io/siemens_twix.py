"""Siemens twix (.dat): the raw readouts of every coil."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.vendor import STEM, quietly, scan_from_parts
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind, Scan, Transient

_TICK_S = 0.0025
_TICKS_PER_DAY = 34_560_000
_NO_OVERRIDES = {"dims": (None, None, None), "tags": (None, None, None)}
_MIN_REFERENCE_RATIO = 2


def recognises(path: Path, head: bytes) -> bool:
    if head[8:15] == b"Config\0":  # VB: the length of the header, the count of its parts, the first's name
        return True
    if len(head) < 24:
        return False
    # VD and later: zero, the count of measurements, two identifiers, and where the first one starts.
    zero, measurements, _, _, offset = struct.unpack_from("<4IQ", head)
    return bool(zero == 0 and 1 <= measurements <= 64 and offset == 10_240)


def read(path: Path) -> Scan:
    with quietly() as complaints:
        from mapvbvd import mapVBVD
        from spec2nii.Siemens.twixfunctions import id_sequence_type, process_twix

        twix = mapVBVD(str(path), quiet=True)
        # mapVBVD only warns at an early end, and goes on with what it has.
        if any("unexpected read error" in str(complaint.message) for complaint in complaints):
            raise InputError("truncated: the file ends before the measurement does")
        if isinstance(twix, list):  # the earlier measurements are the scanner's adjustments
            twix = twix[-1]
        if "image" not in twix:
            raise InputError("holds no signal readouts")
        if id_sequence_type(twix.hdr) == "mrsi":
            raise InputError("holds a grid of voxels (MRSI); only single-voxel scans can be read")
        scan = scan_from_parts(*process_twix(twix, STEM, path.name, "image", _NO_OVERRIDES, quiet=True))
        noise = _readouts(twix, "noise", "noise", scan.header.coils)
        candidates = _readouts(twix, "phasecor", "reference", scan.header.coils)

    # mapVBVD fills with zeros the loop counts that a stopped scan never reached.
    signals = [transient for transient in scan.of_kind("signal") if transient.samples.any()]
    if not signals:
        raise InputError("holds only zeros")
    references, warnings = list(scan.of_kind("reference")), scan.warnings
    if candidates and not references:
        # Nothing says whether suppression was off for these; if it was on, they would mislead.
        if _strength(candidates) > _MIN_REFERENCE_RATIO * _strength(signals):
            references = candidates
        else:
            warnings += (
                "the phase-correction scan is no stronger than the signal, so it is no water reference",
            )
    return Scan(scan.header, (*noise, *references, *_timed(signals, twix.image)), warnings)


def _readouts(twix: Any, flag: str, kind: Kind, coils: int) -> list[Transient]:
    if flag not in twix or int(twix[flag].NCha) != coils:
        return []
    twix[flag].flagRemoveOS = False
    samples = twix[flag].unsorted().reshape(int(twix[flag].NCol), coils, -1)
    # Siemens' frequencies run the other way.
    return [Transient(readout, kind) for readout in np.conj(samples).T]


def _strength(transients: list[Transient]) -> float:
    return float(np.median([np.linalg.norm(transient.samples) for transient in transients]))


def _timed(signals: list[Transient], readouts: Any) -> list[Transient]:
    """With the scanner's clock, where a single loop makes it certain which time is whose."""
    loops = set(readouts.sqzDims) - {"Col", "Cha"}
    if len(loops) > 1 or len(signals) != len(readouts.timestamp):
        return signals
    if loops and (np.diff(getattr(readouts, loops.pop())) <= 0).any():
        return signals
    ticks = (readouts.timestamp - readouts.timestamp[0]) % _TICKS_PER_DAY
    return [replace(one, time_s=float(tick * _TICK_S)) for one, tick in zip(signals, ticks, strict=True)]
