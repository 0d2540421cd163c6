"""Run a protocol: match the scans to its steps, analyse them, measure and judge."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from mrsistream._version import __version__
from mrsistream.assess.assessor import assess_scan
from mrsistream.assess.conclusion import course_findings, criteria_findings
from mrsistream.averaging.results import Result
from mrsistream.model.errors import naming
from mrsistream.model.finding import Finding, about, advised, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.reconstruct import reconstruct
from mrsistream.physics.pulses.pulse import PROTON_MHZ_PER_T
from mrsistream.qa.candidates import Candidate
from mrsistream.qa.causes import likely_causes
from mrsistream.qa.headers import localised_voxel_mm, position_mm
from mrsistream.qa.inputs import Input
from mrsistream.qa.limits import limits_at, source_of, status_of, verdict_of
from mrsistream.qa.matching import match_steps
from mrsistream.qa.measures import MEASURES
from mrsistream.qa.measures.base import Analysed, Map, Measured, NotMeasuredError
from mrsistream.qa.measures.grid import Gridded
from mrsistream.qa.protocol import CheckSpec, Protocol, Step
from mrsistream.qa.record import Check, ExtraFile, Run, ScanRecord
from mrsistream.qa.wording import NO_REFERENCE
from mrsistream.scanner.truth import TRUTH_KEY
from mrsistream.spectrum.options import Options

# What `process` says of choices that no QA measure depends on, or that a check's own note covers.
_ROUTINE = {"single-transient", "untested-reliability", "eddy-left-out", "not-referenced", "no-line"}
# A phantom may hold oil on purpose, and the quality score knows only brains.
_IN_VIVO = {"lipid", "score", "no-score", "unfamiliar"}
_HARDWARE = {"clipping", "coil", "interference", "spike", "ghost"}
_NO_GAIN = remark(
    "no-gain", "The files give no receiver gain: scans are compared as if it was never changed."
)


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run
    results: Mapping[str, Result]
    """By the `file` of each of the run's single-voxel scans."""
    maps: tuple[Map, ...] = ()
    findings: tuple[Finding, ...] = ()
    """The run's warnings, with their codes."""

    @property
    def hardware_faults(self) -> list[Finding]:
        """A run with any does not pass."""
        return _hardware_faults(self.findings)

    def noting(self, run: Run, findings: Sequence[Finding]) -> "Outcome":
        """With a later form of the run, and more findings."""
        known = tuple(dict.fromkeys(advised((*self.findings, *findings))))
        return replace(self, run=run.model_copy(update={"warnings": tuple(map(str, known))}), findings=known)


def run_protocol(
    protocol: Protocol, inputs: Iterable[Input | ExtraFile], progress: Callable[[str], object] | None = None
) -> Outcome:
    """`progress` is called with the name of each scan as its analysis starts."""
    matching = match_steps(protocol, inputs)
    steps: dict[str, list[Analysed | Gridded]] = {step.name: [] for step in protocol.steps}
    records, findings = [], list(matching.findings)
    for step in protocol.steps:
        for candidate in matching.steps[step.name]:
            name = candidate.input.name
            if progress:
                progress(name)
            steps[step.name].append(one := _analyse(candidate, step))
            records.append(_describe(one, candidate, step.name))
            findings += about(name, _doubts(one, step, protocol))

    scans = [one for taken in steps.values() for one in taken]
    field_t = records[0].field_t if records else None
    measured = [_measure(spec, steps) for spec in protocol.checks]
    referenced = {
        name for name, taken in matching.steps.items() if any(c.input.names_reference for c in taken)
    }
    checks = tuple(
        _judge(spec, found, field_t, referenced=not referenced.isdisjoint(spec.steps))
        for spec, found in zip(protocol.checks, measured, strict=True)
    )
    for found in measured:
        records = [record.model_copy(update=found.facts.get(record.file)) for record in records]
        findings += found.findings
    verdict = verdict_of(checks)
    run = Run(
        protocol=protocol.name,
        description=protocol.description,
        verdict="warning" if verdict == "pass" and _hardware_faults(findings) else verdict,
        scanner=_scanner(scans[0].header) if scans else "unknown",
        coil=next((one.header.receive_coil for one in scans if one.header.receive_coil), "unknown"),
        field_t=field_t,
        date=datetime.now().astimezone(),
        software_version=__version__,
        virtual=any(TRUTH_KEY in one.header.extra for one in scans),
        checks=checks,
        scans=tuple(records),
        curves=tuple({curve.name: curve for found in measured for curve in found.curves}.values()),
        missing_steps=tuple(name for name, taken in steps.items() if not taken),
        extra_files=tuple(matching.extras),
    )
    run = run.model_copy(update={"likely_causes": tuple(likely_causes(run))})
    results = {one.name: one.result for one in scans if isinstance(one, Analysed)}
    maps = tuple(picture for found in measured for picture in found.maps)
    return Outcome(run, results, maps).noting(run, findings)


