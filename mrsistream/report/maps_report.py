"""A grid's maps as a self-contained HTML page."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from mrsistream.assess.assessment import Assessment
from mrsistream.mrsi.maps import RATIOS, Maps
from mrsistream.mrsi.measures import WIDEST_PPM
from mrsistream.report.fit_figure import fit_figure
from mrsistream.report.map_figure import Panel, map_figure
from mrsistream.report.page import Banner, figure_html, render_page

_MAIN, _OTHERS = ("tNAA", "tCr", "tCho"), ("Glx", "mIns", "Lac")
_WORST_ERROR_PERCENT = 50.0


def maps_report_html(maps: Maps, title: str, assumptions: Sequence[str], assessment: Assessment) -> str:
    values, header, good = maps.values, maps.header, maps.good

    def picture(panels: list[Panel], description: str) -> Markup | None:
        return figure_html(map_figure(panels, maps.signal, header), description) if panels else None

    def error(name: str) -> Panel:
        percent = 100 * values[f"{name}_crlb"] / np.maximum(values[name], values[f"{name}_crlb"])
        return Panel(name, np.where(good, percent, np.nan), (0, _WORST_ERROR_PERCENT), "plasma")

    def tile(label: str, name: str, style: str) -> tuple[str, str | None, str]:
        median = maps.median(name) if name in values else None
        return label, None if median is None else style.format(median), "median"

    names, ratios = _shown(maps)
    b0_hz = values["b0"][good if good.any() else maps.signal]
    centre_hz = float(np.median(b0_hz))
    reach_hz = max(float(np.quantile(np.abs(b0_hz - centre_hz), 0.98)), 1.0)
    quality = [
        Panel("SNR", values["snr"]),
        Panel("Linewidth, Hz", values["linewidth"], (0, 1.2 * WIDEST_PPM * header.f0_mhz), "plasma"),
        Panel("B0, Hz", values["b0"], (centre_hz - reach_hz, centre_hz + reach_hz), "Spectral_r"),
        Panel("Quality", values["quality"], (0, 1)),
        Panel("Fit quality", values["fit_quality"], (0, 3), "plasma"),
    ]
    profiles = [Panel(name, values[key]) for name in _MAIN if (key := f"{name}_profile") in values]
    voxels = f" of {' x '.join(f'{side:.3g}' for side in header.voxel_mm)} mm" if header.voxel_mm else ""
    return render_page(
        "maps.html",
        title,
        _banner(maps, assessment),
        subtitle=f"{' x '.join(map(str, good.shape))} voxels{voxels}, at {header.f0_mhz:.1f} MHz",
        measures=[
            ("Good voxels", str(good.sum()), f"of {maps.signal.sum()} with signal"),
            tile("SNR", "snr", "{:.0f}"),
            tile("Linewidth", "linewidth", "{:.1f} Hz"),
            tile("tNAA / tCr", "tNAA_over_tCr", "{:.2f}"),
            tile("tCho / tCr", "tCho_over_tCr", "{:.2f}"),
        ],
        metabolites=picture([_masked(maps, name) for name in names], "Maps of the metabolites"),
        ratios=picture([_masked(maps, name) for name in ratios], "Maps of ratios"),
        errors=picture([error(name) for name in names], "Maps of the errors"),
        quality=picture(quality, "Maps of SNR, linewidth, B0 and quality"),
        profiles=picture(profiles, "The phantom's selection profiles"),
        mean=figure_html(fit_figure(maps.mean), "The mean spectrum with its fit"),
        assumptions=assumptions,
        masked=[f"{why}: {at.sum()}" for why, at in maps.faults.items() if at.any()],
        remarks=[str(one) for one in assessment.remarks],
    )


def maps_figure(maps: Maps) -> Figure:
    names, ratios = _shown(maps)
    return map_figure([_masked(maps, name) for name in (*names[:3], *ratios)], maps.signal, maps.header)


def _shown(maps: Maps) -> tuple[list[str], list[str]]:
    """The metabolites and the ratios that are worth a map."""
    values, good = maps.values, maps.good
    known = [name for name in (*_MAIN, *_OTHERS) if name in values] or list(maps.mean.reported[:6])
    # A map of what is not there would be scaled up until its noise looked like anatomy.
    names = [
        name for name in known if name in _MAIN or (values[name] > 4 * values[f"{name}_crlb"])[good].any()
    ]
    ratios = [name for name in (f"{above}_over_{below}" for above, below in RATIOS) if name in values]
    return names, ratios


def _masked(maps: Maps, name: str) -> Panel:
    return Panel(name.replace("_over_", " / "), np.where(maps.good, maps.values[name], np.nan))


def _banner(maps: Maps, assessment: Assessment) -> Banner:
    return Banner(
        assessment.state,
        f"{maps.good.sum()} of the {maps.usable.sum()} voxels well inside the box can be read"
        if assessment.state != "stop"
        else "Do not rely on these maps",
        (*map(str, assessment.faults), f"Not checked: {'; '.join(assessment.unchecked)}."),
    )
