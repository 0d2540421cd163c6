"""What the averager made of a simulated scan, beside the simulator's truth."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from mrsistream.averaging.averager import average_scan
from mrsistream.averaging.results import Result
from mrsistream.model.scan import Scan
from mrsistream.scanner.truth import TRUTH_KEY, Truth
from mrsistream.spectrum.options import Options
from mrsistream.spectrum.quality import Peak


@dataclass(frozen=True)
class Case:
    """A transient that is bad, or was rejected, or both."""

    index: int
    suffered: tuple[str, ...]
    reason: str | None


@dataclass(frozen=True)
class Outcome:
    cases: tuple[Case, ...]
    true_drift_hz: float
    """From the first transient to the last."""
    frequency_error_hz: float | None
    """The SD of measured minus true offset, over the accepted transients."""
    screened: Peak | None
    plain: Peak | None


def compare(scan: Scan, result: Result, correctable: Set[str]) -> Outcome:
    """`result` is that of the whole of `scan`, whose header holds the truth."""
    truth: Truth = scan.header.extra[TRUTH_KEY]  # type: ignore[assignment]
    true_hz = truth["frequency_offsets_hz"]
    cases = (
        Case(verdict.index, tuple(kind for kind in suffered if kind not in correctable), verdict.reason)
        for verdict, suffered in zip(result.verdicts, truth["suffered"], strict=True)
    )
    errors_hz = [
        verdict.frequency_offset_hz - true_hz[verdict.index]
        for verdict in result.verdicts
        if verdict.accepted and verdict.frequency_offset_hz is not None
    ]
    return Outcome(
        tuple(case for case in cases if case.suffered or case.reason),
        true_hz[-1] - true_hz[0],
        float(np.std(errors_hz)) if len(errors_hz) > 1 else None,
        peak_of(result),
        peak_of(average_scan(scan, Options(average="plain"))),
    )


def peak_of(result: Result) -> Peak | None:
    return result.finished.peak if result.finished else None
