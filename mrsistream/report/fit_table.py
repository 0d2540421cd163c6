"""The table of a fit, for the terminal and the report alike."""

from typing import Any

_NONE = "-"


def fit_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Headings and rows. The errors are in the unit of the column before them: mM, where that is known."""
    factor = summary["mm_per_amplitude"]
    headings = ["Name", "mM" if factor else "Amplitude", "CRLB", "Bootstrap", "ER-ARSOS", "CRLB %"]
    rows = []
    for name, entry in summary["metabolites"].items():
        values = [entry[key] for key in ("amplitude", "crlb", "bootstrap", "er_arsos")]
        cells = [_text(one and one * factor, ".2f") if factor else _text(one, ".3g") for one in values]
        percent = entry["crlb_percent"]
        cells.append(">999" if percent and percent > 999 else _text(percent, ".1f"))
        rows.append([name, *cells, _text(entry["ratio"], ".3f"), _text(entry["ratio_crlb"], ".3f")])
    return [*headings, "/tCr", "CRLB of /tCr"], rows


def _text(value: float | None, layout: str) -> str:
    return _NONE if value is None else format(value, layout)


def steps_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The main amplitudes at each step of a series."""
    names = [name for name in ("tNAA", "tCr", "tCho", "Glx", "mIns", "Lac") if name in summary["metabolites"]]
    rows = [
        [
            step["name"],
            *("{amplitude:.4g} ± {crlb:.2g}".format(**step["metabolites"][name]) for name in names),
            f"{step['fit_quality']:.2f}",
        ]
        for step in summary["steps"]
    ]
    return ["Step", *names, "Fit quality"], rows
