"""Keys, timing limits, sequences written as events, and the command."""

import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.definitions import shipped
from mrsistream.model.errors import InputError
from mrsistream.physics import bloch
from mrsistream.physics.events import Delay, ShapedPulse, duration_s
from mrsistream.sequence.build import build_experiment, scan_header, shot_steps
from mrsistream.sequence.spec import load_sequence

ECHOES = ["press", "steam", "semi-laser", "laser", "mega-press", "spin-echo"]


def build(name, *overrides):
    return build_experiment(load_sequence(name, overrides))


@pytest.mark.parametrize("name", ECHOES)
def test_the_shortest_te_that_is_offered_fits_and_no_shorter_one(name):
    with pytest.raises(InputError, match="shortest TE that fits") as refusal:
        build(name, "te_ms=3")
    shortest_ms = float(re.search(r"fits is ([\d.]+) ms", str(refusal.value))[1])
    with pytest.raises(InputError, match="shortest TE"):
        build(name, f"te_ms={shortest_ms - 0.02}")
    sequence = load_sequence(name, [f"te_ms={shortest_ms}"])
    events = build_experiment(sequence, suppress=False).events
    lead_s = shot_steps(sequence, suppress=False)[0].before_s
    assert 1000 * (duration_s(events) - lead_s) == pytest.approx(shortest_ms + (sequence.tm_ms or 0))
    timed = [event for event in events if isinstance(event, Delay | ShapedPulse)]
    assert all(isinstance(event, Delay) for event in timed[1::2])
    assert min(1000 * event.duration_s for event in timed[1::2]) == pytest.approx(
        sequence.crusher_ms, abs=0.01
    )


@pytest.mark.parametrize("name", ["press", "steam", "semi-laser", "laser"])
@pytest.mark.parametrize(("field_t", "te_ms"), [(1.5, 288), (3, 30), (9.4, 30)])
def test_the_defaults_give_an_echo_at_any_field_and_te(name, field_t, te_ms):
    shot = build(name, f"field_t={field_t}", f"te_ms={te_ms}")
    signals = bloch.play(shot, 2.7, b0_hz=[-20, 0, 20]).transverse
    np.testing.assert_allclose(signals, 0.5 if name == "steam" else 1, atol=0.05)


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("press", "te_ms=0.03", "mix-up of units.*te_ms=30"),
        ("press", "tr_ms=2", "mix-up of units.*tr_ms=2000"),
        ("steam", "tm_ms=0.01", "mix-up of units"),
        ("steam", "tm_ms=2", "shortest TM"),
        ("press", "tr_ms=500", "shortest TR"),
        ("press", "te1_ms=4", "shortest TE1"),
        ("press", "te1_ms=40 pulses=ideal", "te1_ms"),
        ("press", "tm_ms=10", "tm_ms: has no meaning"),
        ("press", "te=30", "te_ms"),
        ("press", "field_t=7 f0_mhz=123.2", "give only one"),
        ("press", "dwell_s=0.001 bandwidth_hz=2000", "give only one"),
        ("press", "phase_cycle=3", "one of 1, 2, 4, 8, 16"),
        ("press", "voxel_mm=0.02", "voxel_mm"),
        ("steam", "suppression_bandwidth_hz=30", "too long for VAPOR"),
        ("semi-laser", "spacings_ms=[6,6,6,6,6]", "must add up to 15"),
        ("spin-echo", "events.0.pulse=sync", r"no \[pulse.sync\]"),
        ("spin-echo", "tm_ms=10", "no effect"),
    ],
)
def test_mistakes_are_named(name, overrides, message):
    with pytest.raises(InputError, match=message):
        build(name, *overrides.split())


def test_the_header_holds_what_was_asked_for():
    header = scan_header(load_sequence("steam", ["f0_mhz=297.2", "voxel_mm=10x20x30", "dwell_s=0.002"]))
    assert (header.f0_mhz, header.dwell_s, header.voxel_mm) == (297.2, 0.002, (10, 20, 30))
    assert (header.sequence, header.te_ms, header.tm_ms, header.water_suppressed) == ("steam", 20, 10, True)
    assert header.tr_ms == 5000  # the default makes room for 4.1 s of acquisition


