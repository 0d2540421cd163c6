"""Fat against the metabolites: a broad line at 1.3 ppm that neither lactate nor macromolecules explain."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from mrsistream.assess.faults.sighting import Sighting, sized
from mrsistream.assess.faults.view import View, between, crests
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

_BROAD_PPM, _NARROW_PPM = 0.3, 0.04
_FAT, _METHYL, _NAA, _CR_AND_CHO = (1.05, 1.6), (0.7, 0.95), (1.62, 2.15), (2.85, 3.35)
_WIDEST_LACTATE_PPM = 0.08
_DOUBLET = 2.0  # a resolved doublet is half as tall as a singlet of its area
_FAT_UNDER_NAA = 0.2  # its lines at 2.0 and 2.25 ppm, over that at 1.3
_WATER = (4.3, 5.0)
_WATCH, _STRONGER, _HIDES, _SDS = 0.4, 1.2, 4.0, 5.0
_UNSUPPRESSED = 300.0  # water over creatine and choline
_ADVICE = (
    "Check that the voxel is clear of the scalp and marrow, and the saturation bands. "
    "If it is, the fat may be the tissue's own, as in necrosis."
)


class _Height(NamedTuple):
    """Of the tallest line in a band, through a filter for broad lines and one for narrow lines."""

    broad: float
    narrow: float


def find_lipid(view: View, added: ComplexArray | None = None) -> Sighting | None:
    """With `added`, the fat is sought in that part of the FID alone."""
    if not view.metabolites or not (found := _heights(view, _FAT, _METHYL, _NAA, _CR_AND_CHO)):
        return None
    noise, fat, methyl, naa, others = found
    if added is not None:
        _, fat, methyl = _heights(replace(view, fid=added), _FAT, _METHYL)
    # Lactate lasts as long as the singlets do, and macromolecules are tallest at 0.9 ppm.
    lasting = max(naa.narrow, others.narrow) / max(naa.broad, others.broad, noise.broad)
    least_lasting = ((_BROAD_PPM + _WIDEST_LACTATE_PPM) / (_NARROW_PPM + _WIDEST_LACTATE_PPM)) ** 3
    lactate = _DOUBLET * (fat.narrow - 2 * noise.narrow) / max(lasting, least_lasting)
    excess = fat.broad - max(lactate, methyl.broad)
    if excess <= 0:
        return None
    share = excess / max(naa.broad - _FAT_UNDER_NAA * fat.broad, others.broad, 2 * noise.broad)
    if share > _HIDES:
        seen = "is so strong that it hides the metabolites"
    elif share > _STRONGER:
        seen = "is stronger than the metabolites"
    else:
        seen = "is strong enough to distort the metabolites"
    sizes = sized(share, _WATCH, _HIDES, excess / (_SDS * noise.broad))
    return Sighting("lipid", *sizes, f"Fat at 1.3 ppm {seen}.", _ADVICE)


def covers_fat(header: ScanHeader) -> bool:
    """Whether the spectral width reaches it."""
    half_ppm = 0.5 / (header.dwell_s * header.f0_mhz)
    return header.receiver_ppm - half_ppm < _METHYL[1] and header.receiver_ppm + half_ppm > _CR_AND_CHO[0]


def is_fat_and_water(view: View) -> bool:
    """Whether it shows fat, but none of the metabolites that suppression would be for: as liver or oil do."""
    if not (found := _heights(view, _FAT, _CR_AND_CHO, _WATER)):
        return False
    noise, fat, others, water = found
    if fat.broad < _HIDES * max(others.broad, 2 * noise.broad):
        return False
    sharper_than_fat = others.narrow * fat.broad > 2 * fat.narrow * others.broad
    seen = sharper_than_fat and others.narrow > _SDS * noise.narrow
    return not seen or water.broad > _UNSUPPRESSED * others.broad


def _heights(view: View, *bands_ppm: tuple[float, float]) -> list[_Height]:
    """The noise's SD, then each band; nothing if one lies outside the spectrum."""
    windows = _windows(view.fid.size, view.header.dwell_s * view.header.f0_mhz)
    bins = scipy.fft.next_fast_len(windows.shape[1])
    bands = [between(view.ppm(bins), band) for band in bands_ppm]
    if not all(band.any() for band in bands):
        return []
    broad, narrow = np.abs(scipy.fft.fft(windows * view.fid[: windows.shape[1]], bins))
    # The skirt of a neighbour, such as acetate, is no line. But methyl lines may be only a shoulder.
    tops = broad * crests(broad)
    return [
        _Height(*map(float, view.noise_sd * np.linalg.norm(windows, axis=1))),
        *(
            _Height(float((tops if limits in (_FAT, _NAA) else broad)[band].max()), float(narrow[band].max()))
            for limits, band in zip(bands_ppm, bands, strict=True)
        ),
    ]


@lru_cache(maxsize=8)
def _windows(points: int, dwell_per_ppm: float) -> FloatArray:
    """t^2 exp(-pi w t) gives a Lorentzian of width W the height 1 / (w + W)^3, and tails as steep."""
    time = np.pi * dwell_per_ppm * np.arange(points)
    time = time[: max(int(np.searchsorted(time, 12 / _NARROW_PPM)), 16)]
    windows: FloatArray = time**2 * np.exp(-np.outer((_BROAD_PPM, _NARROW_PPM), time))
    windows *= np.minimum(np.linspace(8, 0, time.size), 1)  # the readout may end first
    return windows.astype(np.float32)
