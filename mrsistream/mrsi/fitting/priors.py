"""Line shapes drawn towards the neighbours', after AQSES-MRSI (Croitor Sava et al., NMR Biomed 24, 2011)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from mrsistream.fit.lines import PHASE_RAD
from mrsistream.fit.options import Prior
from mrsistream.fit.result import Fit
from mrsistream.model.arrays import FloatArray
from mrsistream.mrsi.fitting.voxels import Cell, Tick, Voxels

SWEEPS = 2
_NARROWING = 0.25  # the paper's: the room in sweep i is this over i
_OUTLYING_SDS = 3.0
_LEAST_NEIGHBOURS = 2
_SAMPLE = 50  # voxels: enough for a median
_SD_PER_MEDIAN_DEVIATION = 1.4826


def fit_with_neighbours(voxels: Voxels, alone: dict[Cell, Fit], tick: Tick) -> dict[Cell, Fit]:
    """Refit each voxel under a Gaussian prior about its neighbours' median. Amplitudes get no prior.

    The covariances stay those of the voxels alone: under the prior they would take the neighbours' line
    shapes for the truth, and be too small.
    """
    gaps = {cell: gap for cell in alone if (gap := _gap(cell, alone)) is not None}
    spread = noise = np.zeros(len(voxels.mean.parameters))
    if gaps:
        spread = _SD_PER_MEDIAN_DEVIATION * np.median(np.abs(list(gaps.values())), axis=0)
        noise = np.median([_scatter(alone[cell]) for cell in list(gaps)[:: 1 + len(gaps) // _SAMPLE]], axis=0)
    # What noise does not explain of the differences between neighbours is real, and must be left room.
    real = np.sqrt(np.maximum(spread**2 - noise**2, 0))
    fits = dict(alone)
    for sweep in range(1, SWEEPS + 1):
        room = np.maximum(real, _NARROWING / sweep * np.maximum(spread, noise)) + 1e-9
        for cell in voxels.fids:
            if (gap := _gap(cell, fits)) is not None:
                own, centre = alone[cell], fits[cell].parameters + gap
                distance = np.abs(centre - own.parameters)
                outlying = distance > _OUTLYING_SDS * np.hypot(own.parameter_sd, room)
                start = np.maximum(np.where(outlying, own.parameters, centre), own.objective.lowest)
                prior = Prior(centre, np.where(outlying, distance, room))
                fits[cell] = voxels.fit(cell, replace(own, parameters=start), prior) or fits[cell]
            tick()
    return {cell: replace(fit, covariance=alone[cell].covariance) for cell, fit in fits.items()}


def _scatter(fit: Fit) -> FloatArray:
    """The SD that noise gives the parameters: their error, less the soft constraints' part in it."""
    count = len(fit.parameters)
    covariance = fit.point().covariance()[:count, :count]
    return np.asarray(np.sqrt(np.maximum(np.diag(covariance) - covariance**2 @ fit.objective.precision, 0)))


def _gap(cell: Cell, fits: dict[Cell, Fit]) -> FloatArray | None:
    """From a voxel's parameters to the median of its neighbours'."""
    others = np.array([fits[other].parameters for other in _around(cell) if other in fits])
    if cell not in fits or len(others) < _LEAST_NEIGHBOURS:
        return None
    gaps = others - fits[cell].parameters
    middle = np.angle(np.exp(1j * gaps[:, PHASE_RAD]).sum())
    gaps[:, PHASE_RAD] = middle + (gaps[:, PHASE_RAD] - middle + math.pi) % math.tau - math.pi
    return np.asarray(np.median(gaps, axis=0))


def _around(cell: Cell) -> Iterator[Cell]:
    for x, y, z in product((-1, 0, 1), repeat=3):
        if x or y or z:
            yield cell[0] + x, cell[1] + y, cell[2] + z
