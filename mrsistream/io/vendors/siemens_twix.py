"""Siemens twix (.dat): the raw readouts of every coil."""

import math
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.options import ReadOptions
from mrsistream.io.readouts import MIN_REFERENCE_RATIO, NO_REFERENCE, decays_before_centre
from mrsistream.io.vendors.fids import with_unscaled_reference
from mrsistream.io.vendors.siemens_pulseq import is_pulseq, pulseq_scan
from mrsistream.io.vendors.via_spec2nii import STEM, quietly, scan_from_parts, strength
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import MIN_POINTS, Kind, Scan, Transient
from mrsistream.model.settings import EDIT, ISIS

_TICK_S = 0.0025
_TICKS_PER_DAY = 34_560_000
_REPEAT_LOOPS = ("Ave", "Set", "Rep")
_RAID_ENTRY_BYTES = 152
_MAX_ZERO_FILL = 32  # loops that a scan did not finish are filled with zeros
_EDITED = re.compile(r"mega|mpress|mslaser|svs_edit")
_ADD_SUBTRACT = re.compile(r"special|isis")
_COUNTING_SEQUENCE = re.compile(r"%siemensseq%\W+svs_(se|st)\b|eja_svs|svs_slaser(voi)?_dkd")


def recognises(path: Path, head: bytes) -> bool:
    if head[8:15] == b"Config\0":  # VB: the length of the header, the count of its parts, the first's name
        return True
    if len(head) < 24:
        return False
    # VD and later: zero, the count of measurements, two identifiers, and where the first one starts.
    zero, measurements, _, _, offset = struct.unpack_from("<4IQ", head)
    return bool(zero == 0 and 1 <= measurements <= 64 and offset == 10_240)


def read(path: Path, options: ReadOptions) -> Scan:
    _check_header_length(path)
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
        if options.seq or is_pulseq(twix):
            coils = int(twix.image.NCha)
            readouts = _with_times(_readouts(twix, "image", "signal", coils), twix.image)
            return pulseq_scan(twix, readouts, _readouts(twix, "noise", "noise", coils), path, options)
        if id_sequence_type(twix.hdr) == "mrsi":
            raise InputError("holds raw MRSI, which cannot be read; export it as DICOM or RDA")
        claimed = math.prod(int(size) for size in twix.image.dataSize)
        if claimed * 8 > _MAX_ZERO_FILL * path.stat().st_size:
            raise InputError(f"damaged: its loop counters claim {claimed} points, far more than it holds")
        overrides = {"dims": (None, None, None), "tags": _loop_tags(twix)}
        scan = scan_from_parts(*process_twix(twix, STEM, path.name, "image", overrides, quiet=True))
        noise = _readouts(twix, "noise", "noise", scan.header.coils)
        candidates = _readouts(twix, "phasecor", "reference", scan.header.coils)

    # mapVBVD fills with zeros the loop counts that a stopped scan never reached.
    signals = [transient for transient in scan.of_kind("signal") if transient.samples.any()]
    if not signals:
        raise InputError("holds only zeros")
    references, findings = list(scan.of_kind("reference")), scan.findings
    if candidates and not references:
        # Nothing says whether suppression was off for these; if it was on, they would mislead.
        if strength(candidates) > MIN_REFERENCE_RATIO * strength(signals):
            references = candidates
        else:
            findings += (NO_REFERENCE,)
    kept, notes = _kept_points(twix, signals)
    echoes = [
        replace(one, samples=one.samples[:, kept]) for one in (*references, *_timed(signals, twix.image))
    ]
    header = scan.header.model_copy(update={"points": echoes[-1].samples.shape[1]})
    scan = Scan(header, (*noise, *echoes), findings + notes)
    if references is candidates and _ADD_SUBTRACT.search(_sequence_file(twix)):
        return with_unscaled_reference(scan, "the phase-correction scan may not be localised to the voxel")
    return scan


def _sequence_file(twix: Any) -> str:
    return str(twix.hdr["MeasYaps"].get(("tSequenceFileName",))).lower()


