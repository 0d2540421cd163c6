"""Where the water line is, whether it was suppressed, and by how much.

This is recognition's first look, and is quick enough for every transient. See docs/methods/recognition.md.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from mrsistream.dsp.lines import DETECTION_SDS, line_filters
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.given import given_in
from mrsistream.model.scan import WATER_PPM, ScanHeader

_SURE_PPM, _SEARCH_PPM, _DOMINANT_SEARCH_PPM = 0.2, 0.45, 1.0
"""How far from its place water may be: at any height; if as tall as the solutes; if it dwarfs them."""
_FILTER_WIDTHS_PPM = (0.05, 0.15)
_SINGLETS_UPFIELD_PPM = (1.0, 3.1)
_METHYLENE_UPFIELD_PPM, _LESSER_FAT_UPFIELD_PPM = (3.15, 3.65), (1.8, 3.1)
_LESSER_FAT = 0.25
"""Of the methylene line."""
_STANDARDS_PPM = (-0.5, 9.0)
"""A phantom's only solute may lie anywhere from TSP to formate."""
UNSUPPRESSED_RATIO = {False: 30.0, None: 180.0, True: 1000.0}
"""Water over the strongest solute, by what the header says of suppression."""
_UNSUPPRESSED_CLEARANCE = {False: 1.0, None: 10.0, True: 1000.0}
"""With no solute in sight: water over the weakest line that would have been seen."""
DIFFUSION = "DiffusionBValue"


class WaterLook(NamedTuple):
    unsuppressed: bool
    over_solutes: float | None = None
    """Water's height over that of the strongest solute, if there is one."""
    fat: float = 0.0
    """The height of fat's methylene line over water's."""


def locate_water_ppm(fid: ComplexArray, header: ScanHeader, near_ppm: float | None = None) -> float | None:
    """The shift of the water line on the file's axis, or None when none stands out of the noise.

    `near_ppm` is where a reference or a pattern puts it.
    """
    found = _find_water(fid, header, near_ppm)
    if found is None:
        return None
    # The filter blurs the line; its summit is in the plain spectrum.
    magnitude, ppm = np.abs(to_spectrum(fid, 2 * len(fid))), ppm_axis(header, 2 * len(fid))
    distance = np.abs(ppm - found[0])
    top = int(np.where(distance <= max(0.05, distance.min()), magnitude, 0).argmax())
    return float(ppm[top])


def is_unsuppressed(fid: ComplexArray, header: ScanHeader) -> bool:
    return look_at_water(fid, header).unsuppressed


def look_at_water(fid: ComplexArray, header: ScanHeader) -> WaterLook:
    """Whether water dwarfs the solutes as only unsuppressed water does. The header settles doubtful cases."""
    look, given = _weigh_water(fid, header), given_in(header).water
    if given == "auto" or header.nucleus != "1H":
        return look
    return look._replace(unsuppressed=given == "unsuppressed")


def _weigh_water(fid: ComplexArray, header: ScanHeader) -> WaterLook:
    found = _find_water(fid, header)
    if found is None:
        return WaterLook(False)
    water_ppm, response, floor = found
    narrow, broad = response
    ppm, said = ppm_axis(header, len(narrow)), header.water_suppressed
    centre = int(np.abs(ppm - water_ppm).argmin())
    water, upfield = float(response[:, centre].max()), water_ppm - ppm

    def within(band_ppm: tuple[float, float]) -> np.ndarray:
        return np.asarray((upfield > band_ppm[0]) & (upfield < band_ppm[1]))

    # Water's skirt and sidebands, which are alike on both sides, are no sign of suppression. Nor is fat.
    mirrored = response[:, (2 * centre - np.arange(len(narrow))) % len(narrow)]
    one_sided, humps = (response - mirrored * (mirrored > floor / 2)) * (response > floor)
    methylene = np.flatnonzero(within(_METHYLENE_UPFIELD_PPM))
    is_fat = methylene.size > 0 and broad[methylene].max() > narrow[methylene].max()
    fat = float(humps[methylene].max()) if is_fat else 0.0
    one_sided *= _is_crest(narrow) & (~within(_LESSER_FAT_UPFIELD_PPM) | (narrow > _LESSER_FAT * fat))
    solute, least = one_sided[within(_SINGLETS_UPFIELD_PPM)].max(initial=0), UNSUPPRESSED_RATIO[said]
    if said is None and is_diffusion_weighted(header):  # which takes far more of water than of the solutes
        least = UNSUPPRESSED_RATIO[False]
    if solute <= floor / 2:
        # Beside water that is strong by any standard, a line outside every pattern is rather silicone oil.
        doubtful = said is not False and water < _UNSUPPRESSED_CLEARANCE[True] * floor
        shift = WATER_PPM - upfield
        outlying = (shift > _STANDARDS_PPM[0]) & (shift < _STANDARDS_PPM[1]) & (np.abs(upfield) > 1)
        sought = outlying if doubtful else within((_SINGLETS_UPFIELD_PPM[1], 3.8))
        solute = one_sided[sought & (narrow > broad) & (narrow > _LESSER_FAT * fat)].max(initial=0)
        least = UNSUPPRESSED_RATIO[said or False]  # no pattern vouches for it
    if solute > floor / 2:
        return WaterLook(bool(narrow[centre] > least * solute), float(narrow[centre] / solute), fat / water)
    # A bad shim hides the solutes from the narrow filter, and must not flatter water. Beside fat it is usual.
    height = water if fat else narrow[centre]
    clear = height > _UNSUPPRESSED_CLEARANCE[said] * floor and (said is False or water > fat)
    return WaterLook(bool(clear), None, fat / water)


