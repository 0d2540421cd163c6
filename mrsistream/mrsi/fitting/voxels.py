"""Each voxel's own fit, started from the fit of the mean spectrum."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.fit.options import Prior
from mrsistream.fit.quest import Model
from mrsistream.fit.result import Fit
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError

Cell = tuple[int, int, int]
Tick = Callable[[], object]

_SUSPECT_QUALITY, _SECOND_TRIES = 1.3, 0.03  # a search from nothing costs several fits, so few get one


@dataclass(frozen=True, eq=False)
class Voxels:
    """The FIDs to fit, and what their fits share."""

    model: Model
    fids: dict[Cell, ComplexArray]
    mean: Fit

    def fit(self, cell: Cell, start: Fit | None, prior: Prior | None = None) -> Fit | None:
        """None if it fails. The components' curves are summed, or a large grid's would fill the memory."""
        own_noise = None if start is None or start is self.mean else start.noise_sd
        with suppress(ValueError, ArithmeticError, RuntimeError):
            fit = self.model.fit(self.fids[cell], start, prior, noise_sd=own_noise)
            if np.isfinite(fit.amplitudes).all() and np.isfinite(fit.covariance).all():
                summed = fit.curves.components.sum(axis=0, keepdims=True)
                return replace(fit, curves=replace(fit.curves, components=summed))
        return None


def gather(model: Model, fids: dict[Cell, ComplexArray]) -> Voxels:
    """Leaves out what is empty or not finite."""
    usable = {cell: fid for cell, fid in fids.items() if 0 < np.linalg.norm(fid) < np.inf}
    if not usable:
        raise InputError("there is nothing to fit, as no voxel holds signal")
    return Voxels(model, usable, model.fit(typical_fid(np.array(list(usable.values())))))


def typical_fid(fids: ComplexArray) -> ComplexArray:
    """The mean of (voxels, points), in which a strong voxel, as of fat, counts as the median one does."""
    sizes = np.linalg.norm(fids, axis=1)
    return np.asarray(np.minimum(1, np.median(sizes) / sizes) @ fids / len(fids))


def fit_alone(voxels: Voxels, tick: Tick) -> dict[Cell, Fit]:
    fits = {}
    for cell in voxels.fids:
        if fit := voxels.fit(cell, voxels.mean) or voxels.fit(cell, None):
            fits[cell] = fit
        tick()
    if not fits:
        raise InputError("no voxel could be fitted")
    # A voxel that was wrongly phased or shifted lies too far from the mean to be reached from it.
    suspect = _SUSPECT_QUALITY * np.median([fit.fit_quality for fit in fits.values()])
    worst = sorted(fits, key=lambda cell: -fits[cell].fit_quality)[: 3 + int(_SECOND_TRIES * len(fits))]
    for cell in worst:
        if fits[cell].fit_quality > suspect and (fresh := voxels.fit(cell, None)):
            fits[cell] = min(fits[cell], fresh, key=lambda fit: fit.fit_quality)
    return fits
