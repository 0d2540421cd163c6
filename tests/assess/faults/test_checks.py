import pickle

import numpy as np
import pytest

from mrsistream import ScanHeader, Transient, Verdict, open_scan
from mrsistream.assess.faults.checks import FaultChecks
from mrsistream.assess.faults.sighting import Latch, Sighting
from tests.assess.faults.scans import FOUR_COILS, check, fat, reference, shots, singlets


@pytest.mark.parametrize("size", [0, 0.05, 1, 1000])
def test_a_sound_scan_raises_nothing_at_any_snr(size):
    assert check([reference(FOUR_COILS), *shots(size * singlets(), 16, FOUR_COILS)]).nothing


def test_a_fault_at_its_limit_does_not_flicker():
    latch, states = Latch(), []
    for size in (0.9, 1.1, 0.8, 1.0, 0.1, 0.1, 0.9, 0.1, 0.1, 0.1, 0.1, 0.9):
        latch.update(Sighting("lipid", size, 0, "", ""), len(states))
        states.append(latch.shown is not None)
    assert states == [False, *[True] * 9, False, False]


def test_a_pickled_copy_goes_on_alike_and_does_not_grow():
    checks = FaultChecks(ScanHeader(f0_mhz=123.2, dwell_s=1 / 2000, points=1024))
    sizes = []
    for index, one in enumerate(shots(singlets() + fat(1), 60)):
        sizes.append(len(stored := pickle.dumps(checks)))
        seen = one, Verdict(index, None, 0, 0, f"step {index // 2}"), one.samples[0]
        assert checks.observe(*seen) == pickle.loads(stored).observe(*seen) != []
    assert sizes[-1] < 1.05 * sizes[19]


@pytest.mark.parametrize("points", [16, 128, 131, 700])
@pytest.mark.parametrize(
    "fields", [{}, {"nucleus": "31P"}, {"dwell_s": 0.019}, {"dwell_s": 1e-7}, {"f0_mhz": 0.01}]
)
def test_odd_data_raise_no_error(points, fields):
    header = ScanHeader(**{"f0_mhz": 123.2, "dwell_s": 1 / 2000, "points": points, "coils": 2, **fields})
    random = np.random.default_rng(0).normal(size=(2, points, 2)) @ [1, 1j]
    odd = [0 * random, 1e14 * random, 1e-35 * random, 0 * random + 1, random * (np.arange(points) < 3)]
    odd += [random * [[1], [0]], random * 1e14 * (np.arange(points) == points - 1)]
    for first in range(len(odd)):
        checks = FaultChecks(header)
        checks.add_calibration(Transient(odd[first], "noise"))
        checks.add_calibration(Transient(odd[first], "reference"))
        for index in range(9):
            one = Transient(odd[first if index < 4 else (first + index) % len(odd)])
            found = checks.observe(one, Verdict(index, None, 0, 0, None), one.samples[0])
            assert not any("nan" in str(finding) for finding in found)
        assert points >= 128 or "interference" in checks.unchecked()


@pytest.mark.parametrize(
    "path",
    [
        "ge_1p5t_phantom_pfiles/P1854_1.5T_030_2000.7",
        "philips_3t_megapress_drift/megapress_drift.nii.gz",
        "siemens_7t_steam_multicoil/metab_raw.nii.gz",
    ],
)
def test_real_scans_raise_nothing(data, path):
    scan = open_scan(data / path)
    assert check(scan.transients, **scan.header.model_dump()).nothing