def is_diffusion_weighted(header: ScanHeader) -> bool:
    b_value = header.extra.get(DIFFUSION)
    return isinstance(b_value, int | float) and b_value > 0


def water_height(fid: ComplexArray, header: ScanHeader, water_ppm: float) -> float:
    """The greatest magnitude near `water_ppm`, above a straight baseline drawn 0.5 ppm to either side."""
    size = scipy.fft.next_fast_len(8 * len(fid))
    near = to_spectrum(fid, size)[np.abs(ppm_axis(header, size) - water_ppm) <= 0.5]
    edge = len(near) // 10
    if edge == 0:
        return float(np.abs(near).max(initial=0))
    baseline = np.linspace(near[:edge].mean(), near[-edge:].mean(), len(near))
    return float(np.abs(near - baseline)[2 * edge : -2 * edge].max())


def _is_crest(row: FloatArray) -> np.ndarray:
    return np.asarray((row > np.roll(row, 1)) & (row >= np.roll(row, -1)))


@lru_cache(maxsize=16)
def _filters(points: int, dwell_s: float, f0_mhz: float) -> FloatArray:
    widths_hz = np.array(_FILTER_WIDTHS_PPM) * f0_mhz
    return line_filters(points, dwell_s, widths_hz * max(1, 1 / (points * dwell_s * widths_hz[0])))


def _find_water(
    fid: ComplexArray, header: ScanHeader, near_ppm: float | None = None
) -> tuple[float, FloatArray, float] | None:
    """Water's rough shift, the spectrum filtered for narrow and broad lines, and the narrow noise floor."""
    if header.nucleus != "1H":
        return None
    filters = _filters(len(fid), header.dwell_s, header.f0_mhz)
    response = np.fft.fftshift(np.abs(scipy.fft.fft(filters * fid)), axes=-1)
    # A quarter of noise's magnitudes lie under 0.7585 SD; signal seldom fills the other three quarters.
    inner = response[0, len(fid) // 8 : -(len(fid) // 8)]
    sd = np.partition(inner, len(inner) // 4)[len(inner) // 4] / 0.7585
    floor = float(max(DETECTION_SDS * sd, 1e-6 * response.max()))
    ppm = ppm_axis(header, len(fid))
    given_ppm = given_in(header).water_ppm
    distance = np.abs(ppm - next(one for one in (given_ppm, near_ppm, WATER_PPM) if one is not None))
    for row, least in zip(response, (floor, floor * np.divide(*_FILTER_WIDTHS_PPM) ** 0.5), strict=True):
        places = distance <= _SURE_PPM
        if given_ppm is None:
            solutes = row[(distance > 0.9) & (distance < 3)].max(initial=0)
            places |= (distance <= _SEARCH_PPM) & (row > solutes)
            top = int(row.argmax())
            if row[top] >= 10 * row[np.abs(ppm - ppm[top]) > 0.6].max(initial=0):
                places[top] |= distance[top] <= _DOMINANT_SEARCH_PPM
        crests = row * (places & _is_crest(row))
        if crests.max() > least:
            return float(ppm[crests.argmax()]), response, floor
    return None
