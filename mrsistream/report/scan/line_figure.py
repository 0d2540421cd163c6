"""A picture of what was measured: the line, its baseline and half height, and where the noise was taken."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.dsp.peaks import Profile
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.scan import ScanHeader
from mrsistream.report import style
from mrsistream.spectrum.finishing import Finished

_SHOWN_WIDTHS = 4  # to either side
_WATER_AND_METABOLITES_PPM = (0.5, 6.0)


def measured_figure(
    finished: Finished, condition: str | None, header: ScanHeader, acquired: ComplexArray | None = None
) -> Figure | None:
    """On the file's axis, as the measures are. None when no line was measured.

    `acquired` is the average before its corrections. It adds a panel of the water that suppression left.
    """
    peak, water = finished.peak, finished.water
    if peak is None or finished.peak_profile is None:
        return None
    lines = [(finished.peak_profile, peak.name or "Line", peak.linewidth_hz)]
    if water and finished.water_profile and peak.name != "water":
        lines.append((finished.water_profile, "Unsuppressed water", water.linewidth_hz))
    figure = style.new_figure(2.9)
    figure.set_layout_engine("constrained", wspace=0.06)
    if acquired is None:
        *panels, whole = figure.subplots(1, len(lines) + 1)
    else:
        *panels, residual, whole = figure.subplots(
            1, len(lines) + 2, width_ratios=[*[1] * len(lines), 0.9, 1.4]
        )
        _draw_residual(residual, acquired, header)
    for axes, (profile, name, width_hz) in zip(panels, lines, strict=True):
        draw_line(axes, profile, name[0].upper() + name[1:], width_hz)
    figure.legend(loc="outside lower center", ncols=4, fontsize=8.5, frameon=False, handles=panels[0].lines)

    ppm = ppm_axis(header) + peak.observed_ppm - peak.ppm
    spectrum = to_spectrum(finished.fids[condition]).real
    whole.plot(ppm, spectrum, color=style.INK, linewidth=0.6)
    for band_ppm in peak.noise_bands_ppm:
        whole.axvspan(*band_ppm, color=style.SKY, alpha=0.3, linewidth=0)
    style.dress_spectrum(whole, (ppm[0], ppm[-1]), "Noise, from the shaded bands")
    return figure


def _draw_residual(axes: Axes, fid: ComplexArray, header: ScanHeader) -> None:
    """In magnitude, as what is left of water has a phase of its own."""
    ppm, (low_ppm, high_ppm) = ppm_axis(header), _WATER_AND_METABOLITES_PPM
    shown = (ppm >= low_ppm) & (ppm <= high_ppm)
    axes.plot(ppm[shown], np.abs(to_spectrum(fid))[shown], color=style.INK, linewidth=0.6)
    style.dress_spectrum(axes, (high_ppm, low_ppm), "Residual water")


def draw_line(axes: Axes, profile: Profile, name: str, width_hz: float | None) -> None:
    low_ppm, high_ppm = profile.half_height_ppm
    centre_ppm, reach_ppm = (low_ppm + high_ppm) / 2, _SHOWN_WIDTHS * (high_ppm - low_ppm)
    shown = np.abs(profile.ppm - centre_ppm) <= reach_ppm
    ppm, baseline = profile.ppm[shown], profile.baseline[shown]
    top = baseline + profile.line[shown]
    axes.fill_between(ppm, baseline, top, color=style.BLUE, alpha=0.1, linewidth=0)
    axes.plot(ppm, profile.spectrum[shown], color=style.INK, linewidth=1, label="Spectrum", zorder=3)
    axes.plot(ppm, top, color=style.SKY, linewidth=2.2, label="Line, free of noise and truncation")
    axes.plot(ppm, baseline, "--", color=style.GREY, linewidth=1.2, label="Baseline")
    level = (
        np.interp(profile.half_height_ppm, profile.ppm[::-1], profile.baseline[::-1]) + profile.half_height
    )
    axes.plot(profile.half_height_ppm, level, "|-", color=style.VERMILION, label="Half height", zorder=4)
    if width_hz is not None:
        label, at = f"{width_hz:.1f} Hz", (low_ppm, level[0])
        axes.annotate(label, at, (9, 0), textcoords="offset points", va="center", fontsize=9, color=style.INK)
    style.dress_spectrum(axes, (ppm[0], ppm[-1]), name)
    axes.locator_params(axis="x", nbins=5)
