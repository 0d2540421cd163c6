"""Where the water line is, and whether it was suppressed."""

import numpy as np

from mrsistream.dsp.spectrum import ppm_axis, to_spectrum
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import WATER_PPM, ScanHeader


def locate_water_ppm(fid: ComplexArray, header: ScanHeader) -> float | None:
    """The shift of the water line on the file's axis, or None when there is none."""
    magnitude, ppm = np.abs(to_spectrum(fid)), ppm_axis(header, len(fid))
    near = np.where(np.abs(ppm - WATER_PPM) < 0.5, magnitude, 0)
    return (
        float(ppm[near.argmax()])
        if header.nucleus == "1H" and near.max() > 5 * np.median(magnitude)
        else None
    )


def is_unsuppressed(fid: ComplexArray, header: ScanHeader) -> bool:
    """Whether the scan holds water at its full strength."""
    if locate_water_ppm(fid, header) is None:
        return False
    slope, ppm = np.abs(np.diff(to_spectrum(fid), 2)), ppm_axis(header, len(fid))[1:-1]
    return bool(slope.max() > 200 * slope[np.abs(ppm - WATER_PPM) > 1.2].max(initial=0))
