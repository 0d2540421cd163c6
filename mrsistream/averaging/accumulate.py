"""From aligned and judged transients to averages and a result."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids
from mrsistream.averaging.outliers import DROPOUT
from mrsistream.averaging.results import NOT_ALIGNED, Averages, Result, Verdict, rejections
from mrsistream.dsp.arsos import arsos_average
from mrsistream.dsp.reliability import Reliability, assess_reliability
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, doubt, fault, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options


def to_verdict(row: Row, links: Mapping[str | None, tuple[float, float]]) -> Verdict:
    """`links` lays each condition on the measured one: (frequency in Hz, phase in radians)."""
    if row.reason == DROPOUT:
        return Verdict(
            row.index, row.reason, None, None, row.condition, None, row.relative_height, None, row.time_s
        )
    frequency_hz, phase_rad = links.get(row.condition, (0.0, 0.0))
    phase_deg = math.degrees(math.remainder(row.phase_rad + phase_rad, math.tau))
    return Verdict(
        row.index,
        row.reason,
        row.frequency_hz + frequency_hz,
        phase_deg,
        row.condition,
        row.linewidth_hz,
        row.relative_height,
        row.residual_water,
        row.time_s,
        row.linewidth_sd_hz,
    )


def build_result(
    header: ScanHeader,
    options: Options,
    *,
    rows: Sequence[Row],
    verdicts: tuple[Verdict, ...],
    condition: str | None,
    target: Target | None,
    reference: ComplexArray | None,
    coil_step: str | None,
    findings: Sequence[Finding],
) -> Result:
    names = dict.fromkeys(row.condition for row in accepted(rows))
    groups = {name: [row for row in rows if row.condition == name] for name in names}
    combined = {row.index: row.fid for row in rows}
    if target is None or condition not in groups:
        reasons = "; ".join(list(rejections(verdicts))[:3])
        cause = f"No transient was accepted ({reasons})" if verdicts else "The scan holds no transients"
        return Result(
            header,
            verdicts,
            {},
            None,
            None,
            None,
            (),
            (*findings, fault("no-average", f"{cause}: nothing was measured.")),
            combined,
        )

    averages = {name: _average(group, header, options) for name, group in groups.items()}
    chosen = {name: getattr(average, options.average) for name, average in averages.items()}
    if options.average == "plain":  # edit conditions may be stored half a turn apart
        chosen = {
            name: fid * np.exp(1j * np.angle(_mean_phasor(groups[name]))) for name, fid in chosen.items()
        }
    # What the transients have shown of the suppression, which their mean alone cannot.
    suppressed = header.water_suppressed is None and target.band.water_hz is not None and len(rows) > 1
    known = header.model_copy(update={"water_suppressed": True}) if suppressed else header
    finished = finish(chosen, condition, reference, known, options)
    reliability = _reliability(averages[condition].aligned, target, header)
    notes = _notes(groups[condition], target, reliability)
    return Result(
        header,
        verdicts,
        averages,
        condition,
        finished,
        reliability,
        steps=(*_steps(verdicts, target, coil_step, options), *finished.steps),
        findings=(*findings, *notes, *finished.findings),
        combined=combined,
        reference=reference,
    )


def _average(rows: Sequence[Row], header: ScanHeader, options: Options) -> Averages:
    aligned = aligned_fids(rows, header.dwell_s)
    good = aligned[[row.reason is None for row in rows]]
    # Each step of a phase cycle weighs the same however many of it are left, or the cycle would not cancel.
    steps = [row.phase_step for row in accepted(rows)]
    counts = Counter(steps)
    return Averages(
        plain=np.mean([row.fid for row in rows], axis=0, dtype=complex),
        screened=np.average(good, axis=0, weights=[1 / counts[step] for step in steps]),
        arsos=arsos_average(aligned[[row.reason != DROPOUT for row in rows]], options.arsos_domain),
        aligned=good,
    )


def _mean_phasor(rows: Sequence[Row]) -> complex:
    return complex(np.mean([np.exp(1j * row.phase_rad) for row in accepted(rows)]))


def _reliability(aligned: ComplexArray, target: Target, header: ScanHeader) -> Reliability | None:
    frequency_hz = np.fft.fftshift(np.fft.fftfreq(header.points, header.dwell_s))
    water_free = target.band.fids(target.band.spectra(aligned))
    return assess_reliability(water_free, header, target.band.usable(frequency_hz))


def _notes(rows: Sequence[Row], target: Target, reliability: Reliability | None) -> list[Finding]:
    notes = []
    good = accepted(rows)
    if len(rows) == 1:
        notes.append(
            remark(
                "single-transient",
                "There is one transient only, so it was not aligned, screened or tested for reliability.",
            )
        )
    elif target.template is None:
        notes.append(NOT_ALIGNED)
    if reliability is None and len(rows) > 1:
        notes.append(
            remark(
                "untested-reliability",
                "Reliability was not tested: too few transients, or too little signal.",
            )
        )
    if len(good) <= len(rows) / 2:
        notes.append(
            doubt(
                "rejected",
                f"Only {len(good)} of {len(rows)} transients were accepted, and they may not be the good "
                f"ones.",
            )
        )
    if abs(_mean_phasor(rows)) < 0.5:
        notes.append(
            remark("phases", "The transients' phases differ so much that their plain average cancels.")
        )
    if lost := {row.phase_step for row in rows} - {row.phase_step for row in good}:
        notes.append(
            doubt(
                "phase-cycle",
                f"No transient is left of {len(lost)} step(s) of the phase cycle, so it is incomplete.",
            )
        )
    return notes


def _steps(
    verdicts: Sequence[Verdict], target: Target, coil_step: str | None, options: Options
) -> list[tuple[str, str]]:
    steps = [("RF coil combination", coil_step)] if coil_step else []
    if len(verdicts) == 1:
        return steps
    if options.average == "plain":
        return [*steps, ("Signal averaging", "mean of every readable transient, as it came")]
    if target.template is not None:
        matched_on = "the whole spectrum" if target.band.water_hz is None else "the metabolites"
        steps.append(("Frequency and phase correction", f"matched filter on {matched_on}"))
    if options.average == "arsos":
        return [*steps, ("Signal averaging", f"ARSOS filter in the {options.arsos_domain} domain")]
    rejected = [f"{verdict.index} ({verdict.reason})" for verdict in verdicts if not verdict.accepted]
    return [
        *steps,
        ("Outlier removal", f"rejected: {', '.join(rejected) or 'none'}"),
        ("Signal averaging", f"mean of {len(verdicts) - len(rejected)} of {len(verdicts)} transients"),
    ]
