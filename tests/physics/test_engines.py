"""The engines against a slow, plain oracle, closed forms, each other, and denmatsim's reference FIDs."""

import itertools
import json
import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.cases import error, read_case
from mrsistream import InputError
from mrsistream.physics import bloch, player
from mrsistream.physics.density import simulate_fid, simulate_lines
from mrsistream.physics.events import (
    Acquisition,
    CoherenceFilter,
    Crusher,
    Delay,
    Experiment,
    Gradient,
    IdealPulse,
    ShapedPulse,
    Slab,
)
from mrsistream.physics.grid import Grid
from mrsistream.physics.spins import MAX_SPINS, SpinSystem

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
ACQUISITION = Acquisition(64, 1e-3, 4.65, 0.3, 2.0)
SINGLET = SpinSystem((2.0,), ((0.0,),))


def oracle(experiment, system, positions_mm):
    """Dense matrices and one `expm` per sample, at each position in turn."""
    n, acquisition = len(system.shifts_ppm), experiment.acquisition
    spin = np.array(
        [[reduce(np.kron, [p if j == k else np.eye(2) for j in range(n)]) for p in PAULI] for k in range(n)]
    )
    fx, fy, fz = spin.sum(axis=0)
    order = np.subtract.outer(fz.diagonal().real, fz.diagonal().real)
    pairs = itertools.combinations(range(n), 2)
    coupling = sum(system.j_hz[k][m] * spin[k, q] @ spin[m, q] for k, m in pairs for q in range(3))

    def free(ppm):
        return coupling + sum(
            (ppm - d) * experiment.f0_mhz * spin[k, 2] for k, d in enumerate(system.shifts_ppm)
        )

    def turn(rho, cycles):
        u = expm(-2j * np.pi * cycles)
        return u @ rho @ u.conj().T

    h0, ends = free(experiment.carrier_ppm), []
    for r in positions_mm:
        rho = fz
        for e in experiment.events:
            if isinstance(e, IdealPulse):
                rho = turn(rho, e.flip_deg / 360 * (fx * np.cos(e.phase_rad) + fy * np.sin(e.phase_rad)))
            elif isinstance(e, ShapedPulse):
                shape = np.ones(e.rf_hz.size) if e.gradient_shape is None else e.gradient_shape
                for rf, g in zip(e.rf_hz, shape * np.dot(e.gradient_hz_per_mm, r), strict=True):
                    rho = turn(rho, (h0 - g * fz + rf.real * fx + rf.imag * fy) * e.dwell_s)
            elif isinstance(e, Delay):
                rho = turn(rho, h0 * e.duration_s)
            elif isinstance(e, Gradient):
                rho = turn(rho, -np.dot(e.area_cycles_per_mm, r) * fz)
            else:
                rho = rho * np.isin(order, e.keep)
        ends.append(rho)
    rho, fid, step = (
        np.mean(ends, axis=0),
        [],
        expm(-2j * np.pi * free(acquisition.receiver_ppm) * acquisition.dwell_s),
    )
    for _ in range(acquisition.points):
        fid.append(np.trace((fx + 1j * fy) @ rho) / 2 ** (n - 2))
        rho = step @ rho @ step.conj().T
    time_s = np.arange(acquisition.points) * acquisition.dwell_s
    return (
        system.multiplicity
        * np.array(fid)
        * np.exp(1j * acquisition.phase_rad - np.pi * acquisition.linewidth_hz * time_s)
    )


def random_system(rng, spins):
    """A chain, so that the larger ones are split into windows, with a further coupling here and there."""
    j_hz = np.diag(rng.uniform(-15, 15, spins - 1), 1) + np.triu(
        rng.uniform(-8, 8, (spins, spins)) * (rng.random((spins, spins)) < 0.15), 2
    )
    mixed = rng.permutation(spins)
    j_hz = (j_hz + j_hz.T)[mixed][:, mixed]
    return SpinSystem(tuple(rng.uniform(1, 4.3, spins)), tuple(map(tuple, j_hz)), rng.uniform(0.5, 3))


