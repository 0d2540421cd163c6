"""Protocols on scans with closed-form truth, and on real ones."""

import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.definitions import shipped
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, Transient
from mrsistream.qa.history.runs import read_history, record_run
from mrsistream.qa.inputs import Input, read_inputs
from mrsistream.qa.limits import limits_at
from mrsistream.qa.matching import match_steps
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.record import Run
from mrsistream.qa.run import run_protocol
from mrsistream.report.qa.run import run_document
from tests.qa.made_scans import F0, TIME_S, scan

# Edge in mm: efficiency and contamination, from the README of the data.
GE = {40: (0.96, 0.89), 38: (1, 0.85), 34: (1, 0.77), 30: (1.01, 0.57), 26: (1, 0.15), 22: (0.95, 0)}
GE |= {18: (0.72, 0), 14: (0.37, 0), 10: (0.12, 0), 20: (0, 1)}
BRAIN = {2.008: 1.0, 3.027: 0.8, 3.2: 0.5}


def judged(protocol, *inputs):
    run = run_protocol(load_protocol(protocol), inputs).run
    return run, {check.name: check for check in run.checks}


def cube(edge, **options):
    lines = {3.027: min(edge / 20, 1) ** 3, 1.904: max((edge / 26) ** 3 - 1, 0)}
    return scan(f"v{edge}", lines, edge, **options)


def test_daily_finds_its_reference_by_the_header_and_corrects_its_gain():
    elsewhere = scan("a", {4.65: 9000}, at=(30, 0, 0))
    run, checks = judged("daily", elsewhere, scan("b", {4.65: 4000}, gain=0.25), scan("c", BRAIN | {4.65: 4}))
    assert (run.verdict, run.scans[0].reference_file) == ("pass", "b")
    assert [extra.file for extra in run.extra_files] == ["a"]
    assert checks["water_suppression"].value == pytest.approx(99.9, abs=0.005)
    assert checks["linewidth"].value == pytest.approx(2, abs=3 * checks["linewidth"].uncertainty)
    assert checks["frequency_drift"].status == "not measured"
    assert Run.model_validate_json(run.model_dump_json()) == run


def test_a_ghost_in_a_single_average_fails():
    echo = 0.6 * np.exp(2j * np.pi * (4.65 - 6.5) * F0 * TIME_S - 0.5 * ((TIME_S - 0.3) / 0.03) ** 2)
    run, checks = judged("daily", scan("a", BRAIN, added=echo))
    assert (run.verdict, checks["ghosts"].status) == ("fail", "fail")
    assert "6.5 ppm" in checks["ghosts"].note


def test_a_hardware_fault_in_a_scan_is_no_pass_though_no_check_sees_it():
    tone = 0.05 * np.exp(2j * np.pi * (4.65 - 0.6) * F0 * TIME_S)
    sound, heard = (
        run_protocol(
            load_protocol(
                "daily",
                ["checks=[{name='snr',measure='snr',steps=['spectrum'],action=[{low=5,source='x'}]}]"],
            ),
            [scan("a", BRAIN, count=8, added=added)],
        )
        for added in (0, tone)
    )
    assert (sound.run.verdict, heard.run.verdict) == ("pass", "warning")
    assert [one.code for one in heard.hardware_faults] == ["interference"]
    banner = run_document(heard).banner
    assert (banner.state, banner.reasons[0]) == ("watch", heard.run.warnings[0])


def test_drift_is_recovered_and_a_missing_step_is_no_pass():
    run, checks = judged("drift", scan("a", {4.65: 100}, count=32, hz_per_min=0.2))
    assert checks["frequency_drift"].value == pytest.approx(0.2, abs=0.005)
    assert (run.verdict, run.missing_steps) == ("incomplete", ("after",))
    assert checks["frequency_drift_after"].status == "not measured"
    assert judged("drift", scan("a", BRAIN))[0].verdict == "not measured"


def test_localisation_across_gains_leaves_out_another_echo_time():
    run, checks = judged("interpret-b", cube(14, gain=4.0), cube(18, te=135), cube(20, gain=2.0), cube(34))
    assert [one.selection_efficiency for one in run.scans] == pytest.approx([0.343, 1, 1], abs=0.02)
    assert run.scans[-1].contamination == pytest.approx(1 - (26 / 34) ** 3, abs=0.02)
    assert [extra.file for extra in run.extra_files] == ["v18"]
    assert checks["selection_efficiency_25mm"].status == "not measured"


