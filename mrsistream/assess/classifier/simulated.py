"""Training spectra: subjects from the virtual scanner, spoilt at random and labelled by their truth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.assess.classifier.features import SPECTRUM_S
from mrsistream.dataset.recipe import Recipe
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader
from mrsistream.scanner.shot import Shot
from mrsistream.scanner.virtual import VirtualScanner

ARTEFACTS = ("broadening", "noise", "lipid", "ghost")
MOST_WIDTH_PPM, LEAST_SNR, MOST_LIPID, MOST_GHOST = 0.1, 6.0, 1.0, 0.4
_SINGLETS_PPM, _METABOLITES_PPM, _LINE_REACH_PPM = (1.6, 3.4), (0.5, 4.1), 0.15
# The chance of each kind, and the ranges of its shift, width in ppm, and height over the singlet's.
_HUMPS = (
    (0.3, (0, 9), (3, 30), (0.05, 0.8)),
    (0.3, (-0.5, 4), (0.8, 3), (0.03, 0.6)),
    (0.3, (3.9, 6.5), (0.3, 3), (0.05, 1.5)),
)
_LENGTHS_S = (0.256, 0.41, 0.512, 0.512, 0.82, 1.024)


@dataclass(frozen=True, eq=False)
class Parts:
    """The noise-free signals of one subject."""

    header: ScanHeader
    solutes: ComplexArray
    line: ComplexArray
    """The tallest singlet alone."""
    water: ComplexArray
    lipids: list[ComplexArray]
    ghost: ComplexArray


@dataclass(frozen=True)
class Truth:
    width_ppm: float
    snr: float
    lipid: float
    """Like `ghost`: its greatest magnitude among the metabolites, over the singlet's height."""
    ghost: float

    @property
    def verdict(self) -> int:
        """0 if every rule is met, or else 1 + the index of the artefact that is furthest over its limit."""
        excess = (
            (self.width_ppm / MOST_WIDTH_PPM) ** 2,  # widths range less widely than the others
            LEAST_SNR / self.snr,
            self.lipid / MOST_LIPID,
            self.ghost / MOST_GHOST,
        )
        return 1 + int(np.argmax(excess)) if max(excess) > 1 else 0


def scans_of(recipe: Recipe, number: int) -> Iterator[tuple[ComplexArray, ScanHeader, Truth]]:
    parts = subject_parts(recipe, number)
    for index in recipe.scans_of(number):
        yield spoil(parts, np.random.default_rng([recipe.seed, index]))


def subject_parts(recipe: Recipe, number: int) -> Parts:
    subject, rng = recipe.subject(number), np.random.default_rng([recipe.seed, number, 1])
    one_clean_shot = {"noise_scale": 0, "coils": 1, "transients": 1, "references": 0, "noise_scans": 0}
    scanner = VirtualScanner(*recipe.files(subject), {**subject.settings, **one_clean_shot})

    def fid(*artefacts: str) -> ComplexArray:
        return np.asarray(scanner.acquire(artefacts).scan().transients[0].samples[0], complex)

    header, clean = scanner.acquire().header.model_copy(update={"extra": {}}), fid()
    solutes = scanner.localiser.parts(Shot())[1][0].astype(complex)
    water = scanner.localiser.parts(Shot(suppress=False))[0][0].astype(complex)
    lipids: list[ComplexArray] = [
        fid(f"lipid:percent=10,width_ppm={width:.3f},offset_ppm={rng.uniform(-0.2, 0.3):.3f}") - clean
        for width in np.geomspace(0.06, 0.5, 12)
    ]
    return Parts(header, solutes, _tallest_singlet(solutes, header), water, lipids, fid("ghost") - clean)


