"""Add-subtract localisation (SPECIAL, ISIS): the signs with which a cycle's shots give the voxel.

Whether the receiver has already alternated is in no header, so the samples must tell. Of the ways to add a
cycle up, one is the voxel, and the others are what lies outside it. The shim is made for the voxel, so it is
the one with the most signal left late in the FID.
"""

import numpy as np
from scipy.linalg import hadamard

from mrsistream.averaging.schemes.shots import Shot
from mrsistream.dsp.band import metabolite_band, whole_band
from mrsistream.dsp.cells import LINE_FRAME_S, frame_length, noise_variance, power, to_cells
from mrsistream.dsp.water import is_unsuppressed, locate_water_ppm
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader

LENGTHS = (2, 4, 8)
_CLEAR = 3.0  # in power: the voxel over the next best
_ABOVE_NOISE = 10.0


class Cycles:
    """Gathers shots into cycles: by their DIM_ISIS steps, and else in the order of their coming."""

    def __init__(self) -> None:
        self.signs: tuple[int, ...] = ()
        """Empty unless the scan is add-subtract."""
        self.clear = True
        self.count = 0
        self._waiting: dict[object, dict[int, list[Shot]]] = {}

    def restart(self) -> None:
        self._waiting, self.count = {}, 0

    @property
    def waiting(self) -> list[Shot]:
        return [shot for places in self._waiting.values() for shots in places.values() for shot in shots]

    def completed_by(self, shot: Shot, owner: object, place: int) -> list[Shot]:
        """Empty while the cycle of that `owner` lacks a shot."""
        waiting = self._waiting.setdefault(owner, {})
        waiting.setdefault(place, []).append(shot)
        if not all(waiting.get(at) for at in range(len(self.signs))):
            return []
        # Each pairs with the latest of the others, so that a lost shot does not shift all later cycles.
        cycle = [waiting[at].pop() for at in range(len(self.signs))]
        if not any(waiting.values()):
            del self._waiting[owner]
        self.count += 1
        return cycle


def voxel_signs(cycles: ComplexArray, header: ScanHeader) -> tuple[tuple[int, ...], bool]:
    """From (cycles, shots, points): a sign for each shot, and whether those are clearly the right ones."""
    signs = hadamard(cycles.shape[1])
    sums = (signs @ cycles).astype(np.complex64) / cycles.shape[1]
    strongest = sums[0, np.linalg.norm(sums[0], axis=-1).argmax()]
    points = cycles.shape[-1]
    band = whole_band(header, points)
    if header.nucleus == "1H" and not is_unsuppressed(strongest, header):
        band = metabolite_band(header, points, locate_water_ppm(strongest, header) or WATER_PPM)
    length = frame_length(LINE_FRAME_S, header.dwell_s, points)
    frequency_hz = np.fft.fftfreq(length, header.dwell_s)
    clear = band.in_range(frequency_hz) & ~band.near_water(frequency_hz, 2 / (length * header.dwell_s))
    # Powers are averaged, and not FIDs, so that drift between cycles does no harm.
    cells = power(to_cells(sums, length)[..., clear])
    noise, late = noise_variance(cells), cells[:, :, :2].mean(axis=0)
    left = np.where(late > noise * (1 + _ABOVE_NOISE / np.sqrt(len(cycles))), late - noise, 0).sum(axis=-1)
    # The later of the two frames tells widths apart best, where the lines last that long.
    scores = left[:, -1] if left[:, -1].any() else left[:, 0]
    best, second = np.argsort(-scores, kind="stable")[:2]
    return tuple(signs[best].tolist()), bool(scores[best] > _CLEAR * scores[second])
