"""The point-spread function, from a thin tube through the slice."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pydantic import PositiveFloat
from scipy.optimize import minimize
from scipy.special import jv

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.qa.measures.base import Measured, NotMeasuredError
from mrsistream.qa.measures.grid import NAMES, Direction, Gridded, Grids, crossing_mm, grid_areas
from mrsistream.qa.record import Curve, Series

_ACETATE_PPM, _TUBE_MM = 1.9, 2.0
_AWAY = np.linspace(-4, 4, 257)  # voxels from the tube
_DRAWS = 40


@dataclass(frozen=True, eq=False)
class _Tube:
    steps: ComplexArray
    """The measured k-space, with the tube moved to the origin."""
    ideal: FloatArray
    """That of a perfect scanner, with the same sum."""
    noise: FloatArray
    """The SD of each step's real part."""
    place: FloatArray
    """In voxels from the first."""
    sides: tuple[int, int]
    """-1 on an axis where `steps` run backwards."""
    sd: float
    """Of a voxel."""


def psf_width(
    grids: Grids, *, axis: Direction, ppm: float = _ACETATE_PPM, tube_mm: PositiveFloat = _TUBE_MM
) -> Measured:
    """The full width at half height of the tube's image, in mm."""
    width, sd, ideal, curve = _widths(grids[0], axis, ppm, tube_mm)
    pitch_mm = abs(grids[0].axis(axis)[1])
    return Measured(width, sd, f"{width / pitch_mm:.2f} voxels; {ideal:.2f} mm in theory", (curve,))


def psf_over_theory(
    grids: Grids, *, axis: Direction, ppm: float = _ACETATE_PPM, tube_mm: PositiveFloat = _TUBE_MM
) -> Measured:
    width, sd, ideal, curve = _widths(grids[0], axis, ppm, tube_mm)
    one = grids[0]
    note = "" if one.header.k_space else f"taking sampling as {one.sampling} and k_filter as {one.k_filter}"
    return Measured(width / ideal, sd / ideal, note, (curve,))


def psf_stray_signal(
    grids: Grids, *, ppm: float = _ACETATE_PPM, tube_mm: PositiveFloat = _TUBE_MM
) -> Measured:
    """The greatest difference from theory in any voxel, in percent of the peak."""
    one = grids[0]
    tube = _tube(one, ppm, tube_mm)
    x, y = (
        _waves(size, side * (np.arange(size) - at))
        for size, at, side in zip(tube.steps.shape, tube.place, tube.sides, strict=True)
    )
    image, stray = (
        100 * np.abs(x @ steps @ y.T) / tube.ideal.sum() for steps in (tube.steps, tube.steps - tube.ideal)
    )
    sd = 100 * tube.sd / float(tube.ideal.sum())
    return Measured(
        float(stray.max()),
        sd,
        f"noise alone gives about {sd * np.sqrt(2 * np.log(stray.size)):.2g}%",
        maps=(
            one.picture("The tube, in % of its peak", one.upright(image)),
            one.picture("Difference from theory, in % of the peak", one.upright(stray)),
        ),
    )


def _widths(
    one: Gridded, direction: Direction, ppm: float, tube_mm: float
) -> tuple[float, float, float, Curve]:
    """The measured width, its SD, and the width in theory."""
    tube, (axis, step_mm) = _tube(one, ppm, tube_mm), one.axis(direction)
    waves, away_mm = (
        _waves(tube.steps.shape[axis], _AWAY * np.sign(step_mm) * tube.sides[axis]),
        _AWAY * abs(step_mm),
    )

    def profile(steps: ComplexArray | FloatArray) -> FloatArray:
        return np.asarray(np.abs(waves @ steps.sum(axis=1 - axis)) / tube.ideal.sum())

    def width(steps: ComplexArray | FloatArray) -> float:
        values = profile(steps)
        low, high = (
            crossing_mm(away_mm, values, int(values.argmax()), way, values.max() / 2) for way in (-1, 1)
        )
        return high[0] - low[0]

    draws = np.random.default_rng(0).normal(size=(_DRAWS, 2, *tube.steps.shape)) * tube.noise
    sd = float(np.std([width(tube.steps + real + 1j * imag) for real, imag in draws], ddof=1))
    curve = Curve(
        name=f"psf_{direction}",
        label=f"Point-spread function along {direction}",
        x_label=NAMES[direction].replace("grid's centre", "tube"),
        x_unit="mm",
        y_unit="fraction",
        x=tuple(away_mm[::2]),
        y=tuple(profile(tube.steps)[::2]),
        theory=Series(x=tuple(away_mm[::2]), y=tuple(profile(tube.ideal)[::2])),
    )
    return width(tube.steps), sd, width(tube.ideal), curve


@lru_cache(1)
def _tube(one: Gridded, ppm: float, tube_mm: float) -> _Tube:
    pitch_mm = {axis: abs(step_mm) for axis, step_mm in (one.axis("x"), one.axis("y"))}
    nx, ny, coils, points = one.fids.shape
    if tube_mm > min(pitch_mm.values()):
        raise NotMeasuredError(f"a tube of {tube_mm:g} mm is wider than a voxel")
    if not one.fids.any():
        raise NotMeasuredError(f"{one.name} holds no signal")
    areas, sd = grid_areas(one.fids.reshape(-1, points), one.header, [ppm], follow_field=False)
    by_coil = areas.reshape(-1, coils)
    # All the signal comes from one place, so one set of coil weights serves, and keeps the lobes' signs.
    image = (by_coil @ np.linalg.svd(by_coil, full_matrices=False)[2][0].conj()).reshape(nx, ny)
    # An even grid has one more step on one side of k-space, and voxels do not say which: take the sharper.
    choices = [(1, 1)] if one.header.k_space else [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    found = {sides: _centred(image, sides) for sides in choices}
    sides = max(found, key=lambda sides: abs(found[sides][1].sum()))
    place, steps = found[sides]
    kx, ky = ((np.arange(n) - n // 2) / (n * pitch_mm[axis]) for axis, n in enumerate((nx, ny)))
    angle = np.pi * tube_mm * np.hypot(kx[:, None], ky)
    ideal = one.k_weights * (jv(0, angle) + jv(2, angle))  # a disc's transform, 2 J1(a) / a
    steps = steps * np.exp(-1j * np.angle(steps.sum()))
    noise = sd * one.k_weights / np.linalg.norm(one.k_weights)
    return _Tube(steps, ideal * steps.sum().real / ideal.sum(), noise, place, sides, sd)


def _centred(image: ComplexArray, sides: tuple[int, int]) -> tuple[FloatArray, ComplexArray]:
    """Where the interpolated image peaks, and its k-space about that place."""

    def about(place: FloatArray) -> ComplexArray:
        x, y = (
            _waves(size, side * (np.arange(size) - at)).conj()
            for size, at, side in zip(image.shape, place, sides, strict=True)
        )
        return np.asarray(x.T @ image @ y / image.size)

    start = np.array(np.unravel_index(np.abs(image).argmax(), image.shape), float)
    scale = np.abs(image).max()
    place = start + minimize(lambda by: -abs(about(start + by).sum()) / scale, np.zeros(2)).x
    return place, about(place)


def _waves(size: int, voxels: FloatArray) -> ComplexArray:
    """(places, steps): what each step of k-space adds to the image at each place."""
    return np.asarray(np.exp(2j * np.pi * np.outer(voxels, np.arange(size) - size // 2) / size))
