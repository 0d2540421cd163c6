"""A scan's measures in words, for its report and the monitor."""

from mrsistream.assess.assessor import AssessedResult
from mrsistream.averaging.results import Result

Measure = tuple[str, str | None, str]
"""Label, value and note."""


def scan_measures(result: Result) -> list[Measure]:
    accepted, count = sum(verdict.accepted for verdict in result.verdicts), len(result.verdicts)
    measures: list[Measure] = []
    if (accepted, count) != (1, 1):
        measures.append(("Accepted", f"{accepted} of {count}", "transients"))
    peak, water = (result.finished.peak, result.finished.water) if result.finished else (None, None)
    if peak is None:
        measures += [("SNR", None, ""), ("Linewidth", None, "")]
    else:
        snr = None if peak.snr is None else f"{peak.snr:.{int(peak.snr < 100)}f}"
        measures.append(("SNR", snr, f"{peak.name or 'line'} at {peak.ppm:.2f} ppm"))
        measures.append(_width("Linewidth", peak.linewidth_hz, peak.linewidth_ppm))
    if water and not (peak and peak.name == "water"):
        measures.append(_width("Water linewidth", water.linewidth_hz, water.linewidth_ppm))
    if water and water.suppression_factor:
        factor = f"{water.suppression_factor:.0f} times"
        measures.append(("Suppression", f"{water.suppression_percent:.2f}%", factor))
    elif water and water.suppression_factor_at_least:
        measures.append(("Suppression", f"≥ {water.suppression_factor_at_least:.0f}", "times"))
    return measures


def single_checks(result: AssessedResult) -> list[str]:
    """They are no verdicts: the assessment has weighed them with all else."""
    score, words = result.score, []
    if score.probability is not None:
        note = score.remark or "trained on simulations"
        words.append(f"Quality score: {score.probability:.2f} of 1 ({note}).")
    if result.reliability:
        outcome = "no more" if result.reliability.reliable else "more"
        words.append(f"Reliability: by skewness and kurtosis, the transients vary by {outcome} than noise.")
    return words


def _width(label: str, width_hz: float | None, width_ppm: float | None) -> Measure:
    return (label, None, "") if width_hz is None else (label, f"{width_hz:.1f} Hz", f"{width_ppm:.3f} ppm")
