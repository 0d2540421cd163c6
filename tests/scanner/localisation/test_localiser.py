"""The localiser against brute force on a full grid, and against closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrsistream import InputError
from mrsistream.io.definitions import find_definition
from mrsistream.phantom.phantom import load_phantom
from mrsistream.physics import bloch
from mrsistream.physics.density import Lines, simulate_lines
from mrsistream.physics.grid import Grid
from mrsistream.physics.molecules.molecule import find_molecule
from mrsistream.scanner.hardware import Hardware, receive_fields, transmit_field
from mrsistream.scanner.localisation.lineshape import Dephasing
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.localisation.scene import Scene
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.build import build_experiment
from mrsistream.sequence.spec import load_sequence

PERFECT = Hardware(coils=1, transmit="uniform", shim_error_hz=0)
TIME_S = np.arange(256) / 2000
WATER_PPM = find_molecule("water").spin_systems()[0].shifts_ppm[0]


@pytest.fixture
def phantom(tmp_path):
    """One compartment in a bath of the same susceptibility, at body temperature."""

    def make(solute, shape='{ type = "sphere", diameter_mm = 300 }'):
        (tmp_path / "p.toml").write_text(
            'temperature_c = 37\n[compartments.bath]\nshape = { type = "sphere", diameter_mm = 400 }\n'
            f"solutes.Gly = {{ mm = 1e-9, t1_s = 1, t2_s = 1 }}\n"
            f"[compartments.one]\nshape = {shape}\nsolutes.{solute}\n"
        )
        return load_phantom(tmp_path / "p.toml")

    return make


def sequence(*settings, name="press"):
    return load_sequence(name, ["points=256", "suppression=none", *settings])


def localise(*scene):
    return Localiser(Scene(*scene))


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(
    ("solute", "ppm", "protons", "suppression"), [("Ace", 1.904, 3, "none"), ("water", WATER_PPM, 2, "chess")]
)
def test_a_singlet_against_the_bloch_equations_at_every_point(phantom, solute, ppm, protons, suppression):
    """A turned, off-centre voxel on the edge of a sphere, with uneven B1, a bad shim and four coils."""
    spec = sequence(
        "excite.samples=32",
        "refocus.samples=48",
        "voxel_mm=[20,16,24]",
        "tr_ms=1000",
        f"suppression={suppression}",
    )
    ball = phantom(
        f"{solute} = {{ mm = 10, t1_s = 0.3, t2_s = 0.15 }}",
        '{ type = "sphere", diameter_mm = 30, centre_mm = [9, -42, 5] }',
    )
    hardware = Hardware(coils=4, transmit="surface", surface_radius_mm=90, shim_error_hz=0, b1_scale=0.85)
    localiser = localise(spec, ball, hardware, (0, -40, 3), (20, -10, 30))
    shot = Shot(phantom_shift_mm=(1, 2, -1), shim_hz_per_mm=(0.3, -0.2, 0.1), offset_hz=4)

    step_mm = 1.25
    axis_mm = np.arange(-15 + step_mm / 2, 15, step_mm)
    points_mm = np.stack(np.meshgrid(axis_mm, axis_mm, axis_mm), axis=-1).reshape(-1, 3)
    points_mm = points_mm[np.linalg.norm(points_mm, axis=1) < 15] + (10, -40, 4)
    away_mm = points_mm - (0, -40, 3)
    local_mm = Rotation.from_euler("xyz", (20, -10, 30), degrees=True).inv().apply(away_mm)
    b0_hz = local_mm @ shot.shim_hz_per_mm + 4
    b1 = (
        0.85
        * transmit_field(hardware, spec.f0_mhz, points_mm)
        / transmit_field(hardware, spec.f0_mhz, np.array([[0, -40, 3]]))
    )
    ppm += 4.65 - WATER_PPM
    spins = bloch.play(
        build_experiment(spec),
        ppm,
        local_mm,
        t1_s=0.3,
        t2_s=0.15,
        b0_hz=b0_hz,
        b1_scale=b1,
        tolerance=0.01,
    )
    decay = np.exp(np.outer(2j * np.pi * ((4.65 - ppm) * spec.f0_mhz - b0_hz) - 1 / 0.15, TIME_S))
    expected = (
        receive_fields(hardware, spec.f0_mhz, points_mm)
        * spins.transverse
        @ decay
        * step_mm**3
        * 10e-3
        * protons
    )
    # Suppressed water is the small remainder of a large signal.
    assert error(localiser.signal(shot), expected) < (0.02 if suppression == "none" else 0.04)


def test_lactate_in_part_of_a_voxel_against_the_density_matrix_at_every_point(phantom):
    """At TE 144 the doublet's sign depends on where in the voxel the lactate lies."""
    spec = sequence("te_ms=144", "tr_ms=100000")
    box = phantom(
        "Lac = { mm = 10, t1_s = 10, t2_s = 10 }",
        '{ type = "box", size_mm = [20, 10, 40], centre_mm = [0, 11, 0] }',
    )
    positions_mm = (np.arange(-9.5, 10), np.arange(6.25, 16, 0.5), np.arange(-19.5, 20))
    grid = Grid(positions_mm, tuple(np.eye(axis.size) for axis in positions_mm))
    (lactate,) = find_molecule("Lac").spin_systems()
    experiment = build_experiment(spec)
    lines = simulate_lines(
        experiment, replace(lactate, shifts_ppm=tuple(np.add(lactate.shifts_ppm, 4.65 - WATER_PPM))), grid
    )
    expected = Lines(
        lines.frequency_hz, lines.amplitude.sum(axis=(0, 1, 2)) * 0.5 * 10e-3 * np.exp(-0.144 / 10), 10
    ).fid(experiment.acquisition)
    assert error(localise(spec, box, PERFECT).signal(Shot())[0], expected) < 0.03


