import json

import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.model.errors import InputError


def run(*arguments):
    return CliRunner().invoke(app, ["pulse", *map(str, arguments)], catch_exceptions=False).stdout


def test_a_hard_pulse_needs_the_textbook_field():
    result = json.loads(run("hard", "--set", "duration_ms=1", "--flip", 180, "--json"))
    assert (result["peak_hz"], result["peak_ut"]) == pytest.approx((500, 11.743), rel=1e-4)
    assert (result["role"], result["adiabatic_threshold_hz"]) == ("refocus", None)


def test_an_adiabatic_pulse_is_reported_and_drawn(tmp_path):
    assert "Adiabatic  from" in run("goia", "--plot", tmp_path / "goia.svg")
    assert "threshold" in (tmp_path / "goia.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gausian"], "did you mean gaussian"),
        (["hs", "--role", "inverse"], "did you mean invert"),
        (["hs", "--set", "duration=3"], "did you mean duration_ms"),
        (["hs", "--plot", "a.doc"], "ends in .png"),
        (["absent.pta"], "no such file"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)
