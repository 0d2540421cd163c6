"""Offsets and corrections reach every part of a result, with the right sign."""

import numpy as np
import pytest

from benchmarks.known_lines import line, noise
from mrsistream import Averager, Options, Scan, ScanHeader, Transient
from mrsistream.averaging.averager import average_scan

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=1024)
TIME_S = np.arange(HEADER.points) * HEADER.dwell_s


def brain(time_s=TIME_S):
    lines = ((2.008, 1), (3.027, 0.8), (3.2, 0.6))
    return sum(
        a * np.exp(2j * np.pi * (4.65 - ppm) * 127.7 * time_s - 6 * np.pi * np.abs(time_s))
        for ppm, a in lines
    )


def acquired(fid, higher_hz=0.0, phase_deg=0.0, **labels):
    turn = np.exp(-1j * (2 * np.pi * higher_hz * TIME_S + np.radians(phase_deg)))
    return Transient(fid * turn + noise(HEADER, 0.1, np.random.default_rng(round(higher_hz))), **labels)


def test_the_offsets_of_another_condition_are_counted_from_the_measured_one():
    rows = [acquired(brain(), condition="OFF"), acquired(brain(), 4, 40, condition="ON")]
    result = average_scan(Scan(HEADER, rows))
    on = result.verdicts[1]
    assert (on.frequency_offset_hz, on.phase_offset_deg) == pytest.approx((4, 40), rel=0.02)
    np.testing.assert_allclose(result.aligned([1])[0], brain(), atol=0.03)


def test_a_drifting_reference_is_aligned_before_it_is_measured():
    water = line(HEADER, 4.65, 1000, 6)
    references = [acquired(water, hz, 10 * hz, kind="reference") for hz in (0, 3, 6)]
    measured = average_scan(Scan(HEADER, [*references, acquired(brain() + water / 40)])).summary()["water"]
    assert measured["linewidth_hz"] == pytest.approx(6, rel=0.02)
    assert measured["suppression_percent"] == pytest.approx(97.5, abs=0.1)


def test_the_correction_fits_transients_that_start_before_the_echo():
    early = 12
    result = average_scan(Scan(HEADER, [acquired(brain(TIME_S - early * HEADER.dwell_s), 20, 70)]))
    assert result.finished.points_before_echo == early
    corrected = result.combined[0] * result.finished.correction
    np.testing.assert_allclose(corrected[early:], brain()[:-early], atol=0.05)


def test_plain_averages_of_conditions_stored_in_different_phases_subtract_cleanly():
    rows = [acquired(brain(), condition="OFF"), acquired(brain(), 0, 70, condition="ON")]
    result = average_scan(Scan(HEADER, rows), Options(average="plain"))
    assert np.abs(result.difference).max() < 0.03


def test_new_coil_weights_keep_the_phase_of_the_signal():
    """The strongest coil, whose phase fresh weights take, is another one in the late reference."""
    averager, rng = Averager(HEADER.model_copy(update={"coils": 2})), np.random.default_rng(0)

    def seen(gains, fid):
        return np.array([gain * fid + noise(HEADER, 0.1, rng) for gain in gains])

    averager.add(Transient(seen((1, 0.9j), brain())))
    before = averager.result().combined[0]
    averager.add(Transient(seen((0.9, 1j), line(HEADER, 4.65, 1000, 6)), kind="reference"))
    np.testing.assert_allclose(averager.finish().combined[0], before, atol=0.05)
