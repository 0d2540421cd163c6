import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from mrsistream.dsp.reliability import FALSE_ALARM_RATE, assess_reliability
from mrsistream.model.axes import ppm_axis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=1 / 2000, points=1024)


def noise(rng, count, points=1024):
    return rng.standard_normal((count, 2 * points), np.float32).view(np.complex64)


def line(ppm, amplitude, width_hz=6):
    return amplitude * np.exp((2j * (4.65 - ppm) * 123.2 - width_hz) * np.pi * np.arange(1024) / 2000)


def brain(shift_ppm=0.0):
    """NAA has an SNR of 20 in one transient."""
    return sum(line(ppm + shift_ppm, size) for ppm, size in ((2.01, 6), (3.03, 4.5), (3.2, 3.5)))


def scan_with_signal_in(bins, count, points, rng):
    return (np.fft.ifft(1e3 * (np.arange(points) < bins)) + noise(rng, count, points)).astype(np.complex64)


@pytest.mark.parametrize(
    ("count", "skewness", "kurtosis"), [(32, 0.309, 0.559), (64, 0.230, 0.427), (128, 0.167, 0.319)]
)
def test_the_known_gaussian_values(count, skewness, kurtosis):
    found = assess_reliability(brain() + noise(np.random.default_rng(0), count), HEADER)
    assert found.skewness_expected == pytest.approx(skewness, abs=0.002)
    assert found.kurtosis_expected == pytest.approx(kurtosis, abs=0.003)
    assert json.loads(json.dumps(asdict(found)))["reliable"] is True


@pytest.mark.parametrize("count", [8, 9, 13, 20, 32, 45, 64, 128])
def test_expected_values_match_monte_carlo(count):
    rng = np.random.default_rng(count)
    found = assess_reliability(brain() + noise(rng, count), HEADER)
    values = rng.standard_normal((count, 20_000), np.float32)
    assert found.skewness_expected == pytest.approx(np.abs(stats.skew(values)).mean(), rel=0.02)
    assert found.kurtosis_expected == pytest.approx(np.abs(stats.kurtosis(values)).mean(), rel=0.02)


def test_false_alarm_rate():
    rng, trials, alarms = np.random.default_rng(0), 300, []
    for count, bins, points in ((8, 1, 64), (9, 64, 64), (20, 4, 64), (50, 30, 64), (300, 10, 32)):
        header = HEADER.model_copy(update={"points": points})
        scans = (scan_with_signal_in(bins, count, points, rng) for _ in range(trials))
        alarms.append(sum(not assess_reliability(scan, header).reliable for scan in scans))
    assert max(alarms) <= stats.binom.ppf(0.999, trials, FALSE_ALARM_RATE)
    low, high = stats.binom.interval(0.99, trials * len(alarms), FALSE_ALARM_RATE)
    assert low <= sum(alarms) <= high


def test_zero_filling_does_not_pass_for_more_evidence():
    aligned = brain() + noise(np.random.default_rng(0), 32)
    plain = assess_reliability(aligned, HEADER)
    filled = assess_reliability(
        np.pad(aligned, ((0, 0), (0, 7168))), HEADER.model_copy(update={"points": 8192})
    )
    assert filled.signal_points > 7 * plain.signal_points
    margins = [found.kurtosis_limit - found.kurtosis_expected for found in (plain, filled)]
    assert margins[1] == pytest.approx(margins[0], rel=0.25)


@pytest.mark.parametrize("count", [16, 64, 256])
@pytest.mark.parametrize("fault", ["dropout", "lipid", "step"])
def test_faults_are_found(fault, count):
    aligned = brain() + noise(np.random.default_rng(count), count)
    if fault == "dropout":
        aligned[: count // 16] -= brain()
    elif fault == "lipid":
        aligned[: count // 8] += line(1.3, 60, 40)
    else:
        aligned[count // 2 :] += brain(0.08) - brain()
    assert not assess_reliability(aligned, HEADER).reliable


def test_the_mask_keeps_unstable_water_out():
    rng = np.random.default_rng(0)
    aligned = brain() + noise(rng, 64) + rng.exponential(size=(64, 1)) * line(4.65, 10)
    assert not assess_reliability(aligned, HEADER).reliable
    assert assess_reliability(aligned, HEADER, ppm_axis(HEADER) < 4).reliable


def test_no_answer_without_evidence():
    rng = np.random.default_rng(0)
    assert assess_reliability(brain() + noise(rng, 7), HEADER) is None
    assert assess_reliability(noise(rng, 32), HEADER) is None
    assert assess_reliability(np.zeros((32, 1024), complex), HEADER) is None
    assert assess_reliability(np.tile(brain(), (32, 1)), HEADER) is None
    assert assess_reliability(brain() + noise(rng, 32), HEADER, np.zeros(1024, bool)) is None
    with pytest.raises(InputError, match="aligned"):
        assess_reliability(noise(rng, 32, 512), HEADER)
