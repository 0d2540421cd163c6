"""Coil combination for each voxel, on what residual water cannot reach."""

from dataclasses import replace

import numpy as np

from mrsistream.dsp.band import metabolite_band
from mrsistream.dsp.coils import coil_weights, noise_between_lines, strongest_pattern, whitener
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.scan import WATER_PPM
from mrsistream.mrsi.image import Image

_METABOLITES_PPM = (1.8, 3.7)
_MATCHED_PPM = 0.05
_NOISE_VOXELS = 64


def combine_coils(image: Image) -> tuple[ComplexArray, ComplexArray | None]:
    """The FIDs (voxels, points) and their water reference, both combined with the same weights.

    The sensitivities come from the reference, or else from the metabolites with the water projected out.
    """
    header = image.header
    fids = image.fids.reshape(-1, *image.fids.shape[3:])
    water = None if image.reference is None else image.reference.reshape(-1, *image.reference.shape[3:])
    if fids.shape[1] == 1 or not fids.any():
        return fids[:, 0].astype(np.complex64), None if water is None else water[:, 0]
    filled = np.flatnonzero(fids.any(axis=(1, 2)))
    some = filled[:: len(filled) // _NOISE_VOXELS + 1]
    whiten = whitener(
        [noise_between_lines(fids[at]) for at in some] if image.noise is None else [image.noise]
    )
    high_hz, low_hz = ((header.receiver_ppm - ppm) * header.f0_mhz for ppm in _METABOLITES_PPM)
    band = replace(metabolite_band(header, header.points, WATER_PPM), range_hz=(low_hz, high_hz))
    decay = np.exp(-np.pi * _MATCHED_PPM * header.f0_mhz * time_axis_s(header.points, header.dwell_s))
    weights = np.zeros(fids.shape[:2], np.complex64)
    for voxel in filled:
        if water is not None and water[voxel].any():
            signal = water[voxel, :, : max(8, water.shape[-1] // 8)]
        else:
            signal = band.spectra(fids[voxel] * decay)
        found = coil_weights(strongest_pattern(signal, whiten), whiten)
        weights[voxel] = 0 if found is None else found
    combined = np.einsum("vc,vcp->vp", weights, fids).astype(np.complex64)
    return combined, None if water is None else np.einsum("vc,vcp->vp", weights, water)
