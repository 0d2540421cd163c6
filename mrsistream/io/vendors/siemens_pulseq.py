"""A twix file from a Pulseq sequence. Its header's timing is the interpreter's placeholder."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.options import ReadOptions, seq_beside
from mrsistream.io.pulseq.events import Events, events_of
from mrsistream.io.pulseq.file import load_seq
from mrsistream.io.pulseq.shots import Shot, sequence_name, shots_of
from mrsistream.io.readouts import decays_before_centre
from mrsistream.io.vendors.fids import size_only_affine, varying_keys
from mrsistream.model.errors import InputError, naming
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import MIN_POINTS, WATER_PPM, Scan, ScanHeader, Transient
from mrsistream.model.settings import FLIP_ANGLE, HEADER_TIMES, TI

_CLOCK_S = 0.01  # the scanner stamps a readout to 2.5 ms
_FIRST_COIL = ("0", "asList", "0", "sCoilElementID", "tCoilID")
_LATE_S = 0.001
_SHORTEST_TIME_S = 1e-4


def is_pulseq(twix: Any) -> bool:
    """By the interpreter's name or, as sites rename it, by the file that it was told to play."""
    texts = [_text(twix, "tSequenceFileName"), *(_text(twix, f"sWi{p}MemBlock", "tFree") for p in "pP")]
    return "pulseq" in texts[0].lower() or any(text.lower().endswith(".seq") for text in texts)


def pulseq_scan(
    twix: Any, readouts: list[Transient], noise: list[Transient], path: Path, options: ReadOptions
) -> Scan:
    """`readouts` are in the order of their acquisition: the loop counters only number them."""
    coils, points = readouts[0].samples.shape
    fields: dict[str, Any] = {
        "f0_mhz": float(_text(twix, "sTXSPEC", "asNucleusInfo", "0", "lFrequency") or 0) / 1e6,
        "nucleus": _text(twix, "sTXSPEC", "asNucleusInfo", "0", "tNucleus") or "1H",
        "coils": coils,
        "points": points,
        "sequence": "Pulseq",
        "protocol": _text(twix, "tProtocolName") or None,
        "manufacturer": "Siemens",
        "scanner_model": twix.hdr.get("Dicom", {}).get("ManufacturersModelName") or None,
        "receive_coil": _text(twix, "sCoilSelectMeas", "aRxCoilSelectData", *_FIRST_COIL)
        or _text(twix, "asCoilSelectMeas", *_FIRST_COIL)
        or None,
    }
    if seq := Path(options.seq) if options.seq else seq_beside(path):
        sequence = load_seq(seq)
        with naming(seq):
            events = events_of(sequence, fields["f0_mhz"])
            _check_fit(twix, readouts, events, getattr(sequence, "signature_value", ""))
            scan = _timed_scan(fields, readouts, events, sequence.definitions.get("FOV"))
        return replace(scan, transients=(*noise, *scan.transients))
    if options.dwell_s is None:
        raise InputError(
            "is from a Pulseq sequence, so the dwell time, TE and TR in its header are placeholders, and "
            f"there is no {path.stem}.seq beside it; give the sequence with --seq, or else --dwell"
        )
    unknown = doubt(
        "sequence",
        "without its Pulseq file, TE, TR, the echo's top and whatever varies between shots are unknown",
        "give it with --seq",
    )
    return Scan(ScanHeader.parse(fields | {"dwell_s": options.dwell_s}, ""), (*noise, *readouts), [unknown])


def _text(twix: Any, *key: str) -> str:
    return str(twix.hdr["MeasYaps"].get(key, "")).strip('"')[:256]


def _check_fit(twix: Any, readouts: list[Transient], events: Events, signature: object) -> None:
    planned, points = events.readouts, readouts[0].samples.shape[1]
    # The scanner may play the whole file several times, and then counts that in one of these loops.
    runs = {1, *(int(getattr(twix.image, loop)) for loop in ("NRep", "NAve", "NSet"))}
    played = str(twix.hdr.get("Dicom", {}).get("tSequenceVariant", ""))[:32]
    cause = None
    if all(re.fullmatch("[0-9a-f]{32}", str(one)) for one in (played, signature)) and played != signature:
        cause = f"its signature is {signature}, but the scanner played {played}"
    elif len(readouts) not in {count * len(planned) for count in runs}:
        cause = f"it has {len(planned)} readouts, but the scan has {len(readouts)}"
    elif other := {one.points for one in planned} - {points}:
        cause = f"it has readouts of {other.pop()} points, but the scan's have {points}"
    else:
        # Waiting for a trigger makes a scan slower than its file, but nothing makes it faster.
        taken_s = np.diff([one.time_s or 0.0 for one in readouts[: len(planned)]])
        planned_s = np.diff([one.start_s for one in planned])
        if (early := np.flatnonzero(taken_s < planned_s - _CLOCK_S)).size:
            at = early[0]
            cause = f"it has {planned_s[at]:.3g} s between readouts that came {taken_s[at]:.3g} s apart"
    if cause:
        raise InputError(f"is not this scan's sequence: {cause}")


