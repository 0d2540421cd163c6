from dataclasses import replace

import numpy as np
import pytest

from mrsistream.assess.faults.clipping import clipped_samples
from tests.assess.faults.scans import FOUR_COILS, check, line, noise, reference, shots, singlets


def clipped(transient, limit):
    parts = transient.samples.view(np.float32).clip(-limit, limit)
    return replace(transient, samples=parts.view(np.complex64))


def test_it_counts_the_samples_that_were_cut():
    one = shots(singlets(), 1)[0]
    cut = np.count_nonzero(np.abs(one.samples.view(np.float32)) >= 3)
    assert (clipped_samples(one.samples), clipped_samples(clipped(one, 3).samples)) == (0, cut)


@pytest.mark.parametrize("start", [0, 8])
def test_a_clipped_signal(start):
    scan = shots(singlets(), 14, FOUR_COILS)
    assert check(scan[:start] + [clipped(one, 2) for one in scan[start:]]).shows("clipping", start)


def test_a_clipped_reference():
    said = check([clipped(reference(), 1500), *shots(singlets(), 2)])
    assert said.end == {"clipping": "watch"}
    assert "reference" in said.findings[0].message


@pytest.mark.parametrize("signal", [0, 5 * line(4.65, 0.3), 300 * line(4.65, 0.3), 40 * line(2, 3)])
def test_whole_numbers_are_not_clipped(signal):
    rng = np.random.default_rng(0)
    counts = [
        clipped_samples(np.round(signal + noise(rng, 8, sd=1.5)).astype(np.complex64)) for _ in range(20)
    ]
    assert not any(counts)
