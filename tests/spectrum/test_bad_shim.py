"""A very bad shim must not read as a narrow line, and broad lines beside a good one must not condemn it."""

import numpy as np
import pytest

from benchmarks.known_lines import CASES, acquired_height, line, noise
from mrsistream import simulate
from mrsistream.averaging.averager import average_scan
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options
from tests.findings import said

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=2048)
BRAIN = [(2.008, 1), (3.027, 0.7), (3.2, 0.4)]


def run(parts, reference=None, **options):
    """`parts` are (ppm, area, Lorentzian Hz, Gaussian Hz)."""
    fid = sum(line(HEADER, *part) for part in parts)
    rng = np.random.default_rng(0)
    sd = acquired_height(line(HEADER, 2, 1, 6)) / 500
    if reference is not None:
        reference = reference + noise(HEADER, sd, rng)
    return finish({None: fid + noise(HEADER, sd, rng)}, None, reference, HEADER, Options(**options))


def broad_brain(width_hz):
    """With a small sharp corner on NAA."""
    return [*((ppm, area, 0, width_hz) for ppm, area in BRAIN), (1.95, 0.02, 5)]


@pytest.mark.parametrize("width_hz", [40, 50])
def test_the_broad_line_is_measured_and_not_its_corner(width_hz):
    done = run(broad_brain(width_hz))
    assert done.peak.linewidth_hz == pytest.approx(width_hz, rel=0.25)
    assert done.quality.verdict == "rejected"


def test_a_corner_that_is_asked_for_has_no_width():
    done = run([*broad_brain(40), (3.9, 0.03, 6)], peak=3.9)
    assert done.peak.linewidth_hz is None
    assert done.quality.verdict == "unknown"
    assert any("linewidth cannot be measured" in warning for warning in said(done))
    assert not any("hardly decays" in warning for warning in said(done))


def test_broad_water_denies_a_lone_narrow_line():
    done = run([(2.008, 1, 6)], line(HEADER, 4.65, 1e4, 25), peak="NAA")
    assert done.quality.verdict == "unknown"
    assert any("water is 25 Hz wide" in warning for warning in said(done))


def test_water_that_only_eddy_currents_widen_denies_nothing():
    time_s = np.arange(HEADER.points) * HEADER.dwell_s
    eddy = np.exp(2j * np.pi * 60 * 0.1 * (1 - np.exp(-time_s / 0.1)))
    rng = np.random.default_rng(0)
    fid, water = (
        line(HEADER, *part) * eddy + noise(HEADER, 0.2, rng) for part in [(2, 1, 5), (4.65, 1e4, 5)]
    )
    done = finish({None: fid}, None, water, HEADER, Options())
    assert done.water.linewidth_hz > 12.8
    assert done.peak.linewidth_hz == pytest.approx(5, rel=0.1)
    assert not any("too low" in warning for warning in said(done))


def test_narrow_singlets_outweigh_broad_water_and_taller_lipid():
    parts = [*((ppm, area, 6) for ppm, area in BRAIN), (2.3, 15, 40), (1.3, 60, 40)]
    done = run(parts, line(HEADER, 4.65, 1e5, 25))
    assert done.peak.linewidth_hz == pytest.approx(6, rel=0.15)
    assert done.quality.verdict == "acceptable"


def test_a_simulated_bad_shim_is_rejected():
    done = average_scan(simulate("press", "head", artefacts=["bad-shim:spread_hz=30"])).finished
    assert done.peak.name == "NAA"
    assert done.peak.linewidth_hz > 30
    assert done.quality.verdict == "rejected"


def test_a_line_just_within_the_limit_keeps_its_width():
    case = CASES["3 T broad, lipid x10"]
    for seed in range(10):
        done = finish({None: case.average(20, seed)}, None, None, case.header, Options())
        assert done.peak.linewidth_hz == pytest.approx(case.width_hz, rel=0.2)
        assert not any("too low" in warning for warning in said(done))
