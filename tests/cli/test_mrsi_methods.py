import json

import nibabel
import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.mrsi.denoise import accuracy_db
from benchmarks.mrsi.separate import NORMAL, TUMOUR, noise_sd_for, r_squared, slanted_wall
from benchmarks.mrsi.singlets import HEADER, TIME_S, image_of, mixture, noise
from mrsistream import open_scan
from mrsistream.cli.main import app
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError

TRUTH = mixture(slanted_wall(), NORMAL, TUMOUR) * np.exp(1j)


@pytest.fixture
def grid(tmp_path):
    fids = TRUTH + noise_sd_for(TRUTH, HEADER, 11.5) * noise(TRUTH.shape, 0)
    return write_nifti(tmp_path / "grid.nii", image_of(fids).as_scan())[0]


def run(*words):
    result = CliRunner().invoke(app, ["mrsi", *map(str, words), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def test_denoise_writes_nifti_mrs_with_its_step_and_a_caution(grid, tmp_path):
    summary = run("denoise", grid, "-o", tmp_path / "out.nii.gz", "--method", "nlm")
    before, after = nibabel.load(grid), nibabel.load(tmp_path / "out.nii.gz")
    accuracy = [accuracy_db(np.asarray(one.dataobj), TRUTH) for one in (before, after)]
    assert accuracy[1] > accuracy[0] + 6
    np.testing.assert_allclose(after.affine, before.affine)
    steps = json.loads(after.header.extensions[0].get_content())["ProcessingApplied"]
    assert [step["Method"] for step in steps] == ["Denoising"]
    assert "Cramér-Rao" in summary["warnings"][0]


def test_denoise_keeps_its_input(grid):
    with pytest.raises(InputError, match="overwrite"):
        run("denoise", grid, "-o", grid)


def test_separate_writes_maps_spectra_and_a_picture(grid, tmp_path):
    folder = tmp_path / "tissues"
    summary = run("separate", grid, "-o", folder)
    assert sorted(summary["outputs"]) == sorted(map(str, folder.iterdir()))
    tumour = nibabel.load(folder / "abundance_2.nii.gz").get_fdata()
    assert r_squared(tumour, slanted_wall()) > 0.95
    np.testing.assert_allclose(
        np.asarray(nibabel.load(folder / "rgb.nii.gz").dataobj)["R"], 255 * tumour, atol=1
    )
    ppm, *sources = np.loadtxt(folder / "sources.csv", delimiter=",", skiprows=1).T
    assert ppm[np.argmax(sources, axis=1)] == pytest.approx([2.01, 3.03], abs=0.03)


def test_a_reference_that_has_served_is_not_passed_on_to_serve_again(tmp_path):
    eddy = np.exp(1j * np.exp(-TIME_S / 0.05))
    fids = TRUTH[:2, :2] + 0.1 * noise(TRUTH[:2, :2].shape, 0)
    water = np.broadcast_to(1e4 * np.exp(-15 * TIME_S), fids.shape)
    write_nifti(
        tmp_path / "a.nii", image_of(fids * eddy).as_scan().with_reference(image_of(water * eddy).as_scan())
    )
    for flags, kept in (([], True), (["--prepare"], False)):
        summary = run("denoise", tmp_path / "a.nii", "-o", tmp_path / f"{kept}.nii", *flags)
        assert ("Eddy current correction" in summary["steps"]) != kept
        assert bool(open_scan(summary["outputs"][0]).of_kind("reference")) == kept
