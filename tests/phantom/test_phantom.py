import json

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.definitions import shipped
from mrsistream.model.errors import InputError
from mrsistream.phantom.geometry import fractions
from mrsistream.phantom.phantom import load_phantom


def amounts(compartment):
    return {solute.name: solute.concentration_mm for solute in compartment.solutes}


def run(*arguments):
    result = CliRunner().invoke(app, ["phantom", *arguments], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.parametrize("name", shipped("phantoms"))
def test_shipped_phantoms_say_what_is_assumed_and_have_signal_at_the_voxel(name):
    phantom = load_phantom(name)
    shares = fractions(phantom, np.array([phantom.voxel_centre_mm]), 10 * np.eye(3))[:, 0]
    assert (phantom.name, bool(phantom.assumed)) == (name, True)
    assert shares @ [bool(part.solutes) for part in phantom.compartments] > 0.5


def test_overrides_change_add_and_move():
    keys = ["compartments.brain.solutes.NAA.mm=6", "compartments.brain.solutes.GABA.mm=2"]
    found = amounts(load_phantom("braino", keys).compartments[0])
    assert (found["NAA"], found["GABA"], found["water"]) == (6, 2, 55500)
    moved = load_phantom("sto2", ["compartments.inner.shape.centre_mm=[45,0,0]"])
    assert fractions(moved, np.array([[0, 0, 0], [45, 0, 0]]), np.eye(3)).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("key", "nearest"), [("iner.shape.centre_mm=[1,0,0]", "inner"), ("inner.solutes.lac.mm=3", "Lac")]
)
def test_a_misspelt_override_gets_the_nearest_name(key, nearest):
    with pytest.raises(InputError, match=f"did you mean {nearest}"):
        load_phantom("interpret", [f"compartments.{key}"])


def test_an_array_is_counted_along_x_first():
    phantom = load_phantom("vial-array")
    shares = fractions(phantom, np.array([[-70, -70, 0], [-50, -70, 0], [70, -50, 0]]), np.eye(3))
    found = [phantom.compartments[number] for number in shares.argmax(axis=0)]
    expected = [("vial-0", 2.5), ("vial-1", 5), ("vial-15", 20)]
    assert [(part.name, amounts(part)["NAA"]) for part in found] == expected


def test_a_molecule_is_found_beside_the_file(tmp_path):
    (tmp_path / "tsp.toml").write_text("[[groups]]\nmultiplicity = 9\nshifts_ppm = [0.0]\n")
    path = tmp_path / "mine.toml"
    path.write_text(shipped("phantoms")["braino"].read_text() + 'TSP = { mm = 1, molecule = "tsp.toml" }\n')
    assert load_phantom(path).compartments[0].solutes[-1].molecule.protons == 9


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("diameter_mm", "diamter_mm", r"brain\.shape\.diamter_mm: .*did you mean diameter_mm"),
        ('"sphere"', '"shpere"', r"brain\.shape: .*did you mean sphere"),
        ("shape =", "shap =", r"brain\.shap: .*did you mean shape"),
        ('"polyethylene"', '"polythylene"', r"brain\.wall: material: .*did you mean polyethylene"),
        ("NAA =", "NNA =", r"brain\.solutes\.NNA: .*did you mean NAA"),
        ("mm = 7.5", "mM = 7.5", r"solutes\.mIns\.mM: .*did you mean mm"),
        ("mm = 7.5", "mm = -1", r"solutes\.mIns\.mm: .*greater than or equal to 0"),
        ("mm = 7.5", "mm = [1, 2]", r"solutes\.mIns\.mm: give one value"),
        ("t1_s = 0.45", "t1_s = 450", r"water\.t1_s: .*give 0.45"),
        ("t1_s = 0.45", "t1_s = 0.1", r"water: t2_s .*twice"),
        ("t1_s = 0.6", "", r"mIns: needs t1_s"),
        ("compartments.brain.solutes", "compartments.brian.solutes", r"brian: .*did you mean brain"),
        ("Lac =", "naa =", r"solutes\.naa: is there already; did you mean NAA"),
        (
            '"sphere", diameter_mm = 169',
            '"half-space", towards = [0, 0, 1]',
            r"brain: a half-space has no end",
        ),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_cure(tmp_path, right, wrong, message):
    path = tmp_path / "mine.toml"
    path.write_text(shipped("phantoms")["braino"].read_text().replace(right, wrong))
    with pytest.raises(InputError, match=rf"mine\.toml: .*{message}"):
        load_phantom(path)


def test_the_command_lists_describes_and_draws(tmp_path):
    assert [entry["name"] for entry in json.loads(run("--list", "--json"))["phantoms"]] == [
        *shipped("phantoms")
    ]
    assert "inner: 8 ml, in 3 mm of perspex" in run("interpret")
    result = json.loads(run("braino", "--json", "--plot", str(tmp_path / "braino.png")))
    assert result["compartments"][0]["volume_ml"] == pytest.approx(np.pi / 6 * 16.9**3, rel=1e-3)
    assert (tmp_path / "braino.png").read_bytes().startswith(b"\x89PNG")


def test_a_hidden_compartment_is_warned_of():
    result = json.loads(run("sto1", "--set", "compartments.inner.shape.size_mm=[200,200,200]", "--json"))
    assert "nothing shows of outer" in result["warnings"][0]
