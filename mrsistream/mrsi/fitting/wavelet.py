"""Amplitude maps with few wavelet details, after Laruelo et al. (2016). Line shapes stay as they are."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.ndimage import distance_transform_edt

from mrsistream.fit.lines import as_complex, as_real
from mrsistream.fit.result import Fit
from mrsistream.model.arrays import FloatArray
from mrsistream.mrsi.fitting.voxels import Cell, Voxels
from mrsistream.mrsi.wavelets import shrink_placed

WEIGHT = 1.5
"""The threshold, in SDs of an amplitude whose fellows are known."""
_WAVELET = "haar"  # db2 rings at a lesion's edge
_MARGIN = 2  # the transform is periodic: empty voxels keep opposite sides apart
_STEP, _SETTLED_SDS, _MOST_STEPS = 0.1, 1e-3, 500


def regularise(voxels: Voxels, fits: dict[Cell, Fit], weight: float = WEIGHT) -> dict[Cell, Fit]:
    """The fits with new amplitudes and residuals, and their old covariances. Weight 0 is least squares."""
    grams, projections = [], []
    for fit in fits.values():
        point = fit.point()
        grams.append(point.gram)
        projections.append(point.columns @ point.data)
    first = np.array([fit.amplitudes for fit in fits.values()])
    signed = voxels.mean.objective.signed
    amplitudes = solve(list(fits), np.array(grams), np.array(projections), first, weight, signed)
    return {cell: _at(fit, new) for (cell, fit), new in zip(fits.items(), amplitudes, strict=True)}


def solve(
    cells: list[Cell],
    grams: FloatArray,
    projections: FloatArray,
    first: FloatArray,
    weight: float,
    signed: int,
) -> FloatArray:
    """(cells, components): the least sum of a'Ga/2 - p'a and the penalty, by ADMM from `first`.

    The penalty is the L1 norm of the details, averaged over every placing of the wavelets.
    Only the first `signed` components may be negative. Voxels that are not among `cells` have no data,
    so they take whatever values cost least, and the mask's rim is not drawn towards zero.
    """
    scale = np.sqrt(np.median(np.diagonal(grams, axis1=1, axis2=2), axis=0))
    scale[scale == 0] = 1
    extent = np.ptp(cells, axis=0) + 1
    margin = np.where(extent > 1, _MARGIN, 0)
    where = tuple((cells - np.min(cells, axis=0) + margin).T)
    empty = np.ones(np.where(extent > 1, extent + extent % 2 + 2 * margin, 1), bool)
    empty[where] = False
    maps = np.zeros((*empty.shape, len(scale)))
    maps[where] = first * scale
    maps = maps[tuple(distance_transform_edt(empty, return_distances=False, return_indices=True))]

    placings = list(product(*(range(min(size, 2)) for size in empty.shape)))
    terms, threshold = len(placings) + 1, weight / len(placings) / _STEP
    inverses = np.linalg.inv(grams / np.outer(scale, scale) + terms * _STEP * np.eye(len(scale)))
    lowest = np.where(np.arange(len(scale)) < signed, -np.inf, 0)
    duals = np.zeros((terms, *maps.shape))
    for _ in range(_MOST_STEPS):
        duals += maps
        shrunk = [shrink_placed(duals[at], threshold, _WAVELET, one) for at, one in enumerate(placings)]
        copies = np.array([*shrunk, np.maximum(duals[-1], lowest)])
        duals -= copies
        before, maps = maps, (copies - duals).mean(axis=0)
        pulls = projections / scale + terms * _STEP * maps[where]
        maps[where] = (inverses @ pulls[..., None])[..., 0]
        unrest = (maps - before) ** 2 + ((maps - copies) ** 2).mean(axis=0)
        if unrest[where].mean() < _SETTLED_SDS**2:
            break
    return np.asarray(np.maximum(maps[where], lowest) / scale)


def _at(fit: Fit, amplitudes: FloatArray) -> Fit:
    objective, lines = fit.objective, fit.objective.lines
    turn = lines.turn(fit.parameters)
    summed = lines.band(amplitudes @ lines.shaped(fit.parameters))
    baseline = objective.baseline.curve(as_real((fit.curves.data - summed) * turn), objective.freedom)
    curves = replace(fit.curves, components=summed[None], baseline=as_complex(baseline) / turn)
    return replace(fit, amplitudes=amplitudes, curves=curves, fit_quality=curves.fit_quality(fit.noise_sd))
