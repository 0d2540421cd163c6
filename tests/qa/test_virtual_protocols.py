import numpy as np
import pytest

from mrsistream.model.errors import InputError
from mrsistream.qa.expected import expected_curves
from mrsistream.qa.measures.base import Analysed, NotMeasuredError
from mrsistream.qa.measures.bovee import relative_yields
from mrsistream.qa.measures.edges import displacement_over_formula, face_mm, slab_offset_mm
from mrsistream.qa.measures.three_scan import b1_percent
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import plan_step, virtual_inputs


def part_of(name, checks, **sweeps):
    """The protocol cut down to these checks, and to these entries of each step's sweep."""
    protocol = load_protocol(name)
    kept = tuple(check for check in protocol.checks if check.name in checks)
    steps = []
    for step in protocol.steps:
        if any(step.name in check.steps for check in kept):
            sweep = step.virtual.sweep[sweeps.get(step.name, slice(None))]
            steps.append(
                step.model_copy(update={"virtual": step.virtual.model_copy(update={"sweep": sweep})})
            )
    return protocol.model_copy(update={"steps": tuple(steps), "checks": kept})


def values(protocol, settings=(), artefacts=()):
    run = run_protocol(protocol, virtual_inputs(protocol, settings, artefacts)).run
    return {check.name: check.value for check in run.checks}


def test_a_slab_is_placed_without_knowing_its_width_or_the_wall():
    centres = np.array([-28.0, -23, 23, 28])
    inside = 7 * (25 - np.abs(centres + 1.7) + 14)
    outside = 3 * (np.abs(centres - 2.2) + 14 - 26)
    assert slab_offset_mm(centres, inside) == pytest.approx(1.7)
    assert slab_offset_mm(centres, outside) == pytest.approx(-2.2)
    with pytest.raises(NotMeasuredError, match="two positions"):
        slab_offset_mm(centres[1:], inside[1:])
    with pytest.raises(NotMeasuredError, match="does not change"):
        slab_offset_mm(centres, np.ones(4))


def test_a_face_needs_a_voxel_across_it():
    assert face_mm(np.array([25.0]), np.array([0.6]), 20) == pytest.approx(27)
    with pytest.raises(NotMeasuredError):
        face_mm(np.array([25.0]), np.array([0.98]), 20)


def test_yields_show_compression():
    assert relative_yields(np.array([1.0, 2, 4]), np.array([1.1, 2, 3.6])) == pytest.approx([1.1, 1, 0.9])


@pytest.mark.parametrize(
    ("name", "percent"),
    [("svs B1 80", 80), ("se_b1_120", 120), ("B1=0,8", 80), ("lab1 80", None), ("press", None)],
)
def test_b1_is_read_from_the_series_name(name, percent):
    assert b1_percent(name) == percent


def test_displacement_follows_the_formula_only_for_a_known_pulse():
    protocol = part_of("displacement", ("displacement_y", "displacement_y_ratio"), faces=slice(4, 8))
    inputs = list(virtual_inputs(protocol))
    outcome = run_protocol(protocol, inputs)
    measured, ratio = outcome.run.checks
    scans = [Analysed(one.name, one.scan, outcome.results[one.name]) for one in inputs]
    assert measured.value == pytest.approx(4.75 * 63.87 / 1167 * 30, rel=0.02)
    assert ratio.status == "pass"
    for key, whose in (("sequence", "this sequence's"), ("manufacturer", "this scanner's")):
        with pytest.raises(NotMeasuredError, match=f"{whose}.*implies 11"):
            displacement_over_formula(scans, **{**protocol.checks[1].parameters, key: "Other"})


def test_position_and_scale_are_told_apart():
    protocol = part_of("bovee", ("position_x", "scale_x"), edges=slice(0, 2), sizes=slice(1, 2))
    found = values(protocol, artefacts=["gradient-scale:1.05", "misplaced-voxel:2"])
    assert found["position_x"] == pytest.approx(2, abs=0.2)
    assert found["scale_x"] == pytest.approx(1.05, abs=0.01)


def test_signal_efficiency_of_ideal_pulses_is_the_decay_over_te(tmp_path, monkeypatch):
    monkeypatch.setenv("MRSISTREAM_CACHE", str(tmp_path))
    protocol = part_of("three-scan", ("signal_efficiency",), unselected=slice(1, 3))
    settings = ["pulses=ideal", "transmit=uniform", "te_ms=100"]
    run = (outcome := run_protocol(protocol, virtual_inputs(protocol, settings))).run
    assert run.checks[0].value == pytest.approx(np.exp(-100 / 500), rel=0.01)
    assert not run.warnings
    (curve,) = expected_curves(protocol, outcome).run.curves
    assert curve.x == curve.expected.x == (80, 100)
    assert curve.expected.y[0] < curve.expected.y[1] < np.exp(-30 / 500)


def test_another_sequence_leaves_the_fid_alone():
    protocol = load_protocol("three-scan")
    fid, _, selected = (
        plan_step(protocol, step, ["sequence=steam", "te_ms=20"])[0] for step in protocol.steps
    )
    assert (fid.sequence, selected.sequence) == ("fid", "steam")
    assert "te_ms=20" in set(selected.settings) - set(fid.settings)


def test_an_artefact_that_can_strike_nothing_is_refused():
    with pytest.raises(InputError, match="needs water suppression"):
        next(virtual_inputs(load_protocol("displacement"), artefacts=["poor-water"]))
