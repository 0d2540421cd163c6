"""From an image as reconstructed to spectra that can be fitted and compared. See docs/reference/mrsi.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.dsp.eddy import klose
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.dsp.lines import DETECTION_SDS, find_lines
from mrsistream.dsp.matching import Seen, best_match
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.patterns import SHIFTS_PPM
from mrsistream.dsp.peaks import measure_line
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, fault
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi import frequency
from mrsistream.mrsi.combine import combine_coils
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.phasing import match_with_mean, phase_errors_rad

_WATER_PPM = (4.15, 5.5)
_WATER_SLACK_PPM = 0.15
_LEAST_POINTS = 64
_MATCH_SDS = 4.5
_SURELY_WATER_TIMES = 3.0
_WATER_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Prepared:
    image: Image
    """One coil, without water or padding, phased, and with each line at its true shift."""
    b0_hz: FloatArray
    """(x, y, z): the offset that was removed; positive where the lines lay at higher ppm."""
    mask: BoolArray
    """(x, y, z): the voxels that hold signal."""
    noise_sd: FloatArray
    """(x, y, z): of the real part of a sample."""


def prepare(image: Image, progress: Callable[[int], object] | None = None) -> Prepared:
    """Combine the coils, remove water, and correct each voxel's frequency and phase.

    `progress` is called with 1 for each voxel.
    """
    image, grid = _checked(image), image.fids.shape[:3]
    header = image.header.model_copy(update={"coils": 1})
    wet, water = combine_coils(image)
    fids, noise_sd = np.zeros_like(wet), np.zeros(len(wet))
    for voxel, fid in enumerate(wet):
        if fid.any():
            if water is not None:
                wet[voxel] = klose(fid, water[voxel], header.dwell_s)
            fids[voxel] = remove_band(wet[voxel], header, *_WATER_PPM)
            noise_sd[voxel] = measure_noise(fids[voxel], header).sd / np.sqrt(header.points)
        if progress:
            progress(1)
    noise_sd = np.maximum(noise_sd, 1e-6 * float(np.abs(wet).max()))  # the rounding of the samples

    snr, ppm = frequency.line_snr(fids, header, noise_sd)
    grid_ppm = frequency.grid_offset_ppm(snr, ppm)
    matches, offsets_ppm = frequency.voxel_matches(snr, ppm, grid_ppm)
    clear = frequency.has_singlets(snr, ppm, grid_ppm).reshape(grid)
    b0_hz = frequency.hampel(matches, offsets_ppm, clear).ravel() * header.f0_mhz
    # Far off, the water may have lain outside the band, or creatine's methylene line inside it.
    for voxel in np.flatnonzero(np.abs(b0_hz) > _WATER_SLACK_PPM * header.f0_mhz).tolist():
        low_ppm, high_ppm = np.add(_WATER_PPM, b0_hz[voxel] / header.f0_mhz)
        fids[voxel] = remove_band(wet[voxel], header, low_ppm, high_ppm)
    fids = remove_offsets(fids, header.dwell_s, b0_hz)

    fine_hz, match = match_with_mean(fids, header, noise_sd)
    b0_hz += fine_hz
    detected = snr.max(axis=1) > DETECTION_SDS
    mask = detected | (np.abs(match) > _MATCH_SDS)
    fids = remove_offsets(fids, header.dwell_s, fine_hz, -np.angle(match))
    offset_hz, phase_rad, doubts = _reference(fids[mask], header, noise_sd[mask], np.abs(match[mask]))
    known = offset_hz is not None
    if offset_hz is None:
        mask = detected  # a match with an unknown pattern may be one of noise with noise
        offset_hz = -float(np.median(b0_hz[mask] if mask.any() else b0_hz))
    fids = remove_offsets(fids, header.dwell_s, offset_hz, -phase_rad)
    if known:
        fids[mask] *= np.exp(-1j * phase_errors_rad(fids[mask], header, noise_sd[mask]))[:, None]
    prepared = Image(
        header,
        fids.reshape(*grid, 1, -1),
        None if water is None else water.reshape(*grid, 1, -1),
        findings=(*image.findings, *doubts),
    )
    return Prepared(prepared, (b0_hz + offset_hz).reshape(grid), mask.reshape(grid), noise_sd.reshape(grid))


def _checked(image: Image) -> Image:
    """The image without padding, and with zeros for any voxel that is not all numbers."""
    header, fids, findings = image.header, image.fids, image.findings
    if header.nucleus != "1H":
        raise InputError(f"nucleus: only 1H grids can be mapped, and this is {header.nucleus}")
    if (broken := np.asarray(~np.isfinite(fids).all(axis=(3, 4)))).any():
        fids = np.where(broken[..., None, None], 0, fids)
        findings += (
            doubt(
                "unreadable", f"{broken.sum()} voxels hold samples that are not numbers, and are left out."
            ),
        )
    points = acquired_points(np.asarray(fids.any(axis=(0, 1, 2, 3))))
    if points < _LEAST_POINTS:
        raise InputError(f"points: the FIDs hold {points} samples, and maps need {_LEAST_POINTS}")
    ppm, (low_ppm, high_ppm) = ppm_axis(header), frequency.SINGLETS_PPM
    if ppm.min() > low_ppm or ppm.max() < high_ppm or (ppm[0] - ppm[-1]) / points > 0.1:
        raise InputError(
            f"the spectra run from {ppm.min():.1f} to {ppm.max():.1f} ppm in {points} points, and maps need "
            f"{low_ppm} to {high_ppm} ppm in steps under 0.1; check the dwell time and the frequency"
        )
    reference = image.reference
    if reference is not None and not _holds_water(reference, fids, header):
        reference = None
        findings += (doubt("reference", "The water reference holds no unsuppressed water, and is not used."),)
    header = header.model_copy(update={"points": points})
    return replace(image, header=header, fids=fids[..., :points], reference=reference, findings=findings)


def _holds_water(reference: ComplexArray, fids: ComplexArray, header: ScanHeader) -> bool:
    """Klose's correction by a suppressed scan would take the metabolites' own phase out of them.

    A reference that is hardly above the scan may have had less gain, so some of its voxels are examined.
    """
    rows = reference.reshape(-1, reference.shape[-1])
    sizes = np.abs(rows[:, :8]).sum(axis=1)
    if sizes.sum() > _SURELY_WATER_TIMES * np.abs(fids[..., :8]).sum():
        return True
    brighter = np.argsort(sizes)[len(sizes) // 2 :]
    alone = header.model_copy(update={"points": rows.shape[1], "water_suppressed": None})
    some = rows[brighter[:: -(len(brighter) // _WATER_SAMPLES + 1)]]
    return any(row.any() and is_unsuppressed(row, alone) for row in some)


def _reference(
    fids: ComplexArray, header: ScanHeader, noise_sd: FloatArray, match: FloatArray
) -> tuple[float | None, float, tuple[Finding, ...]]:
    """The offset in Hz and the phase that the aligned voxels still share, from their mean; and doubts."""
    if not match.any():
        return None, 0.0, (fault("no-line", "No voxel holds lines that stand out of the noise."),)
    weights = np.minimum(match, np.quantile(match, 0.9) or np.inf) / noise_sd
    mean = (weights / weights.sum()) @ fids
    sd = max(measure_noise(mean, header).sd, 1e-5 * float(np.abs(to_spectrum(mean)).max()))
    lines = [line for line in find_lines(mean, header, sd) if 0.5 < line.ppm < _WATER_PPM[0]]
    found = best_match(Seen(lines, header.f0_mhz))[0]
    named = found.named if found else {}
    name = next((name for name in ("NAA", "Cr", "acetate", "Cho") if name in named), None)
    line = named[name] if name else next(iter(lines), None)
    shape = measure_line(mean, header, line, sd, lines) if line else None
    phase_rad = shape.phase_rad if shape else 0.0
    if name is None or line is None:
        return (
            None,
            phase_rad,
            (doubt("not-referenced", "No known lines are found, so the file's own ppm axis is kept."),),
        )
    lone = (
        (doubt("unrecognised", f"Only one line is found, and it is taken for {name}."),)
        if len(named) == 1
        else ()
    )
    return ((shape or line).ppm - SHIFTS_PPM[name]) * header.f0_mhz, phase_rad, lone