def test_a_multiplet_far_downfield_depends_only_on_its_distance_from_the_carrier(phantom, tmp_path):
    def signal(by_ppm):
        group = f"shifts_ppm = [{1.3 + by_ppm}, {4.1 + by_ppm}]\nj_hz = [[0, 7], [7, 0]]"
        (tmp_path / "m.toml").write_text(f"[[groups]]\n{group}")
        spec = sequence("te_ms=144", f"carrier_ppm={by_ppm - 6}", f"receiver_ppm={by_ppm}")
        ball = phantom('x = { molecule = "m.toml", mm = 10, t1_s = 1, t2_s = 1 }')
        return localise(spec, ball, PERFECT).signal(Shot())

    assert error(signal(9), signal(0)) < 0.02


@pytest.mark.parametrize(("name", "share"), [("press", 1), ("steam", 0.5), ("semi-laser", 1)])
@pytest.mark.parametrize(("size_mm", "mm"), [((10, 10, 10), 5), ((30, 20, 15), 40)])
def test_the_signal_is_concentration_times_volume(phantom, name, share, size_mm, mm):
    spec = sequence("pulses=ideal", f"voxel_mm={list(size_mm)}", "te_ms=40", "tr_ms=100000", name=name)
    localiser = localise(
        spec, phantom(f"Ace = {{ mm = {mm}, t1_s = 5, t2_s = 0.2 }}"), PERFECT, (20, 0, -30), (10, 20, 30)
    )
    micromoles = mm * np.prod(size_mm) / 1000
    assert localiser.scene.amounts(Shot())["one"]["Ace"] == pytest.approx(micromoles, rel=2e-3)
    assert localiser.signal(Shot())[0, 0] == pytest.approx(
        3 * micromoles * share * np.exp(-0.04 / 0.2), rel=4e-3
    )
    assert localiser.scene.amounts(Shot(gradient_scale=(1.1, 1, 1)))["one"]["Ace"] == pytest.approx(
        micromoles / 1.1, rel=2e-3
    )


def test_a_linear_shim_error_gives_a_sinc_and_no_false_echo(phantom):
    spec = sequence("pulses=ideal", "points=1024")
    localiser = localise(spec, phantom("Ace = { mm = 10, t1_s = 1, t2_s = 1 }"), PERFECT)
    ratio = localiser.signal(Shot(shim_hz_per_mm=(0, 3, 0)))[0] / localiser.signal(Shot())[0]
    np.testing.assert_allclose(ratio, np.sinc(3 * 20 * np.arange(1024) / 2000), atol=5e-3)


