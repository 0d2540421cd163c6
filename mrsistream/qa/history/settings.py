"""How two runs' scans were set up differently, and which checks that moves on a sound scanner."""

import math
from collections.abc import Callable, Iterable, Sequence

from mrsistream.qa.record import Check, Run, ScanRecord

SNR_MEASURES = frozenset({"snr", "specific_snr"})
_OF_HARDWARE = frozenset({"centre_frequency", "frequency_offset", "frequency_drift", "weakest_element"})
_WIDTHS = frozenset({"linewidth", "water_linewidth", "water_tenth_width"})
_ROUNDING = 0.01  # formats round sizes and times differently

_Value = tuple[float, ...] | str
_SETTINGS: dict[str, tuple[Callable[[ScanRecord], _Value | None], str]] = {
    "transients": (lambda scan: (scan.transients,), ""),
    # Formats order the axes differently too.
    "voxel": (lambda scan: tuple(sorted(scan.voxel_mm or ())), " mm"),
    "TE": (lambda scan: (scan.te_ms,) if scan.te_ms else None, " ms"),
    "TR": (lambda scan: (scan.tr_ms,) if scan.tr_ms else None, " ms"),
    "sequence": (lambda scan: (scan.sequence or "").casefold(), ""),
}


def differences(run: Run, other: Run) -> list[tuple[str, str]]:
    """Each setting that differs in a step of both runs, with words for it. What a header lacks does not."""
    steps = dict.fromkeys(scan.step for scan in run.scans)
    found = []
    for step in steps:
        for name, (read, unit) in _SETTINGS.items():
            ours, theirs = (
                [value for scan in one.scans if scan.step == step and (value := read(scan))]
                for one in (run, other)
            )
            if ours and theirs and not (_among(ours, theirs) and _among(theirs, ours)):
                where = f" in step {step}" * (len(steps) > 1)
                found.append((name, f"{name} {_text(ours)}{unit}, not {_text(theirs)}{unit}{where}"))
    return found


def explains(found: Iterable[tuple[str, str]], check: Check) -> bool:
    """Whether those differences can move the check. Any step counts, as a check may draw on several."""
    return any(_moves(setting, check.measure) for setting, _ in found)


def _moves(setting: str, measure: str) -> bool:
    if setting == "transients":
        return measure in SNR_MEASURES
    return measure not in _OF_HARDWARE and not (setting in ("TE", "TR") and measure in _WIDTHS)


def _among(values: Sequence[_Value], others: Sequence[_Value]) -> bool:
    return all(any(_same(value, other) for other in others) for value in values)


def _same(one: _Value, other: _Value) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return all(math.isclose(a, b, rel_tol=_ROUNDING) for a, b in zip(one, other, strict=True))


def _text(values: Sequence[_Value]) -> str:
    texts = (one if isinstance(one, str) else " x ".join(f"{round(n, 1):g}" for n in one) for one in values)
    return " and ".join(dict.fromkeys(texts))
