"""One state, from closed-form scans whose faults are known."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.synthetic import BRAIN, line
from mrsistream import Finding, Scan, Transient, open_scan, process_scan
from mrsistream.assess.assessor import Assessor
from tests.averaging.test_change import RECIPE, scan_of


def faults(processed):
    return {
        one["code"]: one["noticed_at"]
        for one in processed.summary()["assessment"]["findings"]
        if one["state"] != "good"
    }


def live_states(scan):
    assessor = Assessor(scan.header)
    return [assessor.assessment.state for transient in scan.transients if assessor.add(transient)]


def test_a_sound_scan_is_good_throughout_and_says_what_was_not_checked():
    scan = scan_of(lambda _, fid: fid)
    assessment = process_scan(scan).summary()["assessment"]
    assert {assessment["state"], *live_states(scan)} == {"good"}
    assert "water suppression" in assessment["unchecked"]


def test_a_passing_fault_that_was_left_out_ends_as_a_remark():
    scan = scan_of(lambda i, fid: fid * line(RECIPE, 4.65, 15 * (i in (12, 13))))
    processed, live = process_scan(scan), live_states(scan)
    assert (live[11], live[12], live[-1], processed.state) == ("good", "stop", "good", "good")
    (remark,) = (one for one in processed.summary()["assessment"]["findings"] if one["code"] == "motion")
    assert (remark["noticed_at"], "12 to 13" in remark["message"]) == (12, True)


@pytest.mark.parametrize("at", [10, 28])
def test_after_a_lasting_move_one_part_is_averaged_and_both_are_given(at):
    def moved(index, fid):  # a jolt, then less NAA at another frequency
        if index < at:
            return fid
        return fid * (0.4 if index == at else 1) * line(RECIPE, 4.71, 0) - 0.3 * line(RECIPE, 2.07, 6)

    scan = scan_of(moved, replace(RECIPE, drift_hz=0, jitter_hz=0, jitter_deg=0))
    processed = process_scan(scan)
    assert faults(processed)["motion"] in (at, at + 1)
    assert "good" not in live_states(scan)[at + 1 :]
    assert [one.accepted for one in processed.verdicts] == [True] * at + [False] * (40 - at)
    before, after = processed.summary()["parts"]
    assert (before["last"], before["averaged"], after["first"], after["averaged"]) == (
        at - 1,
        True,
        at,
        False,
    )
    heights = [part.snr / np.sqrt(part.accepted) for part in processed.parts]
    assert heights[1] / heights[0] == pytest.approx(0.7, abs=0.12)


@pytest.mark.parametrize(
    ("edited", "drift_hz", "state"),
    [(True, 13, "watch"), (True, 25, "stop"), (True, 3, "good"), (False, 13, "good")],
)
def test_drift_is_held_against_the_editing_pulse(edited, drift_hz, state):
    off, on = (
        scan_of(lambda _, fid: fid, replace(RECIPE, drift_hz=drift_hz, jitter_hz=0.2, lines=lines))
        for lines in (BRAIN, BRAIN[1:])
    )
    rows = [Transient((on if edited and at % 2 else off).transients[at].samples) for at in range(40)]
    processed = process_scan(Scan(off.header, rows))
    assert (processed.state, "drift" in faults(processed)) == (state, state != "good")


def test_the_criteria_and_the_source_count_too():
    assert process_scan(scan_of(lambda _, fid: fid, replace(RECIPE, linewidth_hz=18))).state == "stop"
    sound = scan_of(lambda _, fid: fid)
    doubted = Scan(sound.header, sound.transients, [Finding("header", "watch", "The header is doubtful.")])
    assert faults(process_scan(doubted)) == {"header": 0}


@pytest.mark.parametrize("name", ["P1751", "P1847", "P1854"])
def test_real_phantom_scans_raise_no_alarm(data, name):
    scan = open_scan(data / f"ge_1p5t_phantom_pfiles/{name}_1.5T_030_2000.7")
    assert {process_scan(scan).state, *live_states(scan)} == {"good"}


def test_the_real_mega_press_scan_has_drifted_off_its_pulses(data):
    assert "drift" in faults(process_scan(data / "philips_3t_megapress_drift/megapress_drift.nii.gz"))
