"""One scan's overview as a self-contained HTML page."""

from mrsistream.assess.assessor import AssessedResult
from mrsistream.assess.quality_score import ScanScore
from mrsistream.averaging.results import Result, as_ranges, rejections
from mrsistream.model.scan import ScanHeader
from mrsistream.report.page import Banner, figure_html, render_page
from mrsistream.report.scan.figures import heat_figure, spectra_figure, traces_figure
from mrsistream.report.scan.line_figure import measured_figure
from mrsistream.report.scan.overview import build_overview
from mrsistream.report.scan.series_figure import curve_figure, series_figure

_Measure = tuple[str, str | None, str]  # label, value, note


def scan_report_html(result: AssessedResult, title: str) -> str:
    overview, finished, score = build_overview(result), result.finished, result.score
    several = len(result.verdicts) > 1
    figures = {
        "measured": finished and measured_figure(finished, result.condition, result.header),
        "spectra": spectra_figure(overview),
        "series": result.series and series_figure(result, result.series),
        "water": (water := result.references and result.references.series) and curve_figure(water),
        "heat": heat_figure(overview.heat_maps, overview) if overview.heat_maps and several else None,
        "traces": traces_figure(overview) if several else None,
    }
    descriptions = {
        "measured": "The measured line with its baseline and half height, and the bands of noise",
        "spectra": "The averaged spectra",
        "series": "The steps of the series, and the size of the line along it",
        "water": "The size of the water reference along its series",
        "heat": "Heat maps of all transients, before and after alignment",
        "traces": "Each transient's values, and the growth of the SNR",
    }
    return render_page(
        "scan.html",
        title,
        _banner(result, score),
        subtitle=f"{_describe(result.header)} · {overview.scheme}",
        measures=_measures(result, score),
        figures={
            name: figure and figure_html(figure, descriptions[name]) for name, figure in figures.items()
        },
        overview=overview,
        condition=result.condition,
        several=several,
        rejections=[
            (why, len(which), as_ranges(which)) for why, which in rejections(result.verdicts).items()
        ],
        warnings=result.warnings,
        steps=result.steps,
    )


def _banner(result: Result, score: ScanScore) -> Banner:
    quality = result.finished and result.finished.quality
    if not quality:
        cause = "No transient was accepted." if result.verdicts else "The scan holds no transients."
        return Banner("stop", "Nothing to measure", (cause,))
    reasons = [f"{reason[0].upper()}{reason[1:]}." for reason in quality.reasons]
    doubts = []
    accepted = sum(verdict.accepted for verdict in result.verdicts)
    if accepted <= len(result.verdicts) / 2:
        doubts.append(f"Only {accepted} of {len(result.verdicts)} transients were accepted.")
    if result.reliability and not result.reliability.reliable:
        doubts.append("The accepted transients vary by more than noise.")
    if score.poor:
        doubts.append(f"The quality score is low{f' ({score.remark})' if score.remark else ''}.")
    unjudged = [f"Not judged: {', '.join(quality.not_judged)}."] if quality.not_judged else []
    if quality.verdict == "rejected":
        return Banner("stop", "Fails the in vivo criteria", (*reasons, *doubts, *unjudged))
    if quality.verdict == "unknown":
        return Banner("watch", "Cannot be judged", (*reasons, *doubts))
    if doubts:
        return Banner("watch", "Meets the in vivo criteria, with doubts", (*doubts, *unjudged))
    return Banner("good", "Meets the in vivo criteria", tuple(unjudged))


def _describe(header: ScanHeader) -> str:
    parts = (
        " ".join(filter(None, (header.manufacturer, header.scanner_model))),
        header.sequence,
        f"{header.nucleus} at {header.f0_mhz:.1f} MHz",
        header.te_ms and f"TE {header.te_ms:g} ms",
        header.tr_ms and f"TR {header.tr_ms:g} ms",
        header.voxel_mm and " \N{MULTIPLICATION SIGN} ".join(f"{mm:.0f}" for mm in header.voxel_mm) + " mm",
        f"{header.points} points",
        header.coils > 1 and f"{header.coils} coils",
    )
    return " · ".join(str(part) for part in parts if part)


def _measures(result: Result, score: ScanScore) -> list[_Measure]:
    accepted = sum(verdict.accepted for verdict in result.verdicts)
    measures: list[_Measure] = [("Accepted", f"{accepted} of {len(result.verdicts)}", "transients")]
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
    if result.reliability:
        outcome = "Passed" if result.reliability.reliable else "Failed"
        measures.append(("Reliability", outcome, "skewness and kurtosis"))
    if score.probability is not None:
        measures.append(
            ("Quality score", f"{score.probability:.2f}", score.remark or "of 1; trained on simulations")
        )
    return measures


def _width(label: str, width_hz: float | None, width_ppm: float | None) -> _Measure:
    return (label, None, "") if width_hz is None else (label, f"{width_hz:.1f} Hz", f"{width_ppm:.3f} ppm")
