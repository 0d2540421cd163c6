"""A grid's transients differ by design, so they are only checked for being usable, and never compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mrsistream.averaging.faults import fault_of
from mrsistream.averaging.outliers import DROPOUT
from mrsistream.averaging.results import Verdict
from mrsistream.averaging.schemes.declared import with_steps_as_conditions
from mrsistream.model.finding import Finding, doubt, remark, sentences
from mrsistream.model.scan import Scan, ScanHeader, Transient


@dataclass(frozen=True)
class GridResult:
    header: ScanHeader
    verdicts: tuple[Verdict, ...]
    findings: tuple[Finding, ...]

    def summary(self) -> dict[str, Any]:
        rejected = [{"index": one.index, "reason": one.reason} for one in self.verdicts if not one.accepted]
        return {
            "grid": self.header.grid,
            "k_space": self.header.k_space,
            "transients": len(self.verdicts),
            "accepted": len(self.verdicts) - len(rejected),
            "rejected": rejected,
            "warnings": sentences(self.findings),
        }


def screen(scan: Scan) -> tuple[Scan, list[Verdict]]:
    """A grid without the transients that cannot be used, and the verdicts on its signal transients."""
    header, scan = scan.header, with_steps_as_conditions(scan)
    verdicts = [verdict_on(index, one, header) for index, one in enumerate(scan.of_kind("signal"))]
    kept = [one for one, verdict in zip(scan.of_kind("signal"), verdicts, strict=True) if verdict.accepted]
    findings = [*scan.findings, *left_out(verdicts)]
    for kind in ("reference", "noise"):
        ones = scan.of_kind(kind)
        sound = [one for one in ones if not _fault(one, header)]
        sound = [one for one in sound if kind == "noise" or one.samples.shape == sound[0].samples.shape]
        kept += sound
        if len(sound) < len(ones):
            findings.append(
                remark(
                    "left-out", f"{len(ones) - len(sound)} of {len(ones)} {kind} transients cannot be used"
                )
            )
    return Scan(header, tuple(kept), tuple(findings)), verdicts


def verdict_on(index: int, transient: Transient, header: ScanHeader) -> Verdict:
    return Verdict(index, _fault(transient, header), None, None, transient.condition, time_s=transient.time_s)


def _fault(transient: Transient, header: ScanHeader) -> str | None:
    """Zeros are none: they stand for voxels that were masked, and steps that were not sampled."""
    fault = fault_of(transient, header)
    return None if fault == DROPOUT else fault


def left_out(verdicts: Sequence[Verdict]) -> tuple[Finding, ...]:
    if not (rejected := [verdict for verdict in verdicts if not verdict.accepted]):
        return ()
    first = f"the first is number {rejected[0].index} ({rejected[0].reason})"
    return (doubt("unreadable", f"{len(rejected)} of {len(verdicts)} transients cannot be used; {first}"),)
