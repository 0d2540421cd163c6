import numpy as np
import pytest
import pywt

from benchmarks.mrsi.denoise import HEALTHY, LESION, accuracy_db, amplitudes, lesion, noisy
from benchmarks.mrsi.singlets import image_of, mixture, noise
from mrsistream.model.errors import InputError
from mrsistream.mrsi.denoise import denoise
from mrsistream.mrsi.wavelets import shrink_spatial, shrink_spectral

each_method = pytest.mark.parametrize("method", ["wavelet", "nlm"])


def cleaned(fids, method):
    return denoise(image_of(fids), method).image.fids[:, :, :, 0]


def test_spatial_shrinkage_agrees_with_pywavelets():
    values = noise((6, 8, 1, 3), 0)
    expected = 0
    for step in (0, 1):
        low, details = pywt.dwt2(np.roll(values, -step, (0, 1)), "db2", "periodization", (0, 1))
        shrunk = low, tuple(pywt.threshold(one, 0.8) for one in details)
        expected += np.roll(pywt.idwt2(shrunk, "db2", "periodization", (0, 1)), step, (0, 1)) / 2
    np.testing.assert_allclose(shrink_spatial(values, 0.8), expected, atol=1e-12)


@pytest.mark.parametrize("shrink", [shrink_spatial, shrink_spectral])
@pytest.mark.parametrize("shape", [(5, 7, 3, 17), (2, 1, 1, 16), (1, 1, 1, 16)])
def test_shrinkage_is_a_proximal_operator_at_any_size(shrink, shape):
    one, other = noise(shape, 0).real, noise(shape, 1).real
    np.testing.assert_allclose(shrink(one, 0), one, atol=1e-12)
    np.testing.assert_allclose(shrink(np.ones(shape), 5), 1)
    moved = shrink(one, 1) - shrink(other, 1)
    assert np.sum(moved**2) <= np.sum(moved * (one - other)) + 1e-9


@each_method
def test_the_published_accuracy_is_reached_with_little_bias(method):
    truth = mixture(lesion(8), HEALTHY, LESION)
    found = cleaned(noisy(truth, 6, 0), method)
    assert accuracy_db(found, truth) > 10.3
    assert amplitudes(found)[lesion(8) == 1][:, 2].mean() == pytest.approx(LESION[2], rel=0.05)


@each_method
def test_an_odd_volume_is_denoised_alike_at_any_scale_and_phase(method):
    truth = mixture(np.zeros((3, 5, 3)), HEALTHY, LESION)[..., :255]
    fids = noisy(truth, 6, 0)
    found = cleaned(fids, method)
    assert accuracy_db(found, truth) > 10
    assert accuracy_db(cleaned(fids * 1e-9j, method) / 1e-9j, found) > 60


def test_non_local_means_needs_no_phasing():
    fids = noisy(mixture(lesion(5), HEALTHY, LESION), 6, 0)
    phases = np.exp(1j * np.random.default_rng(1).uniform(-3, 3, (5, 5, 1, 1)))
    assert accuracy_db(cleaned(fids * phases, "nlm") / phases, cleaned(fids, "nlm")) > 60


def test_padding_and_empty_voxels_stay_zero_and_do_not_count_as_quiet():
    fids = 3 * noise((4, 4, 1, 512), 0)
    fids[..., 256:] = fids[:3] = 0
    result = denoise(image_of(fids))
    assert result.noise_sd == pytest.approx(3, rel=0.1)
    assert not result.image.fids[:, :, :, 0][fids == 0].any()


def test_an_empty_image_is_refused():
    with pytest.raises(InputError, match="zero"):
        denoise(image_of(np.zeros((2, 2, 1, 512))))
