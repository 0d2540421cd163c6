import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mrsistream.dsp.hlsvd import decompose, remove_band
from mrsistream.io.read import read_scan
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader

BAND = (4.2, 5.1)
NOISE_SD = 0.02


def make_header(points=1024, bandwidth_hz=2000):
    return ScanHeader(f0_mhz=123.2, dwell_s=1 / bandwidth_hz, points=points)


def line(header, ppm, amplitude, width_hz):
    t = np.arange(header.points) * header.dwell_s
    return amplitude * np.exp((2j * (4.65 - ppm) * header.f0_mhz - width_hz) * np.pi * t)


def metabolites(header, width_hz=6, seed=0):
    noise = np.random.default_rng(seed).normal(0, NOISE_SD, 2 * header.points).view(complex)
    return noise + sum(
        line(header, ppm, size, width_hz) for ppm, size in ((2.01, 1), (3.03, 0.8), (3.92, 0.5))
    )


def error_in_noise_sd(cleaned, truth, header):
    """The largest error of the spectrum among the metabolites."""
    ppm = ppm_axis(header)
    error = np.abs(to_spectrum(cleaned - truth))[(ppm > 0.5) & (ppm < 4.0)]
    return error.max() / (NOISE_SD * np.sqrt(header.points))


def test_recovers_the_parameters_of_noise_free_lines():
    header = make_header()
    fid = line(header, 5.65, 2j, 3) + line(header, 4.65, 100, 0) + line(header, 2.65, -1, 40)
    model = decompose(fid, header.dwell_s)
    order = np.argsort(model.frequency_hz)
    assert model.frequency_hz[order] == pytest.approx([-123.2, 0, 246.4], abs=0.01)
    assert model.linewidth_hz[order] == pytest.approx([3, 0, 40], abs=0.01)
    assert model.amplitude[order] == pytest.approx([2j, 100, -1], abs=1e-3)
    assert model.fid(header.points, header.dwell_s) == pytest.approx(fid, abs=1e-3)
    assert decompose(fid, header.dwell_s, components=1).amplitude.size == 1


@pytest.mark.parametrize(
    ("points", "bandwidth_hz", "water", "water_hz", "width_hz"),
    [
        pytest.param(1024, 2000, 1, 8, 6, id="weak water"),
        pytest.param(1024, 2000, 10_000, 8, 6, id="unsuppressed"),
        pytest.param(4096, 12_000, 1000, 12, 10, id="12 kHz"),
        pytest.param(1024, 2000, 1000, 0.8, 0.8, id="phantom"),
        pytest.param(1024, 2000, 100, -1, 6, id="growing"),
        pytest.param(1021, 2000, 100, 8, 6, id="prime length"),
        pytest.param(65_536, 12_000, 1000, 8, 6, id="longest"),
    ],
)
def test_removes_water_and_keeps_metabolites(points, bandwidth_hz, water, water_hz, width_hz):
    header = make_header(points, bandwidth_hz)
    dry = metabolites(header, width_hz)
    wet = dry + line(header, 4.67, water, water_hz) + line(header, 4.58, 0.3j * water, 2 * water_hz)
    cleaned = remove_band(wet.astype(np.complex64), header, *BAND)
    assert cleaned.dtype == np.complex64
    assert error_in_noise_sd(cleaned, dry, header) < 1
    assert np.std(cleaned - dry) < NOISE_SD / 2


@pytest.mark.parametrize("seed", range(8))
def test_water_that_is_not_lorentzian(seed):
    header = make_header()
    t = np.arange(header.points) * header.dwell_s
    dry = metabolites(header, seed=seed)
    water = line(header, 4.7, 300, 4) * np.exp(1j * np.exp(-t / 0.05) - (t * (6 + seed)) ** 2)
    assert error_in_noise_sd(remove_band(dry + water, header, *BAND), dry, header) < 3


@pytest.mark.parametrize(("inside_ppm", "outside_ppm"), [(4.3, 3.5), (5.0, 5.9)])
def test_does_not_split_a_cancelling_pair(inside_ppm, outside_ppm):
    header = make_header()
    hump = line(header, inside_ppm, 20, 400) + line(header, outside_ppm, -20, 330)
    dry = metabolites(header) + hump
    cleaned = remove_band(dry + line(header, 4.65, 100, 8), header, *BAND)
    assert error_in_noise_sd(cleaned, dry, header) < 1


def test_leaves_a_fid_without_water_alone():
    header = make_header()
    for seed in range(40):
        dry = metabolites(header, seed=seed)
        assert error_in_noise_sd(remove_band(dry, header, *BAND), dry, header) < 1


def test_zero_padding_changes_nothing_and_stays_zero():
    header = make_header()
    wet = metabolites(header) + line(header, 4.65, 100, 1)
    padded = remove_band(np.pad(wet, (0, 3072)), make_header(4096), *BAND)
    assert np.array_equal(padded, np.pad(remove_band(wet, header, *BAND), (0, 3072)))


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_scale_does_not_matter(scale):
    header = make_header()
    dry = metabolites(header)
    wet = (scale * (dry + line(header, 4.65, 100, 8))).astype(np.complex64)
    assert error_in_noise_sd(remove_band(wet, header, *BAND).astype(complex) / scale, dry, header) < 1


def test_the_shortest_fid():
    header = make_header(16)
    dry = line(header, 2.01, 1, 5)
    assert remove_band(dry + line(header, 4.65, 50, 5), header, *BAND) == pytest.approx(dry, abs=0.01)


@given(arrays(np.complex64, st.integers(16, 200), elements=st.sampled_from([0, 1, -1j, 2**-20, 1e4])))
def test_flat_empty_and_spiky_fids_give_finite_repeatable_answers(fid):
    header = make_header(fid.size)
    cleaned = remove_band(fid, header, *BAND)
    assert np.linalg.norm(cleaned) <= 10 * np.linalg.norm(fid)
    assert np.array_equal(cleaned, remove_band(fid, header, *BAND))


def test_refuses_bad_input():
    header = make_header(16)
    with pytest.raises(InputError, match="finite"):
        remove_band(np.full(16, np.nan, complex), header, *BAND)
    with pytest.raises(InputError, match="band"):
        remove_band(np.ones(16, complex), header, 5.1, 4.2)
    with pytest.raises(InputError, match="components"):
        decompose(np.ones(16, complex), header.dwell_s, components=0)


@pytest.mark.parametrize(
    "name", ["siemens_3t_rda_ima/SVS_30.rda", "philips_3t_press/sub-01_PRESS_35_act.sdat"]
)
def test_real_water_ends_well_below_naa(data, name):
    scan = read_scan(data / name)
    fid, ppm = scan.transients[0].samples[0], ppm_axis(scan.header)
    before, after = np.abs(to_spectrum(fid)), np.abs(to_spectrum(remove_band(fid, scan.header, *BAND)))
    water, naa = np.abs(ppm - 4.65) < 0.3, np.abs(ppm - 2.0) < 0.15
    assert before[water].max() > 5 * after[naa].max()
    assert after[water].max() < 0.3 * after[naa].max()


def test_no_trough_is_dug_beside_a_real_ghost_echo(data):
    scan = read_scan(data / "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_WS.dcm")
    fid, ppm = scan.transients[0].samples[0], ppm_axis(scan.header)
    spectrum = to_spectrum(remove_band(fid, scan.header, *BAND))
    naa = np.abs(spectrum[np.abs(ppm - 2.0) < 0.1]).max()
    assert (
        abs(spectrum[np.abs(ppm - 4.6) < 0.2].mean()) < 0.3 * naa
    )  # removing its broad filler leaves over half
