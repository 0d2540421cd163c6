from dataclasses import replace

import pytest

from tests.assess.faults.scans import check, doublet, echo, line, shots, singlets


@pytest.mark.parametrize(("ppm", "at_s", "sd_s"), [(3.5, 0.15, 0.015), (1.2, 0.07, 0.008), (2.6, 0.3, 0.04)])
def test_an_echo_is_found_where_it_is(ppm, at_s, sd_s):
    said = check(shots(singlets() + echo(1, ppm, at_s, sd_s), 6))
    assert said.shows("ghost")
    words = said.findings[0].message.split()
    assert float(words[-2]) == pytest.approx(ppm, abs=0.2)
    assert float(words[3]) == pytest.approx(1000 * at_s, abs=32)


def test_an_echo_from_mid_scan():
    assert check(shots(lambda index: singlets() + echo(1) * (index >= 8), 16)).shows("ghost", 8)


def test_an_echo_clear_of_the_metabolites_does_no_harm():
    assert check(shots(singlets() + echo(1, ppm=7), 4)).nothing


@pytest.mark.parametrize(("sign", "shown"), [(-1, False), (1, True)])
def test_only_what_a_phase_cycle_leaves_counts(sign, shown):
    scan = shots(lambda index: singlets() + echo(0.5) * sign**index, 8)
    said = check([replace(one, phase_step=index % 2) for index, one in enumerate(scan)])
    assert said.shows("ghost") if shown else said.nothing


@pytest.mark.parametrize("width_hz", [0.5, 2.5, 6])
@pytest.mark.parametrize("te_s", [0.03, 0.045, 0.06, 0.072, 0.144])
def test_a_doublet_that_beats_is_no_echo(te_s, width_hz):
    assert check(shots(20 * (line(1.9, width_hz) + doublet(te_s, width_hz)), 1)).nothing


def test_a_weak_echo_under_the_lines_shows_against_the_start():
    weak = echo(0.15, ppm=3.1, at_s=0.09, sd_s=0.008)
    assert check(shots(lambda index: 5 * (singlets() + weak * (index >= 10)), 18)).shows("ghost", 10)


@pytest.mark.parametrize("width_hz", [7, 12])
def test_lines_that_broaden_in_mid_scan_are_no_echo(width_hz):
    assert check(shots(lambda index: 5 * singlets(width_hz if index >= 10 else 6), 16)).nothing
