"""Where the water line is, whether it was suppressed, and by how much."""

from functools import lru_cache

import numpy as np
import scipy.fft

from mrsistream.dsp.lines import DETECTION_SDS, line_filters
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.scan import WATER_PPM, ScanHeader

_SEARCH_PPM = 0.45
"""Any further, and creatine's methylene line could pass for water."""
_DOMINANT_SEARCH_PPM = 1.0
_FILTER_WIDTHS_PPM = (0.05, 0.15)
_SOLUTES_UPFIELD_PPM = (1.0, 3.8)
_STANDARDS_PPM = (-0.5, 9.0)
"""A phantom's only solute may lie anywhere from TSP to formate."""
_LIPID_UPFIELD_PPM = 3.1
_UNSUPPRESSED_RATIO = {False: 30.0, None: 180.0, True: 1000.0}
"""Water over the strongest solute, by what the header says of suppression."""
_UNSUPPRESSED_CLEARANCE = {False: 1.0, None: 10.0, True: 1000.0}
"""With no solute in sight: water over the weakest line that would have been seen."""


def locate_water_ppm(fid: ComplexArray, header: ScanHeader) -> float | None:
    """The shift of the water line on the file's axis, or None when none stands out of the noise."""
    found = _find_water(fid, header)
    if found is None:
        return None
    # The filter blurs the line; its summit is in the plain spectrum.
    magnitude, ppm = np.abs(to_spectrum(fid, 2 * len(fid))), ppm_axis(header, 2 * len(fid))
    distance = np.abs(ppm - found[0])
    top = int(np.where(distance <= max(0.05, distance.min()), magnitude, 0).argmax())
    return float(ppm[top])


def is_unsuppressed(fid: ComplexArray, header: ScanHeader) -> bool:
    """Whether water dwarfs the solutes as only unsuppressed water does. The header settles doubtful cases."""
    found = _find_water(fid, header)
    if found is None:
        return False
    water_ppm, response, floor = found
    narrow, broad = response
    ppm = ppm_axis(header, len(narrow))
    centre = int(np.abs(ppm - water_ppm).argmin())
    upfield = water_ppm - ppm
    # Water's skirt and sidebands, which are alike on both sides, are no sign of suppression. Nor is fat.
    mirrored = narrow[(2 * centre - np.arange(len(narrow))) % len(narrow)]
    one_sided = (narrow - mirrored * (mirrored > floor / 2)) * (narrow > floor)
    lean = ((upfield > 0) & (upfield < _LIPID_UPFIELD_PPM)) | (narrow > broad)
    sought = (upfield > _SOLUTES_UPFIELD_PPM[0]) & (upfield < _SOLUTES_UPFIELD_PPM[1])
    # Beside water that is strong by any standard, an outlying line is rather silicone oil.
    doubtful = header.water_suppressed is not False and narrow[centre] < _UNSUPPRESSED_CLEARANCE[True] * floor
    if doubtful and one_sided[sought].max(initial=0) <= floor / 2:
        shift = WATER_PPM - upfield
        sought = (shift > _STANDARDS_PPM[0]) & (shift < _STANDARDS_PPM[1])
        sought &= np.abs(upfield) > _SOLUTES_UPFIELD_PPM[0]
    solute = one_sided[sought & lean].max(initial=0)
    if solute > floor / 2:
        return bool(narrow[centre] > _UNSUPPRESSED_RATIO[header.water_suppressed] * solute)
    return bool(narrow[centre] > _UNSUPPRESSED_CLEARANCE[header.water_suppressed] * floor)


def water_height(fid: ComplexArray, header: ScanHeader, water_ppm: float) -> float:
    """The greatest magnitude near `water_ppm`, above a straight baseline drawn 0.5 ppm to either side."""
    size = scipy.fft.next_fast_len(8 * len(fid))
    near = to_spectrum(fid, size)[np.abs(ppm_axis(header, size) - water_ppm) <= 0.5]
    edge = len(near) // 10
    if edge == 0:
        return float(np.abs(near).max(initial=0))
    baseline = np.linspace(near[:edge].mean(), near[-edge:].mean(), len(near))
    return float(np.abs(near - baseline)[2 * edge : -2 * edge].max())


@lru_cache(maxsize=16)
def _filters(points: int, dwell_s: float, f0_mhz: float) -> FloatArray:
    widths_hz = np.array(_FILTER_WIDTHS_PPM) * f0_mhz
    return line_filters(points, dwell_s, widths_hz * max(1, 1 / (points * dwell_s * widths_hz[0])))


def _find_water(fid: ComplexArray, header: ScanHeader) -> tuple[float, FloatArray, float] | None:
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
    distance = np.abs(ppm - WATER_PPM)
    for row, least in zip(response, (floor, floor * np.divide(*_FILTER_WIDTHS_PPM) ** 0.5), strict=True):
        top = int(row.argmax())
        if distance[top] > _DOMINANT_SEARCH_PPM or row[top] < 10 * row[np.abs(ppm - ppm[top]) > 0.6].max(
            initial=0
        ):
            crest = (row > np.roll(row, 1)) & (row >= np.roll(row, -1)) & (distance <= _SEARCH_PPM)
            if not crest.any():
                continue
            top = int((row * crest).argmax())
        if row[top] > least:
            return float(ppm[top]), response, floor
    return None