def random_experiment(rng):
    def vector(size):
        return tuple(rng.uniform(-size, size, 3) * (rng.random(3) < 0.4))

    events = []
    for _ in range(3):
        samples = rng.integers(1, 9)
        rf_hz = 150 * (rng.normal(size=samples) + 1j * rng.normal(size=samples))
        shape = rng.uniform(0.2, 1, samples) if rng.random() < 0.5 else None
        shaped = ShapedPulse(rf_hz, rng.uniform(1e-3, 5e-3) / samples, vector(40), shape)
        events.append(shaped if rng.random() < 0.7 else IdealPulse(rng.uniform(0, 200), rng.uniform(0, 7)))
        events += [Delay(rng.uniform(0, 0.03)), Gradient(vector(0.05))]
        if rng.random() < 0.4:
            events.append(CoherenceFilter((-1, *rng.choice([-2, 0, 1, 2], 2, replace=False).tolist())))
    return Experiment(rng.uniform(60, 300), 3.0, tuple(events), ACQUISITION)


def random_grid(rng, counts):
    grid = Grid(tuple(rng.uniform(-10, 10, count) for count in counts))
    return grid, np.stack(np.meshgrid(*grid.positions_mm, indexing="ij"), axis=-1)


def echo(te_s, *between):
    half = (Delay(te_s / 2), *between)
    return Experiment(
        127.74, 3.0, (IdealPulse(90, np.pi / 2), *half, IdealPulse(180), *half), Acquisition(256, 1e-3, 3.0)
    )


@pytest.mark.parametrize("seed", range(18))
def test_random_spins_and_events_against_the_oracle(seed):
    rng = np.random.default_rng(seed)
    system, experiment = random_system(rng, 1 + seed % 6), random_experiment(rng)
    grid, positions_mm = random_grid(rng, (2, 1, 2))
    expected = oracle(experiment, system, positions_mm.reshape(-1, 3))
    protons = system.multiplicity * len(system.shifts_ppm)
    for tolerance in (1e-3, 1e-6):
        assert (
            np.abs(simulate_fid(experiment, [system], grid, tolerance=tolerance) - expected).max()
            < tolerance * protons
        )


def test_reference_fids(simulation):
    paths = sorted((simulation / "cases").glob("*.json"))
    errors = {
        path.stem: error(
            simulate_fid(*read_case(json.loads(path.read_text()))), np.load(path.with_suffix(".npy"))
        )
        for path in paths
    }
    assert len(errors) >= 22
    assert {
        name: found for name, found in errors.items() if found > (1e-6 if "ideal" in name else 2e-3)
    } == {}


@pytest.mark.parametrize("seed", range(8))
def test_the_engines_agree_on_a_singlet_with_relaxation(seed):
    rng = np.random.default_rng(seed)
    experiment, (grid, positions_mm) = random_experiment(rng), random_grid(rng, (3, 4, 2))
    lines = simulate_lines(experiment, replace(SINGLET, t1_s=0.09, t2_s=0.04), grid, b1_scale=0.8)
    fid = lines.fid(ACQUISITION).ravel()
    found = bloch.play(experiment, 2.0, positions_mm, t1_s=0.09, t2_s=0.04, b1_scale=0.8)
    assert fid[0] == pytest.approx(found.transverse.mean(), abs=1e-5)
    assert abs(fid[20] / fid[0]) == pytest.approx(np.exp(-0.02 / 0.04 - np.pi * 2 * 0.02))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_relaxation_within_a_pulse_against_the_bloch_equations(tolerance):
    rf_hz, offset_hz, t1_s, t2_s, duration_s = 80, 60, 0.3, 0.05, 5e-3
    w1, w0 = 2 * np.pi * rf_hz, 2 * np.pi * offset_hz
    rates = [[-1 / t2_s, -w0, 0, 0], [w0, -1 / t2_s, -w1, 0], [0, w1, -1 / t1_s, 1 / t1_s], [0, 0, 0, 0]]
    x, y, z, _ = expm(np.array(rates) * duration_s) @ [0, 0, 1, 1]
    experiment = Experiment(
        100, 3, (ShapedPulse(np.array([rf_hz + 0j]), duration_s),), Acquisition(16, 1e-3, 3)
    )
    found = bloch.play(experiment, 2.0, b0_hz=40, t1_s=t1_s, t2_s=t2_s, tolerance=tolerance)
    assert found.transverse == pytest.approx(x + 1j * y, abs=tolerance)
    assert found.longitudinal == pytest.approx(z, abs=tolerance)


