"""Selection-profile correction of a uniform subject in a box that each line sees displaced."""

from collections.abc import Iterator

import numpy as np
from scipy.special import erf

from benchmarks.mrsi import Row
from benchmarks.mrsi.known_grid import LINES, singlet_grid
from mrsistream.mrsi.fitting.basis import choose_basis
from mrsistream.mrsi.fitting.grid import GridFit, fit_grid
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.prepare import prepare
from mrsistream.mrsi.profile import corrected, measure_profiles

_PUBLISHED = {"tNAA": "12.8%, from 23.8%", "tCr": "14.9%, from 28.6%", "tCho": "24.6%, from 30.3%"}


def boxed(size: int, snr: float, seed: int, **sizes: float) -> Image:
    """A box of 3/4 of the grid, with soft edges, by pulses of 1.2 kHz centred on 2.7 ppm."""
    place = (np.indices((size, size, 1))[:2] - (size - 1) / 2) / (0.75 * size)
    amounts = {}
    for name, (ppm, _) in LINES.items():
        inward = 0.5 - np.abs(place - (ppm - 2.7) * 123.2 / 1200)
        amounts[name] = sizes.get(name, 1) * ((1 + erf(inward / 0.15)) / 2).prod(axis=0)
    return singlet_grid((size, size, 1), amounts=amounts, b0_hz=8 * place[0], snr=snr, seed=seed)


def _fitted(image: Image, phantom: bool) -> GridFit:
    prepared = prepare(image)
    basis, options, _ = choose_basis(prepared, phantom=phantom)
    return fit_grid(prepared, basis, options=options)


def rows() -> Iterator[Row]:
    subject = _fitted(boxed(14, 60, 1), False)
    after = corrected(subject, measure_profiles(_fitted(boxed(14, 150, 2, Cr=1.3, Cho=1.8), True)))
    for name, published in _PUBLISHED.items():
        kept = np.isfinite(after.amplitudes[name])
        ours, plain = (fit.amplitudes[name][kept] for fit in (after, subject))
        ours, plain = (f"{values.std() / values.mean():.1%}" for values in (ours, plain))
        yield Row(
            f"Spatial variation of {name}, {kept.sum()} voxels", ours, published, f"{plain}, uncorrected"
        )
