import numpy as np
import pytest

from mrsistream.dsp.lines import find_lines
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.measures import measure_voxels
from mrsistream.mrsi.prepare import Prepared

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=256)


def test_a_singlet_too_faint_for_the_search_is_measured_where_it_belongs():
    grid, snr, width_hz = (3, 3, 1), 2.5, 6
    shifts_ppm = np.array([2.008, 3.027, 3.2])[np.indices(grid)[0]]
    fids = np.exp((2j * (4.65 - shifts_ppm[..., None]) * 123.2 - width_hz) * np.pi * np.arange(256) * 1e-3)
    sd = 1000 / (np.pi * width_hz) / snr / np.sqrt(256)
    # With all the noise that is declared, a place without a line would measure much the same.
    fids += np.random.default_rng(0).normal(0, sd / 5, (*grid, 512)).view(complex)
    assert not any(find_lines(fid, HEADER, sd * np.sqrt(256)) for fid in fids.reshape(-1, 256))
    image = Image(HEADER, fids[..., None, :])
    found = measure_voxels(Prepared(image, np.zeros(grid), np.ones(grid, bool), np.full(grid, sd)))
    assert found.snr == pytest.approx(snr, abs=3 / 5)
