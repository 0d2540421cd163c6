import numpy as np
import pytest

from mrsistream import Transient
from tests.assess.faults.scans import FOUR_COILS, NOISE_SD, TIME_S, check, line, noise, shots, singlets


def tone(index, ppm, sds):
    return sds * NOISE_SD * line(ppm, 0) * np.exp(2.4j * index**2)


@pytest.mark.parametrize(("ppm", "sds"), [(0.6, 1), (2.01, 1), (3.03, 3), (2.5, 100)])
def test_a_tone_is_found_also_under_a_line(ppm, sds):
    said = check(shots(lambda index: singlets() + tone(index, ppm, sds), 8))
    assert said.shows("interference")
    assert list(said.end) == ["interference"]


def test_a_tone_from_mid_scan():
    said = check(shots(lambda index: singlets() + tone(index, 1.0, 3) * (index >= 8), 16))
    assert said.shows("interference", 8)
    assert "1.0 ppm" in said.findings[0].message


@pytest.mark.parametrize("lasts", [True, False])
def test_a_tone_that_the_coil_weights_cancel_is_known_from_the_noise_scan(lasts):
    seen_by = np.array([[1], [1], [1j], [-1]])
    empty = Transient(noise(np.random.default_rng(5), 4) + seen_by * tone(0, 0.6, 20), "noise")
    scan = [
        Transient(one.samples + lasts * seen_by * tone(index, 0.6, 20))
        for index, one in enumerate(shots(singlets(), 4, FOUR_COILS))
    ]
    said = check([empty, *scan])
    assert said.shows("interference") if lasts else said.nothing


@pytest.mark.parametrize("size", [0.05, 1, 100])
def test_a_phantoms_narrowest_line_is_no_tone(size):
    assert check(shots(size * (line(1.9, 0.35) + line(4.65, 0.35)), 6)).nothing


def test_waters_sidebands_and_a_receivers_offset_are_no_tones():
    shaken = 50 * line(4.65, 2) * np.exp(0.05j * np.sin(2 * np.pi * 230 * TIME_S))
    assert check(shots(singlets(2) + shaken + 1, 6)).nothing
