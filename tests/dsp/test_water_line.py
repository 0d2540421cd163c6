import numpy as np
import pytest

from benchmarks.known_lines import CASES, line, noise
from mrsistream.dsp.water import is_unsuppressed, locate_water_ppm
from mrsistream.model.scan import ScanHeader

CASE = CASES["3 T Lorentzian"]
HEADER = CASE.header


def brain(water, snr, seed=0):
    solutes = line(HEADER, 2.01, 1, 6) + line(HEADER, 3.03, 0.8, 6) + line(HEADER, 3.2, 0.6, 6)
    height = 1 / (np.pi * 6 * HEADER.dwell_s)
    return solutes + line(HEADER, 4.7, water, 6) + noise(HEADER, height / snr, np.random.default_rng(seed))


@pytest.mark.parametrize("snr", [5, 200])
@pytest.mark.parametrize(
    ("water", "expected"), [(0, False), (3, False), (120, False), (350, True), (1e4, True)]
)
def test_suppression_is_told_from_the_data(water, expected, snr):
    assert all(is_unsuppressed(brain(water, snr, seed), HEADER) is expected for seed in range(10))


@pytest.mark.parametrize(
    ("water", "hint", "expected"),
    [(300, True, False), (100, False, True), (1e4, True, True), (3, False, False)],
)
def test_the_header_settles_only_doubtful_cases(water, hint, expected):
    assert is_unsuppressed(brain(water, 50), HEADER.model_copy(update={"water_suppressed": hint})) is expected


def test_fat_is_no_sign_of_suppression():
    assert is_unsuppressed(brain(3000, 50) + line(HEADER, 1.3, 600, 25), HEADER)


def test_water_is_located_only_where_there_is_some():
    assert locate_water_ppm(brain(3, 5), HEADER) == pytest.approx(4.7, abs=0.02)
    assert locate_water_ppm(line(HEADER, 5.4, 1, 6), HEADER) == pytest.approx(5.4, abs=0.01)
    for fid in (brain(0, 100), noise(HEADER, 1, np.random.default_rng(0)), np.zeros(2048, complex)):
        assert locate_water_ppm(fid, HEADER) is None
        assert not is_unsuppressed(fid, HEADER)
    phosphorus = ScanHeader(f0_mhz=51.7, dwell_s=1 / 2000, points=2048, nucleus="31P")
    assert locate_water_ppm(line(phosphorus, 4.65, 1, 6), phosphorus) is None
