"""A QUEST-type fit of a basis set (Ratiney et al., NMR Biomed 18, 2005). See docs/reference/fit.md."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mrsistream.dsp.noise import measure_noise
from mrsistream.fit import lines
from mrsistream.fit.baseline import Baseline
from mrsistream.fit.basis import adapt_basis
from mrsistream.fit.components import CREATINE_CH2, components, is_broad
from mrsistream.fit.lines import Lines, as_complex, as_real
from mrsistream.fit.options import FitOptions, Prior
from mrsistream.fit.result import Curves, Fit
from mrsistream.fit.solver import Objective, Point, descend, regular, solve_non_negative
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

_FREEDOMS_PER_PPM = (0.0, 0.3, 0.7, 1.2, 2.0, 3.0, 4.5, 6.0)
_LEAST_FREEDOM_IN_TISSUE = 1.2
"""Per ppm. A broad hump that is too faint to earn the baseline more freedom still biases the amplitudes."""
_RELUCTANCE = 5
"""The weight of the baseline's freedom in Akaike's criterion: ABfit's default. The freedom counts once, as
there: the imaginary part of a signal that starts at time zero follows from its real part."""
_SEARCH_PPM, _SEARCH_STEP_PPM, _SEARCH_WIDTH_PPM, _SEARCH_PHASES = 0.3, 0.02, 0.04, 8
_DEAD_TIME_SD_MS = 0.2
_USUAL_BASIS_WIDTH_HZ = 2.0
_BROAD_T2_S = 0.035  # a round figure for macromolecules and lipids


class Model:
    """A basis set made ready for one kind of scan. It fits any number of FIDs, from any thread."""

    def __init__(self, basis: Basis, header: ScanHeader, options: FitOptions | None = None) -> None:
        self.header, self.options = header, options or FitOptions()
        self.basis = adapt_basis(basis, header)
        self.names, fids, self._shares = components(self.basis, self.options)
        self._lines = Lines(fids, header, self.options.low_ppm, self.options.high_ppm)
        fixed, span_ppm = self.options.baseline_per_ppm, float(np.ptp(self._lines.ppm))
        least = _LEAST_FREEDOM_IN_TISSUE if self.options.macromolecules else 0
        choices = [one for one in _FREEDOMS_PER_PPM if one >= least] if fixed is None else [fixed]
        self._freedoms = [2 + span_ppm * one for one in choices]
        self._plain = self._soft_constraints()

    def fit(
        self,
        fid: ComplexArray,
        start: Fit | None = None,
        prior: Prior | None = None,
        *,
        noise_sd: float | None = None,
    ) -> Fit:
        """Fit a FID that is free of water and of padding.

        A `start`, the fit of a like spectrum, gives the first parameters and the baseline's stiffness.
        `noise_sd`, of the real part of a sample, is measured unless given.
        """
        if fid.shape != (self.header.points,):
            raise InputError(f"fid: expected {self.header.points} points; got {fid.shape}")
        if not (np.isfinite(fid).all() and fid.any()):
            raise InputError("fid: is all zeros, or some samples are not finite")
        fid = fid.astype(complex)
        noise_sd = noise_sd or measure_noise(fid, self.header).sd / math.sqrt(len(fid))
        noise_sd = max(noise_sd, 1e-7 * float(np.abs(fid).max()))  # the rounding of the samples
        data = self._lines.band(fid)
        if start is None:
            parameters, freedoms = self._search(fid), self._freedoms
            supple = freedoms[-3:][:1]  # until the lines are in place, they cannot judge the baseline
            rough = self._tuned(data, parameters, noise_sd, supple, prior)
            parameters = descend(rough, 10, lines.COMMON)[0].parameters
            parameters = descend(self._tuned(data, parameters, noise_sd, freedoms, prior), 6)[0].parameters
        else:
            parameters, freedoms = start.parameters, [start.objective.freedom]
        point, converged = descend(self._tuned(data, parameters, noise_sd, freedoms, prior), 40)
        return self._finished(point, data, noise_sd, converged)

    def responses(self, changes: ComplexArray, fit: Fit) -> FloatArray:
        """(changes, names): how each small change of the FID would move the amplitudes of `fit`.

        Every parameter is refitted, to first order. Amplitudes are not bounded, or a single transient's
        noise would be clipped, and one that is held at zero would have no error.
        """
        point, data = fit.point(), fit.objective.weigh(self._lines.band(changes))
        free = np.flatnonzero(np.r_[point.movable, np.ones(len(self.names), bool)])
        projections = np.vstack([point.slopes, point.columns])[free] @ data.T
        steps = cho_solve(cho_factor(regular(point.information[np.ix_(free, free)])), projections)
        return np.asarray(steps[-len(self.names) :].T)

    def _soft_constraints(self) -> Objective:
        options, f0_mhz, count = self.options, self.header.f0_mhz, len(self.names)
        broad = np.array([is_broad(name) for name in self.names])
        # The common line's SDs are wide: they only keep a spectrum of pure noise from running away.
        sd = np.r_[
            [10, _DEAD_TIME_SD_MS, f0_mhz, 0.3 * f0_mhz, (0.2 * f0_mhz) ** 2, (0.05 * f0_mhz) ** 2],
            np.where(broad, 0.03 * f0_mhz, options.damping_sd_hz),
            np.where(broad, 0.015 * f0_mhz, options.shift_sd_ppm * f0_mhz),
        ]
        own_hz = _USUAL_BASIS_WIDTH_HZ if self.basis.linewidth_hz is None else self.basis.linewidth_hz
        lowest = np.full(len(sd), -np.inf)
        lowest[[lines.LORENTZ_HZ, lines.GAUSS_HZ2]] = -own_hz, 0
        lowest[lines.dampings(count)] = np.where(broad, -0.02 * f0_mhz, -4 * options.damping_sd_hz)
        centre = np.zeros(len(sd))
        added = broad & ~np.isin(self.names, self.basis.names)
        centre[lines.dampings(count)] = added / (np.pi * _BROAD_T2_S)
        return Objective(
            self._lines,
            Baseline(self._lines.ppm),
            signed=int(self.names[0] == CREATINE_CH2),
            lowest=lowest,
            noise_sd=1.0,
            freedom=self._freedoms[-1],
            centre=centre,
            precision=sd**-2.0,
            rows=np.zeros((0, count)),
        )

    def _search(self, fid: ComplexArray) -> FloatArray:
        """First parameters: the shift and phase, on a grid, at which the components explain most."""
        f0_mhz, plain = self.header.f0_mhz, self._plain
        parameters = plain.centre.copy()
        parameters[lines.LORENTZ_HZ] = _SEARCH_WIDTH_PPM * f0_mhz / 2
        parameters[lines.GAUSS_HZ2] = (_SEARCH_WIDTH_PPM * f0_mhz * 0.7) ** 2
        columns = plain.weigh(self._lines.band(self._lines.shaped(parameters)))[plain.signed :]
        steps = round(_SEARCH_PPM / _SEARCH_STEP_PPM)
        shifts_ppm = _SEARCH_STEP_PPM * np.arange(-steps, steps + 1)
        moved = self._lines.band(fid * np.exp(2j * np.pi * f0_mhz * shifts_ppm[:, None] * self._lines.time_s))
        phases = np.linspace(-np.pi, np.pi, _SEARCH_PHASES, endpoint=False)
        overlaps = as_complex(plain.weigh(moved)) @ as_complex(columns).conj().T
        projections = (overlaps[:, None] * np.exp(-1j * phases)[:, None]).real.reshape(-1, len(columns))
        amplitudes = solve_non_negative(columns @ columns.T, projections, 0)
        explained = (amplitudes * projections).sum(axis=1).reshape(len(shifts_ppm), -1)
        # A lone singlet fits several molecules alike: the nearest is then the likeliest.
        score = explained * (1 - shifts_ppm[:, None] ** 2 / (1 + shifts_ppm[:, None] ** 2))
        shift, phase = np.unravel_index(score.argmax(), score.shape)
        parameters[[lines.SHIFT_HZ, lines.PHASE_RAD]] = shifts_ppm[shift] * f0_mhz, phases[phase]
        return parameters

    def _tuned(
        self,
        data: ComplexArray,
        parameters: FloatArray,
        noise_sd: float,
        freedoms: list[float],
        prior: Prior | None,
    ) -> Point:
        """The point at `parameters`, under the baseline and the constraints that these data call for."""
        spectra = self._lines.spectra(parameters, self._lines.shaped(parameters))
        trials = []
        for freedom in freedoms:
            objective = replace(self._plain, freedom=freedom, noise_sd=noise_sd)
            columns, weighed = objective.weigh(spectra), objective.weigh(data)
            gram = columns @ columns.T
            amplitudes = solve_non_negative(gram, (columns @ weighed)[None], objective.signed)[0]
            misfit = max(float(np.mean((weighed - amplitudes @ columns) ** 2)), 1e-12)
            left = objective.baseline.whiten(weighed - amplitudes @ columns, freedom)  # without the penalty
            criterion = math.log(max(float(left @ left), 1e-12)) + 2 * _RELUCTANCE * freedom / len(left)
            trials.append((criterion, objective, misfit, amplitudes, gram))
        _, objective, misfit, amplitudes, gram = min(trials, key=lambda trial: trial[0])

        # What the model cannot follow counts as noise here, or it would overrule every soft constraint.
        excess = math.sqrt(max(misfit, 1.0))
        unit = np.eye(len(self.names))
        rows = np.zeros((len(self._shares), len(unit)))
        for row, share in zip(rows, self._shares, strict=True):
            least = 3 * excess / math.sqrt(np.diag(regular(gram))[share.of > 0].max())
            size = max(amplitudes @ share.of, least)
            row += (unit[share.index] - share.mean * share.of) / (share.sd * size)
        centre, precision = objective.centre.copy(), objective.precision
        centre[lines.PHASE_RAD] = parameters[lines.PHASE_RAD]
        if prior:
            added = prior.sd**-2.0
            centre = (precision * centre + added * prior.parameters) / (precision + added)
            precision = precision + added
        objective = replace(
            objective, noise_sd=noise_sd * excess, centre=centre, precision=precision, rows=rows
        )
        return Point(objective, objective.weigh(data), parameters)

    def _finished(self, point: Point, data: ComplexArray, noise_sd: float, converged: bool) -> Fit:
        objective, parameters = point.objective, point.parameters
        covariance = point.covariance() * (noise_sd / objective.noise_sd) ** 2
        parts = point.amplitudes[:, None] * point.spectra
        baseline = as_complex(objective.baseline.curve(as_real(data - parts.sum(axis=0)), objective.freedom))
        back = self._lines.turn(parameters).conj()
        ppm = self._lines.ppm - parameters[lines.SHIFT_HZ] / self.header.f0_mhz
        curves = Curves(ppm, data * back, baseline * back, parts * back)
        count = len(parameters)
        return Fit(
            self.names,
            point.amplitudes,
            covariance[count:, count:],
            parameters,
            np.sqrt(np.diag(covariance)[:count]),
            noise_sd,
            curves.fit_quality(noise_sd),
            converged,
            curves,
            objective,
        )
