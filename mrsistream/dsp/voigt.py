"""Fit one Voigt line to a short stretch of a complex spectrum, amid whatever else may lie there.

All else is a fixed bank of Lorentzians with random heights, whose variances are learnt from the data
(MacKay's evidence updates). No component is ever chosen or dropped, so the answer moves smoothly with
the noise. Time is in units of the FID's length, and frequency in bins. Everything is cut off where the
FID is, so truncation does not bias the width.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from mrsistream.dsp.noise import polynomials
from mrsistream.model.arrays import ComplexArray, FloatArray

AMPLITUDE, PHASE, CENTRE, LORENTZ, GAUSS_SQUARED = range(5)
_GAUSS_RATE = np.pi**2 / (4 * np.log(2))
_GAUSSIAN_CHI2 = 4.0  # two standard errors
_BASELINE_TERMS = 3
_ROUNDS = 8
_MOST_SD = 10.0
"""Of a bank's heights, in heights of the line."""


@dataclass(frozen=True, eq=False)
class Bank:
    """Lorentzians of one kind."""

    centres: FloatArray
    widths: FloatArray
    weights: FloatArray
    """How tall each is expected to be beside the others."""
    turns: tuple[complex, ...]
    """Their phases against the line's: 1, 1j, or both for any phase."""
    reach: float
    """The distance over which they share one variance."""
    first_sd: float
    """Where two banks can explain the same thing, the one that starts with more gets it."""
    upright: bool = False
    """Whether only a positive height is evidence for them."""
    doubt: float = 1.0
    """They fade unless the evidence for them is this many times what noise would give."""

    def fids(self, time: FloatArray) -> ComplexArray:
        """(Lorentzians, times), each as tall as its weight."""
        areas = np.pi * self.weights * np.maximum(self.widths, 0.5)
        return np.asarray(areas[:, None] * np.exp(np.outer(np.pi * (2j * self.centres - self.widths), time)))


@dataclass(frozen=True, eq=False)
class Fit:
    voigt: FloatArray
    """Amplitude, phase, centre, Lorentzian width, and Gaussian width squared."""
    heights: list[ComplexArray]
    """Of each bank's Lorentzians, once the Voigt's phase is taken off."""
    residual: ComplexArray


def voigt_fid(voigt: FloatArray, time: FloatArray) -> ComplexArray:
    """Without its phase."""
    amplitude, _, centre, lorentz, gauss_squared = voigt
    rate = np.pi * (2j * centre - lorentz) - _GAUSS_RATE * gauss_squared * time
    return np.asarray(amplitude * np.exp(rate * time))


def voigt_width(voigt: FloatArray) -> float:
    """Full width at half height (Olivero and Longbothum's approximation)."""
    return float(0.5346 * voigt[LORENTZ] + np.sqrt(0.2166 * voigt[LORENTZ] ** 2 + voigt[GAUSS_SQUARED]))


