import numpy as np
import pytest

from benchmarks.mrsi.separate import NORMAL, TUMOUR, areas, noise_sd_for, r_squared, slanted_wall
from benchmarks.mrsi.singlets import HEADER, LINES, image_of, mixture, noise
from mrsistream.model.errors import InputError
from mrsistream.mrsi.separate import separate
from tests.findings import said

EVERYWHERE = np.ones((8, 8, 1), bool)
each_method = pytest.mark.parametrize("method", ["nmf", "semi-nmf", "convex"])


def at_11_db(truth):
    return image_of(truth + noise_sd_for(truth, HEADER, 11.5) * noise(truth.shape, 100))


@each_method
def test_two_chambers_give_their_ratio_and_fractions(method):
    found = separate(at_11_db(mixture(slanted_wall(), NORMAL, TUMOUR)), EVERYWHERE, method)
    naa, cr = areas(found.sources, found.ppm)
    assert cr[1] / naa[1] / (cr[0] / naa[0]) == pytest.approx(4, rel=0.1)
    assert r_squared(found.fractions[..., 1], slanted_wall()) > 0.95
    assert not said(found)


@pytest.mark.parametrize("method", ["semi-nmf", "convex"])
def test_three_tissues_with_inverted_lactate(method):
    rng = np.random.default_rng(0)
    fractions = np.vstack([np.eye(3).repeat(10, axis=0), rng.dirichlet([1, 1, 1], 34)]).reshape(8, 8, 1, 3)
    truth = fractions @ [[10, 6, 4, 0], [4, 4, 10, 0], [0, 1, 2, -9]] @ LINES
    image = image_of(1e-8 * (truth + 0.3 * noise(truth.shape, 0)))
    found = separate(image, EVERYWHERE, method, 3)
    assert r_squared(found.fractions, fractions) > 0.99
    np.testing.assert_allclose(found.rgb[0, 0, 0], [0, 1, 0], atol=0.05)
    np.testing.assert_array_equal(separate(image, EVERYWHERE, method, 3).sources, found.sources)


@each_method
def test_one_tissue_is_not_passed_off_as_two(method):
    found = separate(at_11_db(mixture(np.zeros((8, 8, 1)), NORMAL, TUMOUR)), EVERYWHERE, method)
    assert found.components == 1
    assert "may be noise" in said(found)[0]


def test_too_few_voxels_are_refused():
    mask = np.arange(64).reshape(8, 8, 1) < 2
    with pytest.raises(InputError, match="3 sources need"):
        separate(image_of(noise((8, 8, 1, 512), 0)), mask, count=3)


def test_a_displaced_rim_is_not_taken_for_a_tissue_and_ringing_is_not_mapped():
    truth = mixture(slanted_wall(), NORMAL, TUMOUR)
    truth[:, 0], truth[:, -1] = 12 * LINES[0], 12 * LINES[1]
    truth = np.pad(truth, ((2, 2), (2, 2), (0, 0), (0, 0)))
    truth[0] = 0.5 * LINES[0]
    found = separate(image_of(truth + 0.1 * noise(truth.shape, 0)), np.ones((12, 12, 1), bool))
    naa, cr = areas(found.sources, found.ppm)
    assert cr[1] / naa[1] / (cr[0] / naa[0]) == pytest.approx(4, rel=0.1)
    assert found.mask.sum() == 64


def test_fat_of_every_phase_is_not_passed_off_as_a_tissue():
    fat = (
        60 * np.exp(2j * np.pi * np.random.default_rng(0).random((8, 8, 1, 1))) * LINES[3] * np.abs(LINES[3])
    )
    image = at_11_db(mixture(slanted_wall(), NORMAL, TUMOUR))
    image.fids[:, :, :, 0] += fat
    assert "unexplained" in said(separate(image, EVERYWHERE))[0]
