"""Fit a short stretch of a complex spectrum with Voigt components on a polynomial baseline.

Time is in units of the FID's length, and frequency in bins. The components are cut off where the FID
is, so truncation does not bias their widths.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp.noise import polynomials
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray

AMPLITUDE, PHASE, CENTRE, LORENTZ, GAUSS_SQUARED = range(5)
_GAUSS_RATE = np.pi**2 / (4 * np.log(2))
_SIGNIFICANT_CHI2 = 20.0
_GAUSSIAN_CHI2 = 4.0  # two standard errors
_BASELINE_TERMS = 3
_REACH = 2.5
"""How far out a component may lie, in half-windows. The time grid aliases at 3."""
_ASIDE_WIDTHS = 2.5
"""A component with a phase of its own lies this far from the line, or is a hump: any nearer,
and it would explain away the line's own distortion."""


@dataclass(frozen=True, eq=False)
class Fit:
    components: FloatArray
    """(components, 5): amplitude, phase, centre, Lorentzian width, and Gaussian width squared."""
    in_phase: BoolArray
    """The components that share the first one's phase, as all parts of one line must."""
    residual: ComplexArray

    @property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


def component_fids(components: FloatArray, time: FloatArray) -> ComplexArray:
    """(components, times)."""
    amplitude, phase, centre, lorentz, gauss_squared = components.T[:, :, None]
    exponent = 1j * phase + time * (np.pi * (2j * centre - lorentz) - _GAUSS_RATE * gauss_squared * time)
    return np.asarray(amplitude * np.exp(exponent))


def component_widths(components: FloatArray) -> FloatArray:
    """Full widths at half height (Olivero and Longbothum's approximation)."""
    lorentz = components[:, LORENTZ]
    return np.asarray(0.5346 * lorentz + np.sqrt(0.2166 * lorentz**2 + components[:, GAUSS_SQUARED]))


