import numpy as np
import pytest

from mrsistream.dsp.shrinkage import shrink

STEPS = np.arange(64)


def test_noise_alone_comes_back_constant():
    flat = [np.ptp(shrink(np.random.default_rng(seed).normal(size=64), 1)) == 0 for seed in range(200)]
    assert np.mean(flat) > 0.97


@pytest.mark.parametrize(
    ("truth", "most_error"),
    [(0.2 * STEPS, 0.7), (40.0 * (STEPS > 30), 1.02), (np.random.default_rng(1).normal(0, 10, 64), 1.02)],
    ids=["drift", "jump", "jitter"],
)
def test_the_error_falls_where_it_can_and_never_grows(truth, most_error):
    noise = np.random.default_rng(0).normal(size=(30, 64))
    errors = [shrink(truth + row, 1) - truth for row in noise]
    assert np.std(errors) < most_error * noise.std()