def test_sizes_are_interpolated_as_they_are_and_not_rounded():
    inputs = [scan(f"v{edge}", {3.027: min(edge / 25, 1)}, edge) for edge in (17.45, 21.45, 24.45, 34)]
    protocol = load_protocol("interpret-b", ["checks.0.parameters.at_mm=20.5"])
    assert run_protocol(protocol, inputs).run.checks[0].value == pytest.approx(20.5 / 25, abs=0.006)


def test_the_files_beside_a_nifti_scan_are_parts_of_it(tmp_path):
    parts = {"signal": BRAIN, "reference": {4.65: 4000}, "noise": {3: 0}}
    scans = {kind: scan(kind, lines).scan for kind, lines in parts.items()}
    rows = tuple(replace(one.transients[0], kind=kind) for kind, one in scans.items())
    write_nifti(tmp_path / "a.nii", Scan(scans["signal"].header, rows))
    (one,) = read_inputs([tmp_path])
    assert (one.name, one.reference_file) == ("a.nii", "a_ref.nii")
    assert one.reference_checksum == hashlib.sha256((tmp_path / "a_ref.nii").read_bytes()).hexdigest()
    assert [extra.reason for extra in read_inputs([tmp_path / "a_noise.nii"])] == ["a noise scan"]


def test_a_forgotten_reference_is_no_pass_and_a_lacking_one_is_said(tmp_path):
    def said(file):
        arguments = ["qa", "run", "daily", str(tmp_path / file), "--history", str(tmp_path / "history")]
        return CliRunner().invoke(app, arguments).stdout.splitlines()

    write_nifti(tmp_path / "a.nii", scan("a", BRAIN).scan.with_reference(scan("w", {4.65: 4000}).scan))
    write_nifti(tmp_path / "b.nii", scan("b", BRAIN).scan)
    (tmp_path / "a_ref.nii").unlink()
    for file, verdict in (("a.nii", "INCOMPLETE"), ("b.nii", "PASS")):
        first, *rest = said(file)
        assert first.startswith(verdict) and "Not measured" in first and "Water suppression" in first
        assert any(line.startswith("Added to the history") for line in rest)
    assert any(line.startswith("Already in the history") for line in said("b.nii"))


def test_a_forgotten_or_misspelt_protocol_is_named(tmp_path):
    write_nifti(file := tmp_path / "a.nii", scan("a", BRAIN).scan)
    cases = {(tmp_path,): "comes first", (file, file): "comes first", ("dayly", file): "shipped protocols"}
    for arguments, words in cases.items():
        done = CliRunner().invoke(app, ["qa", "run", *map(str, arguments)])
        assert words in f"{done.output}{done.exception}"


def test_converted_data_count_once_in_the_history(tmp_path):
    first, second = scan("a", BRAIN), scan("b", BRAIN)
    write_nifti(tmp_path / "a.nii", first.scan)
    for one in (first, second, *read_inputs([tmp_path / "a.nii"])):
        told = record_run(tmp_path / "history", judged("daily", one)[0])
    (entries,) = read_history(tmp_path / "history").entries.values()
    assert len(entries) == 2 and "not counted again" in told[0].message


def test_a_dead_coil_element_is_named_without_a_baseline():
    def array(*sizes):
        elements = [scan(f"e{at}", {4.65: 1000 * size}).scan for at, size in enumerate(sizes)]
        samples = np.concatenate([one.transients[0].samples for one in elements])
        header = elements[0].header.model_copy(update={"coils": len(sizes)})
        inputs = [Input("array", Scan(header, (Transient(samples),)), "")]
        return run_protocol(load_protocol("daily", ["steps.0.match.suppressed=false"]), inputs).run

    far, dead = array(1, 0.05j, -2), array(1, 0, -2)
    assert (far.checks[-1].value, far.likely_causes) == (pytest.approx(5, abs=0.01), ())
    assert (dead.verdict, dead.likely_causes[0].name) == ("warning", "receive coil")
    assert "element 1 " in dead.checks[-1].note


def test_transients_too_weak_to_align_do_not_pass_for_steady():
    checks = judged("daily", scan("a", {2.008: 0.002}, count=16, hz_per_min=6))[1]
    assert checks["frequency_drift"].status == "not measured"
    assert "too weak" in checks["frequency_drift"].note