def _analyse(candidate: Candidate, step: Step) -> Analysed | Gridded:
    name, scan = candidate.input.name, candidate.input.scan
    if not scan.header.grid:
        return Analysed(name, scan, assess_scan(scan, Options(peak=step.peak)))
    with naming(name):
        return Gridded(name, scan, reconstruct(scan), step.sampling, step.k_filter)


def _doubts(one: Analysed | Gridded, step: Step, protocol: Protocol) -> list[Finding]:
    """Those of the scan's warnings that bear on its step's checks."""
    if isinstance(one, Gridded):
        return list(one.image.findings)
    finished = one.result.finished
    raw = all(MEASURES[spec.measure].of_raw_average for spec in protocol.checks if step.name in spec.steps)
    # The protocol's limits stand in for the in vivo criteria, and for what is made of the scan's course.
    idle = (*criteria_findings(one.result), *course_findings(one.result))
    idle += finished.findings if finished and raw else ()
    said = {found.message for found in idle}
    hardware = _hardware_faults(one.result.findings)
    return [
        found
        for found in one.result.findings
        if found in hardware or (found.code not in _ROUTINE | _IN_VIVO and found.message not in said)
    ]


def _hardware_faults(findings: Iterable[Finding]) -> list[Finding]:
    return [one for one in findings if one.code in _HARDWARE and one.state != "good"]


def _measure(spec: CheckSpec, steps: Mapping[str, Sequence[Analysed | Gridded]]) -> Measured:
    if missing := [name for name in spec.steps if not steps[name]]:
        return Measured(None, note=f"no scan matches step {' or '.join(missing)}")
    measure = MEASURES[spec.measure]
    compared = [one for name in spec.steps for one in steps[name]] if measure.compares_scans else []
    gainless = [one.name for one in compared if one.header.receiver_gain is None]
    if 0 < len(gainless) < len(compared):
        return Measured(None, note=f"{gainless[0]} gives no receiver gain, but other scans do")
    try:
        found = measure.function(
            *(steps[name] for name in spec.steps), **measure.arguments(len(spec.steps), spec.parameters)
        )
    except NotMeasuredError as error:
        return Measured(None, note=str(error))
    if found.value is not None and not math.isfinite(found.value):
        return Measured(None, note="the scans give no finite value")
    if gainless:
        found = replace(found, findings=(*found.findings, _NO_GAIN))
    return found if math.isfinite(found.uncertainty or 0) else replace(found, uncertainty=None)


def _judge(spec: CheckSpec, found: Measured, field_t: float | None, *, referenced: bool) -> Check:
    """A check is not excused for want of a water reference if its scan is `referenced`: it had one."""
    limits = limits_at(spec, field_t)
    return Check(
        name=spec.name,
        label=spec.label or spec.name,
        measure=spec.measure,
        value=found.value,
        unit=MEASURES[spec.measure].unit,
        uncertainty=found.uncertainty,
        status=status_of(found.value, limits),
        limits=limits,
        source=source_of(limits),
        step=spec.steps[0],
        note=found.note,
        optional=spec.optional and not (referenced and found.note == NO_REFERENCE),
    )


def _field_t(header: ScanHeader) -> float | None:
    return header.f0_mhz / PROTON_MHZ_PER_T if header.nucleus == "1H" else None


def _scanner(header: ScanHeader) -> str:
    """The same for every format in which a scanner saves its data."""
    maker, field_t = header.manufacturer or "", _field_t(header)
    words: Sequence[object] = (
        maker.title() if maker.isupper() and len(maker) > 3 else maker,
        header.scanner_model,
        field_t and f"{field_t:.1f} T",
    )
    return " ".join(map(str, filter(None, words))) or "unknown"


def _describe(one: Analysed | Gridded, candidate: Candidate, step: str) -> ScanRecord:
    header = one.header
    if isinstance(one, Analysed):
        peak = one.result.finished.peak if one.result.finished else None
        accepted = [verdict.accepted for verdict in one.result.verdicts]
    else:
        peak, accepted = None, [True] * len(one.scan.of_kind("signal"))
    software = header.extra.get("SoftwareVersions")
    return ScanRecord(
        **header.model_dump(include=ScanRecord.model_fields.keys() - {"water_suppressed"}),
        file=one.name,
        step=step,
        checksum=candidate.input.checksum,
        reference_file=candidate.input.reference_file,
        reference_checksum=candidate.input.reference_checksum,
        voxel_mm=localised_voxel_mm(header),
        position_mm=position_mm(header) if localised_voxel_mm(header) else None,
        snr=peak.snr if peak else None,
        linewidth_hz=peak.linewidth_hz if peak else None,
        peak=peak.name if peak else None,
        scanner_software=str(software) if software else None,
        field_t=_field_t(header),
        bandwidth_hz=1 / header.dwell_s,
        transients=len(accepted),
        accepted=sum(accepted),
        reference_transients=len(one.scan.of_kind("reference")),
        water_suppressed=candidate.suppressed,
    )