def test_the_ab_quartet():
    j_hz, apart_hz = 16.0, 20.0
    system = SpinSystem((2.9, 3.1), ((0, j_hz), (j_hz, 0)))
    lines = simulate_lines(Experiment(100, 3, (IdealPulse(90, np.pi / 2),), Acquisition(16, 1e-3, 3)), system)
    d_hz, rank = math.hypot(j_hz, apart_hz), lines.frequency_hz.argsort()
    outer, inner = (d_hz + j_hz) / 2, (d_hz - j_hz) / 2
    assert lines.frequency_hz[rank] == pytest.approx([-outer, -inner, inner, outer])
    assert lines.amplitude.ravel()[rank] == pytest.approx((1 + np.array([-1, 1, 1, -1]) * j_hz / d_hz) / 2)


def test_coupled_spins_relax_as_a_singlet_does():
    system = random_system(np.random.default_rng(0), 4)
    events = (IdealPulse(180), CoherenceFilter((0,)), Delay(0.3), *echo(0.04, Crusher((1, 0, 0))).events)
    experiment = replace(echo(0.04), events=events)
    relaxed, still = (
        simulate_fid(experiment, [one]) for one in (replace(system, t1_s=1.0, t2_s=0.1), system)
    )
    # Without relaxation the spins are still inverted, hence the sign.
    expected = -(1 - 2 * np.exp(-0.3)) * np.exp(-(0.04 + np.arange(256) * 1e-3) / 0.1) * still
    np.testing.assert_allclose(relaxed, expected, atol=1e-9)


def test_zero_quantum_coherence_decays_with_t2_while_populations_stay():
    system, t2_s = SpinSystem((2.9, 3.1), ((0, 16), (16, 0))), 0.05

    def stimulated_echo(tm_s):
        stored = (IdealPulse(90), Delay(0.02), IdealPulse(90, 1), CoherenceFilter((0,)), Delay(tm_s))
        return Experiment(100, 2.8, (*stored, IdealPulse(70)), ACQUISITION)

    # Half a period on, the coherence has changed its sign.
    now, later = (
        oracle(stimulated_echo(0.03 + periods / math.hypot(16, 20)), system, [(0, 0, 0)])
        for periods in (0, 0.5)
    )
    expected = (now + later) / 2 + (now - later) / 2 * np.exp(-0.03 / t2_s)
    found = simulate_fid(stimulated_echo(0.03), [replace(system, t2_s=t2_s)])
    np.testing.assert_allclose(found, expected * np.exp(-(0.02 + np.arange(64) * 1e-3) / t2_s), atol=1e-9)


def test_the_steady_state_follows_ernst():
    experiment = Experiment(100, 3, (IdealPulse(50, np.pi / 2),), Acquisition(16, 1e-3, 3), tr_s=0.7)
    left, flip = np.exp(-0.7 / 1.3), np.radians(50)
    expected = np.sin(flip) * (1 - left) / (1 - left * np.cos(flip))
    assert bloch.play(experiment, 2, t1_s=[1.3, np.inf]).transverse == pytest.approx([expected, np.sin(flip)])
    assert simulate_fid(experiment, [replace(SINGLET, t1_s=1.3)])[0] == pytest.approx(expected)