def test_a_stimulated_echo_written_with_crushers(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("""
        kind = "events"
        te_ms = 20
        tm_ms = 30
        events = [
        {type = "pulse", role = "excite"}, {type = "crusher", area = [1, 0, 0]}, {type = "delay", te = 0.5},
        {type = "pulse", role = "store"}, {type = "crusher", area = [0, 1, 0]}, {type = "delay", tm = 1},
        {type = "pulse", role = "excite"}, {type = "crusher", area = [1, 0, 0]}, {type = "delay", te = 0.5},
        ]""")
    signals = bloch.play(build(path), [1.3, 3.0], t1_s=0.1, t2_s=0.05).transverse
    np.testing.assert_allclose(signals, np.exp(-0.02 / 0.05 - 0.03 / 0.1) / 2, atol=1e-6)


def test_a_written_receiver_follows_the_phase_of_an_excitation():
    cycle = "phase_deg=[0, 90, 180, 270]"
    sequence = load_sequence(
        "spin-echo", [f"events=[{{type='pulse', role='excite', {cycle}}}]", "te_ms=0", f"receiver_{cycle}"]
    )
    signals = [bloch.play(build_experiment(sequence, None, step), 2.7).transverse for step in range(4)]
    np.testing.assert_allclose(signals, 1)


def test_written_axes_follow_the_slice_order():
    steps = shot_steps(load_sequence("spin-echo", ["slice_order=zxy", "voxel_mm=[10, 20, 30]"]))
    assert [(step.slab.axis, step.slab.width_mm) for step in steps] == [(2, 30), (0, 10)]


def test_a_storing_pulse_acts_at_its_own_shift_though_played_backwards(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("""
        kind = "events"
        pulse.bell = {shape = "gaussian", duration_ms = 20}
        events = [
            {type = "pulse", role = "excite", keep = 1},
            {type = "pulse", role = "store", pulse = "bell", ppm = 1.3, keep = 0},
            {type = "pulse", role = "excite"},
        ]""")
    mirrored_ppm = 2 * 2.7 - 1.3
    np.testing.assert_allclose(
        abs(bloch.play(build(path), [1.3, mirrored_ppm]).transverse), [0.5, 0], atol=0.01
    )


def test_written_conditions_and_a_pulse_file_beside_the_sequence(tmp_path):
    np.savetxt(tmp_path / "bell.txt", np.column_stack([np.hanning(100), np.zeros(100)]))
    path = tmp_path / "mine.toml"
    path.write_text("""
        kind = "events"
        pulse.bell = {shape = "file", file = "bell.txt", duration_ms = 20}
        events = [
            {type = "pulse", role = "invert", pulse = "bell", ppm = {OFF = 7.5, ON = 1.3}, keep = 0},
            {type = "pulse", role = "excite"},
        ]""")
    sequence = load_sequence(path)
    signals = [bloch.play(build_experiment(sequence, each), [1.3, 4.0]).transverse for each in ("OFF", "ON")]
    assert (sequence.name, sequence.conditions) == ("mine", ("OFF", "ON"))
    np.testing.assert_allclose(signals, [[1, 1], [-1, 1]], atol=0.01)


def test_a_shipped_sequence_takes_a_pulse_file_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("flat.txt", [[1, 0]] * 8)
    (pulse, *_) = build("fid", "excite={shape='file', file='flat.txt', duration_ms=1}").events
    np.testing.assert_allclose(pulse.rf_hz, 250)


def test_the_command_lists_describes_and_draws(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(app, ["sequence", *arguments], catch_exceptions=False)
        return result.stdout

    assert [each["name"] for each in json.loads(run("--list", "--json"))["sequences"]] == list(
        shipped("sequences")
    )
    summary = json.loads(run("press", "--set", "te1_ms=12", "--set", "suppression=none", "--json"))
    assert [pulse["centre_ms"] for pulse in summary["rf"]] == [0, 6, 21]
    summary = json.loads(run("press", "--set", "refocus.peak_hz=900", "--json"))
    assert [pulse["flip_deg"] for pulse in summary["rf"][-3:]] == [90, None, None]
    assert "TE 20 ms, TM 10 ms" in run("steam", "--plot", str(tmp_path / "steam.svg"))
    assert "VAPOR water suppression" in (tmp_path / "steam.svg").read_text(encoding="utf-8")