def _loop_tags(twix: Any) -> list[str]:
    """What each loop counts. spec2nii goes by the release alone, and takes some for a grid's axes."""
    from spec2nii.Siemens.twixfunctions import is_xa_product

    sizes = dict(zip(twix.image.sqzDims[1:], twix.image.sqzSize[1:], strict=True))
    if sizes.get("Phs") == 2 and is_xa_product(twix.hdr):  # its first step is the water reference
        del sizes["Phs"]
    sequence, tags = _sequence_file(twix), []
    for loop, size in sizes.items():
        # Where averages are counted in Ave, some sequences keep their steps in Set.
        is_step = loop not in _REPEAT_LOOPS or (loop == "Set" and "Ave" in sizes)
        if loop == "Cha":
            tags.append("DIM_COIL")
        elif is_step and size in (2, 4) and _EDITED.search(sequence) and EDIT not in tags:
            tags.append(EDIT)
        elif is_step and size in (2, 4, 8) and _ADD_SUBTRACT.search(sequence) and ISIS not in tags:
            tags.append(ISIS)
        elif loop in _REPEAT_LOOPS:
            tags.append("DIM_DYN")
        elif loop == "Eco" and twix.image.softwareVersion != "vb" and EDIT not in tags:
            tags.append(EDIT)
        else:
            tags.append(f"DIM_USER_{sum(tag.startswith('DIM_USER') for tag in tags)}")
    return tags


def _readouts(twix: Any, flag: str, kind: Kind, coils: int) -> list[Transient]:
    if flag not in twix or int(twix[flag].NCha) != coils:
        return []
    twix[flag].flagRemoveOS = False
    samples = twix[flag].unsorted().reshape(int(twix[flag].NCol), coils, -1)
    # Siemens' frequencies run the other way.
    return [Transient(readout, kind) for readout in np.conj(samples).T]


def _check_header_length(path: Path) -> None:
    with path.open("rb") as file:
        starts = [0]
        zero, measurements = struct.unpack("<2I", file.read(8))
        if zero == 0:
            starts = [
                struct.unpack_from("<Q", file.read(_RAID_ENTRY_BYTES), 8)[0] for _ in range(measurements)
            ]
        size = path.stat().st_size
        for start in starts:
            file.seek(min(start, size))
            if start + 4 + int.from_bytes(file.read(4), "little") > size:
                raise InputError("truncated: the file ends before its header does")


def _kept_points(twix: Any, signals: list[Transient]) -> tuple[slice, tuple[Finding, ...]]:
    """From the top of the echo, and without the points that the readout marks as padding."""
    readouts, count = twix.image, signals[0].samples.shape[1]
    before, after = (int(points) for points in readouts.cutOff[0])
    top, findings = int(readouts.centerCol[0]), []
    if top == 0:
        # Where FID-A looks for it: these sequences keep the count among their own parameters.
        if _COUNTING_SEQUENCE.search(_sequence_file(twix)):
            # VB has only four ICE parameters; the first free one lies where the fifth does later.
            top = int(np.concatenate([readouts.iceParam[0], readouts.freeParam[0]])[4])
            if 0 < top < count // 4:
                findings.append(
                    remark(
                        "delay", f"{top} points before the echo top are dropped, by the sequence's own count"
                    )
                )
            else:
                top = 0
    elif decays_before_centre(signals[0].samples, before, top):
        top = 0
        findings.append(
            remark("delay", "the readout's centre is ignored, as the signal starts well before it")
        )
    if count - after - max(top, before) < MIN_POINTS:
        raise InputError(f"damaged: its centre and padding leave nothing of a readout of {count} points")
    return slice(max(top, before), -after or None), tuple(findings)


def _timed(signals: list[Transient], readouts: Any) -> list[Transient]:
    """With the scanner's clock, where a single loop makes it certain which time is whose."""
    loops = set(readouts.sqzDims) - {"Col", "Cha"}
    if len(loops) > 1 or len(signals) != len(readouts.timestamp):
        return signals
    if loops and (np.diff(getattr(readouts, loops.pop())) <= 0).any():
        return signals
    return _with_times(signals, readouts)


def _with_times(signals: list[Transient], readouts: Any) -> list[Transient]:
    ticks = (readouts.timestamp - readouts.timestamp[0]) % _TICKS_PER_DAY
    return [replace(one, time_s=float(tick * _TICK_S)) for one, tick in zip(signals, ticks, strict=True)]
