"""One scan's overview as a self-contained HTML page."""

from mrsistream.assess.assessor import AssessedResult
from mrsistream.averaging.results import as_ranges, rejections
from mrsistream.model.scan import ScanHeader
from mrsistream.report.page import assessment_banner, figure_html, render_page
from mrsistream.report.scan.figures import (
    differences_figure,
    heat_figure,
    parts_figure,
    spectra_figure,
    traces_figure,
)
from mrsistream.report.scan.line_figure import measured_figure
from mrsistream.report.scan.measures import scan_measures, single_checks
from mrsistream.report.scan.overview import build_overview
from mrsistream.report.scan.series_figure import curve_figure, series_figure


def scan_report_html(result: AssessedResult, title: str) -> str:
    overview, finished = build_overview(result), result.finished
    several = not overview.averaged
    figures = {
        "measured": finished and measured_figure(finished, result.condition, result.header),
        "differences": differences_figure(overview),
        "parts": parts_figure(overview),
        "spectra": spectra_figure(overview, differences=False),
        "series": result.series and series_figure(result, result.series),
        "water": (water := result.references and result.references.series) and curve_figure(water),
        "heat": heat_figure(overview.heat_maps, overview) if overview.heat_maps and several else None,
        "traces": traces_figure(overview) if several else None,
    }
    descriptions = {
        "measured": "The measured line with its baseline and half height, and the bands of noise",
        "differences": "The differences of the conditions",
        "parts": "The spectra before and after the move",
        "spectra": "The averaged spectra",
        "series": "The steps of the series, and the size of the line along it",
        "water": "The size of the water reference along its series",
        "heat": "Heat maps of all transients, before and after alignment",
        "traces": "Each transient's values, and the growth of the SNR",
    }
    return render_page(
        "scan.html",
        title,
        assessment_banner(result.assessment),
        subtitle=f"{_describe(result.header)} · {overview.scheme}",
        measures=scan_measures(result),
        figures={
            name: figure and figure_html(figure, descriptions[name]) for name, figure in figures.items()
        },
        overview=overview,
        condition=result.condition,
        several=several,
        rejections=[
            (why, len(which), as_ranges(which)) for why, which in rejections(result.verdicts).items()
        ],
        remarks=[*result.assessment.remarks, *single_checks(result)],
        steps=result.steps,
    )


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
