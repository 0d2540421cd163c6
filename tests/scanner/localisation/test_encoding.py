"""Phase encoding against closed forms and brute force, and where the voxels lie."""

import json

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import j1

from mrsistream import InputError, simulate
from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.read import read_scan
from mrsistream.mrsi.reconstruct import reconstruct
from mrsistream.physics import bloch
from mrsistream.physics.molecules.molecule import find_molecule
from mrsistream.scanner.hardware import receive_fields, transmit_field
from mrsistream.scanner.localisation.kspace import add_encoded
from mrsistream.scanner.truth import for_header
from mrsistream.scanner.virtual import VirtualScanner
from mrsistream.sequence.build import build_experiment

PLAIN = {"points": 32, "suppression": "none", "noise_scale": 0, "shim_error_hz": 0, "noise_scans": 0}
IDEAL = PLAIN | {"pulses": "ideal", "coils": 1, "transmit": "uniform", "voxel_centre_mm": [0, 0, 0]}
SMALL = IDEAL | {"grid": "4x3", "fov_mm": 40, "voxel_mm": [30, 30, 10]}
WATER_PPM = find_molecule("water").spin_systems()[0].shifts_ppm[0]


@pytest.fixture
def phantom(tmp_path):
    """One body in an empty bath, so that the field is even."""

    def make(shape, solute="Ace", bath=None):
        (tmp_path / "p.toml").write_text(
            f"temperature_c = 37\n[compartments.bath]\nshape = {bath or ball(300, (0, 0, 0))}\n"
            f"[compartments.one]\nshape = {shape}\n"
            f"solutes.{solute} = {{ mm = 10, t1_s = 0.3, t2_s = 0.15 }}\n"
        )
        return tmp_path / "p.toml"

    return make


def ball(diameter_mm, centre_mm):
    return f'{{ type = "sphere", diameter_mm = {diameter_mm}, centre_mm = {np.array(centre_mm).tolist()} }}'


def tube(diameter_mm, x, y):
    return f'{{ type = "cylinder", diameter_mm = {diameter_mm}, length_mm = 60, centre_mm = [{x}, {y}, 0] }}'


def first_points(image):
    return image.fids[..., 0, 0]


def brightest(values):
    return np.unravel_index(np.abs(values).argmax(), values.shape)


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(
    ("grid", "voxel", "rotation_deg"),
    [((6, 5, 4), (4, 1, 3), (0, 0, 0)), ((5, 4, 3), (0, 3, 0), (25, -15, 40))],
)
def test_a_bead_appears_where_it_lies(phantom, tmp_path, grid, voxel, rotation_deg):
    pitch_mm, centre_mm = np.array([10, 12, 8]), np.array([5, -8, 11])
    turn = Rotation.from_euler("xyz", rotation_deg, degrees=True)
    bead_mm = centre_mm + turn.apply((voxel - (np.array(grid) - 1) / 2) * pitch_mm)
    box = {"voxel_mm": pitch_mm * grid, "voxel_centre_mm": centre_mm, "voxel_rotation_deg": rotation_deg}
    scan = simulate(
        "press", phantom(ball(4, bead_mm)), IDEAL | box | {"grid": grid, "fov_mm": pitch_mm * grid}
    )
    assert brightest(first_points(reconstruct(scan))) == voxel
    assert brightest(np.array(scan.header.extra["SimulationTruth"]["amount_maps_umol"]["Ace"])) == voxel

    write_nifti(tmp_path / "k.nii", scan)
    for zero_fill in (1, 2, 3):
        image = reconstruct(read_scan(tmp_path / "k.nii"), zero_fill=zero_fill)
        write_nifti(tmp_path / f"{zero_fill}.nii", image.as_scan())
        stored = nibabel.load(tmp_path / f"{zero_fill}.nii")
        found = brightest(np.asarray(stored.dataobj)[:, :, :, 0].reshape(image.header.grid))
        assert (stored.affine @ [*found, 1])[:3] == pytest.approx(bead_mm, abs=1e-3)


@pytest.mark.parametrize("sampling", ["full", "elliptical"])
def test_a_thin_tube_gives_the_point_spread_function(phantom, sampling):
    """Dirichlet's kernel, or Airy's pattern as far as a disc of steps is a disc."""
    size, fov_mm, tube_mm = 17, 170, np.array([13.3, -6.1])
    settings = IDEAL | {
        "grid": [size, size],
        "fov_mm": fov_mm,
        "voxel_mm": [60, 60, 10],
        "sampling": sampling,
    }
    scan = simulate("press", phantom(tube(0.5, *tube_mm)), settings)
    image = reconstruct(scan, zero_fill=4)
    x, y, _, _ = np.tensordot(
        image.header.affine_mm, [*np.indices((68, 68)), *np.zeros((1, 68, 68)), np.ones((68, 68))], 1
    )
    u, v = (x - tube_mm[0]) / fov_mm, (y - tube_mm[1]) / fov_mm
    found = first_points(image)[..., 0] / next(
        t.samples[0, 0] for t in scan.transients if t.cell == (8, 8, 0)
    )
    if sampling == "full":
        expected = np.sinc(size * u) / np.sinc(u) * np.sinc(size * v) / np.sinc(v)
    else:
        radius = np.pi * size * np.hypot(u, v)
        near = radius < 7  # as far as the second null; beyond, the disc's ragged edge shows
        found, expected = found[near], len(scan.transients) / size**2 * 2 * j1(radius[near]) / radius[near]
        assert len(scan.transients) == pytest.approx(np.pi / 4 * size**2, rel=0.02)
    assert error(found, expected) < 0.015


