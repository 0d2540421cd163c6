import pytest

from tests.assess.faults.scans import check, doublet, fat, line, reference, shots, singlets


@pytest.mark.parametrize(("heights", "state"), [(1, "watch"), (10, "stop"), (100, "stop")])
def test_fat_from_the_start(heights, state):
    said = check(shots(singlets() + fat(heights), 6), water_suppressed=True)
    assert said.shows("lipid")
    assert said.end == {"lipid": state}


def test_fat_from_mid_scan_stays_shown_though_it_becomes_the_majority():
    assert check(shots(lambda index: singlets() + fat(3) * (index >= 6), 24)).shows("lipid", 6)


def test_fat_that_came_and_was_left_out_ends_as_a_remark():
    said = check(shots(lambda index: singlets() + fat(3) * (8 <= index < 12), 24))
    assert said.shown("lipid")
    assert not said.live[-1]
    assert said.end == {"lipid": "good"}


@pytest.mark.parametrize(("f0_mhz", "width_hz"), [(63.9, 1), (63.9, 4), (123.2, 7), (297, 14)])
def test_lactate_is_no_fat(f0_mhz, width_hz):
    fid = singlets(width_hz, f0_mhz) + 2 * doublet(0.02, width_hz, f0_mhz)
    assert check(shots(fid, 2), f0_mhz=f0_mhz).nothing


@pytest.mark.parametrize("metabolites", [0, 1])
def test_macromolecules_are_no_fat(metabolites):
    humps = ((0.91, 2), (1.21, 0.7), (1.41, 1.4), (1.7, 1), (2.05, 2.5), (2.27, 1.5), (3.0, 0.8))
    fid = metabolites * singlets() + sum(size * line(ppm, 22) for ppm, size in humps)
    assert check(shots(fid, 2), water_suppressed=True).nothing


@pytest.mark.parametrize("water", [0, 2000])
def test_oil_and_liver_are_no_fault_and_fat_is_named_as_unchecked(water):
    said = check(shots(water * line(4.7, 30) + fat(100), 2))
    assert said.nothing
    assert "fat" in said.checks.unchecked()


def test_a_reference_shows_that_metabolites_were_wanted():
    assert check([reference(), *shots(fat(20), 2)]).end == {"lipid": "stop"}


def test_a_band_that_ends_before_the_fat_is_named_as_unchecked():
    assert "fat" in check(shots(singlets(14, 297), 1), f0_mhz=297).checks.unchecked()
