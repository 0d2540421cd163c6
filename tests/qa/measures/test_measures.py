"""Single measures on scans that are written from closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from mrsistream.averaging.averager import average_scan
from mrsistream.qa.measures import bovee, edges, localisation, spectrum, stability, three_scan
from mrsistream.qa.measures.base import Analysed
from tests.qa.made_scans import F0, scan

WATER, OIL = 4.65, -0.1


def step(*inputs):
    return [Analysed(one.name, one.scan, average_scan(one.scan)) for one in inputs]


def test_water_has_its_signal_per_millilitre_at_unit_gain_and_its_offset():
    scans = step(scan("a", {WATER + 0.1: 800}, edge=20, gain=4.0))
    assert spectrum.water_signal(scans).value == pytest.approx(100, rel=1e-3)
    assert spectrum.frequency_offset(scans).value == pytest.approx(0.1 * F0, abs=0.05)


def test_the_scatter_of_phase_does_not_wrap_at_half_a_turn():
    (one,) = step(scan("a", {WATER: 100}, count=8))
    for mean in (90, 180):
        phases = mean + np.resize([-5, 5], 8)
        verdicts = [
            replace(v, phase_offset_deg=at) for v, at in zip(one.result.verdicts, phases, strict=True)
        ]
        turned = replace(one, result=replace(one.result, verdicts=verdicts))
        assert stability.phase_sd([turned]).value == pytest.approx(5 * np.sqrt(8 / 7))


def test_a_voxel_that_lacks_a_tenth_departs_from_linearity():
    scans = step(scan("a", {3.027: 0.9}, edge=10), scan("b", {3.027: 1.6**3}, edge=16))
    assert localisation.volume_linearity(scans).value == pytest.approx(100 * 0.05 / 0.95, abs=0.3)


def test_oil_efficiency_is_taken_back_to_an_echo_time_of_zero():
    voxel, fid = scan("a", {OIL: 8 * np.exp(-0.5), WATER: 1}, te=90), scan("b", {OIL: 10, WATER: 50}, te=0)
    assert bovee.oil_efficiency(step(voxel), step(fid), t2_ms=180).value == pytest.approx(0.8, abs=0.01)


def test_specific_snr_is_that_of_one_transient():
    height, noise_sd = 0.1 * 1000 / (2 * np.pi), 0.01 * np.sqrt(1024)
    found = bovee.specific_snr(step(scan("a", {2.008: 0.1}, edge=20, count=4)), concentrations_mm=[25])
    assert found.value == pytest.approx(height / noise_sd / 25 / 8, rel=0.08)


def test_a_wide_slab_has_a_shallow_ramp():
    ramp = [scan(f"at {x}", {OIL: 10 * (0.5 + (25 - x) / 24), WATER: 5}, at=(x, 0, 0)) for x in (21, 29)]
    found = edges.profile_width(step(*ramp), step(scan("centre", {OIL: 10, WATER: 0.1})), axis="x")
    assert found.value == pytest.approx(24 / 20, abs=0.02)


def test_the_three_scans_give_their_ratios():
    areas = {"fid": (1000, 100), "unselected": (800, 80), "selected": (5, 50)}
    fid, unselected, selected = (step(scan(name, {WATER: w, 4.16: n})) for name, (w, n) in areas.items())
    assert three_scan.suppression_efficiency(fid, selected).value == pytest.approx(200, rel=0.05)
    assert three_scan.overall_performance(fid, unselected, selected).value == pytest.approx(160, rel=0.05)
