"""Dead and noisy coil elements, from each one's noise and its share of the signal."""

from collections import deque

import numpy as np
import scipy.fft

from mrsistream.assess.faults.sighting import Sighting, largest, sized
from mrsistream.assess.faults.view import FEWEST_POINTS
from mrsistream.averaging.results import as_ranges
from mrsistream.dsp.cells import median_of_rows, power
from mrsistream.dsp.noise import acquired_points
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray

_NOISE_POINTS = 256
_SILENT, _NOISY, _NOISIER = 0.2, 3.0, 1.5  # noise SDs: over the median element's, and over its own earlier
_SDS = 4.0
_FAINTEST, _FAINTEST_OF_MANY, _MANY = 0.01, 0.05, 0.25
_SMALL_ARRAY = 16  # a larger one has many elements that are far from the voxel
_NOISE_ALONE = 2.5
_LOST, _MISFIT = 0.5, 0.3
_USUAL, _RUN = 32, 2
_WATCH, _STOP = 0.05, 0.25  # of the SNR
_ADVICE = "Check that all parts of the coil are in place and plugged in. If they are, call service."


class CoilCheck:
    def __init__(self, coils: int) -> None:
        self._coils = coils
        self._noises: deque[FloatArray] = deque(maxlen=_RUN + 1)
        self._first_noise: FloatArray | None = None
        self._pattern = np.zeros(coils, complex)  # sums of each element's signal, and of its noise variance
        self._variance = np.zeros(coils)
        self._usual = np.zeros(coils, complex)  # of length 1 or less
        self._usual_variance = np.zeros(coils)
        self._count = 0
        self._lost_for = np.zeros(coils, int)
        self._empty_in_reference = np.zeros(coils, bool)
        self._sure = False

    @property
    def could_look(self) -> bool:
        """Whether the signal is strong enough to tell dead elements from faint ones."""
        return self._sure

    def add_reference(self, samples: ComplexArray) -> None:
        if (noise := _noise_variance(samples)) is None:
            return
        early = samples[:, : samples.shape[1] // 8].astype(complex)
        water = early[(power(early).sum(axis=1) / np.maximum(noise, 1e-60) * (noise > 0)).argmax()]
        if power(water).mean() > 30 * np.median(noise):  # or its own noise is part of the filter
            signal = early @ water.conj() / np.linalg.norm(water)
            self._empty_in_reference = self._empty(signal, noise)
            self._learn(signal, noise)

    def observe(self, samples: ComplexArray, expected: ComplexArray | None, spiked: bool) -> None:
        """`expected` is the FID's start as other transients show it, and so with noise of its own."""
        if (noise := _noise_variance(samples)) is None:
            return
        if not spiked:
            self._noises.append(noise)
        if self._first_noise is None and len(self._noises) > _RUN:
            self._first_noise = median_of_rows(np.array(self._noises))
        if expected is None or self._coils == 1 or not (size := np.linalg.norm(expected)):
            return
        signal = (samples[:, : expected.size] @ (expected.conj() / size).astype(np.complex64)).astype(complex)
        lost = self._lost(signal, noise)
        self._lost_for = np.where(lost, self._lost_for + 1, 0)
        if not lost.any():
            self._learn(signal, noise)
        self._pattern += signal * np.exp(-1j * np.angle(np.vdot(self._pattern, signal)))
        self._variance += noise

    def sighting(self) -> Sighting | None:
        noises = np.array(self._noises or [np.zeros(self._coils)])
        low, high = noises.min(axis=0), noises.max(axis=0)
        typical = float(median_of_rows(low[low > 0])) if low.any() else 0.0
        silent = high < _SILENT**2 * typical
        quiet = np.sort(low[~silent])
        noisy = low > _NOISY**2 * quiet[(quiet.size - 1) // 2]
        empty = self._empty(self._pattern, self._variance)
        unchanged = power(self._pattern) <= _SDS**2 * self._variance
        dead = silent | empty | (self._empty_in_reference & unchanged)
        lost = self._lost_for >= _RUN
        found = [
            self._seen(lost, "stopped giving signal", float(power(self._usual)[lost].sum()), new=True),
            self._seen(dead | lost, "no signal", float((dead | lost).mean())),
            self._seen(noisy, "far more noise than the others", float(noisy.mean())),
        ]
        if self._first_noise is not None and self._first_noise.any():
            rise = low / np.maximum(self._first_noise, _SILENT**2 * self._first_noise.mean())
            if not (risen := rise > _NOISIER**2).any():
                return largest(*found)
            shares = power(self._usual) if self._count else np.ones(self._coils)
            # Until the weights are worked out again, its noise goes into the average in full.
            share = 1 - 1 / max(float(np.average(np.where(risen, rise, 1), weights=shares + 1e-9)), 1)
            found.append(self._seen(risen, "become noisy", share))
        return largest(*found)

    def _seen(self, which: BoolArray, what: str, share: float, new: bool = False) -> Sighting | None:
        """`share` is the part of the squared SNR that is lost."""
        if not which.any():
            return None
        loss = max(1 - max(1 - share, 0) ** 0.5, _WATCH * new)
        numbers = as_ranges((np.flatnonzero(which) + 1).tolist())
        who = (
            f"elements {numbers} of {which.size} have"
            if which.sum() > 1
            else f"element {numbers} of {which.size} has"
        )
        message = f"The coil has {what}." if which.all() else f"Coil {who} {what}."
        return Sighting("coil", *sized(loss, _WATCH, _STOP), message, _ADVICE)

    def _empty(self, signal: ComplexArray, variance: FloatArray) -> BoolArray:
        """An element far from the voxel still sees some of it, so only no signal at all counts."""
        size, sd = np.abs(signal), np.sqrt(variance)
        most, strong = size + 2 * sd, size.max()
        self._sure |= bool(_SDS * median_of_rows(sd) < _FAINTEST_OF_MANY * strong)
        nothing = size <= np.maximum(_SDS * sd, _FAINTEST / 10 * strong)
        faint = nothing & (most < _FAINTEST_OF_MANY * strong)
        many = faint.mean() >= _MANY and self._coils <= _SMALL_ARRAY
        together = many and power(signal)[faint].sum() <= _NOISE_ALONE * variance[faint].sum()
        empty: BoolArray = faint if together else nothing & (most < _FAINTEST * strong)
        return empty

    def _lost(self, signal: ComplexArray, noise: FloatArray) -> BoolArray:
        """The elements that have lost their share, while the rest keep theirs. Fat and motion change all."""
        usual, none = self._usual, np.zeros(self._coils, bool)
        if not self._count:
            return none
        was_lost = self._lost_for > 0
        kept = ~was_lost
        for _ in range(3):
            if not (energy := power(usual)[kept].sum()):
                return none
            scale = np.vdot(usual[kept], signal[kept]) / energy
            expected = scale * usual
            along = (signal * expected.conj()).real
            kept = along >= _LOST * power(expected)
        variance = noise + abs(scale) ** 2 * self._usual_variance
        misfit = (power(signal - expected) - 2 * variance)[kept].sum()
        if misfit > _MISFIT**2 * power(expected)[kept].sum():
            return none
        low = ~kept & (power(signal) < _LOST**2 * power(expected) + 4 * variance)
        deficit = (power(expected) - along) / np.maximum(np.abs(expected) * np.sqrt(variance / 2), 1e-60)
        lost: BoolArray = low & (deficit > np.where(was_lost, 1, _SDS)) & (power(usual) > 0.01 / self._coils)
        return lost

    def _learn(self, signal: ComplexArray, noise: FloatArray) -> None:
        if not (size := float(np.linalg.norm(signal))) or size**2 < 4 * noise.sum():
            return
        self._count += 1
        rate = 1 / min(self._count, _USUAL)
        unit = signal / size * np.exp(-1j * np.angle(np.vdot(self._usual, signal)))
        self._usual += rate * (unit - self._usual)
        self._usual_variance = (1 - rate) ** 2 * self._usual_variance + rate**2 * noise / size**2


def _noise_variance(samples: ComplexArray) -> FloatArray | None:
    """Of each element, between the lines of the readout's end. Zero for one that gives nothing."""
    points = samples.shape[1] if samples[:, -1].any() else acquired_points(samples)
    if points < FEWEST_POINTS:
        return None
    length = min(_NOISE_POINTS, points // 2)
    window = np.blackman(length)
    spectra = scipy.fft.fft(
        samples[:, points - length : points] * (window / np.linalg.norm(window)).astype(np.float32)
    )
    variance: FloatArray = median_of_rows(np.abs(spectra).T).astype(float) ** 2 / np.log(2)
    return variance
