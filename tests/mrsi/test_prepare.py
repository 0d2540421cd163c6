from dataclasses import replace

import numpy as np
import pytest

from benchmarks.mrsi.known_grid import LINES, singlet_grid
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.mrsi.prepare import prepare
from tests.findings import said

GRID = (6, 5, 1)
X, Y, _ = np.indices(GRID)


def spectrum_at(prepared, ppm):
    header = prepared.image.header
    return to_spectrum(prepared.image.fids[..., 0, :], 8192)[
        ..., np.abs(ppm_axis(header, 8192) - ppm).argmin()
    ]


@pytest.mark.parametrize("offset_hz", [0, -35, 40])
def test_offsets_and_phases_are_found(offset_hz):
    b0_hz = offset_hz + 4.0 * (X - 2.5) + (Y - 2) ** 2
    prepared = prepare(singlet_grid(GRID, b0_hz=b0_hz, water=300, points=512))
    assert prepared.mask.all()
    assert np.abs(prepared.b0_hz - b0_hz).max() < 0.6
    naa = spectrum_at(prepared, 2.008)
    assert np.abs(np.angle(naa, deg=True)).max() < 12
    assert np.abs(spectrum_at(prepared, 4.68)).max() < 0.3 * naa.real.min()


def test_water_inverted_in_half_the_coils_cancels_nothing():
    coils = np.exp(1j * np.arange(4)) / 2
    prepared = prepare(singlet_grid((3, 3, 1), sensitivities=coils, water=200 * np.array([1, -1, 1, -1])))
    height = LINES["NAA"][1] / (np.pi * 5 * 5e-4)
    assert spectrum_at(prepared, 2.008).real.mean() == pytest.approx(height, rel=0.04)


def test_a_voxel_of_choline_alone_is_aligned_and_phased():
    healthy = 1.0 - ((X == 2) & (Y == 2))
    amounts = {"NAA": healthy, "Cr": healthy, "Cho": 3 - 2 * healthy}
    prepared = prepare(singlet_grid(GRID, amounts=amounts, b0_hz=1.0 * X, points=512))
    assert np.abs(prepared.b0_hz - X).max() < 1.5
    assert abs(np.angle(spectrum_at(prepared, 3.2)[2, 2, 0], deg=True)) < 8


def test_a_true_jump_of_the_field_is_kept():
    b0_hz = 12.0 * ((X == 2) & (Y == 2))
    assert np.abs(prepare(singlet_grid(GRID, b0_hz=b0_hz, points=512)).b0_hz - b0_hz).max() < 0.6


def test_noise_zeros_and_broken_voxels_are_not_signal():
    image = singlet_grid(GRID, amounts=dict.fromkeys(LINES, X > 2), points=512)
    image.fids[0, 0], image.fids[5, 4, 0, 0, 7] = 0, np.nan
    prepared = prepare(image)
    assert np.array_equal(prepared.mask, (X > 2) & (X + Y < 9))
    assert np.isfinite(prepared.image.fids).all()
    assert "not numbers" in said(prepared.image)[0]


def test_another_nucleus_is_refused():
    image = singlet_grid((2, 2, 1))
    with pytest.raises(InputError, match="31P"):
        prepare(replace(image, header=image.header.model_copy(update={"nucleus": "31P"})))


def test_only_unsuppressed_water_serves_as_the_reference():
    image = singlet_grid((2, 2, 1), points=512)
    misled = prepare(replace(image, reference=singlet_grid((2, 2, 1), points=512, seed=1).fids)).image
    assert misled.reference is None and "no unsuppressed water" in said(misled)[0]
    assert np.array_equal(misled.fids, prepare(image).image.fids)
    at_low_gain = singlet_grid((2, 2, 1), points=512, water=1e5).fids / 1e4
    assert prepare(replace(image, reference=at_low_gain)).image.reference is not None


def test_the_reference_takes_out_eddy_currents_and_leaves_the_field_to_the_map():
    b0_hz, eddy = np.array([-6.0, 9]).reshape(2, 1, 1), np.exp(3j * np.exp(-np.arange(512) * 5e-4 / 0.04))
    image, water = (
        singlet_grid((2, 1, 1), b0_hz=b0_hz, points=512, snr=100, water=size) for size in (20, 1e5)
    )
    bent = prepare(replace(image, fids=image.fids * eddy, reference=water.fids * eddy))
    assert np.diff(bent.b0_hz.ravel()) == pytest.approx(15, abs=0.5)  # the currents move both summits alike
    assert spectrum_at(bent, 2.008).real == pytest.approx(LINES["NAA"][1] / (np.pi * 5 * 5e-4), rel=0.06)
