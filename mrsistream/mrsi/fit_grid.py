"""Maps of amplitudes and their errors. See docs/methods/mrsi-fit.md."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from mrsistream.fit.quest import Fit, FitOptions, Model
from mrsistream.model.arrays import FloatArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.mrsi.fit_voxels import fit_alone, gather

if TYPE_CHECKING:
    from mrsistream.mrsi.prepare import Prepared

METHODS = ("voxel",)


@dataclass(frozen=True, eq=False)
class GridFit:
    """Every array is (x, y, z), with NaN outside the mask and where a fit failed."""

    method: str
    amplitudes: dict[str, FloatArray]
    """By name: the sums such as tNAA, then the components."""
    crlb: dict[str, FloatArray]
    """In the amplitudes' units."""
    fit_quality: FloatArray
    mean: Fit
    """Of the mean spectrum."""
    warnings: tuple[str, ...]


def fit_grid(
    prepared: "Prepared",
    basis: Basis,
    method: str = "voxel",
    progress: Callable[[int, int], object] | None = None,
    *,
    options: FitOptions | None = None,
) -> GridFit:
    """Fit the voxels of the mask. `progress` is told the steps done, and their total."""
    if method not in METHODS:
        raise InputError(f"method: expected one of {', '.join(METHODS)}; got {method!r}")
    image, mask = prepared.image, prepared.mask
    model = Model(basis, image.header, options)
    voxels = gather(model, {(x, y, z): image.fids[x, y, z, 0] for x, y, z in np.argwhere(mask).tolist()})
    done = count(1)
    fits = fit_alone(voxels, lambda: progress and progress(next(done), len(voxels.fids)))

    def mapped(value: Callable[[Fit], float]) -> FloatArray:
        values = np.full(mask.shape, np.nan)
        for cell, fit in fits.items():
            values[cell] = value(fit)
        return values

    failed = int(mask.sum()) - len(fits)
    return GridFit(
        method,
        {name: mapped(lambda fit: fit.amplitude(name)) for name in voxels.mean.reported},  # noqa: B023
        {name: mapped(lambda fit: fit.crlb(name)) for name in voxels.mean.reported},  # noqa: B023
        mapped(lambda fit: fit.fit_quality),
        voxels.mean,
        (f"{failed} of {mask.sum()} voxels could not be fitted.",) if failed else (),
    )
