"""Each voxel's phase and its last few hertz of offset, by a matched filter made of the other voxels."""

import numpy as np

from mrsistream.dsp.noise import polynomials
from mrsistream.dsp.spectrum import ppm_axis, remove_offsets, time_axis_s, to_spectrum
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.frequency import SINGLETS_PPM, best_offsets

_BASELINE_TERMS = 5
_SMOOTHING_PPM = 0.01
_SEARCH_PPM, _SEARCH_STEPS = 0.06, 21
_UNLIKE, _CHANCE_SDS = 0.3, 3.0
_TINY = 1e-12


def match_with_mean(
    fids: ComplexArray, header: ScanHeader, noise_sd: FloatArray
) -> tuple[FloatArray, ComplexArray]:
    """The offsets in Hz of nearly aligned FIDs, and their singlets' projections on the others' mean.

    A projection is in noise SDs, and its angle is the voxel's phase.
    """
    ppm = ppm_axis(header)
    band = (ppm >= SINGLETS_PPM[0]) & (ppm <= SINGLETS_PPM[1])
    trend = polynomials(int(band.sum()), _BASELINE_TERMS)
    time_s = time_axis_s(header.points, header.dwell_s)

    def singlets(rows: ComplexArray) -> ComplexArray:
        spectra = to_spectrum(rows)[:, band]
        return np.asarray(spectra - spectra @ trend @ trend.T)

    def shifted(offset_hz: FloatArray | float) -> ComplexArray:
        return singlets(remove_offsets(fids, header.dwell_s, offset_hz))

    decay = np.exp(-np.pi * _SMOOTHING_PPM * header.f0_mhz * time_s).astype(np.float32)
    patterns = _mean_of_the_others(singlets(fids * decay)).conj()
    trials_hz = np.linspace(-1, 1, _SEARCH_STEPS) * _SEARCH_PPM * header.f0_mhz
    matches = np.abs([(shifted(trial_hz) * patterns).sum(axis=1) for trial_hz in trials_hz]).T
    sd = noise_sd * np.sqrt(header.points)
    # A line is pulled towards a neighbour that only the pattern has, so a voxel unlike the others stays put.
    explained = (matches.max(axis=1) / sd) ** 2
    unexplained = (np.linalg.norm(singlets(fids), axis=1) / sd) ** 2 - 2 * len(trend) - explained
    alike = unexplained < np.maximum(_UNLIKE * explained, _CHANCE_SDS * 2 * np.sqrt(len(trend)))
    offsets_hz = np.where(alike & matches.any(axis=1), best_offsets(matches, trials_hz), 0)
    return offsets_hz, (shifted(offsets_hz) * patterns).sum(axis=1) / sd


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
