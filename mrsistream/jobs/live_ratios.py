"""The fit of a running average, and how its ratios have settled."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrsistream.assess.assessment import Assessment
from mrsistream.averaging.results import Result
from mrsistream.fit.quantify import quantify
from mrsistream.fit.resampling import Scatter, measure_scatter
from mrsistream.fit.result import Fit
from mrsistream.model.finding import sentences, without_flags

_SHOWN = ("tNAA", "tCho", "mIns", "Glx")
_FIRST_COUNT, _MOST_POINTS = 4, 128


def fitted_ratios(result: Result, of_scan: Assessment | None = None) -> dict[str, Any]:
    """Plain JSON values, with the keys of docs/reference/monitor.md."""
    quantified = quantify(
        replace(result, reference=None, references=None)
    )  # no concentrations, so no notes on them
    fit, scatter = quantified.fit, measure_scatter(quantified.model, quantified.fit, result)
    summary = quantified.summary(scatter.amplitude_errors(fit) if scatter else None)
    for name, entry in summary["metabolites"].items():
        errors = scatter.ratio_errors(fit, name) if scatter else None
        entry["ratio_bootstrap"], entry["ratio_er_arsos"] = errors or (None, None)
        del entry["concentration_mm"], entry["concentration_crlb_mm"]
    findings = [one for one in quantified.findings if one.code != "no-concentrations"]
    return {
        "accepted": len(result.averages[result.condition].aligned),
        "condition": result.condition,
        **{key: summary[key] for key in ("metabolites", "fit_quality", "converged")},
        "assumptions": [without_flags(text) for text in quantified.assumptions],
        "settling": _settling(fit, scatter) if scatter and fit.detected("tCr") else None,
        "assessment": (of_scan or Assessment()).adding(findings).advised().as_json(),
        "warnings": sentences(findings),
    }


def _settling(fit: Fit, scatter: Scatter) -> dict[str, Any]:
    """From linear refits of the first n transients, which need no memory and follow revised verdicts."""
    total = len(scatter.singles)
    counts = np.unique(np.linspace(_FIRST_COUNT, total, _MOST_POINTS).round().astype(int))
    amplitudes = fit.amplitudes + scatter.singles.cumsum(axis=0)[counts - 1] / counts[:, None]
    creatine = amplitudes @ fit.weights("tCr")
    detected = creatine > 2 * fit.crlb("tCr") * np.sqrt(total / counts)
    ratios = {
        name: (amplitudes[detected] @ fit.weights(name) / creatine[detected]).tolist()
        for name in _SHOWN
        if name in fit.reported
    }
    return {"accepted": counts[detected].tolist(), "ratios": ratios}
