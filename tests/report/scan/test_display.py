import numpy as np
import pytest

from mrsistream import ScanHeader
from mrsistream.report.scan.display import Display


@pytest.mark.parametrize("receiver_ppm", [4.65, 2.65])
def test_rough_spectra_lose_their_water_wherever_the_receiver_is(receiver_ppm):
    header = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=1024, receiver_ppm=receiver_ppm)
    time_s = np.arange(1024) / 2000
    naa, water = (np.exp(np.pi * (2j * (receiver_ppm - ppm) * 127.7 - 7) * time_s) for ppm in (2.01, 4.7))
    drawn, expected = (
        Display(header, None, (4.3, 0.2), remove).spectra(fid[None], 512, rough=True)[1]
        for fid, remove in ((naa + 100j * water, True), (naa, False))
    )
    assert np.abs(drawn - expected).max() < 0.1 * expected.max()  # a thousandth of the water
