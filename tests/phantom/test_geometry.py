from math import pi

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrsistream.phantom.geometry import bounds_mm, fractions, volumes_ml
from mrsistream.phantom.phantom import load_phantom

BALL = '{type="sphere", diameter_mm=30}'
TILT = "rotation_deg=[20,35,50], centre_mm=[1.3,-0.4,0.7]"


def made(tmp_path, *compartments):
    path = tmp_path / "made.toml"
    path.write_text("".join(f"[compartments.c{n}]\n{text}\n" for n, text in enumerate(compartments)))
    return load_phantom(path)


def grid(half_mm, cell_mm):
    count = round(2 * half_mm / cell_mm)
    return (np.indices((count,) * 3).reshape(3, -1).T - count / 2 + 0.37) * cell_mm


@pytest.mark.parametrize(
    ("text", "volume_mm3"),
    [
        (f"shape={BALL}", pi / 6 * 30**3),
        (f'shape={{type="ellipsoid", size_mm=[20,30,36], {TILT}}}', pi / 6 * 20 * 30 * 36),
        (f'shape={{type="box", size_mm=[10,20,25], {TILT}}}', 5000),
        (f'shape={{type="cylinder", diameter_mm=20, length_mm=25, {TILT}}}', pi * 100 * 25),
        (f'shape={{type="cone", diameters_mm=[0,24], length_mm=25, {TILT}}}', pi * 144 * 25 / 3),
        (f'shape={{type="cylinder", diameter_mm=0.6, length_mm=30, {TILT}}}', pi * 0.09 * 30),
        (f'shape={BALL}\nwithin=[{{type="half-space", towards=[1,2,3]}}]', pi / 12 * 30**3),
        (f'shape={BALL}\nwithout=[{{type="sphere", diameter_mm=29}}]', pi / 6 * (30**3 - 29**3)),
        (f"shape={BALL}\nplus=[{BALL}]", pi / 6 * 30**3),
    ],
)
def test_volumes_match_closed_forms(tmp_path, text, volume_mm3):
    shares = fractions(made(tmp_path, text), grid(24, 1.5), 1.5 * np.eye(3))
    assert shares.dtype == np.float32
    assert shares.sum() * 1.5**3 == pytest.approx(volume_mm3, rel=0.005)


def test_flat_faces_are_exact_even_with_a_wall_inside_one_cell():
    x = np.linspace(0, 20, 41)
    outer, inner = fractions(load_phantom("interpret"), np.outer(x, [1, 0, 0]), np.diag([8.0, 2, 2]))
    assert inner == pytest.approx(np.clip((10 - x + 4) / 8, 0, 1), abs=1e-5)
    assert outer == pytest.approx(np.clip((x + 4 - 13) / 8, 0, 1), abs=1e-5)


def test_skewed_cells_of_many_sizes_agree_with_counting_points():
    rng, head = np.random.default_rng(0), load_phantom("head")
    directions = Rotation.random(150, 1).apply([1, 0, 0])
    points = directions * [67, 87, 77] + directions * rng.uniform(-2, 12, (150, 1))
    edges = rng.uniform(1, 4, (150, 3, 1)) * Rotation.random(150, 2).as_matrix() + 0.3
    samples = (points[:, None] + rng.uniform(-0.5, 0.5, (4000, 3)) @ edges).reshape(-1, 3)
    halves = ([78, 98, 88], [73, 93, 83], [67, 87, 77])
    scalp, skull, brain = ((((samples / h) ** 2).sum(1) < 1).reshape(150, -1).mean(1) for h in halves)
    counted = np.array([scalp - skull, skull - brain, brain])
    assert np.abs(fractions(head, points, edges)[:3] - counted).max() < 0.03


def test_shared_surfaces_leave_nothing_behind(tmp_path):
    points = grid(78, 4)
    water, oil = fractions(load_phantom("oil-water"), points, 4 * np.eye(3))
    assert water[points[:, 1] > 2].max() < 1e-5
    assert water.sum() == pytest.approx(oil.sum(), rel=1e-3)
    halves = (f'shape={BALL}\nwithin=[{{type="half-space", towards=[{side},0,0]}}]' for side in (1, -1))
    assert fractions(made(tmp_path, *halves), [[0.5, 0, 0]], 2 * np.eye(3))[:, 0] == pytest.approx(
        [0.75, 0.25], abs=1e-5
    )


def test_shares_change_smoothly_with_movement():
    points = np.outer(np.linspace(78, 92, 1401), [0.6, 0.48, 0.64])
    shares = fractions(load_phantom("braino"), points, 3 * np.eye(3))[0]
    assert (shares[0], shares[-1]) == (1, 0)
    assert np.abs(np.diff(shares)).max() < 1.5 * 0.01 / 3


def test_bounds_hold_walls_and_follow_rotation():
    turned = load_phantom("interpret", ["compartments.outer.shape.rotation_deg=[90,0,0]"])
    assert bounds_mm(turned) == pytest.approx(np.array([[-80, -95, -80], [80, 95, 80]]))


def test_volumes_leave_out_later_compartments_and_their_walls():
    expected = [pi * 7.5**2 * 18 - 2.6**3, 8]
    assert volumes_ml(load_phantom("interpret")) == pytest.approx(expected, rel=5e-4)
