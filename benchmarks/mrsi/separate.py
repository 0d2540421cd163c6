"""Separation on the two-chamber phantom (Su 2009), against each voxel's own NAA and Cr."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.mrsi import Row
from benchmarks.mrsi.singlets import HEADER, image_of, mixture, noise
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.factorise import METHODS
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.prepare import prepare
from mrsistream.mrsi.reconstruct import reconstruct
from mrsistream.mrsi.separate import separate
from mrsistream.scanner.virtual import simulate

NORMAL, TUMOUR = [10.43, 7.49, 0, 0], [5.21, 14.98, 0, 0]


def slanted_wall() -> FloatArray:
    """The tumour's share of 8x8 voxels, with a wall that crosses them at every depth."""
    x, y = (np.indices((160, 160)) + 0.5) / 20 - 4
    return (x > 0.4 * y).reshape(8, 20, 8, 20).mean(axis=(1, 3))[..., None]


def noise_sd_for(fids: ComplexArray, header: ScanHeader, snr_db: float) -> float:
    """The thesis's SNR: mean power in the metabolites' bands over that in bands of noise."""
    ppm = ppm_axis(header)
    bands = ((ppm > 1.8) & (ppm < 2.2)) | ((ppm > 2.7) & (ppm < 3.4))
    power = np.mean(np.abs(to_spectrum(fids)[..., bands]) ** 2)
    return float(np.sqrt(power / (10 ** (snr_db / 10) - 1) / (2 * header.points)))


def areas(spectra: FloatArray, ppm: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of NAA and of Cr."""
    naa, cr = (spectra[..., abs(ppm - centre) < 0.1].sum(axis=-1) for centre in (2.01, 3.03))
    return naa, cr


def r_squared(found: FloatArray, truth: FloatArray) -> float:
    """About the line of identity, so that bias counts."""
    return float(1 - np.sum((found - truth) ** 2) / np.sum((truth - truth.mean()) ** 2))


def scores(
    image: Image, mask: BoolArray, fraction: FloatArray, judged: BoolArray
) -> dict[str, tuple[float, float]]:
    """The factor in Cr/NAA, and R² of the fractions, for each method and for the two extreme voxels."""
    found = {}
    for method in METHODS:
        result = separate(image, mask, method)
        naa, cr = areas(result.sources, result.ppm)
        found[method] = (
            cr[1] / naa[1] / (cr[0] / naa[0]),
            r_squared(result.fractions[judged, 1], fraction[judged]),
        )
    naa, cr = areas(to_spectrum(image.fids[judged, 0]).real, ppm_axis(image.header))
    share = cr / (naa + cr)
    found["extreme voxels"] = (
        (cr / naa).max() / (cr / naa).min(),
        r_squared((share - share.min()) / np.ptp(share), fraction[judged]),
    )
    return found


def _rows(title: str, trials: list[dict[str, tuple[float, float]]], published: str) -> Iterator[Row]:
    for index, (measure, form) in enumerate((("factor in Cr/NAA", ".2f"), ("R² of fractions", ".3f"))):
        values = {name: [trial[name][index] for trial in trials] for name in trials[0]}
        cells = [f"{name} {np.mean(one):{form}} ± {np.std(one):{form}}" for name, one in values.items()]
        yield Row(f"{title}: {measure}", ", ".join(cells[:-1]), "" if index else published, cells[-1])


def _closed_form(title: str, fraction: FloatArray, snr_db: float, published: str = "") -> Iterator[Row]:
    truth = mixture(fraction, NORMAL, TUMOUR)
    sd = noise_sd_for(truth, HEADER, snr_db)
    images = (image_of(truth + sd * noise(truth.shape, seed)) for seed in range(10))
    everywhere = np.ones(fraction.shape, bool)
    trials = [scores(image, everywhere, fraction, everywhere) for image in images]
    yield from _rows(f"{title}, {snr_db} dB", trials, published)


def _virtual() -> Iterator[Row]:
    """PRESS at 1.5 T, turned so that the wall crosses the voxels, through the steps of the command."""
    settings = ["grid=16x16", "fov_mm=160", "voxel_mm=[90,90,15]", "voxel_rotation_deg=[0,0,20]"]
    settings += ["field_t=1.5", "te_ms=144", "points=512", "dwell_s=0.001", "coils=1", "noise_scale=0"]
    clean = reconstruct(simulate("press", "two-chamber", settings))
    assert clean.header.affine_mm is not None
    x, y = (np.indices((160, 160)) + 0.5) / 10 - 0.5
    row = clean.header.affine_mm[0]
    fraction = (row[0] * x + row[1] * y + row[3] > 0).reshape(16, 10, 16, 10).mean(axis=(1, 3))[..., None]
    box, inner = np.zeros((2, 16, 16, 1), bool)
    box[4:12, 4:12] = inner[5:11, 5:11] = True
    sd = noise_sd_for(clean.fids[inner], clean.header, 11.5)
    prepared = [
        prepare(replace(clean, fids=clean.fids + sd * noise(clean.fids.shape, seed))) for seed in range(3)
    ]
    trials = [scores(one.image, one.mask, fraction, box) for one in prepared]
    yield from _rows("Virtual scanner, 11.5 dB", trials, "4")


def rows() -> Iterator[Row]:
    yield from _closed_form("Slanted wall", slanted_wall(), 11.5, "4")
    yield from _closed_form("Slanted wall", slanted_wall(), 4)
    yield from _closed_form("Even spread of mixtures", np.linspace(0, 1, 64).reshape(8, 8, 1), 11.5)
    yield from _virtual()