def test_what_lies_outside_the_field_of_view_folds_in(phantom):
    settings = IDEAL | {"grid": "4x5", "fov_mm": "40x50", "voxel_mm": [100, 50, 10]}
    scan = simulate("press", phantom(tube(2, 25, 10)), settings)
    amounts = np.array(scan.header.extra["SimulationTruth"]["amount_maps_umol"]["Ace"])
    assert brightest(first_points(reconstruct(scan))) == brightest(amounts) == (0, 3, 0)
    assert amounts[0, 3, 0] == pytest.approx(np.pi * 10 * 10e-3, rel=0.05)


@pytest.mark.parametrize(("solute", "ppm", "protons"), [("Ace", 1.904, 3), ("water", WATER_PPM, 2)])
def test_k_space_against_the_bloch_equations_at_every_point(phantom, monkeypatch, solute, ppm, protons):
    """A turned box on the edge of a ball, with shaped pulses, uneven B1, a bad shim and four coils."""
    grid, fov_mm, centre_mm, box_mm = np.array([4, 3, 2]), np.array([36, 30, 28]), (0, -40, 3), (24, 20, 18)
    settings = PLAIN | {
        **{"grid": grid, "fov_mm": fov_mm, "voxel_mm": box_mm, "voxel_centre_mm": centre_mm},
        **{"voxel_rotation_deg": [20, -10, 30], "excite.samples": 32, "refocus.samples": 48, "points": 128},
        **{"coils": 4, "transmit": "surface", "surface_radius_mm": 90, "tr_ms": 1000},
    }
    path, shim = phantom(ball(24, (7, -42, 5)), solute, ball(26, (7, -42, 5))), "bad-shim:20,curved=0"
    scanner = VirtualScanner("press", path, settings)
    scan = scanner.acquire([shim]).scan()
    spec, hardware = scanner.setup.sequence, scanner.setup.hardware

    step_mm = 1.2
    points_mm = (np.indices((20, 20, 20)).reshape(3, -1).T - 9.5) * step_mm
    points_mm = points_mm[np.linalg.norm(points_mm, axis=1) < 12] + (7, -42, 5)
    local_mm = Rotation.from_euler("xyz", (20, -10, 30), degrees=True).inv().apply(points_mm - centre_mm)
    b0_hz = local_mm @ np.divide(20, box_mm)
    b1 = transmit_field(hardware, spec.f0_mhz, np.vstack([points_mm, centre_mm]))
    ppm += 4.65 - WATER_PPM
    spins = bloch.play(
        build_experiment(spec),
        ppm,
        local_mm,
        t1_s=0.3,
        t2_s=0.15,
        b0_hz=b0_hz,
        b1_scale=b1[:-1] / b1[-1],
        tolerance=0.01,
    )
    rates = 2j * np.pi * ((4.65 - ppm) * spec.f0_mhz - b0_hz) - 1 / 0.15
    decay = np.exp(np.outer(rates, np.arange(128) / 2000)) * step_mm**3 * 10e-3 * protons
    heard = receive_fields(hardware, spec.f0_mhz, points_mm) * spins.transverse
    in_voxels = nibabel.affines.apply_affine(np.linalg.inv(scan.header.affine_mm), points_mm) - grid // 2
    expected = [
        heard * np.exp(-2j * np.pi * in_voxels @ ((one.cell - grid // 2) / grid)) @ decay
        for one in scan.transients
    ]
    assert error(np.array([one.samples for one in scan.transients]), np.array(expected)) < 0.05
    if solute == "Ace":  # most of that is the cells' size, at the corners of k-space
        monkeypatch.setattr("mrsistream.scanner.localisation.sampling._CELLS_PER_VOXEL", 8)
        finer = VirtualScanner("press", path, settings).acquire([shim]).scan()
        assert error(np.array([one.samples for one in finer.transients]), np.array(expected)) < 0.02


@pytest.mark.parametrize("spread_hz", [0, 3, 150])
def test_the_matrix_products_against_a_plain_sum(spread_hz):
    rng = np.random.default_rng(0)

    def numbers(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)

    indices = np.array(np.nonzero(rng.random((9, 8, 7)) < 0.6))
    count, time_s = indices.shape[1], np.arange(200) / 1000
    phases, offsets_hz = [numbers(4, 9), numbers(3, 8), numbers(2, 7)], rng.normal(-7, spread_hz, count)
    amplitudes, receive = numbers(count, 2), numbers(count, 3)
    fids = np.exp(np.outer([300j - 5, -900j - 30], time_s))
    total = np.zeros((4, 3, 2, 3, 200), np.complex64)
    add_encoded(total, phases, indices, offsets_hz, amplitudes, receive, fids, 1e-3)
    x, y, z = (one[:, index] for one, index in zip(phases, indices, strict=True))
    cells = amplitudes @ fids * np.exp(-2j * np.pi * np.outer(offsets_hz, time_s))
    assert error(total, np.einsum("an,bn,cn,nk,nt->abckt", x, y, z, receive, cells, optimize=True)) < 0.005


def test_the_field_map_is_the_frequency_of_each_voxel():
    settings = IDEAL | {"grid": "8x8", "shim_error_hz": 8, "references": 1, "voxel_mm": [80, 80, 10]}
    scan = simulate(
        "press", "thin-tube", settings | {"fov_mm": 100, "phantom.compartments.tube.solutes.Ace.mm": 0}
    )
    water = reconstruct(scan).reference[2:6, 2:6, 0, 0]
    found_hz = -np.angle(water[..., 4] / water[..., 0]) / (2 * np.pi * 4 * scan.header.dwell_s)
    true_hz = np.array(scan.header.extra["SimulationTruth"]["b0_map_hz"])[2:6, 2:6, 0]
    assert np.ptp(true_hz) > 15
    assert error(found_hz, true_hz) < 0.2  # the truth's voxels have sharp edges, and the image's do not


def test_order_noise_and_drift(phantom):
    path, settings = phantom(ball(20, (3, 0, 0))), SMALL | {"averages": 2, "references": 1, "noise_scans": 1}
    scanner = VirtualScanner("press", path, settings)
    clean, drifting = scanner.acquire().scan(), scanner.acquire(["drift:30"]).scan()
    cells = list(np.ndindex(4, 3, 1))
    assert [one.cell for one in clean.transients] == [None, *cells * 3]
    assert clean.header.expected_transients == len(clean.of_kind("signal")) == 24
    offsets_hz = drifting.header.extra["SimulationTruth"]["frequency_offsets_hz"]
    assert offsets_hz[-1] == pytest.approx(23)
    undone = drifting.transients[-1].samples * np.exp(2j * np.pi * 23 * np.arange(32) / 2000)
    assert error(undone, clean.transients[-1].samples) < 1e-4

    noisy = simulate("press", path, settings | {"noise_scale": 1})
    noise = np.array([a.samples - b.samples for a, b in zip(noisy.transients, clean.transients, strict=True)])
    single = simulate("press", path, IDEAL | {"noise_scale": 1, "transients": 1})
    assert noise.real.std() == pytest.approx(single.header.extra["SimulationTruth"]["noise_sd"], rel=0.07)


def test_a_misplaced_box_moves_the_image(phantom):
    scan = simulate("press", phantom(tube(6, 5, 0)), SMALL, ["misplaced-voxel:10"])
    assert brightest(first_points(reconstruct(scan))) == (1, 1, 0)


def test_the_defaults_fit_the_head():
    setup = VirtualScanner("press", "head", ["grid=16x16"]).setup
    assert (setup.sequence.voxel_mm, setup.encoding.fov_mm) == ((80, 100, 15), (200, 200, 15))
    assert (setup.planning.voxel_centre_mm, setup.references) == ((0, 0, 20), 0)


def test_a_large_truth_fits_into_a_header(phantom):
    truth = VirtualScanner("press", phantom(ball(20, (0, 0, 0))), SMALL).acquire().truth
    assert for_header(truth) == truth
    large = np.full((32, 32, 16), 1.234)
    maps = {f"m{number}": (large + number).round(3).tolist() for number in range(12)}
    lists = {
        key: truth[key] * 3000
        for key in ("frequency_offsets_hz", "phase_offsets_deg", "amplitudes", "suffered")
    }
    cut = for_header(truth | lists | {"b0_map_hz": large.tolist(), "amount_maps_umol": maps})
    assert len(json.dumps(cut)) < 700_000
    assert list(cut["amount_maps_umol"]) == ["m11", "m10"]


@pytest.mark.parametrize(
    ("settings", "artefact", "message"),
    [
        ("grid=16", "", "two or three counts"),
        ("grid=1x1", "", "more than one voxel"),
        ("grid=0x16", "", "grid"),
        ("grid=128x128", "", "64"),
        ("grid=64x64x32", "", "readouts"),
        ("grid=64x64 coils=32", "", "GiB"),
        ("grid=64x64 fov_mm=10", "", "raise fov_mm"),
        ("averages=2", "", "is for a grid"),
        ("grid=8x8 transients=4", "", "set averages"),
        ("grid=8x8 fov_mm=200x200x15", "", "encoded axes"),
        ("grid=8x8", "ghost", "for single voxels"),
        ("grid=8x8", "lipid", "for single voxels"),
        ("grid=8x8", "bad-shim:ramp=20", "at most 4 states"),
    ],
)
def test_refusals(settings, artefact, message):
    with pytest.raises(InputError, match=message):
        VirtualScanner("press", "head", settings.split()).acquire(artefact.split())
