import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrsistream.phantom.phantom import load_phantom
from mrsistream.phantom.susceptibility import field_ppm

AIR = 9.41
BATH = '[compartments.bath]\nshape={type="sphere", diameter_mm=120}\n'


@pytest.fixture
def made(tmp_path):
    def make(shape, more="", bath=""):
        path = tmp_path / "made.toml"
        path.write_text(f"{bath}[compartments.it]\nshape={{{shape}}}\n{more}")
        return load_phantom(path)

    return make


def dipole(points, radius):
    r = np.linalg.norm(points, axis=1)
    return (radius / r) ** 3 * ((points[:, 2] / r) ** 2 - 1 / 3)


def shell(low, high):
    return Rotation.random(300, 0).apply([1, 0, 0]) * np.linspace(low, high, 300)[:, None]


def test_a_sphere_is_uniform_inside_and_a_dipole_outside(made):
    assert np.abs(field_ppm(load_phantom("braino"), shell(0, 84.4))).max() < 1e-9
    points = shell(20.1, 90)
    assert field_ppm(made('type="sphere", diameter_mm=40'), points) == pytest.approx(
        -AIR * dipole(points, 20), abs=1e-6
    )


@pytest.mark.parametrize("angle_deg", [0, 30, 90])
def test_a_long_cylinder(made, angle_deg):
    rod = made(f'type="cylinder", diameter_mm=4, length_mm=2000, rotation_deg=[{angle_deg},0,0]')
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    points = np.array([[0, 0, 0], [1, 0.5, 0], [4, 0, 0], [0, 4 * cos, 4 * sin]])
    expected = -AIR * np.array([(3 * cos**2 - 1) / 6] * 2 + [-(sin**2) / 8, sin**2 / 8])
    assert field_ppm(rod, points) == pytest.approx(expected, abs=1e-4)


def test_a_prolate_spheroid(made):
    e = np.sqrt(1 - 0.25)
    factor = (1 - e**2) / e**3 * (np.arctanh(e) - e)
    found = field_ppm(made('type="ellipsoid", size_mm=[20,20,40]'), shell(0, 9))
    assert found == pytest.approx(-AIR * (1 / 3 - factor))


@pytest.mark.parametrize("kind", ["box", "ellipsoid", "cylinder"])
def test_tilted_solids_agree_with_a_sum_of_dipoles(made, kind):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    u, v, w = np.meshgrid(nodes, nodes, nodes, indexing="ij")
    volumes = np.einsum("i,j,k->ijk", weights, weights, weights)
    r, angle, ring = (u + 1) / 2, np.pi * v, np.sqrt(1 - w**2)
    half, unit, jacobian = {
        "box": ([5, 8, 10], [u, v, w], 1),
        "ellipsoid": ([5, 8, 10], r * [ring * np.cos(angle), ring * np.sin(angle), w], r**2 * np.pi / 2),
        "cylinder": ([8, 8, 10], [r * np.cos(angle), r * np.sin(angle), w], r * np.pi / 2),
    }[kind]
    sources = Rotation.from_euler("xyz", [20, 35, 50], degrees=True).apply(np.reshape(unit, (3, -1)).T * half)
    moments = (volumes * jacobian).ravel() * np.prod(half) * 3 / (4 * np.pi)
    size = "diameter_mm=16, length_mm=20" if kind == "cylinder" else "size_mm=[10,16,20]"
    points = shell(18, 30)[::15]
    expected = [-AIR * moments @ dipole(point - sources, 1) for point in points]
    found = field_ppm(made(f'type="{kind}", {size}, rotation_deg=[20,35,50]'), points)
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_wall_material_shifts_the_field_by_its_figure(made):
    sheet = made('type="box", size_mm=[1,2000,2000]', 'wall={thickness_mm=3, material="PVC"}')
    in_water, in_wall = field_ppm(sheet, np.array([[0, 0, 0], [2.0, 0, 0]]))
    assert in_wall - in_water == pytest.approx(-0.12, abs=1e-3)


def test_the_grid_agrees_with_the_closed_form_near_a_wall_and_far_from_it(made):
    more = "wall={thickness_mm=3, susceptibility_ppm=-1}"
    tilted = "length_mm=20, rotation_deg=[30,0,0], centre_mm=[5,0,3]"
    points = np.concatenate([shell(0, 8), shell(20, 55)]) + np.array([5, 0, 3])
    exact = field_ppm(made(f'type="cylinder", diameter_mm=20, {tilted}', more, BATH), points)
    gridded = field_ppm(made(f'type="cone", diameters_mm=[20,20], {tilted}', more, BATH), points)
    assert np.abs(exact).max() > 0.05
    assert np.abs(gridded - exact).max() < 0.002


def test_a_compartment_that_sticks_out_adds_only_what_is_new(made):
    bath = '[compartments.bath]\nshape={type="box", size_mm=[40,40,40]}\n'
    joined = made('type="box", size_mm=[40,40,40], centre_mm=[0,0,15]', bath=bath)
    whole = made('type="box", size_mm=[40,40,55], centre_mm=[0,0,7.5]')
    assert field_ppm(joined, shell(0, 17)) == pytest.approx(field_ppm(whole, shell(0, 17)), abs=0.005)


def test_the_field_in_the_head_is_worst_above_the_sinus():
    head, voxel = load_phantom("head"), shell(0, 10)
    usual, frontal = (field_ppm(head, voxel + centre) for centre in (head.voxel_centre_mm, (0, 48, -5)))
    assert frontal.mean() - usual.mean() > 0.3
    assert frontal.std() > 20 * usual.std()


def test_points_on_faces_edges_and_axes_have_a_value():
    points = np.array([[0, 0, 0], [10, 10, 10], [13, 0, 13], [75, 0, 90], [75, 0, 0], [0, 0, 95]])
    assert np.isfinite(field_ppm(load_phantom("interpret"), points)).all()
