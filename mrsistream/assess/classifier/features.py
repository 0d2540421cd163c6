"""The 47 features of Pedrosa de Barros et al., NMR Biomed 29 (2016).

docs/reference/qc.md gives our choices.
"""

from itertools import pairwise

import numpy as np
import scipy.fft

from mrsistream.dsp.hlsvd import decompose, remove_band
from mrsistream.dsp.noise import acquired_points
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader

VERSION = 1
"""Models record it. Other features or ratios need a new number, and these must then stay for old models."""

SPECTRUM_S = 0.512
WATER_BAND_PPM = (4.1, 9.0)
_BANDS_PPM = tuple(pairwise((0.5, 1.1, 1.6, 2.2, 2.6, 3.1, 3.5, 4.1, 5.5)))
_WINDOW_MS, _WINDOWS = 25, 8
_NOISE_S = (0.6, 0.8)
_COMPONENTS = 12
_BASELINE_PPM = 2.0
_NOISE_MEAN, _NOISE_PEAK = 1.25, 3.0  # of the magnitude of noise in one band, in SDs
_STATISTICS = ("maximum", "position of maximum", "mean", "SD", "skewness", "kurtosis")

NAMES = (
    *(f"{kind} SNR {low}-{high} ppm" for kind in ("peak", "mean") for low, high in _BANDS_PPM),
    "mean SNR 0-9 ppm",
    "mean SNR 6-9 ppm",
    "mean SNR 0-9 over 6-9 ppm",
    *(
        f"{kind} {step * _WINDOW_MS}-{(step + 1) * _WINDOW_MS} ms"
        for kind in ("mean SNR", "relative change")
        for step in range(_WINDOWS)
    ),
    *(f"{domain} {statistic}" for domain in ("spectrum", "FID") for statistic in _STATISTICS),
)