class Window:
    """An odd number of bins of a spectrum, with the line near the middle one and about 1 high."""

    def __init__(self, spectrum: ComplexArray, width: float) -> None:
        half = len(spectrum) // 2
        self._bins = np.arange(-half, half + 1)
        # A coarse time grid errs by a term that is nearly linear in frequency: the baseline takes it up.
        steps = scipy.fft.next_fast_len(3 * len(spectrum))
        self.time = time = np.arange(steps) / steps
        trend = polynomials(len(spectrum), _BASELINE_TERMS)
        self._detrend = (np.eye(len(spectrum)) - trend @ trend.T).astype(complex)
        self._data = spectrum @ self._detrend
        self._derivatives = np.array(
            [time**0, time**0, 2j * np.pi * time, -np.pi * time, -_GAUSS_RATE * time**2]
        )
        self._width = width
        self._low = np.array([0, -np.inf, -width - 1, 0, 0])
        self._high = np.array([np.inf, np.inf, width + 1, 2 * width + 1, (2 * width + 1) ** 2])

    def fit(self, banks: list[Bank], noise_sd: float) -> Fit:
        """Take turns at the Voigt, by generalised least squares, and at the banks' variances."""
        spectra = [self._spectra(bank.fids(self.time)) for bank in banks]
        rows = _real(
            np.vstack([turn * each for bank, each in zip(banks, spectra, strict=True) for turn in bank.turns])
        )
        sharing = scipy.linalg.block_diag(*map(_sharing, banks))
        counts = [len(bank.turns) * len(bank.centres) for bank in banks]
        variances = np.repeat([bank.first_sd**2 for bank in banks], counts)
        doubt = np.repeat([bank.doubt for bank in banks], counts)
        least_pull = np.repeat([0 if bank.upright else -np.inf for bank in banks], counts)
        voigt = np.array([1.0, 0, 0, 0.7 * self._width, 0.25 * self._width**2])
        unit = self._spectra(voigt_fid(voigt, self.time))
        amplitude = np.vdot(unit, self._data) / np.vdot(unit, unit)
        voigt[:CENTRE] = abs(amplitude), np.angle(amplitude)
        self._low[AMPLITUDE] = abs(amplitude) / 4  # or the banks could take the whole line
        for done in range(_ROUNDS):
            covariance = (rows.T * variances) @ rows + noise_sd**2 * np.eye(rows.shape[1])
            whiten = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0].T
            voigt, misfit, slopes = self._refine(voigt, whiten, self._high)
            white = rows @ whiten
            if done == _ROUNDS - 1:
                break
            # Only what the Voigt cannot mimic by moving is evidence about a bank.
            seen = (white**2).sum(axis=1) - ((white @ np.linalg.qr(slopes.T)[0]) ** 2).sum(axis=1)
            growth = (
                (sharing @ np.maximum(white @ misfit, least_pull) ** 2)
                / (sharing @ np.maximum(seen, 1e-12))
                / doubt
            )
            variances = np.minimum(variances * growth, _MOST_SD**2)
        if voigt_width(voigt) < 2:
            # Too little of the decay is seen to risk a Gaussian part that the data do not ask for.
            start = np.array([*voigt[:LORENTZ], voigt_width(voigt), 0])
            plain, plain_misfit, _ = self._refine(start, whiten, np.append(self._high[:-1], 0))
            if plain_misfit @ plain_misfit - misfit @ misfit < _GAUSSIAN_CHI2:
                voigt, misfit = plain, plain_misfit
        heights = [
            np.array(bank.turns, complex) @ values.reshape(len(bank.turns), -1)
            for bank, values in zip(
                banks, np.split(variances * (white @ misfit), np.cumsum(counts)[:-1]), strict=True
            )
        ]
        residual = noise_sd**2 * (whiten @ misfit).view(complex) * np.exp(1j * voigt[PHASE])
        return Fit(voigt, heights, residual)

    def _spectra(self, fids: ComplexArray) -> ComplexArray:
        return np.asarray(scipy.fft.fft(fids)[..., self._bins] @ self._detrend / len(self.time))

    def _linearise(self, voigt: FloatArray, whiten: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The whitened misfit of the phased data, and how fast each parameter takes it away."""
        slopes = self._spectra(voigt_fid(np.append(1, voigt[1:]), self.time) * self._derivatives)
        slopes[1:] *= voigt[AMPLITUDE]
        phased = self._data * np.exp(-1j * voigt[PHASE])
        misfit = phased - slopes[PHASE]
        slopes[PHASE] = 1j * phased
        return _real(misfit) @ whiten, _real(slopes) @ whiten

    def _refine(
        self, voigt: FloatArray, whiten: FloatArray, high: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Levenberg-Marquardt within limits. SciPy's spends several times as long on so small a problem."""
        misfit, slopes = self._linearise(voigt, whiten)
        damping = 1e-4
        for _ in range(12):
            downhill = slopes @ misfit
            free = ~(((voigt <= self._low) & (downhill <= 0)) | ((voigt >= high) & (downhill >= 0)))
            curvature = slopes @ slopes.T * np.outer(free, free)
            curvature += np.diag(curvature.diagonal() * damping + 1e-14)
            moved = np.clip(voigt + np.linalg.solve(curvature, downhill * free), self._low, high)
            trial, trial_slopes = self._linearise(moved, whiten)
            gain = misfit @ misfit - trial @ trial
            if gain > 0:
                voigt, misfit, slopes = moved, trial, trial_slopes
            if abs(gain) < 0.05:
                break
            damping = damping / 5 if gain > 0 else max(damping * 10, 1e-2)
        return voigt, misfit, slopes


def _real(spectra: ComplexArray) -> FloatArray:
    return np.ascontiguousarray(spectra).view(float)


def _sharing(bank: Bank) -> FloatArray:
    """How much each Lorentzian's evidence counts towards each other's variance."""
    centres = np.tile(bank.centres, len(bank.turns))
    return np.asarray(np.exp(-((np.subtract.outer(centres, centres) / bank.reach) ** 2)))
