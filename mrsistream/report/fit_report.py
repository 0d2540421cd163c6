"""A fit as a self-contained HTML page."""

from typing import Any

from mrsistream.fit.quantify import POOR_FIT_QUALITY, Quantified
from mrsistream.report.fit_figure import fit_figure
from mrsistream.report.fit_table import fit_table, steps_table
from mrsistream.report.page import Banner, figure_html, render_page


def fit_report_html(quantified: Quantified, summary: dict[str, Any], title: str) -> str:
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
        _banner(quantified),
        measures=[*measures, ("Fit quality", f"{fit.fit_quality:.2f}", "1 is noise alone")],
        picture=figure_html(fit_figure(fit), "The spectrum with its fit, residual and components"),
        headings=headings,
        rows=rows,
        steps=steps_table(summary),
        subtitle=f"Scheme: {summary['scheme']['kind']}",
        assumptions=summary["assumptions"],
        warnings=summary["warnings"],
    )


def _banner(quantified: Quantified) -> Banner:
    fit = quantified.fit
    if not fit.converged:
        return Banner("stop", "The fit did not settle", ("Do not use these numbers.",))
    if not fit.detected("tCr"):
        return Banner("watch", "Creatine is not detected", ("There are no ratios.",))
    if fit.fit_quality > POOR_FIT_QUALITY:
        return Banner("watch", "The residual is more than noise", ("The true errors exceed those given.",))
    if doubts := tuple(map(str, quantified.model.basis.findings)):
        return Banner("watch", "The fit is close, but the basis set may not match", doubts)
    return Banner(
        "good", "The model describes the spectrum", ("The errors cover noise, not wrong assumptions.",)
    )
