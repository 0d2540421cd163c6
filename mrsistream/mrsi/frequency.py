"""Each voxel's frequency offset, in three steps: the whole grid, each voxel, and its neighbours."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import distance_transform_edt, maximum_filter1d

from mrsistream.dsp.lines import line_filters
from mrsistream.dsp.patterns import SHIFTS_PPM
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrsistream.model.axes import ppm_axis
from mrsistream.model.scan import ScanHeader

SINGLETS = ("NAA", "Cr", "Cho")
SINGLETS_PPM = (1.8, 3.5)
_SEEN_PPM = (1.1, 4.1)
_WIDTHS_PPM = (0.015, 0.025, 0.035, 0.055)
_ENOUGH_SNR = 7.0
_GRID_SEARCH_PPM, _VOXEL_SEARCH_PPM, _NEAR_PPM = 0.5, 0.3, 0.03
_PASSES = 3
_LINE_REACH_PPM, _LEVELLED_FROM, _SHARPNESS = 0.08, 0.5, 6
_FULL_WEIGHT_SNR = 30.0
_HAMPEL_SDS, _MAD_TO_SD = 3.0, 1.4826
_CLEAR_SNR = 4.0
_RIVAL_CREST, _RIVAL_SHOULDER = 0.5, 0.7  # of the best match
_AMBIGUOUS_SPAN = 1.5  # times the usual range of offsets that match well


def line_snr(fids: ComplexArray, header: ScanHeader, noise_sd: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Magnitude spectra (voxels, bins) without baselines, in noise SDs, and their shifts.

    `noise_sd` is of the real part of a sample. The filter is the narrowest that the grid's SNR allows, as it
    must tell choline from creatine.
    """
    size = scipy.fft.next_fast_len(4 * header.points)
    ppm = ppm_axis(header, size)
    seen = (ppm >= _SEEN_PPM[0]) & (ppm <= _SEEN_PPM[1])
    bins, ppm = np.fft.fftshift(np.arange(size))[seen], ppm[seen]
    filters = line_filters(header.points, header.dwell_s, np.array(_WIDTHS_PPM) * header.f0_mhz)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)

    def filtered(weights: FloatArray, step: int = 1) -> FloatArray:
        spectra = np.array([np.abs(scipy.fft.fft(fid * weights, size)[bins]) for fid in fids[::step]])
        return np.asarray(spectra / noise_sd[::step, None], np.float32)

    some = len(fids) // 256 * 2 + 1  # odd, so as not to follow a column of the grid
    singlets = _within(ppm, 0.0)
    peaks = np.array([filtered(weights, some)[:, singlets].max(axis=1) for weights in filters])
    strong = peaks.max(axis=0) >= min(_CLEAR_SNR + 1, peaks.max())
    usual = np.median(peaks[:, strong], axis=1)
    enough = usual >= min(max(_ENOUGH_SNR, usual.max() / 3), usual.max())
    return filtered(filters[enough.argmax()]), ppm


def grid_offset_ppm(snr: FloatArray, ppm: FloatArray) -> float:
    """Step 1: where the SNR-weighted mean magnitude spectrum has NAA, creatine and choline."""
    mean = _weights(snr, ppm, 0.0) @ _compressed(snr)
    offsets = np.linspace(-_GRID_SEARCH_PPM, _GRID_SEARCH_PPM, 201)
    match = sum(np.interp(SHIFTS_PPM[name] + offsets, ppm[::-1], mean[::-1]) for name in SINGLETS)
    # A lone line fits any of the three, so lean towards the file's own axis.
    return float(offsets[np.argmax(match / (1 + (offsets / (2 * _GRID_SEARCH_PPM)) ** 2))])


def voxel_matches(snr: FloatArray, ppm: FloatArray, grid_ppm: float) -> tuple[FloatArray, FloatArray]:
    """Step 2: each voxel's correlation (voxels, offsets) with the mean magnitude spectrum, and the offsets.

    The mean is made anew from the aligned voxels, as the field's spread blurs the first one. Its lines are
    sharpened and given one height, or a tumour's choline would match the taller creatine best.
    """
    step_ppm = float(ppm[0] - ppm[1])
    reach = int(np.ceil(_VOXEL_SEARCH_PPM / step_ppm))
    band = np.flatnonzero(_within(ppm, grid_ppm))
    padded = np.pad(_compressed(snr), ((0, 0), (reach, reach)))[:, band[0] : band[-1] + 1 + 2 * reach]
    windows = sliding_window_view(padded, len(band), axis=1)
    weights, lags = _weights(snr, ppm, grid_ppm), np.full(len(snr), reach)
    for _ in range(_PASSES):
        mean = weights @ windows[np.arange(len(snr)), lags]
        nearby_top = maximum_filter1d(mean, 2 * round(_LINE_REACH_PPM / step_ppm) + 1)
        levelled = (mean / np.maximum(nearby_top, _LEVELLED_FROM * mean.max() + 1e-12)) ** _SHARPNESS
        matches = np.einsum("vlb,b->vl", windows, levelled.astype(np.float32))
        lags = matches.argmax(axis=1)
    return matches, grid_ppm + (reach - np.arange(2 * reach + 1)) * step_ppm


