"""A penalised spline under the spectrum (Eilers and Marx 1996), eliminated from the fit in closed form."""

import math

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.optimize import brentq

from mrsistream.model.arrays import FloatArray

_KNOT_SPACING_PPM = 0.1


class Baseline:
    """Its methods take (..., 2 x bins): real parts, then imaginary parts. Each has a spline of its own.

    `freedom` is the effective number of parameters of one spline: 2 for a straight line.
    """

    def __init__(self, ppm: FloatArray) -> None:
        span_ppm = float(np.ptp(ppm))
        intervals = min(math.ceil(span_ppm / _KNOT_SPACING_PPM), len(ppm) // 4)
        place = (ppm - ppm.min()) / span_ppm * intervals
        splines = BSpline.design_matrix(place, np.arange(-3.0, intervals + 4), 3).toarray()
        bends = np.diff(np.eye(intervals + 3), 2, axis=0)
        # In these orthonormal shapes the penalty is diagonal, so any stiffness costs only a scaling.
        self._roughness, mixtures = eigh(bends.T @ bends, splines.T @ splines)
        self._roughness[:2] = 0
        self._shapes = splines @ mixtures
        self._shares: dict[float, FloatArray] = {}

    def curve(self, values: FloatArray, freedom: float) -> FloatArray:
        """The baseline that fits `values` best."""
        return self._scaled(values, self._share(freedom))

    def whiten(self, values: FloatArray, freedom: float) -> FloatArray:
        """Its sum of squares is that of the residual under the best baseline, plus that one's penalty."""
        return values - self._scaled(values, 1 - np.sqrt(1 - self._share(freedom)))

    def _scaled(self, values: FloatArray, factors: FloatArray) -> FloatArray:
        parts = values.reshape(-1, len(self._shapes))
        scaled: FloatArray = (parts @ self._shapes * factors) @ self._shapes.T
        return scaled.reshape(values.shape)

    def _share(self, freedom: float) -> FloatArray:
        """How much of each shape the baseline takes."""

        def share(log_penalty: float) -> FloatArray:
            return np.asarray(1 / (1 + math.exp(log_penalty) * self._roughness))

        if freedom not in self._shares:
            wanted = min(max(freedom, 2 + 1e-6), len(self._roughness) - 1)
            self._shares[freedom] = share(brentq(lambda x: share(x).sum() - wanted, -40, 60))
        return self._shares[freedom]
