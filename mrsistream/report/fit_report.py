"""A fit as a self-contained HTML page."""

from typing import Any

from mrsistream.assess.assessment import Assessment
from mrsistream.fit.quantify import Quantified
from mrsistream.report.fit_figure import fit_figure
from mrsistream.report.fit_table import fit_table, steps_table
from mrsistream.report.page import assessment_banner, figure_html, render_page


def fit_report_html(
    quantified: Quantified, assessment: Assessment, summary: dict[str, Any], title: str
) -> str:
    fit = quantified.fit
    headings, rows = fit_table(summary)
    ratios = {name: fit.ratio(name) for name in ("tNAA", "tCho", "mIns", "Glx") if name in fit.reported}
    measures = [
        (f"{name}/tCr", ratio and f"{ratio[0]:.2f}", ratio and f"± {ratio[1]:.2f} (CRLB)")
        for name, ratio in ratios.items()
    ]
    return render_page(
        "fit.html",
        title,
        assessment_banner(assessment),
        measures=[*measures, ("Fit quality", f"{fit.fit_quality:.2f}", "1 is noise alone")],
        picture=figure_html(fit_figure(fit), "The spectrum with its fit, residual and components"),
        headings=headings,
        rows=rows,
        steps=steps_table(summary),
        subtitle=f"Scheme: {summary['scheme']['kind']}",
        assumptions=summary["assumptions"],
        remarks=assessment.remarks,
    )
