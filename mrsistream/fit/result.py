"""A finished fit: amplitudes, their errors, sums and ratios."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrsistream.fit import lines
from mrsistream.fit.solver import Objective, Point
from mrsistream.model.arrays import ComplexArray, FloatArray

SUMS = {"tNAA": ("NAA", "NAAG"), "tCr": ("Cr", "PCr"), "tCho": ("GPC", "PCh", "Cho"), "Glx": ("Glu", "Gln")}
DETECTED_SDS = 2.0


@dataclass(frozen=True, eq=False)
class Curves:
    """Complex spectra of the fitted band, phased, on the referenced axis."""

    ppm: FloatArray
    data: ComplexArray
    baseline: ComplexArray
    components: ComplexArray
    """(names, bins), each at its amplitude."""

    @property
    def model(self) -> ComplexArray:
        return np.asarray(self.components.sum(axis=0) + self.baseline)

    @property
    def residual(self) -> ComplexArray:
        return self.data - self.model

    def fit_quality(self, noise_sd: float) -> float:
        return float(np.mean(np.abs(self.residual) ** 2)) / (2 * noise_sd**2)


@dataclass(frozen=True, eq=False)
class Fit:
    names: tuple[str, ...]
    amplitudes: FloatArray
    """How many of each of the basis set's FIDs the data hold."""
    covariance: FloatArray
    """The Cramér-Rao bound of the amplitudes, with every other parameter and the baseline unknown."""
    parameters: FloatArray
    """Laid out as `fit.lines` says."""
    parameter_sd: FloatArray
    noise_sd: float
    """Of the real part of a sample, and of a point of the curves."""
    fit_quality: float
    converged: bool
    curves: Curves
    objective: Objective = field(repr=False)

    @property
    def reported(self) -> tuple[str, ...]:
        """The sums of which a part was fitted, then the components."""
        sums = (
            name for name, parts in SUMS.items() if set(parts) & set(self.names) and name not in self.names
        )
        return (*sums, *self.names)

    def weights(self, name: str) -> FloatArray:
        """`amplitudes @ weights(name)` is the amplitude of a component or a sum."""
        parts = (name,) if name in self.names else SUMS[name]
        return np.array([float(one in parts) for one in self.names])

    def amplitude(self, name: str) -> float:
        return float(self.amplitudes @ self.weights(name))

    def crlb(self, name: str) -> float:
        return self._sd(self.weights(name))

    def detected(self, name: str) -> bool:
        return name in self.reported and self.amplitude(name) > DETECTED_SDS * self.crlb(name)

    def ratio(self, name: str) -> tuple[float, float] | None:
        """The ratio to tCr and its bound. None unless tCr is detected."""
        if not self.detected("tCr"):
            return None
        return self.amplitude(name) / self.amplitude("tCr"), self._sd(self.ratio_weights(name))

    def ratio_weights(self, name: str) -> FloatArray:
        """How the ratio to tCr changes with each amplitude, so that its errors heed their correlations."""
        creatine = self.amplitude("tCr")
        return (self.weights(name) - self.amplitude(name) / creatine * self.weights("tCr")) / creatine

    def point(self) -> Point:
        """The solver's final state, made anew as it is too large to keep for every voxel of a grid."""
        data = self.objective.weigh(self.curves.data * self.objective.lines.turn(self.parameters))
        return Point(self.objective, data, self.parameters)

    def summary(self) -> dict[str, Any]:
        """The numbers, as plain JSON values."""
        common = self.parameters.tolist()
        return {
            "metabolites": {name: self._entry(name) for name in self.reported},
            "fit_quality": self.fit_quality,
            "converged": self.converged,
            "noise_sd": self.noise_sd,
            "phase_deg": math.degrees(math.remainder(common[lines.PHASE_RAD], math.tau)),
            "dead_time_ms": common[lines.DEAD_TIME_MS],
            "shift_hz": common[lines.SHIFT_HZ],
            "lorentzian_hz": common[lines.LORENTZ_HZ],
            "gaussian_hz": math.sqrt(common[lines.GAUSS_HZ2]),
            "baseline_freedom": self.objective.freedom,
        }

    def _entry(self, name: str) -> dict[str, float | None]:
        amplitude, crlb = self.amplitude(name), self.crlb(name)
        ratio, ratio_crlb = self.ratio(name) or (None, None)
        return {
            "amplitude": amplitude,
            "crlb": crlb,
            "crlb_percent": 100 * crlb / abs(amplitude) if amplitude else None,
            "ratio": ratio,
            "ratio_crlb": ratio_crlb,
        }

    def _sd(self, weights: FloatArray) -> float:
        return math.sqrt(max(float(weights @ self.covariance @ weights), 0.0))
