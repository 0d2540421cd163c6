"""Signs and conjugates that an end result hides."""

import numpy as np
import pytest

from mrsistream.dsp import isolation, voigt
from mrsistream.dsp.band import whole_band
from mrsistream.dsp.coils import strongest_pattern
from mrsistream.dsp.hlsvd import _cross_energy, decompose
from mrsistream.dsp.lines import find_lines
from mrsistream.dsp.peaks import measure_line
from mrsistream.dsp.registration import build_template
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.echo_top import _coherence

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=1024)
TIME_S = np.arange(HEADER.points) * HEADER.dwell_s


def line(ppm, width_hz=5, time_s=TIME_S):
    return np.exp(2j * np.pi * (4.65 - ppm) * HEADER.f0_mhz * time_s - np.pi * width_hz * np.abs(time_s))


def noise(sd, *shape):
    return sd * np.random.default_rng(0).normal(size=(*shape, HEADER.points, 2)) @ [1, 1j]


def test_the_coil_pattern_is_the_first_singular_vector():
    signal = np.outer([1, 0.5j, -0.3 + 0.2j], line(2.01)) + noise(0.1, 3)
    found, expected = (
        strongest_pattern(signal, np.eye(3)),
        np.linalg.svd(signal, full_matrices=False)[0][:, 0],
    )
    assert abs(np.vdot(expected, found)) == pytest.approx(np.linalg.norm(found), rel=1e-9)


def test_singlets_are_in_phase_at_the_echo_top_and_not_at_its_mirror_image():
    fid = sum(line(ppm, time_s=TIME_S - 5 * HEADER.dwell_s) for ppm in (2.01, 3.03, 3.5)) + noise(0.01)
    top, mirrored = _coherence(fid, HEADER, find_lines(fid, HEADER, 0.01 * 32)[:3], np.array([5, -5]))
    assert mirrored < 0.7 and top > 0.98


def test_cross_energies_are_the_inner_products_of_the_components():
    model = decompose(1j * line(4.6, 8) + (0.6 - 0.5j) * line(4.66, 12) + noise(1e-4), HEADER.dwell_s)
    parts = np.array(
        [model.fid(1024, HEADER.dwell_s, one) for one in np.eye(len(model.amplitude), dtype=bool)]
    )
    expected = (parts.conj() @ parts.T).real / np.abs(model.amplitude).max() ** 2
    np.testing.assert_allclose(_cross_energy(model, 1024, HEADER.dwell_s), expected, atol=1e-3)


def test_the_template_turns_with_the_scan():
    fids = (line(2.01, 2) + line(3.03, 20) + noise(0.5, 8)).astype(np.complex64)
    plain, turned = (
        build_template(turn * fids.mean(axis=0), turn * fids, whole_band(HEADER, 1024)).matched
        for turn in (1, np.complex64(1j))
    )
    np.testing.assert_allclose(1j * turned, plain, atol=1e-3 * np.abs(plain).max())


def test_the_drawn_baseline_of_a_line_is_the_same_at_any_phase():
    def drawn(fid):
        return measure_line(fid, HEADER, find_lines(fid, HEADER, 3.2)[0], 3.2).profile.baseline

    fid = line(2.01) + noise(0.1)
    np.testing.assert_allclose(drawn(fid * np.exp(0.9j)), drawn(fid), atol=0.3)


def test_a_shoulder_is_continued_at_its_own_frequency():
    shoulder = voigt.Bank(np.array([1.3]), np.array([0.8]), np.ones(1), (1,), reach=1, first_sd=1)
    fit = voigt.Fit(np.array([2.0, 0, 0.2, 0.8, 0]), [np.array([0.4 + 0j]), np.zeros(1)], np.zeros(1))
    later = np.linspace(1, 2, 20)
    expected = voigt.voigt_fid(fit.voigt, later) + 0.4 * shoulder.fids(later)[0]
    np.testing.assert_allclose(isolation._continued(fit, shoulder, later), expected)
