"""How each kind of event changes a density matrix that is held in blocks of total Mz."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.physics.operators import Blocks, blocks, hamiltonian_hz
from mrsistream.physics.propagators import Propagators

_CACHE_BYTES = 2**19
_DEGENERATE_HZ = 1e-6


@dataclass(frozen=True, eq=False)
class Density:
    parts: dict[tuple[int, int], ComplexArray]
    """By the spins down in row and column, whose difference is the coherence order. Each is
    (weighted sums so far, positions or 1, rows, columns). What is absent is zero."""
    source: ComplexArray | None
    """(weighted sums so far, 1, 1, 1): the weight of equilibrium. None once a filter has left order 0."""


@dataclass(frozen=True, eq=False)
class FreeSpins:
    """A spin system with no RF on it."""

    blocks: Blocks
    energies_hz: list[FloatArray]
    vectors: list[FloatArray]
    t1_s: float
    t2_s: float

    @property
    def relaxes(self) -> bool:
        return min(self.t1_s, self.t2_s) < math.inf


def diagonalise(offsets_hz: FloatArray, j_hz: FloatArray, t1_s: float, t2_s: float) -> FreeSpins:
    basis = blocks(len(offsets_hz))
    matrix = hamiltonian_hz(offsets_hz, j_hz)[basis.states[:, None], basis.states]
    solved = [np.linalg.eigh(matrix[part, part]) for part in basis.slices]
    return FreeSpins(
        basis, [one.eigenvalues for one in solved], [one.eigenvectors for one in solved], t1_s, t2_s
    )


def longitudinal(spins: FreeSpins, mz: FloatArray, dtype: type) -> Density:
    """Each spin along z, with its own share of the equilibrium magnetisation."""
    parts: dict[tuple[int, int], ComplexArray] = {
        (k, k): np.diag(spins.blocks.iz[part] @ mz).astype(dtype)[None, None]
        for k, part in enumerate(spins.blocks.slices)
    }
    return Density(parts, np.ones((1, 1, 1, 1), dtype))


def keep_orders(rho: Density, orders: set[int]) -> Density:
    parts = {(row, column): part for (row, column), part in rho.parts.items() if column - row in orders}
    return Density(parts, rho.source if 0 in orders else None)


def dephase(rho: Density, cycles: FloatArray) -> Density:
    """A gradient lobe: `cycles` is its area times each position."""
    parts = {
        (row, column): part * np.exp(2j * np.pi * (column - row) * cycles)[:, None, None].astype(part.dtype)
        for (row, column), part in rho.parts.items()
    }
    return replace(rho, parts=parts)


def transform(rho: Density, propagators: Propagators, basis: Blocks, orders: set[int] | None) -> Density:
    """U rho U^H at each position, for the wanted orders only."""
    if not rho.parts:
        return rho
    (matrices, present), slices = propagators, basis.slices
    shapes = [part.shape[:2] for part in rho.parts.values()]
    sums, positions = np.broadcast_shapes(*shapes, (1, len(matrices if present is None else present)))
    where = np.arange(positions) if present is None else np.flatnonzero(present)
    sizes = [part.stop - part.start for part in slices]
    parts = {
        (row, column): np.zeros((sums, positions, sizes[row], sizes[column]), matrices.dtype)
        for row, column in product(range(len(slices)), repeat=2)
        if orders is None or column - row in orders
    }
    step = max(_CACHE_BYTES // (sums * sum(sizes) ** 2 * matrices.itemsize), 1)
    buffer = np.zeros((sums, min(step, where.size), *matrices.shape[1:]), matrices.dtype)
    for start in range(0, where.size, step):
        at = where[start : start + step]
        u = matrices if len(matrices) == 1 else matrices[start : start + step]
        half, begun = buffer[:, : at.size], set()
        for (row, column), part in rho.parts.items():
            factors = u[..., slices[row]], part if part.shape[1] == 1 else part[:, at]
            if column in begun:
                half[..., slices[column]] += np.matmul(*factors)
            else:
                np.matmul(*factors, out=half[..., slices[column]])
                begun.add(column)
        adjoint = u.conj().mT
        for (row, column), part in parts.items():
            part[:, at] = half[..., slices[row], :] @ adjoint[..., slices[column]]
    return replace(rho, parts=parts)


def evolve(rho: Density, spins: FreeSpins, time_s: float) -> Density:
    """A delay. What precesses decays with T2; what stands still recovers with T1."""
    phases = [np.exp(-2j * np.pi * time_s * energies_hz) for energies_hz in spins.energies_hz]
    steps = [(vectors * phase) @ vectors.T for vectors, phase in zip(spins.vectors, phases, strict=True)]
    left_z, left_xy = math.exp(-time_s / spins.t1_s), math.exp(-time_s / spins.t2_s)
    parts = {}
    for (row, column), part in rho.parts.items():
        if row == column and left_z != left_xy:
            vectors, energies_hz = spins.vectors[row].astype(part.dtype), spins.energies_hz[row]
            still = np.abs(energies_hz[:, None] - energies_hz) < _DEGENERATE_HZ
            change = np.where(still, left_z, left_xy) * np.outer(phases[row], phases[row].conj())
            parts[row, column] = (
                vectors @ ((vectors.T @ part @ vectors) * change.astype(part.dtype)) @ vectors.T
            )
        else:
            left, right = (left_xy * steps[row]).astype(part.dtype), steps[column].conj().astype(part.dtype)
            parts[row, column] = left @ part @ right
    return _regrow(Density(parts, rho.source), spins, 1 - left_z)


def relax(rho: Density, spins: FreeSpins, time_s: float) -> Density:
    """Relaxation alone, as within a pulse: populations by T1 and all else by T2."""
    left_z, left_xy = math.exp(-time_s / spins.t1_s), math.exp(-time_s / spins.t2_s)
    parts = {
        (row, column): part
        * (np.where(np.eye(part.shape[-1]), left_z, left_xy).astype(part.dtype) if row == column else left_xy)
        for (row, column), part in rho.parts.items()
    }
    return _regrow(Density(parts, rho.source), spins, 1 - left_z)


def _regrow(rho: Density, spins: FreeSpins, share: float) -> Density:
    if rho.source is None or share == 0:
        return rho
    parts = dict(rho.parts)
    for k, rows in enumerate(spins.blocks.slices):
        equilibrium = np.diag(spins.blocks.iz[rows].sum(axis=1)).astype(rho.source.dtype)
        parts[k, k] = parts.get((k, k), 0) + share * rho.source * equilibrium
    return replace(rho, parts=parts)


def lines(rho: Density, spins: FreeSpins) -> tuple[FloatArray, ComplexArray]:
    """The frequency of each line from the carrier, and its amplitude in each weighted sum."""
    frequencies_hz, amplitudes = [], []
    count = spins.blocks.iz.shape[1]
    for (row, column), part in rho.parts.items():
        if column - row == -1:
            lower, upper = spins.vectors[row], spins.vectors[column]
            seen = lower.T @ spins.blocks.raising[column].T @ upper / 2.0 ** (count - 2)
            allowed = np.abs(seen) > 1e-12
            frequencies_hz.append((spins.energies_hz[column] - spins.energies_hz[row][:, None])[allowed])
            amplitudes.append(((lower.T @ part[:, 0] @ upper) * seen)[:, allowed])
    return np.concatenate(frequencies_hz), np.concatenate(amplitudes, axis=1)