def features_of(fids: ComplexArray, header: ScanHeader) -> FloatArray:
    """(N, 47) of (N, points) finite FIDs, none of them empty."""
    acquired = acquired_points(fids)
    # Some scanners' filters wrap the start of the FID round into its last points.
    fids = fids[:, : min(acquired - acquired // 32, round(_NOISE_S[1] / header.dwell_s))].astype(complex)
    fids /= np.maximum(np.abs(fids).max(axis=1, keepdims=True), np.finfo(float).tiny)
    dry = np.stack([without_water(fid, header) for fid in fids])
    spectral, spectrum_statistics, noise_sd = _spectral(dry, header)
    temporal, fid_statistics = _temporal(dry, header, noise_sd)
    return np.column_stack([*spectral, *temporal, *spectrum_statistics, *fid_statistics]).astype(np.float32)


def without_water(fid: ComplexArray, header: ScanHeader) -> ComplexArray:
    """HLSVD with few components, which is quick; the full method where those cancel each other."""
    model = decompose(fid, header.dwell_s, _COMPONENTS)
    ppm = header.receiver_ppm - model.frequency_hz / header.f0_mhz
    water = (ppm >= WATER_BAND_PPM[0]) & (ppm <= WATER_BAND_PPM[1])
    water &= model.linewidth_hz < _BASELINE_PPM * header.f0_mhz
    dry = fid - model.fid(len(fid), header.dwell_s, water)
    if np.linalg.norm(dry) > 1.05 * np.linalg.norm(fid):
        return remove_band(fid, header, *WATER_BAND_PPM)
    return dry


def _spectral(dry: ComplexArray, header: ScanHeader) -> tuple[list[FloatArray], list[FloatArray], FloatArray]:
    """The band features, the statistics, and the noise SD of one sample's real part."""
    standard = round(SPECTRUM_S / header.dwell_s)
    points = min(dry.shape[1], standard)
    size = scipy.fft.next_fast_len(2 * standard)
    spectra, ppm = to_spectrum(dry[:, :points] * _taper(points), size), ppm_axis(header, size)
    noise_sd = np.maximum(_noise_sd(spectra, ppm, 2 * size // points) / np.linalg.norm(_taper(points)), 1e-7)
    # A short FID gets the noise of a standard one, so that stopping early does not raise the SNR.
    snr = np.abs(spectra) / (noise_sd[:, None] * np.linalg.norm(_taper(standard)))

    def band(low: float, high: float, absent: float) -> FloatArray:
        inside = (ppm >= low) & (ppm < high)
        return snr[:, inside] if inside.any() else np.full((len(snr), 1), absent)

    peaks = [band(*edges, _NOISE_PEAK).max(axis=1) for edges in _BANDS_PPM]
    means = [band(*edges, _NOISE_MEAN).mean(axis=1) for edges in (*_BANDS_PPM, (0, 9), (6, 9))]
    whole = (ppm >= 0) & (ppm < 9)
    return [*peaks, *means, means[-2] / means[-1]], _statistics(snr[:, whole], ppm[whole]), noise_sd


def _taper(points: int) -> FloatArray:
    """Down to zero over the last quarter: a line that outlasts the FID would ring across the noise band."""
    return np.sin(np.pi / 2 * np.minimum(1, 4 * (1 - np.arange(points) / points))) ** 2


def _noise_sd(spectra: ComplexArray, ppm: FloatArray, lag: int) -> FloatArray:
    """In 7-9 ppm, or else at the downfield end. Differences over `lag` bins are blind to the baseline."""
    high = min(9.0, float(ppm.max()))
    quiet = spectra[:, (ppm <= high) & (ppm >= min(max(high - 2, 5.5), high - 0.5))]
    lag = min(lag, quiet.shape[1] // 2)
    return np.asarray(np.median(np.abs(quiet[:, lag:] - quiet[:, :-lag]), axis=1) / np.sqrt(4 * np.log(2)))


def _temporal(
    dry: ComplexArray, header: ScanHeader, noise_sd: FloatArray
) -> tuple[list[FloatArray], list[FloatArray]]:
    """The window features and statistics of the FID, filtered to 0-9 ppm and sampled each millisecond."""
    size = scipy.fft.next_fast_len(dry.shape[1] + 64)
    ppm = np.fft.ifftshift(ppm_axis(header, size))
    passed = (ppm >= 0) & (ppm < 9)
    filtered = np.abs(scipy.fft.ifft(scipy.fft.fft(dry, size) * passed))[:, : dry.shape[1]]
    time_s = time_axis_s(dry.shape[1], header.dwell_s)
    sd = noise_sd * np.sqrt(passed.mean())
    late = time_s >= _NOISE_S[0]
    if late.sum() >= 32:  # a phantom's signal lasts that long, so the spectrum's noise is the limit
        sd = np.clip(np.sqrt((filtered[:, late] ** 2).mean(axis=1) / 2), 1e-7, sd)
    time_ms = np.arange(1000 * SPECTRUM_S)
    snr = np.stack([np.interp(time_ms, 1000 * time_s, row, right=np.nan) for row in filtered]) / sd[:, None]
    snr[np.isnan(snr)] = _NOISE_MEAN
    windows = snr[:, : _WINDOWS * _WINDOW_MS].reshape(len(snr), _WINDOWS, _WINDOW_MS)
    fall = windows[..., :3].sum(axis=2) - windows[..., -3:].sum(axis=2)
    change = fall / (3 * snr.max(axis=1, keepdims=True) + 1e-12)
    return [*windows.mean(axis=2).T, *change.T], _statistics(snr, time_ms)


def _statistics(snr: FloatArray, axis: FloatArray) -> list[FloatArray]:
    """The maximum in noise SDs, its position, the mean and SD as shares of it, skewness and kurtosis."""
    top, mean, sd = snr.max(axis=1) + 1e-12, snr.mean(axis=1), snr.std(axis=1) + 1e-12
    standard = (snr - mean[:, None]) / sd[:, None]
    squares = standard * standard
    moments = [(squares * standard).mean(axis=1), (squares * squares).mean(axis=1)]
    return [top, axis[snr.argmax(axis=1)], mean / top, sd / top, *moments]
