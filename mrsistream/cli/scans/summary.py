"""A result in words."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mrsistream.assess.assessment import Assessment
    from mrsistream.assess.quality_score import ScanScore
    from mrsistream.averaging.results import Result
    from mrsistream.averaging.schemes.series import Series
    from mrsistream.spectrum.quality import Peak, Water


def state_fields(assessment: "Assessment") -> dict[str, str | None]:
    """Rows for `print_fields`. Each fault's cause and advice are printed as a warning."""
    codes = ", ".join(dict.fromkeys(one.code for one in assessment.faults))
    return {
        "State": f"{assessment.state.upper()}: "
        + (f"{codes} (see the warnings)" if codes else "no fault is seen"),
        "Not checked": ", ".join(assessment.unchecked) or None,
    }


def result_fields(result: "Result") -> dict[str, str | None]:
    """Rows for `print_fields`."""
    from mrsistream.averaging.results import as_ranges, rejections

    accepted = [verdict for verdict in result.verdicts if verdict.accepted]
    rejected = [f"{as_ranges(which)} ({reason})" for reason, which in rejections(result.verdicts).items()]
    offsets_hz = [verdict.frequency_offset_hz or 0.0 for verdict in accepted]
    fields = {
        "Transients": f"{len(accepted)} of {len(result.verdicts)} accepted",
        "Rejected": "; ".join(rejected) or None,
        **dict(zip(("Before the move", "After the move"), map(str, result.parts), strict=False)),
        "Frequency": f"{min(offsets_hz):+.1f} to {max(offsets_hz):+.1f} Hz" if len(offsets_hz) > 1 else None,
        "Scheme": None if result.layout.scheme.kind == "repeats" else str(result.layout.scheme),
        "Measured on": result.condition,
        "Series": _series_text(result.series),
        "Water's series": _series_text(result.references.series if result.references else None),
    }
    if finished := result.finished:
        fields |= _peak_fields(finished.peak) if finished.peak else {}
        fields |= _water_fields(finished.water) if finished.water else {}
        if result.reliability:
            fields["Reliability"] = (
                "passed" if result.reliability.reliable else "failed: more than noise varies"
            )
    return fields


def _series_text(series: "Series | None") -> str | None:
    if series is None:
        return None
    sizes = ", ".join(f"{size:.4g}" for size in series.amplitudes[:12]) + ", ..." * (len(series.names) > 12)
    return f"{series.fit}, from the sizes {sizes}" if series.fit else f"the line's sizes are {sizes}"


def score_text(score: "ScanScore") -> str | None:
    if score.probability is None:
        return None
    return f"{score.probability:.2f} of 1" + (f" ({score.remark})" if score.remark else "")


def _width_text(width_hz: float | None, width_ppm: float | None) -> str:
    return "not measured" if width_hz is None else f"{width_hz:.1f} Hz ({width_ppm:.3f} ppm)"


def _peak_fields(peak: "Peak") -> dict[str, str | None]:
    return {
        "Peak": f"{peak.name or 'line'} at {peak.ppm:.2f} ppm (observed at {peak.observed_ppm:.2f})",
        "SNR": "not measured" if peak.snr is None else f"{peak.snr:.1f}",
        "Linewidth": _width_text(peak.linewidth_hz, peak.linewidth_ppm),
    }


def _water_fields(water: "Water") -> dict[str, str | None]:
    suppression = None
    if water.suppression_factor is not None:
        suppression = f"{water.suppression_factor:.0f} times ({water.suppression_percent:.2f}%)"
    elif water.suppression_factor_at_least is not None:
        suppression = f"at least {water.suppression_factor_at_least:.0f} times"
    return {
        "Water linewidth": _width_text(water.linewidth_hz, water.linewidth_ppm),
        "Suppression": suppression,
    }
