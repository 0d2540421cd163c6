"""Reconstruction against the Fourier sum written out."""

from dataclasses import replace

import numpy as np
import pytest

from mrsistream import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.reconstruct import reconstruct
from tests.findings import said

GRID = (4, 5, 2)
HEADER = ScanHeader(f0_mhz=128, dwell_s=1e-3, points=16, coils=2, grid=GRID, k_space=True)
CELLS = list(np.ndindex(GRID))


def numbers(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def encoded(voxels):
    away = np.array(CELLS) - np.array(GRID) // 2
    steps = np.tensordot(np.exp(-2j * np.pi * (away / GRID) @ away.T), voxels.reshape(len(CELLS), 2, -1), 1)
    return tuple(Transient(step, cell=cell) for step, cell in zip(steps, CELLS, strict=True))


def test_uneven_repeats_are_averaged_and_the_reference_follows():
    voxels, water = numbers(*GRID, 2, 16), numbers(*GRID, 2, 32)
    first, *others = encoded(voxels)
    repeats = [replace(first, samples=first.samples + change) for change in (5, -5)]
    references = [replace(one, kind="reference") for one in encoded(water)]
    image = reconstruct(Scan(HEADER, (*others, *repeats, *references)))
    np.testing.assert_allclose(image.fids, voxels, atol=1e-5)
    np.testing.assert_allclose(image.reference, water, atol=1e-5)
    assert (image.header.k_space, said(image)) == (False, ())


def test_an_image_is_filtered_and_filled_as_its_k_space_is():
    voxels = numbers(*GRID, 2, 16)
    scans = (
        Scan(HEADER, encoded(voxels)),
        Image(HEADER.model_copy(update={"k_space": False}), voxels).as_scan(),
    )
    for scan in scans:
        np.testing.assert_allclose(reconstruct(scan, zero_fill=2).fids[::2, 1::2, ::2], voxels, atol=1e-5)
        smooth = voxels
        for axis in range(3):
            smooth = 0.54 * smooth + 0.23 * (np.roll(smooth, 1, axis) + np.roll(smooth, -1, axis))
        np.testing.assert_allclose(reconstruct(scan, k_filter="hamming").fids, smooth, atol=1e-5)


@pytest.mark.parametrize("k_space", [True, False])
def test_the_noise_scan_is_scaled_to_a_voxel(k_space):
    cells = CELLS[5:] * 2 + CELLS[10:20] if k_space else CELLS * 3
    steps = [Transient(one, cell=cell) for one, cell in zip(numbers(len(cells), 2, 256), cells, strict=True)]
    header = HEADER.model_copy(update={"points": 256, "k_space": k_space})
    scan = Scan(header, (Transient(numbers(2, 4096, seed=1), "noise"), *steps))
    image = reconstruct(scan, k_filter="hann", zero_fill=2)
    assert image.noise.std() == pytest.approx(image.fids.std(), rel=0.04)


def test_a_partial_scan_says_so():
    steps = encoded(numbers(*GRID, 2, 16))
    scan = Scan(
        HEADER.model_copy(update={"expected_transients": 40}),
        (replace(steps[0], kind="reference"), *steps[:30]),
    )
    image = reconstruct(scan)
    assert image.reference is None
    assert "30 of its 40" in said(image)[0]
    assert "does not cover" in said(image)[1]
    voxels = reconstruct(Scan(HEADER.model_copy(update={"k_space": False}), steps[:30]))
    assert "10 of 40 voxels" in said(voxels)[0]


def test_edit_conditions_are_never_mixed():
    on, off = numbers(2, *GRID, 2, 16)
    pairs = (("ON", on), ("OFF", off))
    scan = Scan(HEADER, tuple(replace(one, condition=name) for name, part in pairs for one in encoded(part)))
    np.testing.assert_allclose(reconstruct(scan, condition="OFF").fids, off, atol=1e-5)
    with pytest.raises(InputError, match="one edit condition"):
        reconstruct(scan)


@pytest.mark.parametrize(
    ("grid", "cell", "value", "options", "message"),
    [
        (None, None, 1, {}, "single voxel"),
        (GRID, (4, 0, 0), 1, {}, "not in the grid"),
        (GRID, (0, 0, 0), np.nan, {}, "NaN"),
        (GRID, (0, 0, 0), 1, {"k_filter": "gauss"}, "choose from"),
        (GRID, (0, 0, 0), 1, {"zero_fill": 0}, "whole number"),
        (GRID, (0, 0, 0), 1, {"zero_fill": 200}, "lower zero_fill"),
    ],
)
def test_refusals(grid, cell, value, options, message):
    scan = Scan(
        HEADER.model_copy(update={"grid": grid}), (Transient(np.full((2, 16), value + 0j), cell=cell),)
    )
    with pytest.raises(InputError, match=message):
        reconstruct(scan, **options)


def test_zero_filling_leaves_an_object_where_it_was():
    voxels, affine = (
        np.zeros((*GRID, 2, 16)),
        np.array([[0, -8, 0, 40], [10, 0, 0, -25], [0, 0, 12, 5], [0, 0, 0, 1.0]]),
    )
    voxels[1, 3, 0] = 1
    header = HEADER.model_copy(update={"affine_mm": tuple(map(tuple, affine))})
    image = reconstruct(Scan(header, encoded(voxels)), zero_fill=3)
    brightest = np.unravel_index(np.abs(image.fids[..., 0, 0]).argmax(), image.header.grid)
    assert image.header.affine_mm @ np.r_[brightest, 1] == pytest.approx(affine @ [1, 3, 0, 1])
