"""Maps of amplitudes and their errors. See docs/methods/mrsi-fit.md."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from operator import methodcaller
from typing import Literal

import numpy as np

from mrsistream.fit.options import FitOptions
from mrsistream.fit.quest import Model
from mrsistream.fit.result import Fit
from mrsistream.model.arrays import FloatArray
from mrsistream.model.basis import Basis
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.mrsi.fitting.priors import SWEEPS, fit_with_neighbours
from mrsistream.mrsi.fitting.voxels import fit_alone, gather
from mrsistream.mrsi.fitting.wavelet import regularise
from mrsistream.mrsi.prepare import Prepared

Method = Literal["voxel", "priors", "wavelet"]
_SMOOTHED = remark(
    "smoothed",
    "The wavelet fit smooths the maps: it weakens small lesions, and the errors, which are those of each "
    "voxel alone, do not include that bias.",
    "Compare with the voxel fit.",
)


@dataclass(frozen=True, eq=False)
class GridFit:
    """Every array is (x, y, z), with NaN outside the mask and where a fit failed."""

    amplitudes: dict[str, FloatArray]
    """By name: the sums such as tNAA, then the components."""
    crlb: dict[str, FloatArray]
    """In the amplitudes' units. Under every method it is the bound of the voxel fitted alone."""
    fit_quality: FloatArray
    mean: Fit
    """Of the mean spectrum."""
    findings: tuple[Finding, ...]


def fit_grid(
    prepared: Prepared,
    basis: Basis,
    method: Method = "voxel",
    progress: Callable[[int, int], object] | None = None,
    *,
    options: FitOptions | None = None,
) -> GridFit:
    """Fit the voxels of the mask. `progress` is told the steps done, and their total."""
    image, mask = prepared.image, prepared.mask
    model = Model(basis, image.header, options)
    voxels = gather(model, {(x, y, z): image.fids[x, y, z, 0] for x, y, z in np.argwhere(mask).tolist()})
    total = len(voxels.fids) * (1 if method == "voxel" else 1 + SWEEPS) + (method == "wavelet")
    done = count(1)

    def tick() -> None:
        if progress:
            progress(next(done), total)

    fits, findings = fit_alone(voxels, tick), []
    if failed := int(mask.sum()) - len(fits):
        findings.append(doubt("fit", f"{failed} of {mask.sum()} voxels could not be fitted."))
    if unsettled := sum(not fit.converged for fit in fits.values()):
        findings.append(doubt("fit", f"The fit did not settle in {unsettled} of {mask.sum()} voxels."))
    if method != "voxel":
        fits = fit_with_neighbours(voxels, fits, tick)
    if method == "wavelet":
        fits = regularise(voxels, fits)
        findings.append(_SMOOTHED)
        tick()

    def mapped(value: Callable[[Fit], float]) -> FloatArray:
        values = np.full(mask.shape, np.nan)
        for cell, fit in fits.items():
            values[cell] = value(fit)
        return values

    return GridFit(
        {name: mapped(methodcaller("amplitude", name)) for name in voxels.mean.reported},
        {name: mapped(methodcaller("crlb", name)) for name in voxels.mean.reported},
        mapped(lambda fit: fit.fit_quality),
        voxels.mean,
        tuple(findings),
    )
