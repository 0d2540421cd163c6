"""One fault in one scan, the harm that it does, and what the assessment says of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from benchmarks.assessment.faults import CODES, NO_TRACE_FROM_THE_START
from mrsistream import InputError, Scan, fit_scan, process_scan
from mrsistream.io.atomic import replacing
from mrsistream.io.cache import ArrayCache, content_key

CACHE = ArrayCache().folder.parent / "assessment-benchmark"
RATIO_MOVED, SNR_LOST, WITHIN_TRANSIENTS = 0.1, 0.2, 4


@dataclass(frozen=True, eq=False)
class Subject:
    """A scan before any fault is added."""

    name: str
    scan: Scan
    molecules: tuple[str, ...] = ()
    """Of a phantom that has no tNAA/tCr. Its main ratio is that of the most plentiful to water."""


@dataclass(frozen=True)
class Case:
    subject: Subject
    fault: str
    strength: str
    start: int
    seed: int
    make: Callable[[], Scan]

    def __str__(self) -> str:
        return f"{self.subject.name}, {self.fault} {self.strength}, from {self.start}"

    @property
    def leaves_trace(self) -> bool:
        return self.start > 0 or self.fault not in NO_TRACE_FROM_THE_START


@dataclass(frozen=True)
class Outcome:
    case: Case
    harm: str
    """In words; empty for a harmless case, which is not assessed."""
    said: str = ""
    alarmed: bool = False
    right: bool = False
    prompt: bool = False


def outcome(case: Case, reuse_harm: bool) -> Outcome:
    harm = _stored_harm(case, reuse_harm)
    if not harm:
        return Outcome(case, harm)
    try:
        assessment = process_scan(case.make()).summary()["assessment"]
    except InputError as error:
        return Outcome(case, harm, f"refused: {error}")
    # What the scan raises without the fault earns nothing.
    new = [one for one in faults_of(assessment) if (one["code"], one["state"]) not in _raised(case.subject)]
    right = [one["noticed_at"] for one in new if one["code"] in CODES[case.fault]]
    prompt = any(at is not None and 0 <= at - case.start <= WITHIN_TRANSIENTS for at in right)
    return Outcome(case, harm, in_words(assessment), bool(new), bool(right), prompt)


def faults_of(assessment: dict[str, Any]) -> list[dict[str, Any]]:
    return [one for one in assessment["findings"] if one["state"] != "good"]


def in_words(assessment: dict[str, Any]) -> str:
    named = [
        f"{one['state']} {one['code']}" + ("" if one["noticed_at"] is None else f" at {one['noticed_at']}")
        for one in faults_of(assessment)
    ]
    return ", ".join(named) or "good"


@cache
def _raised(subject: Subject) -> set[tuple[str, str]]:
    return {
        (one["code"], one["state"]) for one in faults_of(process_scan(subject.scan).summary()["assessment"])
    }


def _stored_harm(case: Case, reuse: bool) -> str:
    """The harm rests on the product's fit, and so is measured anew unless `reuse`."""
    path = CACHE / f"{content_key(str(case), case.seed)}.txt"
    if reuse and path.exists():
        return path.read_text()
    harm = _harm(case)
    CACHE.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        partial.write_text(harm)
    return harm


def _harm(case: Case) -> str:
    before = _sound_figures(case.subject)
    try:
        after = _figures(case.make(), case.subject.molecules)
    except InputError:
        return "no fit"
    changes = {name: after.get(name, 0) / value - 1 for name, value in before.items()}
    return ", ".join(
        f"{name} {change:+.0%}"
        for name, change in changes.items()
        if (change <= -SNR_LOST if name == "SNR" else abs(change) >= RATIO_MOVED)
    )


@cache
def _sound_figures(subject: Subject) -> dict[str, float]:
    figures = _figures(subject.scan, subject.molecules)
    if not subject.molecules:
        return figures
    main = max(figures.keys() - {"SNR"}, key=figures.__getitem__)
    return {name: figures[name] for name in (main, "SNR")}


def _figures(scan: Scan, molecules: tuple[str, ...]) -> dict[str, float]:
    fitted = fit_scan(scan, molecules=molecules, phantom=True if molecules else None)
    found = fitted.summary()["metabolites"]
    names, over, key = (
        (molecules, "water", "concentration_mm") if molecules else (("tNAA", "tCho"), "tCr", "ratio")
    )
    ratios = {f"{name}/{over}": found.get(name, {}).get(key) or 0 for name in names}
    return {**ratios, "SNR": (fitted.average.summary()["peak"] or {}).get("snr") or 0}
