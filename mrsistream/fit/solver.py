"""Variable projection: amplitudes by non-negative least squares inside a Levenberg-Marquardt search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from mrsistream.fit.baseline import Baseline
from mrsistream.fit.lines import Lines, as_real
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray

_SETTLED = 0.05
"""A fall in chi-squared that is too small to matter: one standard error is a change of 1."""


def regular(gram: FloatArray) -> FloatArray:
    """Invertible even if two components are alike, or one is empty."""
    diagonal = np.diag(gram)
    return np.asarray(gram + np.diag(1e-11 * diagonal + 1e-24 * diagonal.max()))


def solve_non_negative(gram: FloatArray, projections: FloatArray, signed: int) -> FloatArray:
    """For each row p, the x with the least x'Gx - 2p'x. Only the first `signed` may be negative."""
    root = cholesky(regular(gram), check_finite=False)
    targets = solve_triangular(root, projections.T, trans="T", check_finite=False)
    block = root[signed:, signed:]
    rest = np.array([nnls(block, target, maxiter=30 * len(gram))[0] for target in targets[signed:].T]).T
    if not signed:
        return rest.T
    left = targets[:signed] - root[:signed, signed:] @ rest
    return np.vstack([solve_triangular(root[:signed, :signed], left, check_finite=False), rest]).T


@dataclass(frozen=True, eq=False)
class Objective:
    """Chi-squared, but for the data: the model, and all that is known beforehand."""

    lines: Lines
    baseline: Baseline
    signed: int
    lowest: FloatArray
    noise_sd: float
    freedom: float
    """Of the baseline."""
    centre: FloatArray
    precision: FloatArray
    """The parameters add sum(precision (parameters - centre)^2)."""
    rows: FloatArray
    """The amplitudes add |rows amplitudes|^2."""

    def weigh(self, spectra: ComplexArray) -> FloatArray:
        return self.baseline.whiten(as_real(spectra), self.freedom) / self.noise_sd


class Point:
    """The best amplitudes and baseline for one set of parameters. `data` has been weighed."""

    def __init__(self, objective: Objective, data: FloatArray, parameters: FloatArray) -> None:
        self.objective, self.data, self.parameters = objective, data, parameters
        rows = objective.rows
        self._shaped = objective.lines.shaped(parameters)
        self.spectra = objective.lines.spectra(parameters, self._shaped)
        self.columns = objective.weigh(self.spectra)
        self.gram = self.columns @ self.columns.T + rows.T @ rows
        self.amplitudes = solve_non_negative(self.gram, (self.columns @ data)[None], objective.signed)[0]
        self.residual = data - self.amplitudes @ self.columns
        self.cost = float(
            self.residual @ self.residual
            + np.sum((rows @ self.amplitudes) ** 2)
            + objective.precision @ (parameters - objective.centre) ** 2
        )

    @cached_property
    def slopes(self) -> FloatArray:
        derivatives = self.objective.lines.derivatives(self.parameters, self._shaped, self.amplitudes)
        return self.objective.weigh(derivatives)

    @cached_property
    def descent(self) -> FloatArray:
        """Minus half the gradient of `cost`. The amplitudes are at their best, so they add nothing."""
        pull = self.objective.precision * (self.parameters - self.objective.centre)
        return np.asarray(self.slopes @ self.residual - pull)

    @cached_property
    def information(self) -> FloatArray:
        """Fisher's, of the parameters and then the amplitudes, with the baseline eliminated."""
        own = self.slopes @ self.slopes.T + np.diag(self.objective.precision)
        cross = self.slopes @ self.columns.T
        return np.block([[own, cross], [cross.T, self.gram]])

    def covariance(self) -> FloatArray:
        """The inverse of `information`, whose entries span too many decades to be inverted unscaled."""
        scale = np.sqrt(np.diag(regular(self.information)))
        outer = np.outer(scale, scale)
        return np.asarray(np.linalg.inv(regular(self.information / outer)) / outer)

    @property
    def movable(self) -> BoolArray:
        """The parameters that are not pressed against their bound."""
        return (self.parameters > self.objective.lowest) | (self.descent > 0)

    def curvature(self) -> FloatArray:
        """Half the Hessian of `cost`, in the approximation of Kaufman (1975)."""
        count, present = len(self.parameters), np.flatnonzero(self.amplitudes)
        own, cross = self.information[:count, :count], self.information[:count, count + present]
        if not present.size:
            return own
        return np.asarray(
            own - cross @ np.linalg.solve(regular(self.gram[np.ix_(present, present)]), cross.T)
        )


def descend(point: Point, steps: int, varied: int | None = None) -> tuple[Point, bool]:
    """The best point within so many steps, and whether it has settled. Only the first `varied` move."""
    objective, caution = point.objective, 1e-4
    for _ in range(steps):
        free = np.flatnonzero(point.movable[:varied])
        curvature, descent = point.curvature()[np.ix_(free, free)], point.descent[free]
        while True:
            step = np.linalg.solve(curvature + caution * np.diag(np.abs(np.diag(curvature))), descent)
            if abs(step @ descent) < _SETTLED:
                return point, True
            moved = point.parameters.copy()
            moved[free] += step
            trial = Point(objective, point.data, np.maximum(moved, objective.lowest))
            if trial.cost < point.cost:
                break
            caution = max(10 * caution, 1e-2)
        gain, point, caution = point.cost - trial.cost, trial, caution / 5
        if gain < _SETTLED and caution < 1e-2:
            return point, True
    return point, False