def spoil(parts: Parts, rng: np.random.Generator) -> tuple[ComplexArray, ScanHeader, Truth]:
    """One averaged scan. Each fault is drawn over a range that runs through its limit, without a gap."""

    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    def turned() -> complex:
        return complex(np.exp(2j * np.pi * rng.random()))

    parts = _resampled(parts, rng)
    header = parts.header
    dwell_s, f0_mhz, points = header.dwell_s, header.f0_mhz, header.points
    time_s = time_axis_s(points, dwell_s)
    added_ppm = between(0.04, 0.45) if rng.random() < 0.3 else rng.uniform(0, 0.04)
    envelope = _broadening(time_s * added_ppm * f0_mhz, rng)
    fid = parts.solutes * envelope
    width_ppm, height = _width_and_height(parts.line * envelope, header)
    # Mild, smooth gain errors along the spectrum stand for other tissue, pulses and filters.
    knots = np.arange(-1, 10, 0.6)
    gain = np.interp(ppm_axis(header, 2 * points), knots, np.exp(rng.normal(0, 0.08, len(knots))))
    fid = scipy.fft.ifft(scipy.fft.fft(fid, 2 * points) * np.fft.ifftshift(gain))[:points]

    def add(signal: ComplexArray, share: float) -> float:
        fid[:] += signal * turned() * share * height / _greatest(signal, header, _METABOLITES_PPM)
        return share

    lipid = between(0.5, 30) if rng.random() < 0.17 else between(0.01, 0.7)
    add(parts.lipids[rng.integers(len(parts.lipids))] * envelope, lipid)
    ghost = 0.0
    if rng.random() < 0.22:
        # The scanner's own ghosts lie near water; a second kind can lie anywhere among the metabolites.
        own = parts.ghost
        if rng.random() < 0.25 and _greatest(own, header, _METABOLITES_PPM) > 0.1 * _greatest(own, header):
            ghost = add(own, between(0.1, 6))
        else:
            late_s = time_s - min(between(0.02, 0.4), 0.8 * time_s[-1])
            hz = (header.receiver_ppm - rng.uniform(max(0.8, ppm_axis(header).min()), 4.0)) * f0_mhz
            echo = np.exp(2j * np.pi * hz * late_s - np.abs(late_s / between(0.003, 0.05)) ** between(1, 2))
            ghost = add(echo, between(0.1, 6))
    if rng.random() < 0.75:  # otherwise as after `process`, which removes it
        for _ in range(2):  # what suppression leaves is seldom one clean line
            hz = rng.normal(0, 0.04 * f0_mhz)
            water = parts.water * envelope * np.exp(2j * np.pi * hz * time_s)
            fid += water * turned() * between(0.2, 40) * height / _greatest(water, header)
    # Real baselines are not flat: fast-decaying signal, disturbed first points, and water from far away.
    for chance, ppm_range, widths_ppm, shares in _HUMPS:
        if rng.random() < chance:
            hz = (header.receiver_ppm - rng.uniform(*ppm_range)) * f0_mhz
            hump = np.exp((2j * hz - between(*widths_ppm) * f0_mhz) * np.pi * time_s)
            fid += hump * turned() * between(*shares) * height / _greatest(hump, header)

    snr = between(0.7, 12) if rng.random() < 0.2 else between(8, 300 if rng.random() < 0.75 else 5000)
    noise = rng.standard_normal(2 * points).view(complex) * height / snr / np.sqrt(SPECTRUM_S / dwell_s)
    fid = fid * np.exp(2j * np.pi * rng.normal(0, 0.05 * f0_mhz) * time_s) + noise
    return fid, header, Truth(width_ppm, snr, lipid, ghost)


def _resampled(parts: Parts, rng: np.random.Generator) -> Parts:
    """With another length, and as low a bandwidth as still covers 0 to 9 ppm."""
    span_ppm = 1 / (parts.header.dwell_s * parts.header.f0_mhz)
    step = int(rng.integers(1, max(1, int(span_ppm / 9.3)) + 1))
    rows = slice(0, round(rng.choice(_LENGTHS_S) / parts.header.dwell_s), step)
    header = parts.header.model_copy(
        update={"points": len(parts.solutes[rows]), "dwell_s": step * parts.header.dwell_s}
    )
    lipids = [lipid[rows] for lipid in parts.lipids]
    return Parts(header, parts.solutes[rows], parts.line[rows], parts.water[rows], lipids, parts.ghost[rows])


def _broadening(cycles: FloatArray, rng: np.random.Generator) -> ComplexArray:
    """The decay for a spread of frequencies, at times given in cycles of that spread."""
    share, kind = float(np.clip(rng.uniform(-0.3, 1.3), 0, 1)), rng.random()
    decay = np.exp(-np.pi * share * cycles + 0j)
    rest = (1 - share) * cycles
    if kind < 0.15:  # a linear gradient
        return np.asarray(decay * np.sinc(rest))
    if kind < 0.3:  # a curved field, which makes the line lopsided
        return np.asarray(decay / (1 + rng.choice([-3j, 3j]) * rest) ** 1.5)
    return np.asarray(decay * np.exp(-((np.pi * rest) ** 2) / (4 * np.log(2))))


def _greatest(fid: ComplexArray, header: ScanHeader, band: tuple[float, float] = (-99, 99)) -> float:
    ppm = ppm_axis(header, 2 * len(fid))
    return float(np.abs(to_spectrum(fid, len(ppm)))[(ppm > band[0]) & (ppm < band[1])].max())


def _tallest_singlet(fid: ComplexArray, header: ScanHeader) -> ComplexArray:
    """The FID of that line's absorption shape, above a straight baseline."""
    spectrum, ppm = to_spectrum(fid, 2 * len(fid)), ppm_axis(header, 2 * len(fid))
    size = np.abs(spectrum)
    crest = (size > np.roll(size, 1)) & (size > np.roll(size, -1))  # and not the flank of a lipid
    top = (size * crest * (ppm > _SINGLETS_PPM[0]) * (ppm < _SINGLETS_PPM[1])).argmax()
    near = np.abs(ppm - ppm[top]) < _LINE_REACH_PPM
    real = (spectrum[near] * np.exp(-1j * np.angle(spectrum[top]))).real
    alone = np.zeros(len(ppm))
    alone[near] = real - np.linspace(real[0], real[-1], len(real))
    if alone.sum() <= 0:  # the baseline ends on taller neighbours, and what lies under it is not the line
        alone = np.maximum(alone, 0)
    return np.asarray(2 * scipy.fft.ifft(np.fft.ifftshift(alone))[: len(fid)])


def _width_and_height(line: ComplexArray, header: ScanHeader) -> tuple[float, float]:
    size = scipy.fft.next_fast_len(4 * round(SPECTRUM_S / header.dwell_s))
    real = to_spectrum(line[: round(SPECTRUM_S / header.dwell_s)], size).real
    above = np.flatnonzero(real > real.max() / 2)
    return float(np.ptp(above) + 1) / (size * header.dwell_s * header.f0_mhz), float(real.max())
