"""Each voxel's SNR and linewidth, and which voxels are too poor to show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.lines import Line, find_lines
from mrsistream.dsp.patterns import SHIFTS_PPM
from mrsistream.dsp.peaks import measure_line
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.frequency import SINGLETS, SINGLETS_PPM
from mrsistream.mrsi.prepare import Prepared

LEAST_SNR, WIDEST_PPM, LEAST_QUALITY = 3.0, 0.1, 0.5
TOO_WEAK, TOO_BROAD = f"SNR under {LEAST_SNR:g}", f"Linewidth over {WIDEST_PPM:g} ppm"
_NEAR_PPM, _WIDEST_SINGLET_PPM, _USUAL_WIDTH_PPM = 0.06, 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Measures:
    """Of the tallest of NAA, creatine and choline. Each is (x, y, z), with NaN where it is not measured."""

    snr: FloatArray
    linewidth_hz: FloatArray


def measure_voxels(prepared: Prepared, progress: Callable[[int], object] | None = None) -> Measures:
    """`progress` is called with 1 for each voxel of the mask."""
    header, mask = prepared.image.header, prepared.mask
    snr, linewidth_hz = np.full(mask.shape, np.nan), np.full(mask.shape, np.nan)
    for cell in map(tuple, np.argwhere(mask)):
        fid, sd = prepared.image.fids[cell][0], float(prepared.noise_sd[cell] * np.sqrt(header.points))
        lines = find_lines(fid, header, sd)
        line = next((one for one in lines if _is_singlet(one, header)), None)
        if line is None and not (lines and _is_fat(lines[0], header)):  # or fat would pass for NAA
            line = _faint_singlet(fid, header)
        if line and (shape := measure_line(fid, header, line, sd, lines)):
            snr[cell], linewidth_hz[cell] = shape.height / sd, shape.width_hz or np.nan
        if progress:
            progress(1)
    return Measures(snr, linewidth_hz)


def faults(measures: Measures, quality: FloatArray, fitted: BoolArray, f0_mhz: float) -> dict[str, BoolArray]:
    """The voxels that break each rule. A `quality` of NaN breaks none."""
    return {
        TOO_WEAK: ~(measures.snr >= LEAST_SNR),
        TOO_BROAD: measures.linewidth_hz > WIDEST_PPM * f0_mhz,
        f"Quality probability under {LEAST_QUALITY:g}": quality < LEAST_QUALITY,
        "No amplitudes": ~fitted,
    }


def _is_singlet(line: Line, header: ScanHeader) -> bool:
    in_place = any(abs(line.ppm - SHIFTS_PPM[name]) < _NEAR_PPM for name in SINGLETS)
    return in_place and line.width_hz < _WIDEST_SINGLET_PPM * header.f0_mhz


def _is_fat(line: Line, header: ScanHeader) -> bool:
    return line.ppm < SINGLETS_PPM[0] and line.width_hz > WIDEST_PPM * header.f0_mhz


def _faint_singlet(fid: ComplexArray, header: ScanHeader) -> Line:
    """Too weak to be found by a search, but the prepared axis says where it would be."""
    ppm, width_hz = np.array([SHIFTS_PPM[name] for name in SINGLETS]), _USUAL_WIDTH_PPM * header.f0_mhz
    rates = -np.pi * width_hz - 2j * np.pi * (header.receiver_ppm - ppm) * header.f0_mhz
    heights = 2 * np.abs(np.exp(np.outer(rates * header.dwell_s, np.arange(len(fid)))) @ fid)
    return Line(float(ppm[heights.argmax()]), width_hz, float(heights.max()))
