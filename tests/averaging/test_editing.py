from dataclasses import replace

import numpy as np
import pytest

from benchmarks.synthetic import BRAIN, Recipe, line, synthesise
from mrsistream import Options, Scan, Transient
from mrsistream.averaging.averager import average_scan
from mrsistream.model.axes import ppm_axis, to_spectrum

OFF = Recipe(points=1024, transients=48, snr=40, water=5, drift_hz=12)
GABA = (3.01, 0.15, 0.1)
ON = replace(OFF, lines=(GABA, *BRAIN[1:]))


def edited(first_on, turn=1, labels=(None, None), faults=None, on=ON):
    """The two conditions share a seed, and so their drift."""
    scans = [synthesise(replace(recipe, faults=faults or {}), 7).scan for recipe in (OFF, on)]
    is_on = [(index + first_on) % 2 for index in range(48)]
    rows = [
        Transient(scans[k].transients[i].samples * turn**k, condition=labels[k]) for i, k in enumerate(is_on)
    ]
    return Scan(scans[0].header, tuple(rows))


@pytest.mark.parametrize("first_on", [0, 1])
@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize("labels", [(None, None), ("OFF", "ON"), ("EDIT 1", "EDIT 0")])
def test_conditions_are_kept_apart_and_subtract_cleanly(first_on, turn, labels):
    result = average_scan(edited(first_on, turn, labels, faults={10: "broad", 21: "lipid"}))
    assert [verdict.index for verdict in result.verdicts if not verdict.accepted] == [10, 21]
    assert result.verdicts[first_on].condition == result.condition == (labels[0] or "OFF")
    assert any("alternate without labels" in warning for warning in result.warnings) == (labels[0] is None)
    assert result.finished.peak.name == "NAA"

    ppm = ppm_axis(result.header)
    truth = to_spectrum(GABA[1] * line(OFF, 3.01, 6 + 0.1 * OFF.f0_mhz) - line(OFF, 2.01, 6))
    error = np.abs(to_spectrum(result.difference) - truth)
    choline = np.abs(to_spectrum(result.fid))[np.abs(ppm - 3.21) < 0.05].max()
    assert error[(ppm > 2.8) & (ppm < 3.4)].max() < 0.1 * choline


def test_editing_that_spares_naa_is_pointed_out_and_can_be_named():
    scan = edited(first_on=1, on=replace(OFF, lines=((2.95, 0.25, 0.02), *BRAIN)))
    assert any("--edit" in warning for warning in average_scan(scan).warnings)
    named = average_scan(scan, Options(edit="on-first"))
    assert [verdict.condition for verdict in named.verdicts[:2]] == ["ON", "OFF"]
    assert ppm_axis(scan.header)[to_spectrum(named.difference).real.argmax()] == pytest.approx(2.95, abs=0.03)


def test_rows_of_opposite_sign_add_up_with_a_warning():
    result = average_scan(edited(first_on=0, turn=-1, on=OFF))
    assert result.summary()["accepted"] == 48
    assert result.difference is None
    assert any("plain average cancels" in warning for warning in result.warnings)
    assert result.finished.peak.snr == pytest.approx(
        average_scan(synthesise(OFF, 7).scan).finished.peak.snr, rel=0.05
    )


def test_a_phase_cycle_still_cancels_when_one_step_loses_transients():
    truth = synthesise(
        replace(OFF, drift_hz=0, jitter_hz=0, jitter_deg=0, faults=dict.fromkeys((4, 8, 12), "weak")), 0
    )
    echo = 3 * np.exp(-(((truth.time_s - 0.3) / 0.02) ** 2)) * line(OFF, 3.5, 0)
    cycle = (3, -1, -1, -1)  # one step is unlike the rest, and is no outlier for that
    rows = [
        Transient(one.samples + cycle[i % 4] * echo, phase_step=i % 4)
        for i, one in enumerate(truth.scan.transients)
    ]
    result = average_scan(Scan(truth.scan.header, tuple(rows)))
    assert [verdict.index for verdict in result.verdicts if not verdict.accepted] == [4, 8, 12]
    # Equal weights for the transients, rather than for the steps, would leave a fifth of the echo.
    assert abs(np.vdot(echo, result.averages[None].screened) / np.vdot(echo, echo)) < 0.02


@pytest.mark.parametrize("phase_deg", [0, 22.5, 45, 67.5])
def test_weak_editing_is_noticed_at_any_phase_of_the_receiver(phase_deg):
    off, on = (synthesise(replace(one, transients=16, snr=10, water=0), 7).scan for one in (OFF, ON))
    turn = np.exp(1j * np.radians(phase_deg))
    rows = [Transient((off, on)[i % 2].transients[i].samples * turn) for i in range(16)]
    assert [verdict.condition for verdict in average_scan(Scan(off.header, rows)).verdicts] == [
        "OFF",
        "ON",
    ] * 8
