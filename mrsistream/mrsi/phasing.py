"""Each voxel's phase and its last few hertz of offset, by a matched filter made of the other voxels."""

import numpy as np
import scipy.fft

from mrsistream.dsp.noise import polynomials
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.fit.lines import as_complex, as_real
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.frequency import SINGLETS_PPM, best_offsets

_BASELINE_TERMS = 5
_SMOOTHING_PPM = 0.01
_SEARCH_PPM, _SEARCH_STEPS = 0.06, 21
_UNLIKE, _CHANCE_SDS = 0.3, 3.0
_TINY = 1e-12
_BETWEEN_SINGLETS_PPM = (2.5, 3.115)
_OTHER_SHARES, _OTHER_CHI_SQUARE = 0.1, 20.0  # of the power that the mean explains; in noise variances


def match_with_mean(
    fids: ComplexArray, header: ScanHeader, noise_sd: FloatArray
) -> tuple[FloatArray, ComplexArray]:
    """The offsets in Hz of nearly aligned FIDs, and their singlets' projections on the others' mean.

    A projection is in noise SDs, and its angle is the voxel's phase.
    """
    time_s = time_axis_s(header.points, header.dwell_s)

    def shifted(offset_hz: FloatArray | float) -> ComplexArray:
        return _singlets(remove_offsets(fids, header.dwell_s, offset_hz), header)

    decay = np.exp(-np.pi * _SMOOTHING_PPM * header.f0_mhz * time_s).astype(np.float32)
    patterns = _mean_of_the_others(_singlets(fids * decay, header)).conj()
    bins = patterns.shape[1]
    trials_hz = np.linspace(-1, 1, _SEARCH_STEPS) * _SEARCH_PPM * header.f0_mhz
    matches = np.abs([(shifted(trial_hz) * patterns).sum(axis=1) for trial_hz in trials_hz]).T
    sd = noise_sd * np.sqrt(header.points)
    # A line is pulled towards a neighbour that only the pattern has, so a voxel unlike the others stays put.
    explained = (matches.max(axis=1) / sd) ** 2
    unexplained = (np.linalg.norm(_singlets(fids, header), axis=1) / sd) ** 2 - 2 * bins - explained
    alike = unexplained < np.maximum(_UNLIKE * explained, _CHANCE_SDS * 2 * np.sqrt(bins))
    offsets_hz = np.where(alike & matches.any(axis=1), best_offsets(matches, trials_hz), 0)
    return offsets_hz, (shifted(offsets_hz) * patterns).sum(axis=1) / sd


def phase_errors_rad(fids: ComplexArray, header: ScanHeader, noise_sd: FloatArray) -> FloatArray:
    """What `match_with_mean` left in phased FIDs whose singlets have other shares than the mean's.

    Choline alone matches the mean best when it is turned into the dispersive tail of the mean's creatine.
    So the mean's absorption is cut into its three singlets, and each, with its own tails, gets its own size.
    """
    ppm = ppm_axis(header, 2 * header.points)
    absorption = to_spectrum((fids / np.linalg.norm(fids, axis=1, keepdims=True)).mean(axis=0), len(ppm)).real
    pieces = absorption * (np.digitize(ppm, _BETWEEN_SINGLETS_PPM) == np.arange(3)[:, None])
    parts = _singlets(scipy.fft.ifft(np.fft.ifftshift(pieces, axes=1))[:, : header.points], header)
    spectra = _singlets(fids, header) / (noise_sd[:, None] * np.sqrt(header.points))
    whole = np.abs(spectra @ parts.sum(axis=0).conj()) ** 2 / np.sum(np.abs(parts.sum(axis=0)) ** 2)
    # On parts that are orthonormal under real weights, the best phase has a closed form.
    overlaps = spectra @ as_complex(np.linalg.qr(as_real(parts).T)[0].T).conj().T
    phase_rad = np.angle(np.sum(overlaps**2, axis=1)) / 2
    apart = np.sum((overlaps * np.exp(-1j * phase_rad)[:, None]).real ** 2, axis=1)
    return np.where(apart - whole > np.maximum(_OTHER_SHARES * whole, _OTHER_CHI_SQUARE), phase_rad, 0)


def _singlets(fids: ComplexArray, header: ScanHeader) -> ComplexArray:
    """The spectra from NAA to choline, without their baselines."""
    ppm = ppm_axis(header)
    spectra = to_spectrum(fids)[:, (ppm >= SINGLETS_PPM[0]) & (ppm <= SINGLETS_PPM[1])]
    trend = polynomials(spectra.shape[1], _BASELINE_TERMS)
    return np.asarray(spectra - spectra @ trend @ trend.T)


def _mean_of_the_others(spectra: ComplexArray) -> ComplexArray:
    """Of unit length. A voxel has one vote, so that a few rich in fat do not make the pattern."""
    spectra = spectra / np.maximum(
        np.linalg.norm(spectra, axis=1, keepdims=True), _TINY * np.abs(spectra).max()
    )
    leading = np.linalg.eigh(spectra.T @ spectra.conj())[1][:, -1]
    shares = spectra * (spectra.conj() @ leading)[:, None]
    others = shares.sum(axis=0) - shares
    others[np.linalg.norm(others, axis=1) < 1e-6] = leading  # a voxel alone
    return np.asarray(others / np.linalg.norm(others, axis=1, keepdims=True))