def test_oil_signals_need_one_timing_and_say_when_the_gain_is_unknown():
    def linearity(gains, last_te=30):
        settings = zip((10, 20, 30), gains, (30, 30, last_te), strict=True)
        inputs = [scan(f"v{mm}", {-0.1: mm**3 / 1000}, mm, gain=gain, te=te) for mm, gain, te in settings]
        run = run_protocol(protocol, inputs).run
        return run.checks[0], run.warnings

    protocol = load_protocol("bovee")
    protocol = protocol.model_copy(update={"checks": protocol.checks[:1]})
    check, warnings = linearity((4.0, 2.0, 1.0))
    assert check.value < 1 and not any("stands out" in text or "width" in text for text in warnings)
    assert any("no receiver gain" in text for text in linearity((None,) * 3)[1])
    assert "v20 gives no receiver gain" in linearity((1.0, None, 1.0))[0].note
    assert "another TE" in linearity((1.0,) * 3, last_te=60)[0].note


def test_no_efficiency_without_a_plateau_and_a_warning_without_gain():
    run, checks = judged("interpret-b", cube(14), cube(20))
    assert [one.selection_efficiency for one in run.scans] == [None, None]
    assert checks["contamination_20mm"].status == "pass"
    run, checks = judged("interpret-b", cube(20, gain=None), cube(25, gain=None))
    assert [checks[f"selection_efficiency_{size}mm"].status for size in (20, 25)] == ["pass", "not measured"]
    assert any("no receiver gain" in warning for warning in run.warnings)


def test_the_centre_is_found_from_the_pattern_or_else_asked_for():
    below, left = scan("a", BRAIN, 15, (5, -13, 0)), scan("b", BRAIN, 15, (-35, 27, 0))
    steps = match_steps(load_protocol("interpret-a"), [left, below, replace(left, name="copy")]).steps
    assert [[one.input.name for one in taken] for taken in steps.values()] == [[], ["a"], ["b"]]
    with pytest.raises(InputError, match="centre could be"):
        match_steps(load_protocol("interpret-b"), [below, left])


def test_limits_follow_the_field():
    width = next(check for check in load_protocol("interpret-a").checks if check.name == "water_linewidth")
    assert (limits_at(width, 1.5).action.high, limits_at(width, 3).action.high) == (4, 8.01)
    assert "INTERPRET" not in limits_at(width, 3).action.source


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("checks.0.measure=snrr", "did you mean snr"),
        ("checks.0.steps=[centered]", "did you mean centred"),
        ("checks.0.parameters.at_mm=big", "parameters.at_mm"),
        ("checks.0.action.0.high=0.1", "low is above high"),
    ],
)
def test_mistakes_in_a_protocol_are_named(override, cause):
    with pytest.raises(InputError, match=cause):
        load_protocol("interpret-b", [override])


def test_the_ge_series_renamed_and_among_junk(data, tmp_path):
    files = sorted((data / "ge_1p5t_phantom_pfiles").glob("*.7"))
    for number, file in enumerate(reversed([*files, files[3]])):
        shutil.copy(file, tmp_path / f"scan {number}")
    (tmp_path / "cut.7").write_bytes(files[0].read_bytes()[:100_000])
    (tmp_path / "empty").touch()
    shutil.copy(data / "siemens_1p5t_phantom_qa" / "siemens_rda_WS.rda", tmp_path)
    done = CliRunner().invoke(app, ["qa", "run", "interpret-b", str(tmp_path), "--json"])
    run = json.loads(done.stdout)
    assert (done.exit_code, len(run["scans"]), len(run["extra_files"])) == (0, 10, 4)
    for one in run["scans"]:
        expected = GE[round(one["voxel_mm"][2])]
        assert (one["selection_efficiency"], one["contamination"]) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("folder", ["philips_3t_phantom_te30", "siemens_1p5t_phantom_qa"])
def test_daily_on_real_phantoms(data, folder):
    run, checks = judged("daily", *read_inputs([data / folder]))
    assert (run.verdict, len(run.scans), checks["water_suppression"].value) == ("pass", 1, None)


def test_one_scan_in_two_formats_is_one_scan(data):
    found = match_steps(load_protocol("daily"), read_inputs([data / "siemens_3t_rda_ima"]))
    assert sum("the same data" in extra.reason for extra in found.extras) == 1
    assert not found.findings


def test_the_command_shows_every_protocol_and_fails_on_an_action_limit(data):
    for name in shipped("qa"):
        assert "Tolerance" in CliRunner().invoke(app, ["qa", "show", name]).stdout
    folder, strict = str(data / "philips_3t_phantom_te30"), "protocol.checks.0.action.0.low=1000"
    done = CliRunner().invoke(app, ["qa", "run", "daily", folder, "--set", strict])
    assert (done.exit_code, done.stdout[:4]) == (1, "FAIL")
