"""Telling transients with sharper lines from those that are merely stronger."""

import math

import numpy as np

from mrsistream.averaging.outliers import FEWEST_FOR_CELLS
from mrsistream.dsp.band import Band
from mrsistream.dsp.registration import Template, band_noise_variance
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.quick_line import QuickLine, quick_line

_FAIR_SHARE = 1 / 8
_MANY = 1 / 3  # fewer broad transients than this do not sway the medians
_SIGMAS = 3.5
_LEAST_WIDENING = 1.3
_MOST_AREA_RATIO = 2.0  # a shim spreads a line, but keeps its area


def fair_number(count: int) -> int:
    """How many of `count` transients it takes to set the target against the rest."""
    return max(FEWEST_FOR_CELLS, math.ceil(_FAIR_SHARE * count))


def sharpest(aligned: ComplexArray, template: Template, count: int) -> list[int]:
    """The `count` rows that decay most slowly; none unless many others decay faster, beyond noise."""
    height, slope = (aligned @ template.estimators).T
    widening_hz = -np.divide(slope, height, out=np.zeros_like(slope), where=height != 0).real / np.pi
    best = np.argsort(widening_hz, kind="stable")[:count]
    gap_hz = np.quantile(widening_hz, 1 - _MANY) - np.median(widening_hz[best])
    width_hz = 1 / (2 * np.pi * template.spread_s)  # of a Lorentzian that lasts as long as the template
    noise_hz = 2 * template.frequency_sd_hz
    return best.tolist() if gap_hz > max(_SIGMAS * noise_hz, 0.1 * width_hz) else []


def is_sharper(mean: ComplexArray, other: ComplexArray, band: Band, header: ScanHeader) -> bool:
    """Whether the tallest line of `mean` is clearly narrower than that of `other`, and of a like area."""
    sharp, broad = _line(mean, band, header), _line(other, band, header)
    if sharp is None:
        return False
    if broad is None:  # too broad to find; unless the line is water, which the others may have suppressed
        return band.water_hz is not None or header.nucleus != "1H"
    like_area = sharp.height * sharp.width_hz < _MOST_AREA_RATIO * broad.height * broad.width_hz
    return like_area and broad.width_hz > _LEAST_WIDENING * sharp.width_hz


def _line(fid: ComplexArray, band: Band, header: ScanHeader) -> QuickLine | None:
    return quick_line(fid, math.sqrt(band_noise_variance(fid, band) * fid.size / 2), band, header)
