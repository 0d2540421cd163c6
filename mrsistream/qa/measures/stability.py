"""How a scan's transients differ from one to the next."""

from collections import Counter

import numpy as np

from mrsistream.averaging.results import NOT_ALIGNED, Verdict
from mrsistream.model.arrays import FloatArray
from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans
from mrsistream.qa.record import Curve

_FEWEST = 8
_MOST_CURVE_POINTS = 600


def _verdicts(one: Analysed) -> list[Verdict]:
    """Rejected transients count: leaving them out would hide the instability."""
    result = one.result
    found = [
        v for v in result.verdicts if v.frequency_offset_hz is not None and v.condition == result.condition
    ]
    if len(found) < _FEWEST:
        raise NotMeasuredError(f"it needs {_FEWEST} separate transients, and the file has {len(found)}")
    return found


def _aligned(one: Analysed) -> list[Verdict]:
    """The averager gives offsets of zero where it cannot align, which would pass for a steady scanner."""
    if NOT_ALIGNED in one.result.findings:
        raise NotMeasuredError("single transients are too weak to show their frequency and phase")
    return _verdicts(one)


def _minutes(one: Analysed, verdicts: list[Verdict]) -> tuple[FloatArray, str]:
    times = [verdict.time_s for verdict in verdicts]
    if None not in times and len(set(times)) > 1:
        return np.array(times, float) / 60, ""
    if not one.header.tr_ms:
        raise NotMeasuredError("the file gives neither times nor TR")
    return np.array([v.index for v in verdicts]) * one.header.tr_ms / 60_000, "taking one TR a transient"


def _noise_hz(one: Analysed) -> float:
    """In one transient's frequency. The averager smooths noise out of its offsets, so they understate it."""
    peak = one.finished.peak
    if not (peak and peak.snr and peak.linewidth_hz):
        return 0.0
    return peak.linewidth_hz / peak.snr * float(np.sqrt(len(one.result.verdicts))) / 2


def _scatter(values: FloatArray, note: str = "") -> Measured:
    sd = float(values.std(ddof=1))
    return Measured(sd, sd / float(np.sqrt(2 * (len(values) - 1))), note)


def frequency_drift(scans: Scans, *, curve: str = "") -> Measured:
    verdicts = _aligned(scans[0])
    minutes, note = _minutes(scans[0], verdicts)
    offsets_hz = np.array([verdict.frequency_offset_hz for verdict in verdicts], float)
    line = np.polyfit(minutes, offsets_hz, 1)
    scatter_hz = max(float((offsets_hz - np.polyval(line, minutes)).std(ddof=2)), _noise_hz(scans[0]))
    error = scatter_hz / float(minutes.std() * np.sqrt(len(minutes)))
    every = -(-len(minutes) // _MOST_CURVE_POINTS)
    course = Curve(
        name=curve,
        label=curve.replace("_", " ").capitalize(),
        x_label="Time",
        x_unit="min",
        y_unit="Hz",
        x=tuple(minutes[::every] - minutes[0]),
        y=tuple(offsets_hz[::every]),
    )
    return Measured(float(line[0]), error, note, (course,) if curve else ())


def frequency_sd(scans: Scans) -> Measured:
    verdicts = _aligned(scans[0])
    index = np.array([verdict.index for verdict in verdicts])
    offsets_hz = np.array([verdict.frequency_offset_hz for verdict in verdicts], float)
    return _scatter(offsets_hz - np.polyval(np.polyfit(index, offsets_hz, 1), index), "about a steady drift")


def phase_sd(scans: Scans) -> Measured:
    turns = np.exp(1j * np.radians([verdict.phase_offset_deg or 0.0 for verdict in _aligned(scans[0])]))
    return _scatter(np.angle(turns * turns.mean().conj(), deg=True))


def amplitude_sd(scans: Scans) -> Measured:
    """Of the start of the FID, which line width does not touch. For unsuppressed scans."""
    result = scans[0].result
    sizes = np.array([np.abs(result.combined[v.index][:4]).mean() for v in _verdicts(scans[0])], float)
    return _scatter(100 * sizes / sizes.mean())


def rejected_transients(scans: Scans) -> Measured:
    verdicts = scans[0].result.verdicts
    if len(verdicts) < _FEWEST:
        raise NotMeasuredError(f"it needs {_FEWEST} separate transients, and the file has {len(verdicts)}")
    reasons = Counter(verdict.reason for verdict in verdicts if verdict.reason)
    note = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
    return Measured(100 * reasons.total() / len(verdicts), note=note)
