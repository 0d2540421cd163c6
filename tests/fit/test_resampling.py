from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fit_errors import TIME_S, noisy, scan, setting
from mrsistream.averaging.averager import average_scan
from mrsistream.fit.resampling import experimental_errors, measure_scatter, output_noise, scatter_of
from mrsistream.spectrum.options import Options


@pytest.fixture(scope="module")
def fitted():
    model, fid, _ = setting()
    return model, fid, model.fit(fid + noisy(1, np.random.default_rng(0))[0])


@pytest.fixture(scope="module")
def processed():
    result = average_scan(scan(16, 0, 0, 30))
    return setting()[0], setting()[0].fit(result.fid), result


def test_the_noise_of_the_outputs_for_three_transients():
    # The median of three has variance 1 - sqrt(3) / pi. The extremes' mean lies half as far from the mean.
    median = 1 - np.sqrt(3) / np.pi - 1 / 3
    variances, freedom = output_noise(3)
    assert variances == pytest.approx([median / 4, median], rel=0.04)
    assert freedom == pytest.approx(1)


@pytest.mark.parametrize("count", [8, 21])
def test_both_errors_cover_two_thirds(fitted, count):
    model, fid, fit = fitted
    rng, weights = (
        np.random.default_rng(count),
        [fit.weights(n) for n in ("tNAA", "tCr", "tCho", "mIns", "Glx")],
    )
    scans = [fid + noisy(count, rng) for _ in range(100)]
    misses = model.responses(np.mean(scans, axis=1) - fid, fit) @ np.transpose(weights)
    errors = [list(map(scatter_of(model, fit, fids).errors, weights)) for fids in scans]
    assert (np.abs(misses)[..., None] <= errors).mean(axis=(0, 1)) == pytest.approx([0.683, 0.683], abs=0.06)


def test_an_unsteady_signal_widens_both_but_not_its_ratios(fitted):
    model, fid, fit = fitted
    rng = np.random.default_rng(1)
    noise, sizes = 0.3 * noisy(32, rng), 1.2 - 0.6 * rng.random((32, 1)) ** 2
    still, moving = (scatter_of(model, fit, signal + noise) for signal in (fid, fid * sizes))
    weights = fit.weights("tNAA")
    assert np.all(np.divide(moving.errors(weights), still.errors(weights)) > 1.5)
    assert moving.errors(weights)[0] == pytest.approx(10 * 1.15 * sizes.std(ddof=1) / np.sqrt(32), rel=0.12)
    assert moving.ratio_errors(fit, "tNAA")[0] < 1.2 * still.ratio_errors(fit, "tNAA")[0]


def with_transients(result, aligned, **finished):
    averages = {None: replace(result.averages[None], aligned=aligned)}
    return replace(result, averages=averages, finished=replace(result.finished, **finished))


@pytest.mark.parametrize("early", [0, 5])
def test_transients_get_the_corrections_of_their_average(processed, early):
    """Sizes known beforehand come back only if the phase, the eddy currents and the start are right."""
    model, fit, result = processed
    sizes, screened = np.linspace(0.8, 1.2, 8), result.averages[None].screened
    padded = lambda values: np.r_[np.ones(early), values[: values.size - early]]  # noqa: E731
    changed = with_transients(
        result,
        sizes[:, None] * padded(screened),
        correction=padded(result.finished.correction),
        points_before_echo=early,
    )
    singles = measure_scatter(model, fit, changed).singles @ fit.weights("tNAA")
    assert singles / fit.amplitude("tNAA") == pytest.approx(sizes - 1, abs=0.01)


@pytest.mark.parametrize("offset_hz", [0, 25])
def test_unstable_water_adds_nothing(processed, offset_hz):
    model, fit, result = processed
    aligned = result.averages[None].aligned
    water = (
        100 * abs(aligned[0, 0]) * np.exp(np.pi * (2j * offset_hz - 7) * TIME_S) / result.finished.correction
    )
    wet = with_transients(result, aligned + np.linspace(0, 2, len(aligned))[:, None] * water)
    errors = [experimental_errors(model, fit, one)["mIns"][0] for one in (wet, result)]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)


def test_no_errors_from_few_transients_or_after_quality(processed):
    model, fit, result = processed
    assert set(experimental_errors(model, fit, result)) == set(fit.reported)
    assert experimental_errors(model, fit, with_transients(result, result.averages[None].aligned[:7])) is None
    assert experimental_errors(model, fit, average_scan(scan(8, 0, 0, 30), Options(eddy="quality"))) is None
