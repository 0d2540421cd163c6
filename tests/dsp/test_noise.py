import numpy as np
import pytest

from benchmarks.known_lines import line, noise
from mrsistream.dsp.noise import is_apodised, measure_noise
from mrsistream.model.scan import ScanHeader

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=2048)


def estimates(change, header=HEADER):
    return np.array(
        [measure_noise(change(noise(header, 1, np.random.default_rng(s))), header).sd for s in range(60)]
    )


def test_white_noise_is_unbiased_and_as_precise_as_claimed():
    found = estimates(lambda fid: fid)
    claimed = measure_noise(noise(HEADER, 1, np.random.default_rng(0)), HEADER).relative_error
    assert found.mean() == pytest.approx(1, abs=0.008)
    assert found.std() == pytest.approx(claimed, rel=0.3)
    assert claimed < 0.02


def test_truncated_lines_and_a_huge_water_do_not_count():
    signal = line(HEADER, 4.65, 1e3, 0.8) + line(HEADER, 7.8, 1, 0.8) + line(HEADER, -1, 1, 5)
    assert estimates(lambda fid: fid + signal).mean() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("corner", [0.9, 0.7])
def test_a_receiver_filter_does_not_lower_it(corner):
    gain = 1 / np.sqrt(1 + (2 * np.fft.fftfreq(HEADER.points) / corner) ** 16)
    assert estimates(lambda fid: np.fft.ifft(np.fft.fft(fid) * gain)).mean() == pytest.approx(1, abs=0.025)


def test_the_bands_avoid_a_line_where_noise_is_usually_taken():
    fid = noise(HEADER, 1, np.random.default_rng(1)) + line(HEADER, -1, 1, 5)
    bands = measure_noise(fid, HEADER).bands_ppm
    assert not any(low <= ppm <= high for low, high in bands for ppm in (-1, 2, 4.65))
    assert sum(high - low for low, high in bands) > 3


def test_short_white_noise_is_never_taken_for_apodised():
    fids = np.random.default_rng(0).normal(size=(200, 64, 2)) @ [1, 1j]
    assert not any(map(is_apodised, fids))
