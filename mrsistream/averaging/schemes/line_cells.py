"""Aligned rows reduced to a few numbers each: the size and phase of their narrow lines."""

from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.band import Band
from mrsistream.dsp.cells import LINE_FRAME_S, frame_length, noise_variance, power, to_cells
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import WATER_PPM, ScanHeader

# Wide enough for a phantom at room temperature, whose lines lie 0.17 ppm low.
_NAA_PPM, _CREATINE_CHOLINE_PPM = (1.7, 2.2), (2.75, 3.35)
_MOST_COLUMNS, _LEAST_SHARE = 10, 0.2
_SPARED, _SATURATED = 0.75, 0.6


@dataclass(frozen=True, eq=False)
class LineCells:
    rows: ComplexArray
    """(rows, frequencies): the first frame of 128 ms, which favours narrow lines over lipid."""
    ppm: FloatArray
    noise_variance: float
    lines: ComplexArray
    """(rows, columns): the strongest of `rows` that are clear of lipid, and of suppressed water."""
    early: ComplexArray
    """The same lines in a frame a quarter as long, where their width matters little."""
    scale: float
    """The usual size of the tallest."""
    protons: bool

    def within(self, low_ppm: float, high_ppm: float) -> BoolArray:
        return np.asarray((self.ppm > low_ppm) & (self.ppm < high_ppm) & self.protons)

    def naa_and_others(self, rows: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """How much each row holds of the scan's NAA, and of its creatine and choline."""
        usual = np.maximum(power(self.rows).mean(axis=0) - self.noise_variance, 0)
        sizes = []
        for region in (self.within(*_NAA_PPM), self.within(*_CREATINE_CHOLINE_PPM)):
            weights = usual[region] / (usual[region].max(initial=0) or 1)
            sizes.append(np.sqrt(power(rows[:, region]) @ weights))
        return sizes[0], sizes[1]

    def saturates_naa(self, on: ComplexArray, off: ComplexArray) -> bool:
        """Whether the rows `on` have lost NAA but kept creatine and choline, as under a pulse at 1.9 ppm."""
        naa, others = self.naa_and_others(np.array([on.mean(axis=0), off.mean(axis=0)]))
        noise_sd = np.sqrt(self.noise_variance * (1 / len(on) + 1 / len(off)) / 2)
        spared = others.min() > max(_SPARED * others.max() - 2 * noise_sd, 5 * noise_sd)
        left = naa[0] / max(others[0], 1e-30) * others[1]
        return bool(spared and left < _SATURATED * naa[1] and naa[1] - left > 5 * noise_sd)

    def water(self, rows: ComplexArray) -> float:
        return float(
            np.median(np.abs(rows[:, self.within(WATER_PPM - 0.3, WATER_PPM + 0.3)]).max(axis=1, initial=0))
        )

    def are_cycled(self, first: ComplexArray, second: ComplexArray) -> bool:
        """Whether the metabolites' lines have opposite signs in two groups, as in metabolite cycling."""
        region = self.within(_NAA_PPM[0], _CREATINE_CHOLINE_PPM[1])
        one, other = first[:, region].mean(axis=0), second[:, region].mean(axis=0)
        if not region.any():
            return False
        at = np.abs(one - other).argmax()
        noise_sd = np.sqrt(self.noise_variance * (1 / len(first) + 1 / len(second)))
        return bool(abs(one[at] - other[at]) > max(6 * noise_sd, 2 * abs(one[at] + other[at])))


def line_cells(fids: ComplexArray, band: Band, header: ScanHeader) -> LineCells:
    length = frame_length(LINE_FRAME_S, band.dwell_s, band.points)
    frequency_hz = np.fft.fftfreq(length, band.dwell_s)
    ppm, protons = header.receiver_ppm - frequency_hz / header.f0_mhz, header.nucleus == "1H"
    rows = to_cells(fids[:, :length], length)[:, 0]
    clear = band.in_range(frequency_hz) & ~band.near_water(frequency_hz, 2 / (length * band.dwell_s))
    noise = noise_variance(power(to_cells(fids[:8], length)[..., clear]))
    usual = np.maximum(power(rows).mean(axis=0) - noise, 0) * (clear & ((ppm > _NAA_PPM[0]) | (not protons)))
    columns = np.argsort(-usual)[:_MOST_COLUMNS]
    columns = columns[usual[columns] >= _LEAST_SHARE**2 * usual.max()]
    scale, short = float(np.sqrt(usual.max())), max(length // 4, 2)
    early = to_cells(fids[:, :short], short)[
        :, 0, np.unique(np.round(columns * short / length).astype(int) % short)
    ]
    noise = max(noise, (1e-4 * scale) ** 2, 1e-30)
    return LineCells(rows, ppm, noise, rows[:, columns], early, scale, protons)
