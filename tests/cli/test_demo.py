import io
import json
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from mrsistream import open_scan
from mrsistream.assess.assessment import Assessment
from mrsistream.cli.live.demo_live import Screen, runs
from mrsistream.cli.live.demo_summary import print_outcome
from mrsistream.cli.live.terminal_plot import label_line, plot_lines
from mrsistream.demo.outcome import Case, Outcome
from mrsistream.demo.run import Averaged, play
from tests.released.json_keys import check_keys


@pytest.fixture(scope="module")
def report(cli, tmp_path_factory):
    run = cli("demo", "--store", tmp_path_factory.mktemp("demo") / "new folder", "--json")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_the_demo_throws_out_what_the_simulator_spoiled(report):
    suffered = open_scan(report["file"]).header.extra["SimulationTruth"]["suffered"]
    spoiled = [index for index, kinds in enumerate(suffered) if kinds.keys() - {"drift"}]
    assert report["complete"] and spoiled
    assert [each["index"] for each in report["rejected"]] == spoiled
    comparison = report["comparison"]
    assert [case["index"] for case in comparison["cases"]] == spoiled
    assert comparison["frequency_error_hz"] < 0.3 < 5 < comparison["true_drift_hz"]
    assert comparison["screened"]["linewidth_hz"] < 0.8 * comparison["plain"]["linewidth_hz"]
    assert len(open_scan(report["average_file"]).transients) == 1
    assert "spike" in Path(report["report_file"]).read_text(encoding="utf-8")
    check_keys("demo", report)
    assert report["qa_verdict"] == "pass"
    assert "What was measured" in Path(report["qa_report_file"]).read_text(encoding="utf-8")


def test_a_stopped_demo_leaves_a_short_scan_and_its_screen_fits(report, tmp_path):
    screen, averages = Screen("title", 64), []
    for update in play(open_scan(report["file"]), tmp_path, 0.0, 4, lambda: len(averages) == 2):
        screen.take(update)
        if isinstance(update, Averaged):
            averages.append(update)
    assert len(open_scan(screen.stored.path).of_kind("signal")) == 4
    assert not list(tmp_path.glob(".journal/*.journal"))
    for encoding, width, height in (("utf-8", 80, 24), ("ascii", 50, 18)):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        Console(file=stream, width=width, height=height).print(screen)
        text = stream.buffer.getvalue().decode()
        assert "4 of 64, 4 accepted" in text and "NAA SNR" in text
        assert len(text.splitlines()) < height


def test_the_summary_owns_up_to_wrong_verdicts(tmp_path, capsys):
    cases = (Case(1, ("motion",), None), Case(2, (), "lipid"), Case(3, ("spike",), "spike"))
    print_outcome(Outcome(cases, 1.0, None, None, None), tmp_path, Assessment())
    text = capsys.readouterr().out
    assert "rejected 1 of 2 bad transients, and 1 of the good" in text and "missed" in text


@pytest.mark.parametrize("braille", [True, False])
def test_a_line_narrower_than_a_character_stands_over_its_label(braille):
    ppm = np.linspace(5, 0, 1001)
    top = plot_lines(ppm, 1.0 * np.isclose(ppm, 1.27), (4, 0), 40, 5, braille)[0]
    assert len(top.rstrip()) - 1 == label_line({"|": 1.27}, (4, 0), 40).index("|") == 27


def test_runs():
    assert runs([3, 7, 8, 9, 11]) == "3, 7-9, 11"
