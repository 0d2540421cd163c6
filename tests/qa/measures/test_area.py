import numpy as np
import pytest

from mrsistream.model.scan import ScanHeader
from mrsistream.qa.measures.area import fid_areas

TIME_S = np.arange(1024) * 5e-4
SHAPES = {
    "truncated": lambda f0: np.exp(-2.5 * TIME_S),
    "lorentzian": lambda f0: np.exp(-np.pi * 0.07 * f0 * TIME_S),
    "gaussian": lambda f0: np.exp(-((np.pi * 0.1 * f0 * TIME_S) ** 2) / np.log(16)),
    "split": lambda f0: np.exp(-6 * TIME_S) * (0.6 + 0.4 * np.exp(2j * np.pi * 0.06 * f0 * TIME_S)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("f0", "outer"), [(63.87, 8), (63.87, 0), (297.2, 8)])
def test_areas_are_the_amplitudes_at_time_zero(shape, f0, outer):
    def line(ppm):
        return np.exp(2j * np.pi * (4.65 - ppm + 0.15) * f0 * TIME_S) * SHAPES[shape](f0)

    noise = np.random.default_rng(1).normal(0, 0.01, 2048).view(complex)
    fid = line(3.03) + 1j * outer * line(1.9) + 0.67 * line(3.91) + line(1.31) * np.cos(22 * (TIME_S + 0.03))
    header = ScanHeader(f0_mhz=f0, dwell_s=5e-4, points=1024)
    inner, other = fid_areas(fid * np.exp(2j) + noise, header, [3.03, 1.9])
    # A split line is no Voigt, so its wings are misjudged: there the uncertainty must own up to the error.
    for area, truth in ((inner, 1), (other, outer)):
        assert abs(area.value - truth) < (0.1 if shape == "split" else 0.05) * max(truth, 1)
        assert abs(area.value - truth) < 3 * area.uncertainty
    assert inner.detected and other.detected == bool(outer)


def test_a_clean_line_is_as_certain_anywhere_as_on_resonance():
    header = ScanHeader(f0_mhz=63.87, dwell_s=5e-4, points=1024)
    noise = np.random.default_rng(1).normal(0, 0.001, 2048).view(complex)
    centre, aside = (
        fid_areas(np.exp((2j * (4.65 - ppm) * 63.87 - 2) * np.pi * TIME_S) + noise, header, [ppm])[0]
        for ppm in (4.65, 2.01)
    )
    assert aside.uncertainty == pytest.approx(centre.uncertainty, rel=0.1)
    assert abs(aside.value - 1) < aside.uncertainty < 0.05
