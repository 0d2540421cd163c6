import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from mrsistream.cli.qa import trend as qa_trend
from mrsistream.model.errors import InputError
from mrsistream.qa.history.baseline import with_history
from mrsistream.qa.history.changes import find_changes
from mrsistream.qa.history.runs import read_history, readings, record_run
from mrsistream.qa.record import Check
from mrsistream.qa.run import Outcome
from tests.qa.made_runs import made_run


def kept(folder, run):
    return Outcome(run, {}).noting(*with_history(folder, run)).run


def entries(folder):
    return [entry for each in read_history(folder).entries.values() for entry in each]


def command(*arguments):
    app = typer.Typer()
    app.command()(qa_trend.trend)
    app.command()(qa_trend.baseline)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_same_data_count_once_when_renamed_or_analysed_again(tmp_path):
    assert record_run(tmp_path, made_run(0, data=["a"])) == ()
    [first] = entries(tmp_path)
    assert "not counted again" in record_run(tmp_path, made_run(1, data=["a"], file="renamed.nii"))[0].message
    assert len(list(tmp_path.rglob("*.json"))) == 1
    record_run(tmp_path, made_run(2, data=["a"], scanner="MR2"))
    record_run(tmp_path, made_run(3, data=["a", "forgotten"], scanner="MR2"))
    record_run(tmp_path, made_run(4, data=["forgotten"]))
    [entry] = entries(tmp_path)
    assert (entry.id, entry.date, entry.run.scanner, len(entry.run.scans)) == (first.id, first.date, "MR2", 2)


def test_a_scan_that_two_runs_share_gives_one_value(tmp_path):
    for day, other in enumerate("bc"):
        record_run(tmp_path, made_run(day, data=["a", other]))
    assert len(entries(tmp_path)) == 2 and len(readings(entries(tmp_path), "snr", "ratio")) == 1


