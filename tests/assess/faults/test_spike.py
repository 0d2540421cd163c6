import numpy as np
import pytest

from mrsistream.assess.faults.spike import spike_energy
from tests.assess.faults.scans import NOISE_SD, POINTS, check, fat, line, noise, shots, singlets


def spike(index, sds=100):
    return sds * NOISE_SD * (np.arange(POINTS) == 50 + 137 * index % 900)


def test_the_energy_is_that_of_the_spike_over_that_of_the_noise():
    fid = singlets() + noise(np.random.default_rng(0))[0] + spike(4)
    assert spike_energy(fid) == pytest.approx(100**2 / (2 * POINTS), rel=0.2)


@pytest.mark.parametrize("signal", [1e4 * line(4.5, 30), fat(1000), 100 * singlets(1)])
def test_a_steep_start_is_no_spike(signal):
    assert spike_energy(signal + noise(np.random.default_rng(0))[0]) == 0


@pytest.mark.parametrize("start", [0, 8])
def test_a_spike_in_every_transient(start):
    said = check(shots(lambda index: singlets() + spike(index) * (index >= start), 16))
    assert said.shows("spike", start)
    assert list(said.end) == ["spike"]


@pytest.mark.parametrize("at", [1, 9])
def test_a_lone_spike_is_left_to_the_averager(at):
    assert check(shots(lambda index: singlets() + spike(index, 300) * (index == at), 16)).nothing
