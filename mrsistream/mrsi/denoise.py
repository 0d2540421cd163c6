"""Denoising an image, by thresholds that follow its measured noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import doubt, remark
from mrsistream.model.scan import MIN_POINTS, ScanHeader
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.nonlocal_means import nonlocal_means
from mrsistream.mrsi.wavelets import wavelet_denoise

CAUTION = remark(
    "smoothed",
    "After denoising, SNR and Cramér-Rao bounds no longer mean what they did: the noise is smaller where "
    "they measure it than under the peaks, and they do not see bias.",
    "Take both from the original data.",
)
_METHODS = {"wavelet": wavelet_denoise, "nlm": nonlocal_means}
_NOISE_VOXELS = 64


@dataclass(frozen=True, eq=False)
class Denoised:
    image: Image
    noise_sd: float
    """Of the real part of one sample of the input."""
    removed_over_noise: float
    """The RMS of what was taken away, over the noise's. Above 1, signal went with it."""


def sample_noise_sd(fids: ComplexArray, header: ScanHeader) -> float:
    """The SD of the real part of one sample: the median over some of the FIDs (voxels, points)."""
    chosen = fids[np.linspace(0, len(fids) - 1, min(len(fids), _NOISE_VOXELS)).astype(int)]
    spectral_sd = np.median([measure_noise(fid.astype(complex), header).sd for fid in chosen])
    return float(spectral_sd / np.sqrt(fids.shape[-1]))


def denoise(
    image: Image,
    method: str = "wavelet",
    strength: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> Denoised:
    """Denoise an image of one coil. Empty voxels, and zeros that pad the FIDs, stay zero.

    `progress` is told the fraction done.
    """
    if image.fids.shape[3] != 1:
        raise InputError("coils: combine them before denoising")
    points = acquired_points(np.asarray(image.fids.any(axis=(0, 1, 2, 3))))
    if points < MIN_POINTS:
        raise InputError("samples: all, or nearly all, are zero")
    fids = image.fids[:, :, :, 0, :points]
    filled = fids.any(axis=-1)
    noise_sd = sample_noise_sd(fids[filled], image.header)
    if noise_sd <= 1e-12 * float(np.abs(fids).max()):
        raise InputError("samples: they hold no noise to measure")

    spectra = np.fft.fftshift(scipy.fft.fft(fids / noise_sd, norm="ortho"), axes=-1)
    spectra = _METHODS[method](spectra, strength, progress)
    cleaned = scipy.fft.ifft(np.fft.ifftshift(spectra, axes=-1), norm="ortho")[filled]
    removed = float(np.sqrt(np.mean(np.abs(fids[filled] / noise_sd - cleaned) ** 2) / 2))
    output = np.zeros_like(image.fids)
    output[filled, 0, :points] = cleaned * noise_sd
    findings = [*image.findings, CAUTION]
    if removed > 1.05:
        findings.append(
            doubt(
                "smoothed", f"What was removed is {removed:.2f} times the noise, so signal was removed too."
            )
        )
    return Denoised(replace(image, fids=output, findings=tuple(findings)), noise_sd, removed)
