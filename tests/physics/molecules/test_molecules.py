import json

import numpy as np
import pytest

from mrsistream.model.errors import InputError
from mrsistream.physics.density import simulate_fid
from mrsistream.physics.events import Acquisition, Experiment, IdealPulse
from mrsistream.physics.molecules.molecule import find_molecule, shipped_molecules, width_decay

TIME_S = np.arange(512) * 1e-3
PULSE_ACQUIRE = Experiment(128.0, 4.65, (IdealPulse(90),), Acquisition(512, 1e-3, 4.65))


@pytest.fixture
def define(tmp_path):
    def write(group, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(f"[[groups]]\n{group}\n", encoding=encoding)
        return find_molecule(str(tmp_path / "mine.toml"))

    return write


def test_shipped_figures_are_those_of_the_reference_table(simulation):
    table = json.loads((simulation / "spin_systems.json").read_text())["molecules"]
    for name, entry in table.items():
        molecule = find_molecule(name)
        assert molecule.protons == pytest.approx(entry["protons"])
        for group, part in zip(molecule.groups, entry["subsystems"], strict=True):
            labels = [spin["label"] for spin in part["spins"]]
            expected = np.zeros((len(labels), len(labels)))
            for one, other, j_hz in part["j_hz"]:
                expected[labels.index(one), labels.index(other)] = j_hz
            found = np.vstack([group.couplings_hz(), *(other.j_hz for other in group.heteronuclei)])
            assert np.array_equal(found, (expected + expected.T)[:, : len(group.shifts_ppm)]), name
            assert list(group.shifts_ppm) == [
                spin["shift_ppm"] for spin in part["spins"] if spin["shift_ppm"]
            ]


def test_every_molecule_keeps_its_protons_and_its_names_and_says_where_it_is_from():
    for molecule in shipped_molecules():
        protons = sum(one.multiplicity * len(one.shifts_ppm) for one in molecule.spin_systems())
        assert protons == pytest.approx(molecule.protons)
        assert molecule.source or molecule.assumed
        for name in (molecule.name.upper(), molecule.full_name, *molecule.aliases):
            assert find_molecule(name) is molecule
    with pytest.raises(InputError, match="did you mean creatine"):
        find_molecule("creatin")


@pytest.mark.parametrize(
    "table",
    [
        "[[0, 7, 0], [7, 0, -12], [0, -12, 0]]",
        "[[0, 7, 0], [0, 0, -12], [0, 0, 0]]",
        "[[0, 0, 0], [7, 0, 0], [0, -12, 0]]",
        "[[7, 0], [-12]]",
        "[[0, 7, 0], [0, -12], [0]]",
        "[[], [7], [0, -12]]",
        "[[0], [7, 0], [0, -12, 0]]",
        '[["0", "1", 7], ["2", "1", -12], ["1", "0", 7]]',
    ],
)
def test_every_form_of_a_j_table_means_the_same(define, table):
    (system,) = define(f"shifts_ppm = [1, 2, 3]\nj_hz = {table}", "utf-16").spin_systems()
    assert system.j_hz == ((0, 7, 0), (7, 0, -12), (0, -12, 0))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("j_hz = [[0, 7, 0], [6, 0, 0], [0, 0, 0]]", "both 7 and 6"),
        ("j_hz = [[0, 7, 2], [7, 0, 0], [0, 0, 0]]", "both 2 and 0"),
        ('j_hz = [["0", "1", 7], ["1", "0", 6]]', "both 7 and 6"),
        ("j_hz = [[0, 1, 7], [0, 2, 3], [1, 2, 5]]", "labels in quotes"),
        ('j_hz = [["0", "3", 7]]', "no proton is labelled '3'"),
        ("j_hz = [[0, 7], [7, 0]]", "3 by 3"),
        ("j_hz = [[nan, 0], [1]]", "j_hz"),
        ('heteronuclei = [{nucleus = "31P", j_hz = [6]}]', "3 values"),
        ("multiplicty = 2", "did you mean multiplicity"),
    ],
)
def test_mistakes_are_named(define, line, cause):
    with pytest.raises(InputError, match=rf"mine\.toml.*{cause}"):
        define(f"shifts_ppm = [1, 2, 3]\n{line}")


def test_the_limit_is_on_connected_protons(define):
    chain = [[str(n), str(n + 1), 7] for n in range(11)]
    with pytest.raises(InputError, match=r"12 coupled protons.*limit is 10"):
        define(f"shifts_ppm = {list(range(12))}\nj_hz = {json.dumps(chain)}")
    split = define(f"shifts_ppm = {list(range(12))}\nj_hz = {json.dumps(chain[:4] + chain[5:])}")
    assert [len(system.shifts_ppm) for system in split.spin_systems()] == [5, 7]


def test_heteronuclei_split_a_line_into_a_doublet_of_triplets(define):
    others = '[{nucleus = "14N", j_hz = [3]}, {nucleus = "31P", j_hz = [6]}]'
    systems = define(f"shifts_ppm = [4.65]\nheteronuclei = {others}").spin_systems()
    assert len(systems) == 5  # two of the six states fall together
    expected = (1 + 2 * np.cos(2 * np.pi * 3 * TIME_S)) / 3 * np.cos(np.pi * 6 * TIME_S)
    fid = simulate_fid(PULSE_ACQUIRE, systems)
    np.testing.assert_allclose(fid / fid[0], expected, atol=1e-6)


def test_water_alone_follows_temperature():
    assert find_molecule("water").spin_systems()[0].shifts_ppm == (4.65,)
    assert find_molecule("water").spin_systems(20)[0].shifts_ppm == pytest.approx((4.82,))
    assert find_molecule("NAA").spin_systems(20) == find_molecule("NAA").spin_systems(37)


def test_a_broad_line_has_its_stated_width():
    spectrum = np.fft.hfft(width_decay(0.14, 128.0, TIME_S), 100_000)
    assert (spectrum > spectrum.max() / 2).sum() * 0.01 == pytest.approx(0.14 * 128, abs=0.03)
