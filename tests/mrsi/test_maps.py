import json
from dataclasses import replace
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.mrsi.known_grid import AFFINE_MM, WIDTH_HZ, singlet_grid
from benchmarks.mrsi.profile import boxed
from mrsistream.cli.main import app
from mrsistream.io.nifti.maps import write_maps
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError
from mrsistream.mrsi.fitting.grid import GridFit
from mrsistream.mrsi.maps import assemble
from mrsistream.mrsi.measures import Measures
from mrsistream.mrsi.prepare import Prepared
from mrsistream.mrsi.profile import corrected
from mrsistream.report import maps_report


def run(tmp_path, image, *flags):
    write_nifti(tmp_path / "<b>.nii", image.as_scan())
    arguments = ["mrsi", "maps", tmp_path / "<b>.nii", "-o", tmp_path / "new/maps", "--json", *flags]
    summary = json.loads(CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout)
    return summary, {name: nibabel.load(path).get_fdata() for name, path in summary["maps"].items()}


def test_a_bare_grid_gives_the_true_maps_and_masks_its_broad_voxel(tmp_path, monkeypatch):
    drawn, draw = {}, maps_report.map_figure

    def first_only(panels, *rest):
        if not drawn:  # drawing is slow
            drawn.update(values=panels[0].values, figure=draw(panels[:1], *rest))
        return drawn["figure"]

    monkeypatch.setattr(maps_report, "map_figure", first_only)
    x, y, z = np.indices((4, 3, 2))
    inside = x > 0
    naa = inside * (1 + 0.5 * ((x == 3) & (y == 0) & (z == 1)))
    amounts = {"NAA": naa, "Cr": inside, "Cho": inside}
    image = singlet_grid(x.shape, amounts=amounts, b0_hz=3.0 * y - 12, snr=60)
    image.fids[2, 1, 0] *= np.exp(-np.pi * 12 * 5e-4 * np.arange(1024))
    summary, maps = run(tmp_path, image)

    good = (x > 1) & ~((x == 2) & (y == 1) & (z == 0))  # the box has a face between 0 and 1
    assert np.array_equal(maps["signal"], inside) and np.array_equal(maps["good"], good)
    assert np.array_equal(np.isfinite(drawn["values"]), good)
    assert drawn["figure"].axes[0].get_xlabel() == "x, to anterior"
    assert drawn["figure"].axes[0].get_ylabel() == "y, to left"
    assert maps["tNAA_over_tCr"][good] == pytest.approx(1.25 * naa[good], rel=0.08)
    assert summary["medians"]["tCho_over_tCr"] == pytest.approx(0.25, rel=0.04)
    assert maps["snr"][good] == pytest.approx(60 * naa[good], rel=0.12)
    assert maps["linewidth"][good] == pytest.approx(WIDTH_HZ, abs=0.5)
    assert maps["b0"][good] == pytest.approx(3.0 * y[good] - 12, abs=0.5)
    assert (maps["tNAA_crlb"][good] > 0).all() and not maps["tNAA"][~inside].any()
    assert {"Glx", "quality"} <= set(maps)
    assert np.allclose(nibabel.load(summary["maps"]["tNAA"]).affine, AFFINE_MM)
    assert "&lt;b&gt;.nii" in (tmp_path / "new/maps/report.html").read_text(encoding="utf-8")


def test_a_phantoms_profile_flattens_a_uniform_subject(tmp_path, monkeypatch):
    monkeypatch.setattr(maps_report, "maps_report_html", lambda *_: "")
    write_nifti(tmp_path / "phantom.nii", boxed(5, 200, 2, Cho=2).as_scan())
    _, maps = run(tmp_path, boxed(5, 100, 1), "--profile", tmp_path / "phantom.nii", "--te", 30)
    for name in ("tNAA", "tCr", "tCho"):
        kept = maps[name] > 0
        after, before = maps[name][kept], (maps[name] * maps[f"{name}_profile"])[kept]
        assert kept.sum() >= 9
        assert after.std() / after.mean() < 0.05 < 0.1 < before.std() / before.mean()
    assert np.median(maps["tCho_over_tCr"][maps["good"] > 0]) == pytest.approx(0.25, rel=0.05)


def test_another_molecule_takes_the_profile_at_its_own_shift():
    curves = SimpleNamespace(ppm=np.array([2.008 - 1.019 / 2]), components=np.ones((1, 1)))
    mean, ones = SimpleNamespace(curves=curves, weights=lambda _: np.ones(1)), np.ones((1, 1, 1))
    fit = GridFit({"Ala": 5 * ones, "tNAA": 6 * ones}, {"Ala": ones, "tNAA": 0.3 * ones}, ones, mean, ())
    after = corrected(fit, {"tNAA": (0.6 * ones, 0.04 * ones), "tCr": (0.8 * ones, 0 * ones)})
    assert after.amplitudes["Ala"].item() == pytest.approx(5 / 0.5)
    assert after.crlb["tNAA"].item() == pytest.approx(10 * np.hypot(0.3 / 6, 0.04 / 0.6))


def test_low_quality_masks_a_voxel_unless_the_classifier_knows_nothing_like_it():
    ones, quality = np.ones((3, 1, 1)), np.reshape([0.9, 0.2, 0.2], (3, 1, 1))
    prepared = Prepared(singlet_grid((3, 1, 1)), ones, ones > 0, ones)
    familiar = np.reshape([True, True, False], (3, 1, 1))
    maps = assemble(prepared, Measures(20 * ones, ones), GridFit({}, {}, ones, None, ()), quality, familiar)
    assert maps.good.ravel().tolist() == [True, False, True]


def test_bad_input_leaves_no_folder(tmp_path):
    image = singlet_grid((2, 2, 1), amounts={"NAA": 0, "Cr": 0, "Cho": 0}, water=1000)
    with pytest.raises(InputError, match=r"no voxel holds.*--ref"):
        run(tmp_path, image)
    write_nifti(tmp_path / "phantom.nii", singlet_grid((3, 2, 1)).as_scan())
    with pytest.raises(InputError, match=r"phantom.nii: grid"):
        run(tmp_path, image, "--profile", tmp_path / "phantom.nii")
    assert not (tmp_path / "new").exists()


def test_maps_are_written_all_or_none_and_stay_in_their_folder(tmp_path):
    header, ones = singlet_grid((2, 2, 1)).header, np.ones((2, 2, 1))
    (tmp_path / "b.nii.gz").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_maps(tmp_path, {"a": ones, "b": ones}, header)
    assert [path.name for path in tmp_path.iterdir()] == ["b.nii.gz"]
    paths = write_maps(tmp_path, {"../a": ones, "Glc": ones, "glc": ones}, header)
    assert [path.name for path in paths] == ["___a.nii.gz", "Glc.nii.gz", "glc_.nii.gz"]


@pytest.mark.parametrize(
    ("shape", "change", "cause"),
    [
        ((3, 2, 1), {}, "has 3 x 2 x 1 voxels"),
        ((2, 2, 1), {"k_space": True}, "k-space"),
        ((2, 2, 1), {"affine_mm": (np.array(AFFINE_MM) * [-1, 1, 1, 1]).tolist()}, "orientation"),
    ],
)
def test_a_reference_of_other_voxels_is_refused(tmp_path, shape, change, cause):
    water = singlet_grid(shape).as_scan()
    write_nifti(tmp_path / "water.nii", replace(water, header=water.header.model_copy(update=change)))
    with pytest.raises(InputError, match=f"water.nii: .*{cause}"):
        run(tmp_path, singlet_grid((2, 2, 1)), "--ref", tmp_path / "water.nii")
