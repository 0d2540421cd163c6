"""The coil weights of one scan, improved as its data arrive."""

from collections.abc import Sequence

import numpy as np

from mrsistream.averaging.alignment import Row
from mrsistream.dsp.coils import coil_weights, noise_between_lines, strongest_pattern, whitener
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.registration import Template
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import ScanHeader

_RAW_BUDGET_BYTES = 256 * 2**20
"""Transients are held by coil up to this size, to be combined again. Past it the weights are final."""
_NOISE_SAMPLES_PER_COIL = 100  # the covariance's own error then costs 0.5% of the SNR
_EARLY_S = 0.1


class Combiner:
    def __init__(self, header: ScanHeader) -> None:
        self._header = header
        self._raw: dict[int, ComplexArray] = {}
        self._final = header.coils == 1
        self._noise_scans: list[ComplexArray] = []
        self._noise_in_data: dict[int, ComplexArray] = {}
        self._whiten: ComplexArray | None = None
        self._from_reference = False
        self.references: list[ComplexArray] = []
        self.weights: ComplexArray = np.full(header.coils, header.coils**-0.5, np.complex64)

    def add_noise(self, samples: ComplexArray) -> None:
        self._noise_scans.append(samples)
        self._whiten = None

    def add_signal(self, index: int, samples: ComplexArray) -> ComplexArray:
        """The combined FID."""
        self._final |= (len(self._raw) + 1) * samples.nbytes > _RAW_BUDGET_BYTES
        if not self._final:
            self._raw[index] = samples.copy()  # the caller may reuse its buffer
        return self.weights @ samples

    def improve(self, good: Sequence[Row], template: Template | None) -> None:
        """Work the weights out again, from `good` rows and the template that they were aligned to."""
        if self._final:
            return
        whiten = self._whitener(good)
        from_water = self._water_pattern(whiten)
        self._from_reference = from_water is not None
        pattern = from_water if from_water is not None else self._data_pattern(good, template, whiten)
        weights = coil_weights(pattern, whiten)
        if weights is not None:  # the signal keeps its phase, and so the offsets found so far still hold
            turn = np.angle(self.weights @ pattern) - np.angle(weights @ pattern) if template else 0
            self.weights = weights * np.complex64(np.exp(1j * turn))

    def recombine(self, rows: Sequence[Row]) -> None:
        for row in rows:
            if all(index in self._raw for index, _ in row.shots):
                row.fid = self.weights @ self._by_coil(row)

    def combined(self, index: int, earlier: ComplexArray) -> ComplexArray:
        """A transient under the present weights, if it is still held by coil."""
        return self.weights @ self._raw[index] if index in self._raw else earlier

    def _by_coil(self, row: Row) -> ComplexArray:
        if len(row.shots) == 1:
            return self._raw[row.index]
        return np.asarray(sum(weight * self._raw[index] for index, weight in row.shots))

    def describe(self) -> str | None:
        if self._header.coils == 1:
            return None
        return (
            f"{self._header.coils} coils; weights from the "
            f"{'water reference' if self._from_reference else 'data'}, noise decorrelated by "
            f"{'the noise scan' if self._has_noise_scan() else 'the signal-free frequencies'}"
        )

    def _enough(self, noise: Sequence[ComplexArray], per_coil: int) -> bool:
        return sum(part.shape[1] for part in noise) >= per_coil * self._header.coils

    def _has_noise_scan(self) -> bool:
        """A short one says less about the covariance than the data do."""
        return self._enough(self._noise_scans, _NOISE_SAMPLES_PER_COIL // 4)

    def _whitener(self, good: Sequence[Row]) -> ComplexArray:
        if self._has_noise_scan():
            if self._whiten is None:
                self._whiten = whitener(self._noise_scans)
            return self._whiten
        noise: dict[int, ComplexArray] = {}
        # Transients that have served before come first, as their noise is already at hand.
        for index in sorted((row.index for row in good), key=lambda index: index not in self._noise_in_data):
            known = self._noise_in_data.get(index)
            noise[index] = noise_between_lines(self._raw[index]) if known is None else known
            if self._enough(list(noise.values()), _NOISE_SAMPLES_PER_COIL):
                break
        if self._whiten is None or noise.keys() != self._noise_in_data.keys():
            self._whiten, self._noise_in_data = whitener(list(noise.values())), noise
        return self._whiten

    def _water_pattern(self, whiten: ComplexArray) -> ComplexArray | None:
        """None without a reference, or with one in which no source stands out from the noise."""
        if not self.references:
            return None
        early = max(round(_EARLY_S / self._header.dwell_s), 16)
        water = np.concatenate([samples[:, :early] for samples in self.references[:8]], axis=1)
        white = whiten @ water
        strengths = np.linalg.eigvalsh(white @ white.conj().T)
        stands_out = strengths.size == 1 or strengths[-1] > 10 * np.median(strengths[:-1])
        return strongest_pattern(water, whiten) if stands_out else None

    def _data_pattern(
        self, good: Sequence[Row], template: Template | None, whiten: ComplexArray
    ) -> ComplexArray:
        """What each coil sees of the template. Lipid and residual water may come from elsewhere."""
        header = self._header
        if template is None:
            mean = np.mean([self._by_coil(row) for row in good], axis=0)
            decay = np.exp(-time_axis_s(header.points, header.dwell_s) / _EARLY_S).astype(np.float32)
            return strongest_pattern((mean * decay)[:, decay > 0.05], whiten)
        frequency_hz, phase_rad = np.array([(row.frequency_hz, row.phase_rad) for row in good]).T
        filters = remove_offsets(template.matched, header.dwell_s, frequency_hz, phase_rad)
        pattern: ComplexArray = np.sum(
            [self._by_coil(row) @ matched for row, matched in zip(good, filters, strict=True)], axis=0
        )
        return pattern
