import numpy as np
import pytest

from benchmarks.mrsi.known_grid import LINES, WIDTH_HZ
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.phasing import match_with_mean, phase_errors_rad

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=1024)
SHIFTS_PPM, SIZES = np.transpose(list(LINES.values()))
SINGLETS = np.exp(np.outer(2j * (4.65 - SHIFTS_PPM) * 123.2 - WIDTH_HZ, np.pi * np.arange(1024) * 1e-3))
VOXELS = 24
PHASES = np.exp(2j * np.pi * np.random.default_rng(1).random(VOXELS))


def voxels(snr, sizes=SIZES):
    """Phased FIDs, and the SD of their noise. `snr` is that of the usual NAA."""
    sd = SIZES[0] * np.abs(SINGLETS[0]).sum() / snr / np.sqrt(1024)
    noise = np.random.default_rng(0).normal(0, sd, (VOXELS, 2048)).view(complex)
    return sizes @ SINGLETS + noise, np.full(VOXELS, sd)


def test_a_voxels_phase_turns_its_own_projection_and_no_other():
    fids, sd = voxels(snr=3)
    (plain_hz, plain), (turned_hz, turned) = (
        match_with_mean(fids * turn, HEADER, sd) for turn in (1, PHASES[:, None])
    )
    assert turned_hz == pytest.approx(plain_hz, abs=1e-3)
    common = turned / plain / PHASES
    assert common / common[0] == pytest.approx(1, abs=1e-3)


def test_faint_voxels_make_nearly_as_good_a_filter_as_clean_ones():
    def kept(snr):
        fids, sd = voxels(snr)
        return abs(np.mean(match_with_mean(fids, HEADER, sd)[1] * sd))

    assert kept(snr=3) == pytest.approx(kept(snr=3000), rel=0.1)


@pytest.mark.parametrize("error_rad", [-0.7, 0.7])
def test_only_a_voxel_with_other_shares_is_phased_anew(error_rad):
    sizes = np.tile(SIZES, (VOXELS, 1)).astype(complex)
    sizes[0] = np.array([0, 0, 5]) * np.exp(1j * error_rad)
    fids, sd = voxels(30, sizes)
    first, *others = phase_errors_rad(fids, HEADER, sd)
    assert first == pytest.approx(error_rad, abs=0.1)
    assert not any(others)
