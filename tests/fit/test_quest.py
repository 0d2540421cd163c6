"""The fit on singlets that are written down here, and owe nothing to its own line model."""

import json

import numpy as np
import pytest

from mrsistream.fit.components import proton_signal
from mrsistream.fit.options import FitOptions, Prior
from mrsistream.fit.quest import Model
from mrsistream.fit.solver import Point
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=512)
TIME = np.arange(512) * 1e-3


def line(ppm, width_hz=0.0):
    return np.exp((2j * (4.65 - ppm) * 123.2 - width_hz) * np.pi * TIME)


def noise(sd, seed=0, count=()):
    return sd * np.random.default_rng(seed).standard_normal((*count, 512, 2)) @ [1, 1j]


FIDS = np.array([3 * line(2.008), 3 * line(3.027) + 2 * line(3.913), 9 * line(3.208)])
BASIS = Basis(("NAA", "Cr", "PCh"), FIDS, 123.2, 1e-3, linewidth_hz=0)
TRUTH = {"tNAA": 12, "tCr": 8, "tCho": 2}
SHARP = 36 * line(2.008, 2.7) + 24 * line(3.028, 3.6) + 16 * line(3.914, 3.6) + 18 * line(3.207, 3.1)
CLEAN = SHARP * np.exp(-((7 * TIME) ** 2))


@pytest.fixture(scope="module")
def model():
    return Model(BASIS, HEADER)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(CLEAN + noise(2))


@pytest.mark.parametrize(("shift_hz", "phase", "scale"), [(0, 0, 1), (25, 2.5, 1e-9), (-30, -1.2, 1e9)])
def test_amplitudes_are_found_whatever_the_shift_phase_and_scale(model, shift_hz, phase, scale):
    fid = (CLEAN + 30 * line(1.5, 200)) * np.exp(1j * (phase - 2 * np.pi * shift_hz * TIME)) + noise(0.1)
    fit = model.fit(scale * fid)
    assert {name: fit.amplitude(name) / scale for name in TRUTH} == pytest.approx(TRUTH, rel=0.015)
    assert fit.summary()["shift_hz"] == pytest.approx(shift_hz, abs=0.5)
    assert fit.summary()["phase_deg"] == pytest.approx(np.degrees(phase), abs=2)
    assert fit.curves.ppm[fit.curves.data.real.argmax()] == pytest.approx(2.008, abs=0.016)
    assert fit.converged


def test_dead_time_is_found(model):
    turn = np.exp(-2j * np.pi * 0.3e-3 * (np.array([2.008, 3.208]) - 4.65) * 123.2)
    late = np.array([36, 18]) * turn @ np.array([line(2.008, 4), line(3.208, 4)])
    assert model.fit(late + noise(0.05)).summary()["dead_time_ms"] == pytest.approx(0.3, abs=0.02)


def test_derivatives_match_finite_differences(fit):
    lines, amplitudes = fit.objective.lines, fit.amplitudes
    analytic = lines.derivatives(fit.parameters, lines.shaped(fit.parameters), amplitudes)
    for row, step in zip(analytic, 1e-5 * np.eye(len(analytic)), strict=True):
        up, down = (
            amplitudes @ lines.spectra(at, lines.shaped(at))
            for at in fit.parameters + np.outer([1, -1], step)
        )
        np.testing.assert_allclose(row, (up - down) / 2e-5, atol=1e-6 * max(1, np.abs(row).max()))


def test_gradient_of_the_projected_cost_matches_finite_differences(fit):
    objective, at = fit.objective, fit.parameters + 0.05
    data = objective.weigh(objective.lines.band(CLEAN + noise(2)))
    steps = 1e-5 * np.eye(len(at))
    slopes = [Point(objective, data, at + s).cost - Point(objective, data, at - s).cost for s in steps]
    np.testing.assert_allclose(-2 * Point(objective, data, at).descent, np.array(slopes) / 2e-5, 1e-4, 1e-4)


@pytest.mark.parametrize(("free", "factor"), [([], 2), ([0, 2, 3], 4), ([0, 2, 3, 4], 6)])
def test_crlb_of_a_lone_line_matches_the_closed_form(free, factor):
    """var(a) = 2 n sd^2 r dwell for a decay rate r, where n counts 1, t and t^2 among the unknown factors."""
    options = FitOptions(low_ppm=1, high_ppm=8.3, macromolecules=False, baseline_per_ppm=0)
    model = Model(Basis(("X",), line(4.65)[None], 123.2, 1e-3, linewidth_hz=0), HEADER, options)
    known = np.array([0, 0, 0, 3, 0, 0, 0, 0.0])
    sd = np.full(8, 1e-6)
    sd[free] = np.inf
    for unmodelled in (0, 10 * line(2.0, 3)):  # the bound is of the noise, whatever else is left over
        fit = model.fit(100 * line(4.65, 3) + unmodelled, prior=Prior(known, sd), noise_sd=1.0)
        assert fit.crlb("X") == pytest.approx(np.sqrt(factor * 3 * np.pi * 1e-3), rel=0.04)


def test_errors_match_the_scatter_and_the_bias_is_small():
    model = Model(BASIS, HEADER, FitOptions(macromolecules=False, damping_sd_hz=10, creatine_ch2=False))
    noises = noise(3.7, 1, (60,))  # SNR 30
    start = model.fit(CLEAN + noises[0])
    fits = [model.fit(CLEAN + one, start) for one in (*noises, *-noises)]
    for name, true in TRUTH.items():
        values = [fit.amplitude(name) for fit in fits]
        assert np.mean(values) == pytest.approx(true, rel=0.02)
        assert np.std(values) == pytest.approx(np.mean([fit.crlb(name) for fit in fits]), rel=0.25)
    ratios, errors = np.array([fit.ratio("tNAA") for fit in fits]).T
    assert ratios.std() == pytest.approx(errors.mean(), rel=0.25)
    assert np.mean([fit.fit_quality for fit in fits]) == pytest.approx(1, abs=0.08)


def test_linearised_refits_follow_full_ones():
    model, fid = Model(BASIS, HEADER, FitOptions(macromolecules=False)), CLEAN + noise(2)
    fit, changes = model.fit(fid), noise(1, 5, (4,)) + 0.03 * CLEAN
    for change, response in zip(changes, model.responses(changes, fit), strict=True):
        full = model.fit(fid + change, fit)
        for name in TRUTH:
            moved = full.amplitude(name) - fit.amplitude(name)
            assert response @ fit.weights(name) == pytest.approx(moved, abs=0.3 * fit.crlb(name))


def test_noise_alone_has_no_ratios_and_valid_json(model):
    summary = model.fit(noise(1)).summary()
    assert summary["metabolites"]["tNAA"]["ratio"] is None
    json.dumps(summary, allow_nan=False)


def test_the_scale_of_a_basis_set_is_read_from_its_singlet():
    broad = Basis(BASIS.names, 7 * FIDS * np.exp(-6 * TIME - (5 * TIME) ** 2), 123.2, 1e-3)
    assert proton_signal(broad) == pytest.approx(7, rel=0.005)


@pytest.mark.parametrize(
    ("fid", "cause"), [(CLEAN[:99], "512"), (CLEAN * np.nan, "finite"), (0 * CLEAN, "zeros")]
)
def test_a_bad_fid_is_refused(model, fid, cause):
    with pytest.raises(InputError, match=cause):
        model.fit(fid)
