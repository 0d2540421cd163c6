"""Closed forms for the field of a uniformly magnetised solid, inside and outside it."""

import itertools

import numpy as np
from scipy.special import ellipe, elliprd

from mrsistream.model.arrays import FloatArray
from mrsistream.phantom.shapes import Box, Cylinder, Ellipsoid, Sphere

Simple = Sphere | Ellipsoid | Box | Cylinder


def unit_field(shape: Simple, points_mm: FloatArray) -> FloatArray:
    """The Lorentz-corrected shift at points (3, N) for a susceptibility of 1: (inside) / 3 - N_zz."""
    # The nudge settles on which side a point exactly on a face or an edge lies.
    local = shape.local(points_mm) + np.array([[1.1e-7], [1.3e-7], [1.7e-7]])
    b0, half = shape.axes[:, 2], np.array(shape.half_mm)
    if isinstance(shape, Sphere):
        squared = np.maximum(np.einsum("in,in->n", local, local), half[0] ** 2)
        dipole = half[0] ** 3 * ((b0 @ local) ** 2 / squared - 1 / 3) / (squared * np.sqrt(squared))
        return np.where(squared > half[0] ** 2, dipole, 0.0)
    if isinstance(shape, Ellipsoid):
        return _ellipsoid(local, half, b0)
    inside = shape.depth_mm(local) > 0
    factor = _box(local, half, b0) if isinstance(shape, Box) else _cylinder(local, half, b0, inside * 1.0)
    return np.asarray(inside / 3 - factor)


def corner_angle(x: FloatArray, y: FloatArray, z: FloatArray) -> FloatArray:
    """Its alternating sum over a box's corners is the box's demagnetising factor along z."""
    return np.asarray(np.arctan(x * y / (z * np.sqrt(x * x + y * y + z * z))) / (4 * np.pi))


def _box(local: FloatArray, half: FloatArray, b0: FloatArray) -> FloatArray:
    factor = np.zeros(local.shape[1])
    for signs in itertools.product((-1, 1), repeat=3):
        corner, sign = local + (half * signs)[:, None], np.prod(signs)
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            if abs(b0[k]) > 1e-9:
                factor += sign * b0[k] ** 2 * corner_angle(corner[i], corner[j], corner[k])
            if abs(b0[i] * b0[j]) > 1e-9:
                along_edge = np.arcsinh(corner[k] / np.hypot(corner[i], corner[j]))
                factor -= sign * b0[i] * b0[j] * along_edge / (2 * np.pi)
    return factor


def _ellipsoid(local: FloatArray, half: FloatArray, b0: FloatArray) -> FloatArray:
    """Uniform inside. Outside, it follows from the confocal ellipsoid through the point."""
    squares = half[:, None] ** 2
    field = np.full(local.shape[1], 1 / 3 - half.prod() * _axial_integrals(squares, b0)[0])
    outside = np.flatnonzero((1 / half**2) @ local**2 > 1)
    if outside.size:
        local = local.take(outside, axis=1)
        # Newton's method on the reciprocal, which is nearly linear, from below.
        growth = np.maximum((local**2).sum(axis=0) - squares.max(), 0)
        for _ in range(40):
            normal = local / (squares + growth)
            level, steepness = (normal * local).sum(axis=0), (normal**2).sum(axis=0)
            if level.max() < 1 + 1e-8:
                break
            growth += level * (level - 1) / steepness
        confocal = squares + growth
        radial = (b0 @ normal) ** 2 / (steepness * np.sqrt(confocal.prod(axis=0)))
        field[outside] = half.prod() * (radial - _axial_integrals(confocal, b0))
    return field


def _axial_integrals(squares: FloatArray, b0: FloatArray) -> FloatArray:
    axes = np.flatnonzero(np.abs(b0) > 1e-9)
    return np.asarray(sum(b0[k] ** 2 * elliprd(squares[k - 2], squares[k - 1], squares[k]) / 3 for k in axes))


def _cylinder(local: FloatArray, half: FloatArray, b0: FloatArray, inside: FloatArray) -> FloatArray:
    """The tensor in cylindrical coordinates, by complete elliptic integrals. Its trace is 1 inside."""
    radius, distance = half[0], np.sqrt(local[0] ** 2 + local[1] ** 2) + 1e-30
    rho = np.maximum(distance, 1e-3 * radius)  # on the axis the formulas are 0 / 0
    height = local[2] + np.array([[half[2]], [-half[2]]])
    span = np.sqrt(height**2 + (rho + radius) ** 2)
    gamma = (rho - radius) / (rho + radius)
    gamma = np.where(gamma == 0, 1e-12, gamma)
    complement = (height**2 + (rho - radius) ** 2) / span**2
    first, third = _elliptic(np.sqrt(complement), np.abs(gamma))

    def between_ends(values: FloatArray) -> FloatArray:
        return np.asarray(radius / np.pi * (values[0] / span[0] - values[1] / span[1]))

    zz = inside - between_ends(height * (first - gamma * (1 + gamma) * third)) / (rho + radius)
    if np.hypot(b0[0], b0[1]) < 1e-9:
        return np.asarray(zz)
    second = (first - ellipe(1 - complement)) / (1 - complement)
    rz = -between_ends(first - 2 * second)
    around = between_ends(height * (second - gamma**2 * third)) / rho
    b_rho = (b0[0] * local[0] + b0[1] * local[1]) / distance
    b_around_squared = 1 - b0[2] ** 2 - b_rho**2
    rr = inside - zz - around
    return np.asarray(zz * b0[2] ** 2 + 2 * rz * b_rho * b0[2] + rr * b_rho**2 + around * b_around_squared)


def _elliptic(kc: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """K, and R_J(0, kc^2, 1, p^2) / 3, by Bulirsch's iteration, which is faster than scipy's."""
    a, b, mean, product = np.zeros_like(kc), 1 / p, np.ones_like(kc), kc
    quarter_turns = np.pi / 2
    for _ in range(30):
        quarter_turns *= 2  # `mean` is the arithmetic-geometric mean, doubled at every step
        ratio = product / p
        a, b, p = a + b / p, 2 * (b + a * ratio), p + ratio
        done = (np.abs(mean - kc) <= 1e-6 * mean).all()
        mean = mean + kc
        if done:
            break
        kc = 2 * np.sqrt(product)
        product = kc * mean
    return quarter_turns / mean, np.pi / 2 * (b + a * mean) / (mean * (mean + p))
