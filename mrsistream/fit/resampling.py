"""Errors from the scatter of a scan's own transients. See docs/methods/fit-errors.md."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from mrsistream.averaging.results import Result
from mrsistream.dsp.arsos import arsos_outputs
from mrsistream.dsp.hlsvd import decompose
from mrsistream.fit.quantify import Errors, fitted_weights
from mrsistream.fit.quest import Model
from mrsistream.fit.result import Fit
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.spectrum.peak_identification import WATER_HALF_BAND_PPM

LEAST_TRANSIENTS = 8
_RESAMPLES = 2000
_GAUSSIAN_SCANS = 8000  # which fixes the scale of ER-ARSOS to better than 1%
_WIDEST_WATER_PPM = 0.4


@dataclass(frozen=True, eq=False)
class Scatter:
    """Refitted amplitudes less those of the mean, a column for each of the fit's names."""

    singles: FloatArray
    """A row for each transient, in the order of the scan."""
    resamples: FloatArray
    outputs: FloatArray
    """A row for each ARSOS output."""

    def errors(self, weights: FloatArray) -> Errors:
        """Of `amplitudes @ weights`."""
        count = len(self.singles)
        bootstrap = math.sqrt(np.mean((self.resamples @ weights) ** 2) * count / (count - 1))
        variances, freedom = output_noise(count)
        er_arsos = math.sqrt(np.mean((self.outputs @ weights) ** 2 / variances) / count)
        return bootstrap * _student(count - 1), er_arsos * _student(freedom)

    def amplitude_errors(self, fit: Fit) -> dict[str, Errors]:
        return {name: self.errors(fit.weights(name)) for name in fit.reported}

    def ratio_errors(self, fit: Fit, name: str) -> Errors | None:
        """None where `fit` has no ratios."""
        return self.errors(fit.ratio_weights(name)) if fit.detected("tCr") else None


def experimental_errors(model: Model, fit: Fit, result: Result, seed: int = 0) -> dict[str, Errors] | None:
    """The errors of every component and sum of `fit`, which is `model`'s fit of `result.fid`.

    None with fewer than `LEAST_TRANSIENTS` accepted, and after QUALITY, which the transients cannot be given.
    """
    scatter = measure_scatter(model, fit, result, seed)
    return None if scatter is None else scatter.amplitude_errors(fit)


def measure_scatter(model: Model, fit: Fit, result: Result, seed: int = 0) -> Scatter | None:
    fids = _corrected_transients(result, model.header)
    return None if fids is None else scatter_of(model, fit, fids, seed)


def scatter_of(model: Model, fit: Fit, fids: ComplexArray, seed: int = 0) -> Scatter:
    """From (transients, points) with the phase and the axis of the average that was fitted."""
    count, deviations = len(fids), fids - fids.mean(axis=0)
    # In frequency, so that what is left of an unstable water line does not decide the order everywhere.
    changes = np.vstack([deviations, arsos_outputs(deviations, "frequency")])
    singles, outputs = np.split(model.responses(changes, fit), [count])
    # The refit is linear, so the fit of a resample's mean is the mean of its transients' fits.
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    return Scatter(singles, draws @ singles / count, outputs)


@lru_cache(maxsize=32)
def output_noise(count: int) -> tuple[FloatArray, float]:
    """For unit Gaussian noise: each output's variance about the mean, and their joint degrees of freedom.

    The covariances of order statistics have no closed form, so they are sampled.
    """
    noise = np.random.default_rng(0).standard_normal((count, _GAUSSIAN_SCANS // 2, 2)) @ [1, 1j]
    outputs = arsos_outputs(noise - noise.mean(axis=0), "time")
    covariance = (outputs @ outputs.conj().T).real / _GAUSSIAN_SCANS
    variances = np.diag(covariance).copy()
    return variances, float(len(variances) ** 2 / np.sum(covariance**2 / np.outer(variances, variances)))


def _student(freedom: float) -> float:
    """An SD from few values is itself unsure: this widens it to cover 68.3% all the same."""
    return float(stdtrit(freedom, ndtr(1.0)))


def _corrected_transients(result: Result, header: ScanHeader) -> ComplexArray | None:
    """The accepted transients, treated as their average was, and cut to the points of `header`."""
    finished = result.finished
    if finished is None or finished.correction is None:
        return None
    parts = [weight * result.averages[name].aligned for name, weight in fitted_weights(result).items()]
    aligned, steps = np.sum([part[: min(map(len, parts))] for part in parts], axis=0), dict(finished.steps)
    if len(aligned) < LEAST_TRANSIENTS or steps.get("Eddy current correction", "").startswith("QUALITY"):
        return None
    early = finished.points_before_echo
    fids = np.pad((aligned * finished.correction)[:, early:], ((0, 0), (0, early)))
    return _without_water(fids[:, : header.points], header)


def _without_water(fids: ComplexArray, header: ScanHeader) -> ComplexArray:
    """HLSVD to first order: the mean's water lines may change in size, phase, frequency and width."""
    lines = decompose(fids.mean(axis=0), header.dwell_s)
    ppm = header.receiver_ppm - lines.frequency_hz / header.f0_mhz
    water = np.abs(ppm - WATER_PPM) <= WATER_HALF_BAND_PPM
    water &= lines.linewidth_hz < _WIDEST_WATER_PPM * header.f0_mhz
    if not water.any():
        return fids
    time_s = time_axis_s(header.points, header.dwell_s)
    shapes = np.exp(np.pi * np.outer(time_s, (2j * lines.frequency_hz - lines.linewidth_hz)[water]))
    span = np.linalg.qr(np.hstack([shapes, shapes * time_s[:, None]]))[0]
    return np.asarray(fids - fids @ span.conj() @ span.T)
