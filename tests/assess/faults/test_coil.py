import numpy as np
import pytest

from mrsistream import Transient
from tests.assess.faults.scans import FOUR_COILS, check, fat, noise, reference, shots, singlets

THIRD = np.array([[0], [0], [1], [0]])
SOUND = shots(singlets(), 14, FOUR_COILS)
DEAD = shots(singlets(), 14, FOUR_COILS * [1, 1, 0, 1])


@pytest.mark.parametrize("references", [[], [reference(FOUR_COILS * [1, 1, 0, 1])]])
def test_an_element_without_signal(references):
    said = check(references + DEAD[:8])
    assert said.shows("coil")
    assert said.findings[0].message == "Coil element 3 of 4 has no signal."


@pytest.mark.parametrize("alive", [[0, 1, 0, 1], [0, 0, 0, 1]])
def test_half_of_the_elements_or_more_are_a_stop(alive):
    assert check(shots(singlets(), 4, FOUR_COILS * alive)).end == {"coil": "stop"}


@pytest.mark.parametrize("start", [0, 8])
@pytest.mark.parametrize("fault", ["dead", "silent", "noisy"])
def test_an_element_that_fails(fault, start):
    rng = np.random.default_rng(1)
    failed = {
        "dead": DEAD,
        "silent": [Transient(one.samples * (1 - THIRD)) for one in SOUND],
        "noisy": [Transient(one.samples + THIRD * noise(rng, sd=0.25)) for one in SOUND],
    }
    said = check([reference(FOUR_COILS), *SOUND[:start], *failed[fault][start:]])
    assert said.shows("coil", start)
    assert "element 3 of 4" in said.findings[0].message


def test_elements_far_from_the_voxel_are_sound():
    coils = np.array([1, 0.7j, 0.2, 0.05, 0.02j, 0.02, -0.1, 0.4])
    assert check([reference(coils), *shots(singlets(), 8, coils)]).nothing
    assert check(shots(0.2 * singlets(), 12, coils)).nothing


def test_fat_from_elsewhere_and_a_weaker_signal_are_not_the_coils_fault():
    fatty = [Transient(one.samples + np.outer([1, -1j, 1, 0], fat(5))) for one in SOUND[8:]]
    assert not check(SOUND[:8] + fatty).shown("coil")
    assert check(SOUND[:8] + shots(0.3 * singlets(), 6, FOUR_COILS, seed=1)).nothing


def test_combined_data_are_named_as_unchecked():
    assert check(shots(singlets(), 2)).checks.unchecked() == ["coil elements"]
    assert check(SOUND[:4]).checks.unchecked() == []
