"""Denoising, by error against the truth and by apparent SNR (Laruelo 2016; Das et al. 2016)."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.mrsi import Row
from benchmarks.mrsi.singlets import HEADER, LINES, LINEWIDTH_HZ, TIME_S, image_of, mixture, noise
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.mrsi.denoise import denoise

HEALTHY, LESION = [1.0, 0.6, 0.4, 0.0], [0.3, 0.4, 0.9, 0.4]
REPEATS = 5
PPM = ppm_axis(HEADER)


def low_rank(fids: ComplexArray) -> ComplexArray:
    """Keep the singular values above the noise, by Gavish and Donoho's rule for an unknown level."""
    matrix = fids.reshape(-1, fids.shape[-1])
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    aspect = min(matrix.shape) / max(matrix.shape)
    kept = values > np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(values)
    return ((left * values * kept) @ right).reshape(fids.shape)


METHODS: dict[str, Callable[[ComplexArray], ComplexArray]] = {
    "wavelet": lambda fids: denoise(image_of(fids), "wavelet").image.fids[:, :, :, 0],
    "nlm": lambda fids: denoise(image_of(fids), "nlm").image.fids[:, :, :, 0],
    "none": lambda fids: fids,
    "apodised": lambda fids: fids * np.cos(np.pi / 2 * np.minimum(TIME_S / 0.256, 1)) ** 2,
    "low rank": low_rank,
}


def lesion(size: int, smooth: bool = False) -> FloatArray:
    x, y = np.indices((size, size, 1))[:2] - (size - 1) / 2
    inside = 0.3 * size - np.hypot(x, y)
    return 1 / (1 + np.exp(-1.5 * inside)) if smooth else (inside > 0).astype(float)


def noisy(truth: ComplexArray, snr_db: float, seed: int) -> ComplexArray:
    return truth + noise(truth.shape, seed) * np.sqrt(np.mean(np.abs(truth) ** 2) / 2) / 10 ** (snr_db / 20)


def accuracy_db(found: ComplexArray, truth: ComplexArray) -> float:
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(found - truth)))


def amplitudes(fids: ComplexArray) -> FloatArray:
    """By least squares with the true lines."""
    return (fids @ np.linalg.pinv(LINES)).real


def naa_snr(fids: ComplexArray) -> float:
    spectra = to_spectrum(fids).real
    return float(np.mean(spectra[..., np.argmin(abs(PPM - 2.01))] / spectra[..., PPM > 8].std(axis=-1)))


def _trials(inputs: list[ComplexArray]) -> dict[str, list[ComplexArray]]:
    return {name: [method(fids) for fids in inputs] for name, method in METHODS.items()}


def _row(
    measure: str,
    published: str,
    trials: dict[str, list[ComplexArray]],
    score: Callable[[ComplexArray], float],
    form: str = ".1f",
) -> Row:
    cells = [f"{name} {np.mean([score(one) for one in found]):{form}}" for name, found in trials.items()]
    return Row(measure, ", ".join(cells[:2]), published, ", ".join(cells[2:]))


def _against_truth(title: str, truth: ComplexArray, snr_db: float, published: str = "") -> Row:
    trials = _trials([noisy(truth, snr_db, seed) for seed in range(REPEATS)])
    return _row(f"{title}, from {snr_db} dB", published, trials, lambda found: accuracy_db(found, truth))


def rows() -> Iterator[Row]:
    sharp, smooth = (mixture(lesion(8, kind), HEALTHY, LESION) for kind in (False, True))
    for snr_db, published in ((2, "6.15"), (6, "10.34"), (12, "13.1")):
        yield _against_truth("Sharp edge", sharp, snr_db, f"wavelet {published}")
    yield _against_truth("Smooth edge", smooth, 6, "wavelet 11.84")
    rng = np.random.default_rng(0)
    turns, shift_hz = rng.uniform(-1, 1, (2, 8, 8, 1, 1))
    scattered = sharp * np.exp(1j * np.pi * turns + 2j * np.pi * LINEWIDTH_HZ * shift_hz * TIME_S)
    yield _against_truth("Random phases and shifts", scattered, 6)

    fraction = lesion(16)
    truth = mixture(fraction, HEALTHY, LESION)
    height = to_spectrum(LINES[0]).real.max()
    sd = height / 5.7 / np.sqrt(HEADER.points)  # the NAA SNR of the paper's volunteer
    trials = _trials([truth + sd * noise(truth.shape, seed) for seed in range(REPEATS)])
    before = np.mean([naa_snr(fids[fraction == 0]) for fids in trials["none"]])
    true = amplitudes(truth)

    def bias(line: int, tissue: int) -> Callable[[ComplexArray], float]:
        expected = (HEALTHY, LESION)[tissue][line]
        return lambda found: amplitudes(found[fraction == tissue])[:, line].mean() / expected - 1

    def gain(found: ComplexArray) -> float:
        return naa_snr(found[fraction == 0]) / before

    def error(found: ComplexArray) -> float:
        return float(np.sqrt(np.mean((amplitudes(found) - true) ** 2)))

    yield _row("Apparent NAA SNR, times the input's", "nlm 2.2 to 2.9", trials, gain)
    yield _row("The same grid against the truth, dB", "", trials, lambda found: accuracy_db(found, truth))
    yield _row("Bias of healthy NAA", "", trials, bias(0, 0), "+.0%")
    yield _row("Bias of the lesion's Cho", "", trials, bias(2, 1), "+.0%")
    yield _row("RMS error of amplitudes, over healthy NAA", "", trials, error, ".1%")
