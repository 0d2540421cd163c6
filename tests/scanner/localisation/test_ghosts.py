from dataclasses import replace

import numpy as np
import pytest

from mrsistream.phantom.phantom import load_phantom
from mrsistream.physics import bloch
from mrsistream.physics.events import Acquisition, Experiment
from mrsistream.scanner.hardware import Hardware
from mrsistream.scanner.localisation.gaussian_cells import GaussianCells, curvature_correction, derivatives
from mrsistream.scanner.localisation.ghost_pathways import all_pathways, select, weak_crushers
from mrsistream.scanner.localisation.ghosts import Ghosts
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.localisation.scene import Scene
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.build import shot_steps
from mrsistream.sequence.spec import load_sequence
from mrsistream.sequence.steps import play

PHANTOM = """
format_version = 1
[compartments.ball]
shape = { type = "sphere", diameter_mm = 150 }
t1_s = 1.0
t2_s = 0.2
[compartments.ball.solutes]
water = { mm = 55500 }
Ace = { mm = 12 }
"""


@pytest.fixture(scope="module")
def localise(tmp_path_factory):
    path = tmp_path_factory.mktemp("ghosts") / "ball.toml"
    path.write_text(PHANTOM)
    phantom = load_phantom(path)

    def make(name, *settings, **hardware):
        sequence = load_sequence(name, ["points=512", *settings])
        return Localiser(Scene(sequence, phantom, Hardware(coils=2, **hardware)))

    return make


@pytest.fixture(scope="module")
def press(localise):
    localiser = localise("press", "phase_cycle=16")
    return localiser, Ghosts(localiser)


def spectrum(fids):
    return np.linalg.norm(np.fft.fft(fids), axis=0)