def test_a_bead_keeps_its_own_field_as_it_moves_and_the_shim_stays_behind(tmp_path):
    (tmp_path / "p.toml").write_text(
        'temperature_c = 37\n[compartments]\nbath.shape = { type = "sphere", diameter_mm = 400 }\n'
        'air.shape = { type = "sphere", diameter_mm = 40, centre_mm = [0, 0, -80] }\n'
        'air.susceptibility_ppm = 9.41\nbead.shape = { type = "box", size_mm = [6, 6, 6] }\n'
        "bead.microscopic_width_ppm = 0.1\nbead.solutes.water = { mm = 10, t1_s = 1, t2_s = 0.5 }"
    )
    spec = sequence("pulses=ideal")
    localiser = localise(
        spec, load_phantom(tmp_path / "p.toml"), PERFECT.model_copy(update={"shim_order": 1})
    )
    # On its axis a sphere adds 2/3 chi (radius / distance)^3, and the shim undoes the slope of that.
    shim_hz_per_mm = 3 / 80 * (2 / 3 * 9.41 * (20 / 80) ** 3 * spec.f0_mhz)
    for shift_mm in (0, 20 / 7):
        fid = localiser.signal(Shot(phantom_shift_mm=(0, 0, shift_mm)))[0]
        rate = np.log(fid[40] / fid[0]) / TIME_S[40]
        assert -rate.imag / (2 * np.pi) == pytest.approx(shim_hz_per_mm * shift_mm, abs=0.05)
        assert -rate.real == pytest.approx(1 / 0.5 + np.pi * 0.1 * spec.f0_mhz, rel=0.01)


def test_a_drift_that_undoes_the_local_field_restores_the_suppression(phantom):
    sheet = '{ type = "box", size_mm = [1, 10, 10], centre_mm = [5, 0, 0] }'
    water = phantom("water = { mm = 10, t1_s = 1, t2_s = 1 }", sheet)
    localiser = localise(sequence("pulses=ideal", "suppression=chess"), water, PERFECT)
    tuned, undone, off = (
        abs(localiser.signal(Shot(shim_hz_per_mm=(slope, 0, 0), offset_hz=offset_hz))[0, 0])
        for slope, offset_hz in ((0, 0), (30, -150), (30, 0))
    )
    assert undone == pytest.approx(tuned, rel=0.01)
    assert off > 10 * tuned


def test_moving_the_phantom_is_moving_the_voxel_the_other_way(phantom):
    spec = sequence()
    box = phantom(
        "Cr = { mm = 10, t1_s = 1, t2_s = 0.3 }",
        '{ type = "box", size_mm = [20, 30, 10], centre_mm = [12, 0, 0] }',
    )
    turned = localise(spec, box, PERFECT, (0, 15, 2)).signal(
        Shot(phantom_rotation_deg=(0, 0, 90), phantom_shift_mm=(0, 0, 4))
    )
    assert error(turned, localise(spec, box, PERFECT, (15, 0, -2), (0, 0, -90)).signal(Shot())) < 2e-3


def test_dephasing_against_the_plain_sum():
    rng = np.random.default_rng(0)
    offsets_hz, amplitudes, shares = rng.normal(0, 300, 50), rng.normal(size=(50, 2)) + 0j, rng.random(50)
    expected = (amplitudes.T * shares) @ np.exp(-2j * np.pi * np.outer(offsets_hz, TIME_S))
    found = Dephasing(offsets_hz, 256, 1 / 2000).sum(shares, amplitudes)
    assert error(found[:, :128], expected[:, :128]) < 1e-3
    assert error(found, expected) < 0.015


def test_a_sequence_of_several_pathways_is_refused(phantom, tmp_path):
    text = find_definition("sequences", "spin-echo").read_text()
    (tmp_path / "s.toml").write_text(re.sub(r"(?m)^keep = .*", "", text))
    with pytest.raises(InputError, match="one coherence pathway"):
        localise(sequence(name=tmp_path / "s.toml"), phantom("Ace = { mm = 1, t1_s = 1, t2_s = 1 }"), PERFECT)
