"""Sums over a lattice of cells, each with its own frequency, under every step of phase encoding.

The decays of all cells are mixtures of a few, and the encoding is a product of one factor per axis. So the
sum is a handful of matrix products.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from mrsistream.model.arrays import ComplexArray, FloatArray, IntArray
from mrsistream.scanner.localisation.voxel import compress

_OVERSAMPLING = 32  # read linearly: 0.5% off at the end of a FID that does not decay
_DECAY_ERROR, _FAINT, _DIED_AWAY = 1e-3, 1e-4, 1e-5
_ENOUGH_BINS = 192
_CHUNK_NUMBERS = 2**22


class Decays:
    """envelope x exp(-2 pi i offset t) of each cell, as `mixtures(cells) @ basis`."""

    def __init__(
        self, offsets_hz: FloatArray, weights: FloatArray, envelope: FloatArray, dwell_s: float
    ) -> None:
        """The error is least where the `weights` are large."""
        size = _OVERSAMPLING * scipy.fft.next_fast_len(envelope.size)
        position = offsets_hz * (size * dwell_s)
        left = np.floor(position).astype(int)
        bins, shares = _typical_bins(position, weights, size)
        turns = np.outer(bins / size, np.arange(envelope.size))
        examples = np.sqrt(shares)[:, None] * np.exp(-2j * np.pi * turns) * envelope
        _, modes = compress(examples, np.ones(envelope.size), _DECAY_ERROR)
        self.basis: ComplexArray = np.linalg.qr(modes)[0].T.astype(np.complex64)

        used = np.zeros(size, bool)
        used[left % size] = used[(left + 1) % size] = True
        rows = np.cumsum(used) - 1
        self._left, self._right = rows[left % size], rows[(left + 1) % size]
        self._past = (position - left).astype(np.float32)[:, None]
        shaped = self.basis.conj() * envelope.astype(np.float32)
        self._table = np.stack([scipy.fft.fft(one, size)[used] for one in shaped], axis=1)

    def mixtures(self, cells: slice) -> ComplexArray:
        left = self._table[self._left[cells]]
        mixtures: ComplexArray = left + self._past[cells] * (self._table[self._right[cells]] - left)
        return mixtures


def _typical_bins(position: FloatArray, weights: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """A histogram's centres and weights, without its faintest bins: fine if it is narrow."""
    for width in (1, 2, 4, 8, 16):
        totals = np.bincount(np.rint(position / width).astype(int) % (size // width), weights, size // width)
        # A lone offset lies between bins, and needs those around it.
        totals = scipy.ndimage.convolve1d(totals, [1.0, 4.0, 6.0, 4.0, 1.0], mode="wrap")
        faintest = np.argsort(totals)
        kept = faintest[np.cumsum(totals[faintest]) >= _FAINT * totals.sum()]
        if kept.size <= _ENOUGH_BINS:
            break
    return kept * float(width), totals[kept] / totals.sum()


def add_encoded(
    total: ComplexArray,
    phases: list[ComplexArray],
    indices: IntArray,
    offsets_hz: FloatArray,
    amplitudes: ComplexArray,
    receive: ComplexArray,
    fids: ComplexArray,
    dwell_s: float,
) -> None:
    """Add to `total`, (kx, ky, kz, coils, points), the sum over cells and parts of

        phases[0][kx, x] phases[1][ky, y] phases[2][kz, z] amplitudes[cell, part] receive[cell, coil]
        fids[part, t] exp(-2 pi i offsets[cell] t)

    `indices` is (3, cells), in order of rising x.
    """
    weights = (np.abs(amplitudes) @ np.abs(fids).max(axis=1)) * np.linalg.norm(receive, axis=1)
    if not weights.any():
        return
    envelope = np.maximum.accumulate(np.abs(fids).max(axis=0)[::-1])[::-1]
    envelope = envelope[envelope > _DIED_AWAY * envelope[0]] / envelope[0]
    decays = Decays(offsets_hz, weights, envelope, dwell_s)
    times = (fids[:, None, : envelope.size] / envelope * decays.basis).astype(np.complex64)
    # Parts go in batches, so that a large grid in a poor field does not fill the memory.
    batch = max(4 * _CHUNK_NUMBERS // (math.prod(total.shape[:4]) * len(decays.basis)), 1)
    for first in range(0, len(fids), batch):
        parts = slice(first, first + batch)
        sums = _over_cells(phases, indices, amplitudes[:, parts], receive, decays)
        in_time = sums.reshape(math.prod(total.shape[:4]), -1) @ times[parts].reshape(-1, envelope.size)
        total[..., : envelope.size] += in_time.reshape(*total.shape[:4], -1)


def _over_cells(
    phases: list[ComplexArray],
    indices: IntArray,
    amplitudes: ComplexArray,
    receive: ComplexArray,
    decays: Decays,
) -> ComplexArray:
    """(kx, all of ky, kz, coils, parts and decays), a plane of x at a time."""
    along_x, along_y, along_z = phases
    planes, starts = np.unique(indices[0], return_index=True)
    ends = [*starts[1:], indices.shape[1]]

    def of_plane(cells: slice) -> ComplexArray:
        (ys, y), (zs, z) = (np.unique(index[cells], return_inverse=True) for index in indices[1:])
        heard = np.zeros((ys.size, zs.size, receive.shape[1], amplitudes.shape[1]), np.complex64)
        heard[y, z] = receive[cells, :, None] * amplitudes[cells, None]
        mixtures = np.zeros((ys.size, zs.size, len(decays.basis)), np.complex64)
        mixtures[y, z] = decays.mixtures(cells)
        encoded = along_z.T[zs, :, None] * heard.reshape(ys.size, zs.size, 1, -1)
        columns = encoded.reshape(ys.size, zs.size, -1).transpose(0, 2, 1) @ mixtures
        plane: ComplexArray = (along_y[:, ys] @ columns.reshape(ys.size, -1)).ravel()
        return plane

    size = len(along_y) * len(along_z) * receive.shape[1] * amplitudes.shape[1] * len(decays.basis)
    sums, batch = np.zeros((len(along_x), size), np.complex64), max(_CHUNK_NUMBERS // size, 8)
    for first in range(0, planes.size, batch):
        some = slice(first, first + batch)
        spans = map(slice, starts[some], ends[some])
        sums += along_x[:, planes[some]] @ np.stack([of_plane(cells) for cells in spans])
    return sums
