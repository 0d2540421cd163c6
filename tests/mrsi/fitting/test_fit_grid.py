"""Grid fits of singlets that are written down here."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import nnls

from mrsistream.fit.options import FitOptions
from mrsistream.fit.quest import Model
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.fitting.grid import fit_grid
from mrsistream.mrsi.fitting.priors import _gap
from mrsistream.mrsi.fitting.wavelet import solve
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.prepare import Prepared
from tests.findings import said

METHODS = ("voxel", "priors", "wavelet")
TIME = np.arange(256) * 1e-3
NAMES = ("NAA", "Cr", "PCh")
LINES = np.exp(2j * np.pi * 123.2 * (4.65 - np.array([[2.008], [3.027], [3.208]])) * TIME)
BASIS = Basis(NAMES, LINES, 123.2, 1e-3, linewidth_hz=0)
OPTIONS = FitOptions(macromolecules=False, creatine_ch2=False, baseline_per_ppm=0)


def grid(shape, sd, width_hz=6.0):
    truth = np.where(np.indices(shape)[0, ..., None] < 3, [12.0, 8, 6], [5.0, 8, 10])
    noise = sd * np.random.default_rng(0).standard_normal((*shape, 256, 2)) @ [1, 1j]
    return truth, truth @ LINES * np.exp(-np.pi * np.asarray(width_hz)[..., None] * TIME) + noise


def fitted(fids, method="voxel", mask=None, progress=None):
    shape = fids.shape[:3]
    image = Image(ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=256), fids[:, :, :, None])
    mask = np.ones(shape, bool) if mask is None else mask
    prepared = Prepared(image, np.zeros(shape), mask, np.ones(shape))
    return fit_grid(prepared, BASIS, method, progress, options=OPTIONS)


def stacked(maps):
    return np.stack([maps[name] for name in NAMES], axis=-1)


@pytest.mark.parametrize("method", METHODS)
def test_bad_voxels_leave_the_rest_right(method):
    truth, fids = grid((5, 3, 1), 0.05)
    fids[0, 0], fids[1, 1, 0, 7] = 0, np.nan
    fids[4, 0] = 1e4 * np.random.default_rng(1).standard_normal(256)
    fids[2, 2] *= -np.exp(2j * np.pi * 20 * TIME)  # wrongly phased and shifted, yet it can be fitted
    mask, steps = np.ones((5, 3, 1), bool), []
    mask[4, 2] = False
    fit = fitted(fids, method, mask, lambda *step: steps.append(step))
    truth[0, 0] = truth[1, 1] = truth[4, 2] = np.nan
    found = stacked(fit.amplitudes)
    found[4, 0] = truth[4, 0]
    np.testing.assert_allclose(found, truth, rtol=0.02)
    np.testing.assert_array_equal(fit.amplitudes["tNAA"], fit.amplitudes["NAA"])
    assert (np.isnan(fit.crlb["tCr"]) == np.isnan(truth[..., 0])).all()
    assert np.nanmedian(fit.fit_quality) == pytest.approx(1, abs=0.2)
    assert said(fit)[0] == "2 of 14 voxels could not be fitted."
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))]


def test_a_fit_that_raises_costs_only_its_voxel(monkeypatch):
    _, fids = grid((3, 1, 1), 0.1)
    real = Model.fit

    def failing(self, fid, *args, **kwargs):
        if np.array_equal(fid, fids[1, 0, 0]):
            raise np.linalg.LinAlgError
        return real(self, fid, *args, **kwargs)

    monkeypatch.setattr(Model, "fit", failing)
    assert np.isnan(fitted(fids, "wavelet").fit_quality).ravel().tolist() == [False, True, False]


def test_each_method_cuts_the_error_and_keeps_the_voxels_own_bounds():
    truth, fids = grid((7, 7, 1), 4)
    fits = [fitted(fids, method) for method in METHODS]
    voxel, priors, wavelet = (np.mean((stacked(fit.amplitudes) - truth) ** 2) for fit in fits)
    assert priors < 0.8 * voxel
    assert wavelet < 0.6 * priors
    assert np.mean(stacked(fits[0].crlb) ** 2) == pytest.approx(voxel, rel=0.4)
    for fit in fits[1:]:
        np.testing.assert_array_equal(stacked(fit.crlb), stacked(fits[0].crlb))
    assert fits[2].fit_quality.mean() > fits[1].fit_quality.mean()


def test_a_voxel_with_broad_lines_is_not_forced_to_its_neighbours_width():
    width_hz = np.full((3, 3, 1), 6.0)
    width_hz[1, 1] = 14
    truth, fids = grid((3, 3, 1), 0.3, width_hz)
    np.testing.assert_allclose(stacked(fitted(fids, "priors").amplitudes), truth, rtol=0.06)


def test_the_neighbours_median_phase_is_the_same_from_any_phase_of_the_voxel():
    phases_rad = np.angle(np.exp(1j * (3 + np.linspace(-0.4, 0.4, 9))))  # either side of half a turn
    for own_rad in np.arange(-4, 4) * np.pi / 4 + 3:
        phases_rad[4] = own_rad
        cells = zip(np.ndindex(3, 3, 1), phases_rad, strict=True)
        (gap,) = _gap((1, 1, 0), {cell: SimpleNamespace(parameters=np.array([at])) for cell, at in cells})
        assert np.exp(1j * (own_rad + gap)) == pytest.approx(np.exp(3j))


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 4, 1), (4, 1, 2), (2, 2, 2)])
def test_any_shape_and_scale(shape):
    truth, fids = grid(shape, 0.05)
    np.testing.assert_allclose(stacked(fitted(1e-9 * fids, "wavelet").amplitudes), 1e-9 * truth, rtol=0.02)


def test_the_solver_without_a_penalty_is_non_negative_least_squares():
    rng = np.random.default_rng(2)
    columns, data = rng.normal(size=(6, 20, 3)), rng.normal(size=(6, 20))
    grams, projections = columns.swapaxes(1, 2) @ columns, np.einsum("vpk,vp->vk", columns, data)
    found = solve(list(np.ndindex(3, 2, 1)), grams, projections, np.ones((6, 3)), 0, 0)
    np.testing.assert_allclose(found, [nnls(*one)[0] for one in zip(columns, data, strict=True)], atol=5e-3)


def test_the_solver_shrinks_a_spike_by_its_closed_form():
    # In a row, each step costs weight / (2 sqrt 2) times its height, and a spike has two.
    data = np.array([[5.0], [5], [5], [15], [5], [5], [5]])
    found = solve(list(np.ndindex(7, 1, 1)), np.ones((7, 1, 1)), data, data, 2.0, 0)
    assert found[3, 0] == pytest.approx(15 - np.sqrt(2), abs=0.02)
    assert found.sum() == pytest.approx(data.sum(), abs=0.05)


def test_an_empty_mask_is_refused():
    _, fids = grid((2, 1, 1), 1)
    with pytest.raises(InputError, match="no voxel holds signal"):
        fitted(fids, mask=np.zeros((2, 1, 1), bool))