class Window:
    """An odd number of bins of a spectrum, with the line near the middle one and about 1 high."""

    def __init__(self, spectrum: ComplexArray, hump_width: float) -> None:
        """`hump_width` is the least width of anything under the line that has a phase of its own."""
        self._hump_width = hump_width
        self.half = len(spectrum) // 2
        self.bins = np.arange(-self.half, self.half + 1)
        # A coarse time grid errs by a term that is nearly linear in frequency: the baseline takes it up.
        steps = scipy.fft.next_fast_len(3 * len(spectrum))
        self.time = np.arange(steps) / steps
        trend = polynomials(len(spectrum), _BASELINE_TERMS)
        self._detrend = (np.eye(len(spectrum)) - trend @ trend.T).astype(complex)
        self._data = spectrum @ self._detrend
        time = self.time
        self._derivatives = np.array([time**0, 2j * np.pi * time, -np.pi * time, -_GAUSS_RATE * time**2])

    def fit(
        self,
        width: float,
        neighbour: tuple[float, float] | None,
        noise_sd: float,
        precision: float,
        most_components: int,
    ) -> Fit:
        """Add components while each explains more than noise would, and a misfit over `precision` is left.

        `neighbour` is the centre and width of a strong line that is known to reach into the window.
        """
        start = np.array([[1.0, 0, 0, 0.7 * width, 0.25 * width**2]])
        if neighbour and _ASIDE_WIDTHS * width <= abs(neighbour[0]) <= _REACH * self.half:
            start = np.vstack([start, [1, 0, *neighbour, 0]])
        amplitudes = np.linalg.lstsq(self._spectra(component_fids(start, self.time)).T, self._data)[0]
        start[:, AMPLITUDE], start[:, PHASE] = np.abs(amplitudes), np.angle(amplitudes)
        least_gain = max(_SIGNIFICANT_CHI2 * noise_sd**2, precision**2)
        fit = self._refine(start, np.arange(len(start)) == 0, width, least_gain)
        while len(fit.components) < min(most_components, self.half // 2) and fit.cost > least_gain:
            trials = [self._refine(*seed, width, least_gain) for seed in self._seeds(fit, width, least_gain)]
            # A free phase must earn its place: it can also explain away a line's true asymmetry.
            best = min(trials, key=lambda trial: trial.cost + _handicap(trial, noise_sd), default=fit)
            if fit.cost - best.cost < least_gain:
                break
            fit = best
        if component_widths(fit.components)[0] < 2:
            # Too little of the decay is seen to risk a Gaussian part that the data do not ask for.
            start = fit.components.copy()
            start[0, LORENTZ:] = component_widths(start)[0], 0
            lorentzian = self._refine(start, fit.in_phase, width, least_gain, lorentzian=True)
            if lorentzian.cost - fit.cost < _GAUSSIAN_CHI2 * noise_sd**2:
                return lorentzian
        return fit

    def _spectra(self, fids: ComplexArray) -> ComplexArray:
        return np.asarray(scipy.fft.fft(fids)[..., self.bins] @ self._detrend / len(self.time))

    def _linearise(self, components: FloatArray, in_phase: BoolArray) -> tuple[Fit, FloatArray]:
        """The fit at these values, and the model's derivatives as (parameters, real and imaginary bins)."""
        unit = components.copy()
        unit[:, AMPLITUDE] = 1
        spectra = self._spectra(component_fids(unit, self.time)[:, None] * self._derivatives)
        slopes = spectra[:, [0, 0, 1, 2, 3]]
        slopes[:, 1:] *= components[:, AMPLITUDE, None, None]
        residual = self._data - slopes[:, PHASE].sum(axis=0)
        shared = slopes[in_phase, PHASE].sum(axis=0)
        slopes[in_phase, PHASE] = 0
        slopes[0, PHASE] = shared
        slopes[:, PHASE] *= 1j
        rows = np.ascontiguousarray(slopes.reshape(components.size, -1))
        return Fit(components, in_phase, residual), rows.view(float)

    def _limits(self, start: FloatArray, in_phase: BoolArray, width: float) -> tuple[FloatArray, FloatArray]:
        low = np.tile([0, -np.inf, -_REACH * self.half, 0, 0], (len(start), 1))
        high = np.tile([np.inf, np.inf, _REACH * self.half, 2 * self.half, 4 * self.half**2], (len(start), 1))
        low[0, CENTRE], high[0, CENTRE] = -1.5 * width - 1, 1.5 * width + 1
        high[:, LORENTZ] = max(2 * self.half, 2 * self._hump_width)
        for index in np.flatnonzero(~in_phase):  # kept off the line: to one side of it, or far broader
            if (
                start[index, LORENTZ] >= self._hump_width
                and abs(start[index, CENTRE]) < _ASIDE_WIDTHS * width
            ):
                low[index, LORENTZ] = self._hump_width
            elif start[index, CENTRE] > 0:
                low[index, CENTRE] = _ASIDE_WIDTHS * width
            else:
                high[index, CENTRE] = -_ASIDE_WIDTHS * width
        return low.ravel(), high.ravel()

    def _refine(
        self,
        start: FloatArray,
        in_phase: BoolArray,
        width: float,
        least_gain: float,
        lorentzian: bool = False,
    ) -> Fit:
        """Levenberg-Marquardt within limits. SciPy's spends several times as long on so small a problem."""
        low, high = self._limits(start, in_phase, width)
        if lorentzian:
            high[GAUSS_SQUARED] = 0
        fit, slopes = self._linearise(start, in_phase)
        damping = 1e-3
        for _ in range(25):
            values, downhill = fit.components.ravel(), slopes @ fit.residual.view(float)
            free = ~(((values <= low) & (downhill <= 0)) | ((values >= high) & (downhill >= 0)))
            free_slopes = slopes * free[:, None]
            curvature = free_slopes @ free_slopes.T
            curvature.flat[:: len(values) + 1] = curvature.diagonal() * (1 + damping) + 1e-14
            step = np.linalg.solve(curvature, downhill * free)
            moved = np.minimum(np.maximum(values + step, low), high).reshape(-1, 5)
            moved[in_phase, PHASE] = moved[0, PHASE]
            trial, trial_slopes = self._linearise(moved, in_phase)
            gain = fit.cost - trial.cost
            if gain > 0:
                fit, slopes = trial, trial_slopes
            excess = fit.cost - len(self.bins) * least_gain / 10  # over what noise leaves
            if abs(gain) < max(0.004 * least_gain, 0.005 * excess) and (damping < 0.05 or gain <= 0):
                break
            damping = max(damping / 5, 1e-9) if gain > 0 else damping * 10
        return fit

    def _seeds(self, fit: Fit, width: float, least_gain: float) -> list[tuple[FloatArray, BoolArray]]:
        """The fit with one more Lorentzian where it would help most: in phase, and at a free phase."""
        grid = np.meshgrid(
            np.linspace(-1.25 * self.half, 1.25 * self.half, 31),
            [0.4 * width, width, 2.5 * width, max(self._hump_width, 4 * width)],
        )
        centres, widths = grid[0].ravel(), grid[1].ravel()
        rate = np.pi * (widths[:, None] + 2j * (self.bins - centres[:, None]))
        ends = 1 - np.exp(np.pi * (2j * centres - widths))
        phase = fit.components[0, PHASE]
        atoms = (np.exp(1j * phase) * ends[:, None] / rate) @ self._detrend
        # Only what the present components cannot mimic by moving counts as a gain.
        slopes = self._linearise(fit.components, fit.in_phase)[1]
        taken = np.linalg.qr(slopes[slopes.any(axis=1)].T)[0]
        pairs = np.array([atoms.view(float), (1j * atoms).view(float)])
        pairs -= pairs @ taken @ taken.T
        overlap = pairs @ fit.residual.view(float)
        amplitudes = overlap / ((pairs**2).sum(axis=-1) + 1e-3 * (np.abs(atoms) ** 2).sum(axis=-1))
        gains = amplitudes * overlap
        off_line = (np.abs(centres) >= _ASIDE_WIDTHS * width) | (widths >= self._hump_width)
        seeds = []
        kinds = {True: gains[0] * (overlap[0] > 0), False: gains.sum(axis=0) * off_line}
        for in_phase, gain in kinds.items():
            best = gain.argmax()
            if gain[best] > 0.4 * max(least_gain, kinds[not in_phase].max()):
                amplitude = complex(amplitudes[0, best], 0 if in_phase else amplitudes[1, best])
                added = [abs(amplitude), phase + np.angle(amplitude), centres[best], widths[best], 0]
                seeds.append((np.vstack([fit.components, added]), np.append(fit.in_phase, in_phase)))
        if fit.in_phase.sum() == 1 and seeds:  # one component may be straddling two lines
            halves = np.vstack([fit.components, fit.components[0]])
            halves[[0, -1]] *= [0.5, 1, 1, 0.6, 0.3]
            halves[[0, -1], CENTRE] += np.array([0.3, -0.3]) * component_widths(fit.components)[0]
            seeds.append((halves, np.append(fit.in_phase, True)))
        return seeds


def _handicap(trial: Fit, noise_sd: float) -> float:
    return 0.0 if trial.in_phase[-1] else 12 * noise_sd**2
