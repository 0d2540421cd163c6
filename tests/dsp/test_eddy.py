import numpy as np
import pytest

from mrsistream.dsp.eddy import klose, quality
from mrsistream.io.read import read_scan
from mrsistream.model.axes import to_spectrum
from mrsistream.model.errors import InputError

DWELL_S = 1 / 2000
T = np.arange(2048) * DWELL_S
EDDY = np.exp(1j * (0.7 + 1.2 * np.exp(-T / 0.01) + 0.4 * np.sin(2 * np.pi * 60 * T) * np.exp(-T / 0.05)))
BOTH = pytest.mark.parametrize("correct", [klose, quality])


def line(frequency_hz, width_hz, amplitude=1.0):
    return amplitude * np.exp((2j * frequency_hz - width_hz) * np.pi * T)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(2 * T.size).view(complex)


def peak_hz(fid, dwell_s=DWELL_S):
    return np.fft.fftfreq(2**17, dwell_s)[np.abs(np.fft.fft(fid, 2**17)).argmax()]


@BOTH
@pytest.mark.parametrize("water_hz", [0, 17.3, -600])
def test_undoes_a_known_distortion_and_leaves_the_peak_in_place(correct, water_hz):
    clean = line(320, 4)
    corrected = correct(clean * EDDY, line(water_hz, 5, 1000) * EDDY + 0.1 * noise(), DWELL_S)
    shift_hz = peak_hz(corrected) - 320
    # Lines stay as far from their true place as the distortion had moved the water's peak.
    assert shift_hz == pytest.approx(peak_hz(line(0, 5) * EDDY), abs=0.1)
    assert np.abs(corrected - line(320 + shift_hz, 4)).max() < 0.02


@BOTH
def test_a_perfect_water_changes_nothing(correct):
    fid = line(320, 0.8)
    assert correct(fid, line(12.34, 0.8), DWELL_S) == pytest.approx(fid, abs=2e-3)


@BOTH
@pytest.mark.parametrize("seed", range(4))
def test_a_line_that_outlasts_the_water_keeps_its_phase(correct, seed):
    fid = line(320, 1)
    factor = correct(fid, line(5, 20, 300) + noise(seed), DWELL_S) / fid
    assert np.abs(np.angle(factor)).max() < 0.4
    assert np.mean(np.abs(factor) ** 2) <= 1.001
    assert abs(np.sum(factor * np.abs(fid))) > 0.9 * np.sum(np.abs(fid))


@BOTH
def test_a_null_in_the_water_is_bridged(correct):
    shape = np.sinc(T / 0.08)  # what a linear gradient across the voxel gives
    water = line(5, 4, 1000) * shape + noise()
    factor = correct(np.ones(T.size, complex), water, DWELL_S)
    assert np.mean(np.abs(factor) ** 2) <= 1.001
    clear = np.abs(line(0, 4) * shape) > 0.02
    assert np.abs(np.angle(factor * shape))[clear].max() < 0.25


def test_quality_turns_a_split_line_into_a_lorentzian_of_equal_area():
    shape = (0.8 + 0.2 * np.exp(2j * np.pi * 12 * T)) * EDDY
    envelope = np.abs(quality(line(320, 5) * shape, line(0, 5, 1000) * shape, DWELL_S))[:600]
    slope, intercept = np.polyfit(T[:600], np.log(envelope), 1)
    assert envelope == pytest.approx(np.exp(slope * T[:600]), abs=1e-3)
    assert intercept == pytest.approx(0, abs=1e-3)
    assert -slope / np.pi < 6


@BOTH
@pytest.mark.parametrize("water_points", [512, 2048, 4096])
def test_stacks_and_a_water_of_another_length(correct, water_points):
    water = np.pad(line(3, 8) * EDDY, (0, 2048))[:water_points].astype(np.complex64)
    stack = (np.stack([line(320, 8), line(-90, 8)]) * EDDY).astype(np.complex64)
    corrected = correct(stack, water, DWELL_S)
    assert corrected.dtype == np.complex64
    for row, fid in zip(corrected, stack, strict=True):
        assert np.array_equal(row, correct(fid, water, DWELL_S))
        assert np.abs(row - line(peak_hz(row), 8)).max() < 0.01


@BOTH
def test_a_reference_without_water_changes_nothing(correct):
    for water in (np.zeros(2048, complex), noise()):
        assert np.array_equal(correct(line(320, 4), water, DWELL_S), line(320, 4))
    with pytest.raises(InputError, match="water"):
        correct(line(320, 4), noise() * np.nan, DWELL_S)


@pytest.mark.parametrize(
    "name", ["philips_3t_press/sub-01_PRESS_35_ref.sdat", "siemens_7t_steam_multicoil/wref_raw.nii.gz"]
)
def test_real_water_becomes_symmetric_and_absorptive(data, name):
    scan = read_scan(data / name)
    water, dwell_s = scan.transients[0].samples[0], scan.header.dwell_s
    corrected = klose(water, water, dwell_s)
    assert peak_hz(corrected, dwell_s) == pytest.approx(
        peak_hz(water, dwell_s), abs=0.003 * scan.header.f0_mhz
    )
    centred = corrected * np.exp(-2j * np.pi * peak_hz(corrected, dwell_s) * dwell_s * np.arange(water.size))
    spectrum = to_spectrum(centred)
    assert spectrum.real.max() == pytest.approx(np.abs(spectrum).max(), rel=1e-3)
    assert np.abs(spectrum.real[1:] - spectrum.real[:0:-1]).max() < 0.02 * spectrum.real.max()