def test_a_crusher_is_the_mean_over_a_whole_turn_of_a_gradient():
    rng = np.random.default_rng(3)
    system = replace(random_system(rng, 3), t1_s=0.2, t2_s=0.1)
    pulses, areas = [IdealPulse(flip, flip) for flip in (70, 130, 50, 100)], (1, 2, 1, 2)

    def experiment(kind):
        steps = ((pulse, kind((area, 0, 0)), Delay(0.02)) for pulse, area in zip(pulses, areas, strict=True))
        return Experiment(127, 3, tuple(itertools.chain(*steps)), ACQUISITION)

    grid = Grid.midpoints((1, 0, 0), (32, 1, 1))
    np.testing.assert_allclose(
        simulate_fid(experiment(Crusher), [system]),
        simulate_fid(experiment(Gradient), [system], grid),
        atol=1e-10,
    )
    turned = bloch.play(
        experiment(Gradient), 2, grid.positions_mm[0][:, None] * [1, 0, 0], t1_s=0.2, t2_s=0.1
    )
    assert bloch.play(experiment(Crusher), 2, t1_s=0.2, t2_s=0.1).transverse == pytest.approx(
        turned.transverse.mean()
    )


def test_weighted_sums_and_work_in_chunks(monkeypatch):
    rng = np.random.default_rng(5)
    system, (grid, _) = random_system(rng, 3), random_grid(rng, (3, 4, 2))
    pulse = ShapedPulse(np.array([100, 50j]), 1e-3)
    events = tuple(replace(pulse, gradient_hz_per_mm=vector) for vector in ((0, 30, 0), (30, 0, 0)))
    experiment = Experiment(127, 3, events, ACQUISITION)
    each = np.array([oracle(experiment, system, [r]) for r in itertools.product(*grid.positions_mm)]).reshape(
        3, 4, 2, -1
    )
    weights = (rng.random((2, 3)), rng.random((3, 4)), rng.random((4, 2)))
    monkeypatch.setattr(player, "_CHUNK_BYTES", 1)
    found = simulate_lines(experiment, system, Grid(grid.positions_mm, weights), tolerance=1e-7).fid(
        ACQUISITION
    )
    np.testing.assert_allclose(found, np.einsum("ax,by,cz,xyzt->abct", *weights, each), atol=1e-5)


def test_an_ideal_pulse_keeps_to_its_band_and_slab():
    experiment = Experiment(
        100, 3, (IdealPulse(90, np.pi / 2, (1.5, 2.5), Slab(1, 5, 10)),), Acquisition(16, 1e-3, 3)
    )
    grid = Grid.midpoints((0, 40, 0), (1, 8, 1))
    assert simulate_fid(experiment, [SINGLET, replace(SINGLET, shifts_ppm=(3.0,))], grid)[0] == pytest.approx(
        0.25
    )
    found = bloch.play(experiment, [[2.0], [3.0]], [[0, 5, 0], [0, -5, 0]]).transverse
    np.testing.assert_allclose(found, [[1, 0], [0, 0]], atol=1e-12)


def test_a_heteronucleus_shifts_a_line_and_is_refocused():
    fid = simulate_fid(echo(0.1), [replace(SINGLET, shifts_ppm=(3.0,), offsets_hz=(3.0,))])
    np.testing.assert_allclose(fid, np.exp(2j * np.pi * 3 * np.arange(256) * 1e-3), atol=1e-9)


def test_each_proton_of_a_long_chain_keeps_its_own_offset():
    rng = np.random.default_rng(1)
    system, offsets_hz, experiment = random_system(rng, 5), rng.uniform(-5, 5, 5), echo(0.03)
    moved = replace(system, shifts_ppm=tuple(system.shifts_ppm - offsets_hz / experiment.f0_mhz))
    found = simulate_fid(experiment, [replace(system, offsets_hz=tuple(offsets_hz))])
    np.testing.assert_allclose(found, simulate_fid(experiment, [moved]), atol=1e-9)


def test_nothing_excited_gives_silence():
    assert not simulate_fid(Experiment(100, 3, (Delay(0.01),), ACQUISITION), [SINGLET]).any()


def test_too_many_spins_are_refused_with_the_limit():
    with pytest.raises(InputError, match=f"limit is {MAX_SPINS}"):
        SpinSystem((1.0,) * 30, ((0.0,) * 30,) * 30)
