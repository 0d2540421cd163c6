"""The shipped classifier's labels, against the rules in docs/reference/qc.md.

A scan is drawn again with one ingredient turned over. Half the difference is that ingredient as it stands in
the scan, and is measured here with a plain Fourier transform.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mrsistream.assess.classifier import simulated
from mrsistream.assess.classifier.simulated import ARTEFACTS, Parts, spoil
from mrsistream.model.scan import ScanHeader

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 1250, points=1280)
TIME_S = np.arange(HEADER.points) * HEADER.dwell_s
TURN = np.exp(1j)
SEEDS = range(80)


def line(ppm, width_hz=2.5):
    return np.exp((2j * (4.65 - ppm) * HEADER.f0_mhz - width_hz) * np.pi * TIME_S)


def subject():
    solutes = (line(2.01) + 0.3 * line(3.2)) * TURN
    singlet = simulated._tallest_singlet(solutes, HEADER)
    return Parts(HEADER, solutes, singlet, line(4.65), [line(1.3, 20)], line(3.9, 15)[::-1].conj())


class Quiet(np.random.Generator):
    """The same draws, but no noise."""

    def standard_normal(self, size):
        return 0 * super().standard_normal(size)


def quiet(parts, seed):
    return spoil(parts, Quiet(np.random.PCG64(seed)))[0]


def ingredient(parts, seed, **turned_over):
    return (quiet(parts, seed) - quiet(replace(parts, **turned_over), seed)) / 2


def spectrum(fid, low_ppm=0.5, high_ppm=4.1):
    """The shifts and the values between two shifts."""
    ppm = 4.65 - np.fft.fftfreq(8192, HEADER.dwell_s) / HEADER.f0_mhz
    inside = (low_ppm < ppm) & (ppm < high_ppm)
    return ppm[inside], (np.fft.fft(fid, 8192) - fid[0] / 2)[inside]


def greatest(fid, *band):
    return np.abs(spectrum(fid, *band)[1]).max()


def measure(parts, seed):
    fid, _, truth = spoil(parts, np.random.default_rng(seed))
    solutes = ingredient(parts, seed, solutes=-parts.solutes)
    lipid = ingredient(parts, seed, lipids=[-parts.lipids[0]])
    water = ingredient(parts, seed, water=-parts.water)
    noise = fid - quiet(parts, seed)
    echo = fid - noise - solutes - lipid - water
    early = round(0.512 / HEADER.dwell_s)
    ppm, singlet = spectrum(solutes[:early] / TURN, 1.3, 2.7)
    height = singlet.real.max()
    return SimpleNamespace(
        truth=truth,
        width_ppm=np.ptp(ppm[singlet.real > height / 2]),
        snr=height / (noise.real.std() * np.sqrt(early)),
        lipid=greatest(lipid) / height,
        ghost=greatest(echo) / height,
        ghost_elsewhere=greatest(echo, 4.6, 99) / height,
    )


@pytest.fixture(scope="module")
def scans():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulated, "_HUMPS", ())  # so that what is left over is the echo
        return [measure(subject(), seed) for seed in SEEDS]


@pytest.mark.parametrize("name", ["width_ppm", "snr", "lipid", "ghost"])
def test_the_truth_is_what_the_scan_holds(scans, name):
    found, told = np.transpose([(getattr(scan, name), getattr(scan.truth, name)) for scan in scans])
    assert found[told == 0] == pytest.approx(0, abs=1e-6)
    # The truth leaves out the gain errors along the spectrum, whose SD is 8%.
    errors = np.log(found[told > 0] / told[told > 0])
    assert abs(errors.mean()) < 0.05
    assert np.abs(errors).max() < 4 * 0.08


def test_the_labels_follow_the_four_rules(scans):
    labels = []
    for scan in scans:
        over = {
            "broadening": scan.width_ppm / 0.1,
            "noise": 6 / scan.snr,
            "lipid": scan.lipid,
            "ghost": scan.ghost / 0.4,
        }
        labels.append(("acceptable", *ARTEFACTS)[scan.truth.verdict])
        if labels[-1] == "acceptable":
            assert max(over.values()) < 1.2
        else:
            assert over[labels[-1]] > 1 / 1.2
    assert set(labels) == {"acceptable", *over}


def test_echoes_lie_among_the_metabolites(scans):
    assert all(scan.ghost_elsewhere < scan.ghost for scan in scans if scan.truth.ghost)


def test_a_hump_lies_at_its_shift(scans, monkeypatch):
    parts, seed = subject(), next(seed for seed in SEEDS if not scans[seed].truth.ghost)
    monkeypatch.setattr(simulated, "_HUMPS", [(1, (1, 1), (0.8, 0.8), (0.5, 0.5))])
    opposite = replace(parts, solutes=-parts.solutes, lipids=[-parts.lipids[0]], water=-parts.water)
    ppm, hump = spectrum(quiet(parts, seed) + quiet(opposite, seed), -99, 99)
    assert ppm[np.abs(hump).argmax()] == pytest.approx(1, abs=0.2)


def test_broadening_is_a_spread_of_fields_that_leans_either_way():
    """Any such spread starts at 1 and never exceeds it. Its early phase is its mean frequency."""
    cycles = np.linspace(0, 3, 31)
    decays = np.array([simulated._broadening(cycles, np.random.default_rng(seed)) for seed in SEEDS])
    assert decays[:, 0] == pytest.approx(1)
    assert np.abs(decays[:, 1:]).max() < 1
    assert set(np.sign(decays[:, 1].imag)) == {-1, 0, 1}
