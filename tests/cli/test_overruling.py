"""The flags that overrule recognition mean the same in every command."""

import json

import pytest
import typer.main

from benchmarks.recognition import BRAIN, HEADER, lines
from mrsistream import InputError, Scan, Transient, fit_scan, open_scan, process_scan, run_qa
from mrsistream.cli.main import app
from mrsistream.io.nifti.write import write_nifti
from tests.spectrum.test_recognition import noisy

FLAGS = {"--pattern", "--sample", "--water", "--water-ppm", "--echo-top"}
SCAN = Scan(HEADER, [Transient(noisy(lines(BRAIN | {4.65: 50}, 6)))])


@pytest.mark.parametrize("name", ["process", "fit", "serve", "qa run", "qc score"])
def test_every_command_has_them(name):
    command = typer.main.get_command(app)
    for word in name.split():
        command = command.get_command(None, word)
    assert {flag for one in command.params for flag in one.opts} >= FLAGS


def test_they_reach_process_and_the_score(tmp_path):
    from typer.testing import CliRunner

    write_nifti(path := tmp_path / "scan.nii", SCAN)

    def printed(*words):
        return json.loads(CliRunner().invoke(app, [*words, str(path), "--json"]).stdout)

    assert printed("process")["peak"]["name"] == "NAA"
    assert printed("process", "--water", "unsuppressed")["peak"]["name"] == "water"
    assert "not suppressed" not in str(printed("qc", "score"))
    assert "not suppressed" in str(printed("qc", "score", "--water", "unsuppressed"))


def test_they_reach_fit_and_qa():
    with pytest.raises(InputError, match="unsuppressed water"):
        fit_scan(SCAN, water="unsuppressed")
    with pytest.raises(InputError, match="contradict"):
        fit_scan(SCAN, sample="tissue", phantom=True)
    averages = run_qa("daily", virtual=True, echo_top=2).averages.values()
    assert {one.finished.points_before_echo for one in averages} == {2}


def test_a_written_average_is_not_cut_again(tmp_path):
    process_scan(SCAN, echo_top=4, output=tmp_path / "out.nii")
    assert process_scan(open_scan(tmp_path / "out.nii")).finished.points_before_echo == 0


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"pattern": "liver"}, "--pattern: should be"),
        ({"water_ppm": float("nan")}, "--water-ppm"),
        ({"water_ppm": 40}, "outside the spectrum"),
        ({"echo_top": -1}, "--echo-top"),
        ({"echo_top": 2040}, "would leave under 16"),
    ],
)
def test_bad_values_are_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        process_scan(SCAN, **keywords)
