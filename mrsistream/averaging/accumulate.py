"""From aligned and judged transients to averages and a result."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids
from mrsistream.averaging.outliers import DROPOUT
from mrsistream.averaging.parts import Part
from mrsistream.averaging.references import Reference
from mrsistream.averaging.results import NOT_ALIGNED, Averages, Result, Verdict, rejections
from mrsistream.averaging.schemes.declared import CYCLES_COMBINED, header_at
from mrsistream.averaging.schemes.layout import Layout
from mrsistream.averaging.schemes.links import Links
from mrsistream.averaging.schemes.series import Series, measure_series
from mrsistream.averaging.schemes.shots import Shot
from mrsistream.dsp.arsos import arsos_average
from mrsistream.dsp.reliability import Reliability, assess_reliability
from mrsistream.dsp.water import DIFFUSION
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, doubt, fault, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.model.settings import ISIS
from mrsistream.spectrum.finishing import Finished, finish
from mrsistream.spectrum.options import Options

_INVERTED = doubt(
    "series", "The series ends before the lines have recovered, so the measured step is an inverted one."
)


def to_verdict(row: Row, links: Links) -> Verdict:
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


def waiting_verdict(shot: Shot, reason: str | None) -> Verdict:
    """On a shot whose cycle is not whole."""
    return Verdict(shot.index, reason, None, None, shot.condition, time_s=shot.time_s)


def all_verdicts(rows: Sequence[Row], links: Links, rowless: Sequence[Verdict]) -> tuple[Verdict, ...]:
    """In order. The shots of a cycle share its verdict."""
    verdicts = list(rowless)
    for row in rows:
        verdict = to_verdict(row, links)
        verdicts += [
            verdict if index == row.index else replace(verdict, index=index) for index, _ in row.shots
        ]
    return tuple(sorted(verdicts, key=lambda verdict: verdict.index))


def build_result(
    header: ScanHeader,
    options: Options,
    *,
    rows: Sequence[Row],
    verdicts: tuple[Verdict, ...],
    layout: Layout,
    target: Target | None,
    reference: Reference | None,
    parts: Sequence[Part],
    coil_step: str | None,
    findings: Sequence[Finding],
) -> Result:
    names, condition = dict.fromkeys(row.condition for row in accepted(rows)), layout.measured
    groups = {name: [row for row in rows if row.condition == name] for name in names}
    combined = {index: row.fid for row in rows for index, _ in row.shots}
    if target is None or condition not in groups:
        reasons = "; ".join(list(rejections(verdicts))[:3]) or "no cycle is whole yet"
        cause = f"No transient was accepted ({reasons})" if verdicts else "The scan holds no transients"
        nothing = fault("no-average", f"{cause}: nothing was measured.")
        return Result(
            header, verdicts, {}, None, None, None, (), (*findings, nothing), combined, layout=layout
        )

    averages = {name: _average(group, header, options) for name, group in groups.items()}
    chosen = {name: getattr(average, options.average) for name, average in averages.items()}
    if (
        options.average == "plain" and layout.scheme.kind != "series"
    ):  # edit conditions may be stored half a turn apart
        chosen = {
            name: fid * np.exp(1j * np.angle(_mean_phasor(groups[name]))) for name, fid in chosen.items()
        }
    # What the transients have shown of the suppression, which their mean alone cannot.
    suppressed = header.water_suppressed is None and target.band.water_hz is not None and len(rows) > 1
    known = header.model_copy(update={"water_suppressed": True}) if suppressed else header
    settings = layout.steps[condition][1]
    water = reference.step_for(header_at(header, settings), settings)[1] if reference else None
    if DIFFUSION in settings:
        known = header.model_copy(update={"extra": {**header.extra, DIFFUSION: settings[DIFFUSION]}})
    finished = finish(chosen, condition, water, known, options)
    reliability = _reliability(averages[condition].aligned, target, header)
    series = _series(finished, layout, header)
    if series and series.inverted:
        turned = None if finished.correction is None else -finished.correction
        finished = replace(
            finished, fids={name: -fid for name, fid in finished.fids.items()}, correction=turned
        )
        findings = (*findings, _INVERTED)
    notes = [*_notes(groups[condition], target, reliability), *(reference.findings if reference else ())]
    return Result(
        header,
        verdicts,
        averages,
        condition,
        finished,
        reliability,
        steps=(*_steps(verdicts, target, coil_step, options, rows[0]), *finished.steps),
        findings=(*findings, *notes, *finished.findings, *(series.findings if series else ())),
        combined=combined,
        reference=water,
        layout=layout,
        series=series,
        parts=tuple(
            one.finished_as(finish({None: one.fid}, None, water, known, options), None) for one in parts
        ),
        references=reference,
    )


def _series(finished: Finished, layout: Layout, header: ScanHeader) -> Series | None:
    peak = finished.peak
    if layout.scheme.kind != "series" or peak is None or not peak.linewidth_hz:
        return None
    steps = {name: (layout.steps[name][1], fid) for name, fid in finished.fids.items()}
    varies = tuple(key for key in layout.scheme.varies if key != ISIS)
    return measure_series(steps, layout.measured, varies, (peak.ppm, peak.linewidth_hz), header)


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
    if len(good) <= len(rows) / 2 and len(rows) > 2:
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
    verdicts: Sequence[Verdict], target: Target, coil_step: str | None, options: Options, first: Row
) -> list[tuple[str, str]]:
    steps = [("RF coil combination", coil_step)] if coil_step else []
    if len(first.shots) > 1:
        signs = " ".join("+" if weight > 0 else "-" for _, weight in first.shots)
        steps.append(
            (
                "Subtraction / Addition of sub-spectra",
                f"{CYCLES_COMBINED}, with the signs {signs}",
            )
        )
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
