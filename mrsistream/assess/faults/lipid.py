"""Fat against the metabolites: a broad line at 1.3 ppm that neither lactate nor macromolecules explain."""

from functools import lru_cache

import numpy as np
import scipy.fft

from mrsistream.assess.faults.sighting import Sighting, sized
from mrsistream.assess.faults.view import View, between
from mrsistream.model.arrays import FloatArray

_BROAD_PPM, _NARROW_PPM = 0.3, 0.04
_FAT, _METHYL, _NAA, _CR_AND_CHO = (1.05, 1.6), (0.7, 0.95), (1.75, 2.15), (2.85, 3.35)
_WIDEST_LACTATE_PPM = 0.08
_DOUBLET = 2.0  # a resolved doublet is half as tall as a singlet of its area
_FAT_UNDER_NAA = 0.2  # its lines at 2.0 and 2.25 ppm, over that at 1.3
_WATCH, _STOP, _HIDES, _SDS = 0.4, 1.2, 4.0, 5.0
_ADVICE = (
    "Check that the voxel is clear of the scalp and marrow, and the saturation bands. "
    "If it is, the fat may be the tissue's own, as in necrosis."
)


def find_lipid(view: View) -> Sighting | None:
    header = view.header
    windows = _windows(view.fid.size, header.dwell_s * header.f0_mhz)
    bins = scipy.fft.next_fast_len(windows.shape[1])
    ppm = view.ppm(bins)
    bands = [between(ppm, band) for band in (_FAT, _METHYL, _NAA, _CR_AND_CHO)]
    if not view.metabolites or not all(band.any() for band in bands):
        return None
    broad, narrow = np.abs(scipy.fft.fft(windows * view.fid[: windows.shape[1]], bins))
    fat, methyl, naa, others = (float(broad[band].max()) for band in bands)
    broad_sd, narrow_sd = view.noise_sd * np.linalg.norm(windows, axis=1)

    # Lactate lasts as long as the singlets do, and macromolecules are tallest at 0.9 ppm.
    singlets = max(naa - _FAT_UNDER_NAA * fat, others, 2 * broad_sd)
    lasting = float(narrow[bands[2] | bands[3]].max()) / max(naa, others, broad_sd)
    least_lasting = ((_BROAD_PPM + _WIDEST_LACTATE_PPM) / (_NARROW_PPM + _WIDEST_LACTATE_PPM)) ** 3
    lactate = _DOUBLET * (float(narrow[bands[0]].max()) - 2 * narrow_sd) / max(lasting, least_lasting)
    excess = fat - max(lactate, methyl)
    if excess <= 0:
        return None
    share = excess / singlets
    if share > _HIDES:
        seen = "is so strong that it hides the metabolites"
    elif share > _STOP:
        seen = "is stronger than the metabolites"
    else:
        seen = "is strong enough to distort the metabolites"
    sizes = sized(share, _WATCH, _STOP, excess / (_SDS * broad_sd))
    return Sighting("lipid", *sizes, f"Fat at 1.3 ppm {seen}.", _ADVICE)


@lru_cache(maxsize=8)
def _windows(points: int, dwell_per_ppm: float) -> FloatArray:
    """t^2 exp(-pi w t) gives a Lorentzian of width W the height 1 / (w + W)^3, and tails that fall as fast."""
    time = np.pi * dwell_per_ppm * np.arange(points)
    time = time[: max(int(np.searchsorted(time, 12 / _NARROW_PPM)), 16)]
    windows: FloatArray = time**2 * np.exp(-np.outer((_BROAD_PPM, _NARROW_PPM), time))
    windows *= np.minimum(np.linspace(8, 0, time.size), 1)  # the readout may end first
    return windows.astype(np.float32)