@pytest.mark.parametrize("name", ["press", "steam", "semi-laser"])
def test_pathways_agree_with_the_bloch_engine_behind_swapped_filters(name):
    sequence = load_sequence(name, ["slice_order=zxy"])
    steps = shot_steps(sequence, suppress=False)
    orders, wanted = all_pathways(sequence, steps)
    assert orders[wanted].tolist() == [[step.keep[0] for step in steps]]
    orders = orders[:: len(orders) // 9]
    points = np.random.default_rng(0).uniform(-14, 14, (20, 3))
    selection = select(sequence, steps, orders, 4.65, list(points.T), 0.8)
    found = np.prod(selection.profiles, axis=0) * np.exp(
        -2j * np.pi * selection.winding_cycles_per_mm @ points.T
    )
    for pathway, ours in zip(orders, found, strict=True):
        events = play(
            sequence, [replace(step, keep=(order,)) for step, order in zip(steps, pathway, strict=True)]
        )
        shot = Experiment(sequence.f0_mhz, sequence.carrier_ppm, events, Acquisition(8, 1e-3, 4.65))
        np.testing.assert_allclose(ours, bloch.play(shot, 4.65, points, b1_scale=0.8).transverse, atol=1e-9)


def test_weak_crushers_refocus_the_wanted_pathway_alone():
    sequence = load_sequence("press")
    orders, wanted = all_pathways(sequence, shot_steps(sequence, suppress=False))
    windings = np.linalg.norm(orders @ weak_crushers(orders[wanted], orders[~wanted], 0.15), axis=1)
    assert windings[wanted] == pytest.approx(0, abs=1e-9)
    assert windings[~wanted].min() == pytest.approx(0.15)


def test_coarse_cells_give_the_echo_of_a_fine_sum_in_a_curved_field():
    def field_hz(points):
        return -2.0 * points[:, 0] - 0.02 * points[:, 0] ** 2

    def profile(x):
        return np.exp(-((x / 25) ** 2))

    winding, time_s = 0.25, np.linspace(0, 0.2, 80)  # two turns in each cell: a plain sum would peak at once
    x = np.arange(-100, 100, 0.1)
    exact = 0.1 * np.exp(-2j * np.pi * (winding * x + np.outer(time_s, field_hz(x[:, None])))) @ profile(x)
    cells = GaussianCells(-100, 100, 8, 0.5)
    offset_hz, slopes, curvatures = derivatives(field_hz, np.outer(cells.centres_mm, [1, 0, 0]))
    table = cells.transform(profile(cells.positions_mm)[None])[0]
    within = cells.look_up(table, np.arange(offset_hz.size), winding + np.outer(slopes[0], time_s))
    gain, lag = curvature_correction(2 * np.pi * cells.sd_mm**2 * curvatures, time_s)
    cycles = winding * cells.centres_mm[:, None] + np.outer(offset_hz, time_s)
    found = (within * gain * np.exp(-2j * np.pi * cycles - 1j * lag)).sum(axis=0)
    assert np.abs(found - exact).max() < 0.05 * np.abs(exact).max()


def test_a_ghost_is_as_high_as_the_metabolite_and_upfield_of_water(press):
    localiser, ghosts = press
    ghost, sequence = spectrum(ghosts.signal(Shot(), 1)), localiser.scene.sequence
    assert 0.5 < ghost.max() / spectrum(localiser.parts(Shot())[1]).max() < 2
    assert 3 < 4.65 - np.fft.fftfreq(512, sequence.dwell_s)[ghost.argmax()] / sequence.f0_mhz < 4.5
    assert not ghosts.signal(Shot(), 0).any()
    moved = spectrum(ghosts.signal(Shot(offset_hz=10 * sequence.bandwidth_hz / 512), 1))
    assert moved.argmax() == ghost.argmax() - 10


def test_the_phase_cycle_cancels_ghosts(press, localise):
    for ghosts in (press[1], Ghosts(localise("steam", "phase_cycle=16", "suppression=wet"))):
        shots = np.array([ghosts.signal(Shot(phase_step=step), 1) for step in range(16)])
        assert np.abs(shots.mean(axis=0)).max() < 1e-5 * np.abs(shots).max()


def test_a_ghost_keeps_its_phase_to_the_voxel_when_all_pulses_turn_together(localise, tmp_path):
    def shots(phases_deg):
        pulses = (
            f"{{type='pulse', role='{role}', flip_deg={flip}, axis='{axis}', keep={keep}, "
            f"phase_deg={phases_deg}}}, {{type='delay', ms=10}}"
            for role, flip, axis, keep in (("excite", 90, "x", 1), ("refocus", 120, "y", -1))
        )
        (tmp_path / "echo.toml").write_text(f"format_version=1\nkind='events'\nevents=[{', '.join(pulses)}]")
        localiser = localise(str(tmp_path / "echo.toml"), "points=128")
        ghosts, cycle = Ghosts(localiser), [Shot(phase_step=step) for step in range(len(phases_deg))]
        return [ghosts.signal(shot, 1) / localiser.parts(shot)[1][0, 0] for shot in cycle]

    # The receiver stays put within a cycle, but is adjusted to the first step of each sequence.
    (usual, later), (turned,) = shots([0, 40]), shots([40])
    for ghost in (later, turned):
        assert np.linalg.norm(ghost - usual) < 1e-3 * np.linalg.norm(usual)


def test_a_ghost_decays_with_the_t2_of_its_water(press, tmp_path):
    localiser, slow = press
    sequence, path = localiser.scene.sequence, tmp_path / "short.toml"
    path.write_text(PHANTOM.replace("t2_s = 0.2", "t2_s = 0.1"))
    fast = Ghosts(Localiser(Scene(sequence, load_phantom(path), localiser.scene.hardware)))
    # Both times lie in the main echo: other pathways have spent other times in the transverse plane.
    early, late = np.divide(
        *(
            np.linalg.norm(one.signal(Shot(), 1).reshape(2, 32, 16), axis=(0, 2))[[20, 28]]
            for one in (fast, slow)
        )
    )
    assert np.log(early / late) / (8 * 16 * sequence.dwell_s) == pytest.approx(1 / 0.1 - 1 / 0.2, rel=0.02)


def test_slice_order_changes_ghosts_and_saturation_bands_shrink_them(press, localise):
    usual = press[1].signal(Shot(), 1)
    turned = Ghosts(localise("press", "slice_order=zyx")).signal(Shot(), 1)
    assert np.linalg.norm(turned - usual) > 0.5 * np.linalg.norm(usual)
    saturated = localise("press", outer_volume_saturation=True, saturation_thickness_mm=80)
    assert np.linalg.norm(Ghosts(saturated).signal(Shot(), 1)) < 0.2 * np.linalg.norm(usual)


def test_one_pulse_has_no_ghost(localise):
    assert not Ghosts(localise("fid")).signal(Shot(), 1).any()
