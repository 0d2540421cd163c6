"""The picture of a fit: data, model, residual and components."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.fit.components import CREATINE_CH2, is_broad
from mrsistream.fit.result import SUMS, Fit
from mrsistream.report import style

_MOST_COMPONENTS = 12


def fit_figure(fit: Fit, title: str = "Fit") -> Figure:
    curves = fit.curves
    span = float(curves.ppm[0]), float(curves.ppm[-1])
    figure = style.new_figure(8.2)
    residual, main, parts = figure.subplots(3, height_ratios=(1.1, 4, 4))

    residual.axhspan(-2, 2, color=style.FAINT, linewidth=0)
    residual.plot(curves.ppm, curves.residual.real / fit.noise_sd, color=style.INK, linewidth=0.6)
    style.dress(residual, f"Residual: fit quality {fit.fit_quality:.2f}", ylabel="noise SDs")
    residual.set_xlim(*span)

    main.plot(curves.ppm, curves.data.real, color=style.INK, linewidth=0.7, label="Data")
    main.plot(curves.ppm, curves.model.real, color=style.VERMILION, linewidth=1.1, alpha=0.85, label="Fit")
    if any(broad := [is_broad(name) for name in fit.names]):
        under = (curves.baseline + curves.components[broad].sum(axis=0)).real
        main.plot(curves.ppm, under, color=style.GREEN, linewidth=1, label="Baseline, macromolecules, lipids")
    main.plot(curves.ppm, curves.baseline.real, "--", color=style.BLUE, linewidth=1, label="Baseline")
    style.dress_spectrum(main, span, title)
    style.add_legend(main)

    _stack_components(parts, fit)
    style.dress_spectrum(parts, span, "The tallest components, on one scale")
    return figure


def _stack_components(axes: Axes, fit: Fit) -> None:
    summed = {part for name in fit.reported for part in SUMS.get(name, ()) if name != "Glx"} | {CREATINE_CH2}
    names = [name for name in fit.reported if name not in {*summed, "Glx"} and not is_broad(name)]
    spectra = {name: fit.weights(name) @ fit.curves.components.real for name in names if fit.amplitude(name)}
    if CREATINE_CH2 in fit.names and "tCr" in spectra:
        spectra["tCr"] += fit.weights(CREATINE_CH2) @ fit.curves.components.real
    tallest = sorted(spectra, key=lambda name: -np.abs(spectra[name]).max())[:_MOST_COMPONENTS]
    style.stack_spectra(axes, fit.curves.ppm, {name: spectra[name] for name in tallest})
