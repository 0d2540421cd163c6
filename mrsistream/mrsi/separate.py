"""Separating a phased image into tissue spectra and maps of their fractions."""

from dataclasses import dataclass

import numpy as np

from mrsistream.dsp.spectrum import ppm_axis, to_spectrum
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.denoise import sample_noise_sd
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.unmix import Unmixed, unmix

BAND_PPM = (0.5, 4.0)
CHANNELS = (1, 0, 2)
"""The first three sources are green, red and blue."""
_NAA_PPM = (1.9, 2.12)
_FEWEST_BINS = 16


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
    pure_voxels: IntArray
    fraction_sd: FloatArray
    components: int
    warnings: tuple[str, ...]

    @property
    def rgb(self) -> FloatArray:
        """(x, y, z, 3), from 0 to 1."""
        colours = np.zeros((*self.mask.shape, 3))
        shown = self.fractions[..., :3]
        colours[..., CHANNELS[: shown.shape[-1]]] = shown
        return colours


def separate(
    image: Image,
    mask: BoolArray,
    method: str = "nmf",
    count: int = 2,
    band_ppm: tuple[float, float] = BAND_PPM,
    seed: int = 0,
) -> Separation:
    """Separate the voxels in `mask` of an image that is combined, phased and aligned.

    Real spectra are used: unlike magnitudes they add as tissues do, and their noise has no floor.
    """
    ppm = ppm_axis(image.header)
    band = (ppm >= min(band_ppm)) & (ppm <= max(band_ppm))
    if band.sum() < _FEWEST_BINS:
        raise InputError(f"ppm: {band_ppm[0]:g} to {band_ppm[1]:g} holds under {_FEWEST_BINS} points")
    if not mask.any():
        raise InputError("no voxel holds signal")
    fids: ComplexArray = image.fids[mask, 0].astype(complex)
    noise_sd = sample_noise_sd(fids, image.header) * np.sqrt(fids.shape[-1])
    found = unmix(to_spectrum(fids).real[:, band], noise_sd, count, method, seed)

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
        pure_voxels=found.pure_voxels[order],
        fraction_sd=found.fraction_sd[order],
        components=found.components,
        warnings=(*image.warnings, *_doubts(found, order)),
    )


def _doubts(found: Unmixed, order: IntArray) -> list[str]:
    doubts = []
    if found.components < len(order):
        doubts.append(
            f"Of the {len(order)} sources asked for, the data support {found.components} above the noise: "
            "the rest, and their maps, may be noise."
        )
    for number, index in enumerate(order, 1):
        if found.fraction_sd[index] > 0.2:
            doubts.append(
                f"Noise scatters the fraction of source {number} by {found.fraction_sd[index]:.2f}."
            )
        if found.pure_voxels[index] < 3:
            doubts.append(f"Source {number} rests on under 3 voxels: check that it is not an artefact.")
    return doubts
