"""Separating a phased image into tissue spectra and maps of their fractions."""

from dataclasses import dataclass

import numpy as np

from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.box import Box, over_typical, selected_box
from mrsistream.mrsi.denoise import sample_noise_sd
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.unmix import Unmixed, unmix

_CHANNELS = (1, 0, 2)
"""The first three sources are green, red and blue."""
_NAA_PPM = (1.9, 2.12)
_FEWEST_BINS = 16
_MOST_UNEXPLAINED = 0.25  # of the median voxel's power, beside its noise
_RINGING, _FILLED = 0.15, 0.3  # of a typical voxel's signal


@dataclass(frozen=True, eq=False)
class Separation:
    """Sources are in falling order of NAA's share of their signal. Maps are 0 outside the mask."""

    header: ScanHeader
    ppm: FloatArray
    sources: FloatArray
    """(K, bins): real spectra."""
    fractions: FloatArray
    """(x, y, z, K)."""
    explained: FloatArray
    """(x, y, z): the share of each spectrum's power that the sources explain."""
    mask: BoolArray
    trusted: BoolArray
    """The voxels that the sources come from."""
    pure_voxels: IntArray
    fraction_sd: FloatArray
    components: int
    findings: tuple[Finding, ...]

    @property
    def rgb(self) -> FloatArray:
        """(x, y, z, 3), from 0 to 1."""
        colours = np.zeros((*self.mask.shape, 3))
        shown = self.fractions[..., :3]
        colours[..., _CHANNELS[: shown.shape[-1]]] = shown
        return colours


def separate(
    image: Image,
    mask: BoolArray,
    method: str = "nmf",
    count: int = 2,
    band_ppm: tuple[float, float] = (0.5, 4.0),
    seed: int = 0,
    rim: int | None = None,
) -> Separation:
    """Separate the voxels in `mask` of an image that is combined, phased and aligned.

    Real spectra are used: unlike magnitudes they add as tissues do, and their noise has no floor.
    The outer `rim` voxels of the excited box are mapped, but do not shape the sources.
    """
    ppm = ppm_axis(image.header)
    band = (ppm >= min(band_ppm)) & (ppm <= max(band_ppm))
    if band.sum() < _FEWEST_BINS:
        raise InputError(f"ppm: {band_ppm[0]:g} to {band_ppm[1]:g} holds under {_FEWEST_BINS} points")
    if not mask.any():
        raise InputError("no voxel holds signal")
    fids: ComplexArray = image.fids[mask, 0].astype(complex)
    noise_sd = sample_noise_sd(fids, image.header) * np.sqrt(fids.shape[-1])
    spectra = to_spectrum(fids).real[:, band]
    signal = np.zeros(mask.shape)
    signal[mask] = _relative_signal(spectra, noise_sd)
    trusted = _without_rim(signal >= _FILLED, selected_box(image.header, signal), rim, count)
    spectra, mask = spectra[signal[mask] >= _RINGING], signal >= _RINGING
    found = unmix(spectra, noise_sd, count, method, seed, trusted[mask])
    unexplained = float(np.median(1 - found.explained - noise_sd**2 / np.mean(spectra**2, axis=1)))

    ppm = ppm[band]
    naa = found.sources[:, (ppm > _NAA_PPM[0]) & (ppm < _NAA_PPM[1])].sum(axis=1)
    order = np.argsort(-naa / np.maximum(np.abs(found.sources).sum(axis=1), 1e-300), kind="stable")
    fractions, explained = np.zeros((*mask.shape, count)), np.zeros(mask.shape)
    fractions[mask], explained[mask] = found.fractions[:, order], found.explained
    return Separation(
        header=image.header,
        ppm=ppm,
        sources=found.sources[order],
        fractions=fractions,
        explained=explained,
        mask=mask,
        trusted=trusted,
        pure_voxels=found.pure_voxels[order],
        fraction_sd=found.fraction_sd[order],
        components=found.components,
        findings=(*image.findings, *_doubts(found, order, unexplained, int((mask & ~trusted).sum()))),
    )


def _relative_signal(spectra: FloatArray, noise_sd: float) -> FloatArray:
    sizes = np.sqrt(np.maximum(np.mean(spectra**2, axis=1) - noise_sd**2, 0))
    if not sizes.any():
        raise InputError("no voxel holds signal in the band")
    return over_typical(sizes)


def _without_rim(filled: BoolArray, box: Box, rim: int | None, count: int) -> BoolArray:
    """The distorted ratios at a box's faces would pass for tissues.

    Unless `rim` is given, a box too small to lose its rim keeps it.
    """
    if rim is not None:
        return filled & box.deeper_than(np.where(np.greater(box.widths, 1.5), rim, 0)) if rim else filled
    inner = filled & box.inner
    return inner if inner.sum() >= 4 * count else filled


def _doubts(found: Unmixed, order: IntArray, unexplained: float, untrusted: int) -> list[Finding]:
    doubts = []
    if unexplained > _MOST_UNEXPLAINED:
        doubts.append(
            doubt(
                "sources",
                f"The sources leave {unexplained:.0%} of the median voxel's power unexplained, beside its "
                f"noise, "
                "so do not rely on the fractions. Fat from around the box, or too few sources, can do that.",
            )
        )
    if found.components < len(order):
        doubts.append(
            doubt(
                "sources",
                f"Of the {len(order)} sources asked for, the data support {found.components} above the "
                f"noise: the rest, and their maps, may be noise.",
            )
        )
    for number, index in enumerate(order, 1):
        if not found.sources[index].any():
            doubts.append(
                doubt(
                    "sources",
                    f"Source {number} is empty, as its voxels are inverted.",
                    "Try --method semi-nmf.",
                )
            )
        if found.fraction_sd[index] > 0.2:
            doubts.append(
                doubt(
                    "sources",
                    f"Noise scatters the fraction of source {number} by {found.fraction_sd[index]:.2f}.",
                )
            )
        if found.pure_voxels[index] < 3:
            doubts.append(
                doubt(
                    "sources",
                    f"Source {number} rests on under 3 voxels.",
                    "Check that it is not an artefact.",
                )
            )
    if untrusted:
        doubts.append(
            remark(
                "rim",
                f"{untrusted} voxels are faint or on the rim of the box, where chemical-shift displacement "
                "distorts fractions. They are mapped, but kept out of the sources.",
            )
        )
    return doubts
