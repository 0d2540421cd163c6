"""The real water-suppressed spectra, and spoilt copies of them. They share no code with the training data."""

from pathlib import Path

import numpy as np

from mrsistream.averaging.averager import average_scan
from mrsistream.averaging.results import Result
from mrsistream.io.open_scan import open_scan
from mrsistream.io.options import ReadOptions
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader

FILES = (
    "philips_3t_press/sub-01_PRESS_35_act.sdat",
    "siemens_3t_rda_ima/SVS_30.rda",
    "siemens_7t_steam_multicoil/metab_raw.nii.gz",
    "siemens_xa60_7t_dicom_series/30_svs_se",
    "philips_3t_megapress_drift/megapress_drift.nii.gz",
    "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_WS.dcm",
    "lcmodel_test/data.raw",
    "philips_3t_phantom_te30/svs_30_WS.SDAT",
    "siemens_1p5t_phantom_qa/siemens_rda_WS.rda",
    *(
        f"ge_1p5t_phantom_pfiles/P{number}_1.5T_030_2000.7"
        for number in (1751, 1806, 1813, 1820, 1827, 1834, 1840, 1847, 1854, 1904)
    ),
)


def processed(path: Path) -> Result:
    return average_scan(open_scan(path, None, ReadOptions()))


def spoilt(fid: ComplexArray, header: ScanHeader) -> dict[str, ComplexArray]:
    """Copies with 0.2 ppm more width, lipid 5 and a ghost 2 times as high as the tallest line, and SNR 3."""
    time_s, ppm = time_axis_s(len(fid), header.dwell_s), ppm_axis(header)
    height = np.abs(to_spectrum(fid))[(ppm > 1.7) & (ppm < 3.4)].max()

    def line(shift_ppm: float, width_ppm: float) -> ComplexArray:
        return np.exp((2j * (header.receiver_ppm - shift_ppm) - width_ppm) * np.pi * header.f0_mhz * time_s)

    def scaled(signal: ComplexArray, heights: float) -> ComplexArray:
        return signal * heights * height / np.abs(to_spectrum(signal)).max()

    noise = np.random.default_rng(0).standard_normal(2 * len(fid)).view(complex)
    # A worse shim damps the signal and not the noise, which is therefore made up again.
    damping = np.abs(line(0, 0.2))
    quiet = np.diff(to_spectrum(fid)[(ppm > 6) & (ppm < 9)])
    own_sd = np.median(np.abs(quiet)) / 1.665 / np.sqrt(len(fid))
    return {
        "broadening": fid * damping + noise * own_sd * np.sqrt(1 - damping**2),
        "lipid": fid + scaled(line(1.4, 0.25) + 0.2 * line(0.95, 0.25), 5),
        "ghost": fid + scaled(line(3.4, 0) * np.exp(-(((time_s - 0.13) / 0.015) ** 2)), 2),
        "noise": fid + noise * height / 3 / np.sqrt(min(len(fid), 0.512 / header.dwell_s)),
    }