def test_runs_at_once_are_all_kept_once(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda day: record_run(tmp_path, made_run(day, data=[str(day // 2)])), range(8)))
    assert len(entries(tmp_path)) == len(list(tmp_path.rglob("*.json"))) == 4


def test_a_failed_write_or_a_bad_file_spoils_nothing(tmp_path, monkeypatch):
    record_run(tmp_path, made_run(0))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda *_: 1 / 0)
        record_run(tmp_path, made_run(1))
    for name, text in ((".partial-killed", "{"), ("cut", '{"schema'), ("later", '{"schema_version": 2}')):
        (tmp_path / "runs" / f"{name}.json").write_text(text)
    cut, later = record_run(tmp_path, made_run(2))
    assert (
        "cut.json" in cut.message
        and "needs a later mrsistream" in later.message
        and len(entries(tmp_path)) == 2
    )


def test_a_run_that_is_killed_as_it_writes_leaves_no_entry_and_no_lock(tmp_path):
    stalling = (
        "import os, sys\n"
        "from mrsistream.qa.history.runs import record_run\n"
        "from mrsistream.qa.record import Run\n"
        "os.fsync = lambda _: (print('writing', flush=True), input())\n"
        "record_run(sys.argv[1], Run.model_validate_json(sys.argv[2]))"
    )
    record_run(tmp_path, made_run(0))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", stalling, tmp_path, made_run(1).model_dump_json()]
    with subprocess.Popen(command, **pipes) as process:
        assert process.stdout.readline().strip() == b"writing"
        process.kill()
    assert len(entries(tmp_path)) == 1
    assert record_run(tmp_path, made_run(1)) == () and len(entries(tmp_path)) == 2


def test_names_never_become_paths_and_series_stay_apart(tmp_path):
    folder = tmp_path / "history"
    for day, fields in enumerate(({"scanner": "../up"}, {"coil": "頭/CON"}, {"virtual": True}, {})):
        record_run(folder, made_run(day, **fields))
    command("baseline", "--history", folder, "--scanner", "../up", "--last", 1)
    assert len(read_history(folder).entries) == 4 and list(tmp_path.iterdir()) == [folder]
    assert {path.parent.name for path in folder.rglob("*.json")} == {"runs", "virtual-runs", "baselines"}
    for flags, expected in (((), [False] * 3), (("--virtual",), [True])):
        trends = json.loads(command("trend", "--history", folder, "--json", *flags))["trends"]
        assert [trend["virtual"] for trend in trends] == expected
    with pytest.raises(InputError, match="choose with --scanner"):
        command("baseline", "--history", folder, "--last", 1)


def test_later_runs_are_compared_with_the_baseline(tmp_path):
    for day, snr in enumerate((99, 101, 100, 102, 98)):
        assert not kept(tmp_path, made_run(day, snr)).checks[0].note
    command("baseline", "--history", tmp_path, "--first", 5)
    usual, low = kept(tmp_path, made_run(5, 97)), kept(tmp_path, made_run(6, 70))
    assert usual.checks[0].note == "baseline 100.0 (-3.0)" and not usual.warnings
    # The 99.8% prediction interval is 7.173 * 1.581 * sqrt(6/5) = 12.4 to either side.
    inside, outside = (kept(tmp_path, made_run(10 + at, snr)) for at, snr in enumerate((112, 113)))
    assert (len(inside.warnings), len(outside.warnings)) == (0, 1)
    assert low.verdict == "pass" and low.warnings == ("SNR has left its baseline: 70.0, from 100.",)
    command("baseline", "--history", tmp_path, "--clear")
    assert not kept(tmp_path, made_run(7, 70)).warnings


def scanned(day, snr, width_hz=2.0, **settings):
    run = made_run(day, snr)
    usual = {"transients": 64, "voxel_mm": (20, 20, 20), "te_ms": 30, "tr_ms": 2000, "sequence": "press"}
    width = Check(name="w", label="Width", measure="linewidth", value=width_hz, unit="Hz", status="reported")
    checks = (run.checks[0].model_copy(update={"measure": "snr"}), width)
    return run.model_copy(
        update={"checks": checks, "scans": (run.scans[0].model_copy(update=usual | settings),)}
    )


@pytest.mark.parametrize(
    ("settings", "words", "causes"),
    [
        ({"transients": 16}, "transients 16, not 64", ["shim"]),
        ({"te_ms": 144}, "TE 144 ms, not 30 ms", ["shim"]),
        ({"tr_ms": 1000}, "TR 1000 ms, not 2000 ms", ["shim"]),
        ({"voxel_mm": (15, 15, 15)}, "voxel 15 x 15 x 15 mm, not 20 x 20 x 20 mm", []),
        ({"sequence": "steam"}, "sequence steam, not press", []),
    ],
)
def test_other_settings_are_named_and_what_they_explain_is_not_blamed(tmp_path, settings, words, causes):
    record_run(tmp_path, scanned(0, 100))
    command("baseline", "--history", tmp_path, "--last", 1)
    run = kept(tmp_path, scanned(1, 55, **settings))
    [warning] = run.warnings
    assert words in warning and "Not compared with it: SNR" in warning and not run.likely_causes
    broad = kept(tmp_path, scanned(2, 55, 4.0, **settings))
    assert [cause.name for cause in broad.likely_causes] == causes
    [warning] = json.loads(command("trend", "--history", tmp_path, "--json"))["warnings"]
    assert words in warning and "and 1 more" in warning


def test_a_mixed_baseline_serves_with_its_like_runs_despite_rounding(tmp_path):
    record_run(tmp_path, scanned(0, 200))
    record_run(tmp_path, scanned(1, 100, transients=16))
    command("baseline", "--history", tmp_path, "--last", 2)
    run = kept(tmp_path, scanned(2, 150, voxel_mm=(20.01, 20, 20), sequence="PRESS", tr_ms=None))
    assert run.warnings == ("SNR has left its baseline: 150, from 200.",)
    assert [cause.name for cause in run.likely_causes] == ["receive coil"]


def test_a_step_says_when_the_settings_changed_with_it(tmp_path):
    for day, noise in enumerate(np.random.default_rng(0).normal(size=12)):
        record_run(
            tmp_path, scanned(day, (200 if day < 6 else 100) + noise, transients=64 if day < 6 else 16)
        )
    assert "2026-01-07, still within limits; the scans' settings changed too" in command(
        "trend", "--history", tmp_path
    )


def test_a_step_within_limits_is_flagged_until_a_new_baseline(tmp_path):
    for day, noise in enumerate(np.random.default_rng(0).normal(size=20)):
        record_run(tmp_path, made_run(day, 100 - 10 * (day >= 12) + noise))
    text = command("trend", "--history", tmp_path)
    assert "SNR: a step of -1" in text and "on 2026-01-13, still within limits" in text
    command("baseline", "--history", tmp_path, "--last", 8)
    assert "No step or drift" in command("trend", "--history", tmp_path)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (np.linspace(0, 8, 40), [("drift", 0)]),
        (8.0 * (np.arange(40) >= 25), [("step", 25)]),
        (np.repeat([0.0, 8, 20, 20], 10), [("step", 10), ("step", 20)]),
        (30.0 * np.isin(np.arange(40), (7, 39)), [("outlier", 7), ("outlier", 39)]),
    ],
)
def test_changes_are_named_and_placed(shape, expected):
    course = find_changes(shape + np.random.default_rng(1).normal(size=40), 0.002)
    assert [(change.kind, change.index) for change in course.changes] == expected
    assert course.sd == pytest.approx(1, abs=0.25)


def test_false_alarms_stay_under_the_rate_that_was_asked_for():
    steady = np.random.default_rng(2).normal(size=(600, 15))
    assert 0.02 < np.mean([bool(find_changes(values, 0.1).changes) for values in steady]) < 0.1
    assert not find_changes(np.full(20, 0.1), 0.1).changes and not find_changes(np.zeros(9), 0.1).changes