def _timed_scan(fields: dict[str, Any], readouts: list[Transient], events: Events, fov_m: Any) -> Scan:
    shots = shots_of(events) * (len(readouts) // len(events.readouts))
    signals = [shot for shot in shots if shot.kind == "signal"]
    if not signals:
        raise InputError("excites nothing before its readouts")
    if len({shot.readout.dwell_s for shot in shots}) > 1:
        raise InputError("its readouts differ in their dwell time, so they are not one scan")
    first, tops = signals[0], [_top(shot) for shot in shots]
    points = fields["points"] - max(tops)
    if points < MIN_POINTS:
        raise InputError("its readout ends before the echo's top")
    varies = varying_keys([shot.values for shot in signals])
    fixed = {key: value for key, value in first.values.items() if key not in varies}
    conditions, pulses = _edit_conditions(shots, fields["f0_mhz"])
    fields = fields | {
        "dwell_s": first.readout.dwell_s,
        "points": points,
        "sequence": " ".join(filter(None, ("Pulseq", sequence_name(first)))),
        "affine_mm": size_only_affine(_voxel_mm(first, fov_m)),
        "extra": {key: fixed[key] for key in (FLIP_ANGLE, TI) if key in fixed} | pulses,
    }
    for key, name in HEADER_TIMES.items():
        if fixed.get(key, 0) >= _SHORTEST_TIME_S:
            fields[name] = round(1000 * fixed[key], 6)
    transients = [
        replace(
            one,
            samples=one.samples[:, top : top + points],
            kind=shot.kind,
            condition=condition,
            settings={
                key: value
                for key, value in shot.values.items()
                if key in varies or value != fixed.get(key, value)
            },
        )
        for one, shot, top, condition in zip(readouts, shots, tops, conditions, strict=True)
    ]
    return Scan(ScanHeader.parse(fields, ""), transients, _findings(signals, readouts, tops))


def _top(shot: Shot) -> int:
    """The sample nearest to the echo's top. Each is taken in the middle of its dwell time."""
    if shot.echo is None:
        return 0
    return max(int((shot.echo.top_s - shot.readout.start_s) / shot.readout.dwell_s + 1e-6), 0)


def _findings(signals: list[Shot], readouts: list[Transient], tops: list[int]) -> list[Finding]:
    findings = []
    if top := max(tops):
        count = f"{top}" if top == min(tops) else f"up to {top}"
        findings.append(
            remark("delay", f"{count} points before the echo top are dropped, by the Pulseq file")
        )
        if decays_before_centre(readouts[tops.index(top)].samples, 0, top):
            message = (
                "the signal starts well before the Pulseq file's echo, so that file may be another scan's"
            )
            findings.append(doubt("sequence", message))
    late_s = max((shot.readout.start_s - shot.echo.top_s for shot in signals if shot.echo), default=0)
    if late_s > _LATE_S:
        message = (
            f"the readout starts {1000 * late_s:.3g} ms after the signal's top, so its lines differ in phase"
        )
        findings.append(remark("delay", message))
    if any(shot.echo is None for shot in signals):
        message = (
            "the Pulseq file's gradients leave no echo that is known here, so TE and its top are unknown"
        )
        findings.append(doubt("sequence", message))
    return findings


def _edit_conditions(shots: list[Shot], f0_mhz: float) -> tuple[list[str | None], dict[str, Any]]:
    """Each shot's condition, and NIfTI-MRS's `EditPulse`. A shot with no editing pulse is "OFF"."""
    shifts = [
        sorted({round(WATER_PPM + hz / f0_mhz, 2) for pulse in shot.editing for hz in pulse.bands_hz})
        for shot in shots
    ]
    names = [
        ("+".join(f"{ppm:g}" for ppm in ppms) + " ppm" if ppms else "OFF") if shot.kind == "signal" else None
        for shot, ppms in zip(shots, shifts, strict=True)
    ]
    if len(set(names) - {None}) < 2:
        return [None] * len(shots), {}
    offsets = {name: ppms for name, ppms in zip(names, shifts, strict=True) if name and ppms}
    return names, {
        "EditPulse": {name: {"PulseOffset": ppms if ppms[1:] else ppms[0]} for name, ppms in offsets.items()}
    }


def _voxel_mm(shot: Shot, fov_m: Any) -> list[float]:
    """The file's FOV, if slices of about that thickness are selected on all three axes."""
    slices_m = {
        pulse.axis: pulse.bandwidth_hz / float(np.linalg.norm(pulse.gradient_hz_m))
        for pulse in (shot.echo.pulses if shot.echo else ())
        if pulse.axis is not None
    }
    if len(slices_m) < 3 or np.shape(fov_m) != (3,):
        return []
    fits = all(0.5 < fov_m[axis] / thickness_m < 2 for axis, thickness_m in slices_m.items())
    return [round(1000 * float(edge_m), 6) for edge_m in fov_m] if fits else []