def best_offsets(matches: FloatArray, offsets_ppm: FloatArray, tops: IntArray | None = None) -> FloatArray:
    """The summit of each voxel's match, between the bins."""
    tops = np.clip(matches.argmax(axis=1) if tops is None else tops, 1, matches.shape[1] - 2)
    before, at, after = (matches[np.arange(len(matches)), tops + step] for step in (-1, 0, 1))
    bend = before - 2 * at + after
    vertex = np.divide(before - after, 2 * bend, out=np.zeros_like(bend), where=bend < 0)
    return np.asarray(offsets_ppm[tops] + vertex.clip(-1, 1) * (offsets_ppm[1] - offsets_ppm[0]))


def has_singlets(snr: FloatArray, ppm: FloatArray, grid_ppm: float) -> BoolArray:
    return np.asarray(snr[:, _within(ppm, grid_ppm)].max(axis=1) > _CLEAR_SNR)


def hampel(matches: FloatArray, offsets_ppm: FloatArray, clear: BoolArray) -> FloatArray:
    """Step 3: the offsets (x, y, z), with those far from the median of their neighbours set right.

    Only `clear` neighbours with no second good match count. An outlier takes its best match near their
    median; a clear one that hardly matches there keeps its own.
    """
    own = best_offsets(matches, offsets_ppm)
    if not clear.any():
        return own.reshape(clear.shape)
    best = matches.max(axis=1)
    crest = (matches > np.roll(matches, 1, axis=1)) & (matches >= np.roll(matches, -1, axis=1))
    good = matches >= _RIVAL_SHOULDER * best[:, None]
    span = good.shape[1] - good[:, ::-1].argmax(axis=1) - good.argmax(axis=1)
    sure = clear.ravel() & (span <= _AMBIGUOUS_SPAN * np.quantile(span[clear.ravel()], 0.25))
    at_an_end = np.isin(matches.argmax(axis=1), (0, len(offsets_ppm) - 1))  # on the flank of fat
    sure = sure & ~at_an_end if (sure & ~at_an_end).any() else sure
    median, spread = _neighbourhood(own.reshape(clear.shape), sure.reshape(clear.shape))
    outlier = np.abs(own - median) > np.maximum(_HAMPEL_SDS * _MAD_TO_SD * spread * sure, _NEAR_PPM)
    near = np.where(crest & (np.abs(offsets_ppm - median[:, None]) <= 2 * _NEAR_PPM), matches, -np.inf)
    at_median = matches[np.arange(len(matches)), np.abs(offsets_ppm - median[:, None]).argmin(axis=1)]
    rival = clear.ravel() & (near.max(axis=1) > _RIVAL_CREST * best)
    outlier &= ~clear.ravel() | at_an_end | rival | (at_median > _RIVAL_SHOULDER * best)
    nearby = np.where(rival, best_offsets(matches, offsets_ppm, near.argmax(axis=1)), median)
    return np.where(outlier, nearby, own).reshape(clear.shape)


def _neighbourhood(values: FloatArray, known: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The median and its absolute deviation over 5x5 voxels, or 3x3x3; elsewhere those of the nearest."""
    reach = 1 if min(known.shape) > 1 else 2
    reaches = [min(reach, size - 1) for size in known.shape]
    padded = np.pad(np.where(known, values, np.nan), [(one, one) for one in reaches], constant_values=np.nan)
    around = sliding_window_view(padded, tuple(2 * one + 1 for one in reaches)).reshape(*known.shape, -1)
    nearest = distance_transform_edt(np.isnan(around).all(axis=-1), return_indices=True)[1]
    around = around[tuple(nearest)].reshape(known.size, -1)
    median = np.nanmedian(around, axis=1)
    return median, np.nanmedian(np.abs(around - median[:, None]), axis=1)


def _within(ppm: FloatArray, offset_ppm: float) -> BoolArray:
    return np.asarray((ppm >= SINGLETS_PPM[0] + offset_ppm) & (ppm <= SINGLETS_PPM[1] + offset_ppm))


def _compressed(snr: FloatArray) -> FloatArray:
    """Roots of heights, so that three lines in place outweigh a tumour's tall choline laid on creatine."""
    scaled = snr / np.maximum(snr.max(axis=1, keepdims=True), 1e-12)
    knee = np.maximum(_CLEAR_SNR / np.maximum(snr.max(axis=1, keepdims=True), 1e-12), 0.05)
    return np.asarray(np.sqrt(scaled + knee) - np.sqrt(knee), np.float32)


def _weights(snr: FloatArray, ppm: FloatArray, offset_ppm: float) -> FloatArray:
    """By SNR, up to a limit, and less for a voxel whose tallest line is fat."""
    peak = snr[:, _within(ppm, offset_ppm)].max(axis=1)
    lean = peak / np.maximum(snr[:, ppm < SINGLETS_PPM[1] + offset_ppm].max(axis=1), 1e-12)
    full = max(_FULL_WEIGHT_SNR, 0.3 * float(np.quantile(peak, 0.9)))
    weights = (np.clip(peak - _CLEAR_SNR + 1, 1e-3, full) * lean) ** 2 + 1e-12
    return np.asarray(weights / weights.sum())
