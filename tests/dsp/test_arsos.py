import numpy as np
import pytest

from mrsistream.dsp.arsos import arsos_average, arsos_outputs
from mrsistream.model.errors import InputError

DOMAINS = pytest.mark.parametrize("domain", ["time", "frequency"])
T = np.arange(1024) / 2000
SIGNAL = 3 * np.exp((2j * 320 - 6) * np.pi * T)


def noise(count, points=1024, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 2 * points), np.float32).view(np.complex64)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def test_pairs_run_from_the_extremes_to_the_median():
    aligned = np.array([[9 + 0j], [1 + 2j], [4 + 50j], [2 + 1j], [3 + 7j]])
    assert arsos_outputs(aligned, "time")[:, 0].tolist() == [5 + 25j, 3 + 4j, 3 + 2j]


@DOMAINS
def test_all_pairs_together_are_the_mean(domain):
    aligned = (SIGNAL + noise(16)).astype(np.complex64)
    outputs = arsos_outputs(aligned, domain)
    assert (outputs.shape, outputs.dtype) == ((8, 1024), np.complex64)
    assert outputs.mean(axis=0) == pytest.approx(aligned.mean(axis=0), abs=1e-5)


@DOMAINS
def test_snr_kept_by_the_median_and_the_central_half(domain):
    aligned = noise(64, 16_384)
    outputs, floor = arsos_outputs(aligned, domain), rms(aligned.mean(axis=0))
    assert floor / rms(outputs[-1]) == pytest.approx(0.81, abs=0.01)
    assert floor / rms(outputs[16:].mean(axis=0)) == pytest.approx(0.92, abs=0.01)


def test_no_output_has_a_spike_at_the_carrier():
    spectra = np.fft.fft(arsos_outputs(noise(33), "time"))
    assert np.all(np.abs(spectra[:, 0]) < 3 * spectra.std(axis=1))


@DOMAINS
@pytest.mark.parametrize(("count", "kept"), [(3, 0.95), (4, 0.98), (8, 0.99), (64, 0.99)])
def test_clean_data_keep_the_snr_of_the_mean(domain, count, kept):
    aligned = SIGNAL + noise(count)
    assert rms(aligned.mean(axis=0) - SIGNAL) / rms(arsos_average(aligned, domain) - SIGNAL) > kept


def artefact(kind, rng):
    turn = np.exp(2j * np.pi * rng.random())
    if kind == "spike":
        return 300 * turn * (np.arange(T.size) == rng.integers(T.size))
    if kind == "ghost":
        return 30 * turn * np.exp(2j * np.pi * 200 * T - ((T - 0.2) / 0.02) ** 2)
    return 100 * turn * np.exp((2j * 410 - 40) * np.pi * T)


@pytest.mark.parametrize("bad", [1, 6, 19])
@pytest.mark.parametrize(
    ("kind", "domain"),
    [("spike", "time"), ("ghost", "time"), ("ghost", "frequency"), ("lipid", "time"), ("lipid", "frequency")],
)
def test_artefacts_are_removed(kind, domain, bad):
    rng = np.random.default_rng(bad)
    aligned = SIGNAL + noise(64)
    for row in aligned[:bad]:
        row += artefact(kind, rng)
    good = rms(aligned[bad:].mean(axis=0) - SIGNAL)
    error = rms(arsos_average(aligned, domain) - SIGNAL)
    assert error < rms(arsos_outputs(aligned, domain)[-1] - SIGNAL)
    # The median of clean data has 1.25 times the noise of their mean.
    assert error < 1.25 * good


@DOMAINS
def test_the_same_artefact_in_30_percent_is_bounded_whatever_its_size(domain):
    aligned = SIGNAL + noise(64)
    aligned[:19] += 1e4 * artefact("lipid", np.random.default_rng(0))
    # With every outlier on one side, the top 26 of the 45 others remain. Their mean is 0.68 SD, +- 0.16.
    assert rms(arsos_average(aligned, domain) - SIGNAL) < np.hypot(0.68, 0.16) * np.sqrt(2)


@DOMAINS
def test_one_two_and_three_transients(domain):
    aligned = SIGNAL + noise(3)
    for count in (1, 2):
        assert arsos_average(aligned[:count], domain) == pytest.approx(aligned[:count].mean(axis=0))
        assert arsos_outputs(aligned[:count], domain)[0] == pytest.approx(aligned[:count].mean(axis=0))
    aligned[0, 500] += 1e4
    assert rms(arsos_average(aligned, domain) - SIGNAL) < 1.5


@DOMAINS
def test_identical_transients_come_back(domain):
    assert arsos_average(np.tile(SIGNAL, (5, 1)), domain) == pytest.approx(SIGNAL)


def test_refuses_bad_input():
    with pytest.raises(InputError, match="domain"):
        arsos_outputs(noise(4), "spectral")
    for aligned in (noise(0), SIGNAL, noise(4) * np.nan):
        with pytest.raises(InputError, match="aligned"):
            arsos_average(aligned, "time")
