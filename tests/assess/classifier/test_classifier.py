import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import skops.io
from typer.testing import CliRunner

from benchmarks.qc_real import FILES, processed, spoilt
from mrsistream.assess.classifier import training
from mrsistream.assess.classifier.features import NAMES, _statistics, features_of
from mrsistream.assess.classifier.label_table import labels_of, read_table, with_verdict
from mrsistream.assess.classifier.model_file import SHIPPED, load_model, save_model, shipped_model
from mrsistream.assess.classifier.ratios import INPUT_NAMES
from mrsistream.assess.classifier.score import score_fids
from mrsistream.assess.classifier.simulated import Truth, _width_and_height
from mrsistream.assess.classifier.spectra import spectra_of
from mrsistream.cli.main import app
from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.text import read_text
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient
from tests.findings import said

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 1200, points=512)
BRAIN = ((2.01, 1), (3.03, 0.7), (3.21, 0.55), (3.92, 0.45), (2.35, 0.2), (3.55, 0.25), (4.65, 20))


def lines(shifts=BRAIN, width_hz=5.0, noise=0.1, header=HEADER, seed=0):
    time_s = np.arange(header.points) * header.dwell_s
    fid = sum(size * np.exp(2j * np.pi * (4.65 - ppm) * header.f0_mhz * time_s) for ppm, size in shifts)
    white = np.random.default_rng(seed).standard_normal(2 * header.points).view(complex)
    return fid * np.exp(-np.pi * width_hz * time_s) + noise * white * np.sqrt(1 / 1200 / header.dwell_s)


@pytest.fixture(autouse=True)
def _few_trees(monkeypatch):
    grow = training.grow
    monkeypatch.setattr(training, "grow", lambda data, trees, seed: grow(data, min(trees, 25), seed))


def run(*arguments, **options):
    result = CliRunner().invoke(
        app, ["qc", *map(str, arguments), "--json"], catch_exceptions=False, **options
    )
    return json.loads(result.stdout)


def write_grid(path, fids, coils=(1,)):
    header = HEADER.model_copy(update={"grid": (len(fids) // 2, 2, 1), "coils": len(coils)})
    cells = np.ndindex(header.grid)
    transients = [Transient(np.outer(coils, fid), cell=cell) for fid, cell in zip(fids, cells, strict=True)]
    write_nifti(path, Scan(header, tuple(transients)))


@pytest.mark.parametrize(("bandwidth_hz", "points"), [(1200, 512), (2000, 2048), (4000, 8192)])
def test_features_of_one_line_match_closed_forms_at_any_sampling(bandwidth_hz, points):
    header = ScanHeader(f0_mhz=127.7, dwell_s=1 / bandwidth_hz, points=points)
    fids = np.stack([lines(((2.0, 1), (4.65, 50)), 6, 0.02, header, seed) for seed in range(12)])
    found = dict(zip(NAMES, features_of(fids, header).mean(axis=0), strict=True))
    assert len(found) == 47
    tapered_s = 0.512 * (3 / 4 + 3 / 32)
    assert found["peak SNR 1.6-2.2 ppm"] == pytest.approx(
        1 / (6 * np.pi) / (0.02 * np.sqrt(tapered_s / 1200)), rel=0.1
    )
    assert found["spectrum position of maximum"] == pytest.approx(2.0, abs=0.01)
    assert found["mean SNR 50-75 ms"] / found["mean SNR 25-50 ms"] == pytest.approx(
        np.exp(-6 * np.pi * 0.025), rel=0.02
    )
    fall = np.exp(-6e-3 * np.pi * 51) - np.exp(-6e-3 * np.pi * 73)
    assert found["relative change 50-75 ms"] == pytest.approx(fall, rel=0.15)
    assert found["peak SNR 4.1-5.5 ppm"] < 0.05 * found["peak SNR 1.6-2.2 ppm"]


def test_moments_match_scipy():
    values = np.random.default_rng(0).gamma(2, size=(3, 100))
    *_, skewness, kurtosis = _statistics(values, np.arange(100.0))
    assert skewness == pytest.approx(scipy.stats.skew(values, axis=1))
    assert kurtosis == pytest.approx(scipy.stats.kurtosis(values, axis=1, fisher=False))


def test_scale_phase_and_padding_do_not_matter():
    fid = lines()
    chances = score_fids(np.stack([fid, fid * 1e-20j, fid * 1e20]), HEADER).probability
    padded = score_fids(np.pad(fid, (0, 512)), HEADER.model_copy(update={"points": 1024})).probability
    assert chances[0] > 0.5
    assert (*chances, *padded) == pytest.approx([chances[0]] * 4, abs=0.02)


def test_what_cannot_be_judged_has_no_score():
    scores = score_fids(
        np.stack([lines(), lines() * 0, lines() * np.nan, lines([(4.65, 1e4), (2, 1)])]), HEADER
    )
    assert [chance is None for chance in scores.probability] == [False, True, True, True]
    assert "water is not suppressed" in said(scores)[2]
    phosphorus = score_fids(lines(), ScanHeader(f0_mhz=51.7, dwell_s=1e-3, points=512, nucleus="31P"))
    assert phosphorus.probability == (None,) and "31P" in said(phosphorus)[0]


def test_unfamiliar_spectra_and_fields_are_flagged():
    scores = score_fids(np.stack([lines(), lines([(0.2, 30)], 1.0)]), HEADER)
    assert scores.unfamiliar == (False, True) and "1 of 2" in said(scores)[0]
    high = ScanHeader(f0_mhz=600, dwell_s=1 / 6000, points=2048)
    assert "trained at 64 to 298 MHz" in said(score_fids(lines(width_hz=20, header=high), high))[0]


@pytest.mark.parametrize("name", [FILES[index] for index in (0, 1, 2, 6, 7, 8)])
def test_real_spectra_are_accepted_until_spoilt(data, name):
    result = processed(data / name)
    copies = spoilt(result.fid, result.header)
    scores = score_fids(np.stack([result.fid, *copies.values()]), result.header)
    assert scores.probability[0] > 0.5 > max(scores.probability[1:])
    assert scores.artefact == (None, *copies) and not scores.unfamiliar[0]


def test_truth_rules():
    width_ppm, _ = _width_and_height(lines([(2, 1)], 12.77, 0), HEADER)
    assert width_ppm == pytest.approx(0.1, abs=0.005)
    good = Truth(0.09, 7, 0.9, 0.3)
    faults = ({}, {"width_ppm": 0.11}, {"snr": 5}, {"lipid": 1.1}, {"ghost": 0.5})
    assert [replace(good, **fault).verdict for fault in faults] == [0, 1, 2, 3, 4]


def random_labels(count=240):
    rng = np.random.default_rng(0)
    features = rng.standard_normal((count, len(INPUT_NAMES))).astype(np.float32)
    verdicts = (features[:, 3] + 0.3 * rng.standard_normal(count) > 0).astype(int)
    return training.Labelled(features, verdicts, np.arange(count) % 4, np.full(count, 128.0))


def test_a_stored_forest_votes_as_scikit_learn_does(tmp_path):
    data = random_labels()
    forest, importances = training.train(data, "test")
    save_model(forest, tmp_path / "m.skops")
    other = data.features[::-1] + data.features
    expected = training.grow(data, 25, 0).predict_proba(other)
    assert load_model(tmp_path / "m.skops").votes(other) == pytest.approx(expected, abs=1e-3)
    assert next(iter(importances)) == NAMES[3]


def test_validation_never_sees_the_subject():
    data = random_labels(80)
    data.features[:] += 5 * data.subjects[:, None]
    by_subject = replace(data, verdicts=data.subjects % 2)  # learnt perfectly by any leak
    assert (
        training.performance(by_subject.acceptable, training.leave_one_subject_out(by_subject))["auc"] < 0.5
    )


def test_the_shipped_file_is_skops_and_scoring_imports_neither_library():
    assert np.array_equal(skops.io.load(SHIPPED, trusted=[])["threshold"], shipped_model().threshold)
    code = "import sys, mrsistream.assess.classifier.score as s; s.shipped_model(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"sklearn", "skops"} & set(modules.split())


def test_other_files_are_refused_as_models(tmp_path):
    path, arrays = tmp_path / "m.skops", skops.io.load(SHIPPED, trusted=[])
    for content, cause in (
        (training.grow(random_labels(20), 1, 0), "untrusted type"),
        (arrays | {"format_version": np.array(2)}, "later release"),
        (arrays | {"to_right": arrays["to_right"] * 0}, "damaged"),
    ):
        skops.io.dump(content, path, compression=zipfile.ZIP_STORED)
        with pytest.raises(InputError, match=cause):
            load_model(path)
    path.write_text("file,acceptable")
    with pytest.raises(InputError, match="not a model"):
        load_model(path)


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")])
def test_tables_from_spreadsheets_are_read_and_keep_their_notes(tmp_path, delimiter, encoding):
    scan, path = tmp_path.resolve() / "é.nii", tmp_path / "labels.csv"
    scan.touch()
    rows = (
        "Our labels\r\n\r\nFile| X |Y|Acceptable?|Note\r\né.nii|1.0|0|TRUE|fine\r\n||||\r\né.nii|0|1||ask\r\n"
    )
    path.write_bytes(rows.replace("|", delimiter).encode(encoding))
    with_verdict(path, scan, (0, 1, 0), "", False)
    (other := scan.with_name("b.nii")).touch()
    with_verdict(path, other, (2, 2, 1), "=A1", True)
    assert [(one.cell, one.acceptable, one.subject) for one in labels_of(read_table(path))] == [
        ((1, 0, 0), True, ""),
        ((0, 1, 0), False, ""),
        ((2, 2, 1), True, "=a1"),
    ]
    assert all(text in read_text(path) for text in ("é.nii", "Our labels", "fine", "ask", "'=A1"))


def test_a_grid_is_scored_voxel_by_voxel(tmp_path):
    write_grid(tmp_path / "g.nii.gz", [lines(), lines(noise=2), lines() * 0, lines(width_hz=30)], (1, -1j))
    result = run("score", tmp_path / "g.nii.gz")
    assert result["cells"] == [[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0]]
    assert result["artefact"] == [None, "noise", None, "broadening"]
    assert result["probability"][0] > 0.5 and result["probability"][2] is None


def test_k_space_is_scored_as_voxels_and_inverted_water_cancels_nothing():
    coils = (
        np.array([[1], [1]]) * lines(BRAIN[:-1], noise=0)
        + np.array([[30], [-30]]) * lines(BRAIN[-1:], noise=0) / 20
    )
    coils += [lines((), seed=seed) for seed in (1, 2)]
    header = HEADER.model_copy(update={"grid": (2, 1, 1), "coils": 2, "k_space": True})
    for k_space, steps in ((False, (0 * coils, coils)), (True, (coils, coils))):
        transients = tuple(Transient(step, cell=(x, 0, 0)) for x, step in enumerate(steps))
        spectra = spectra_of(Scan(header.model_copy(update={"k_space": k_space}), transients))
        empty, filled = score_fids(spectra.fids, spectra.header).probability
        assert empty is None and filled > 0.5


def test_label_then_train_then_score(tmp_path):
    table, model = tmp_path / "labels.csv", tmp_path / "site.skops"
    grids = [tmp_path / f"{name}.nii.gz" for name in "abc"]
    for number, grid in enumerate(grids):
        write_grid(grid, [lines(noise=0.1 + 2 * (row % 2), seed=8 * number + row) for row in range(8)])
    rows = [f"{grid.name},{x},{y},{1 - y}" for grid in grids[:2] for x in range(4) for y in range(2)]
    table.write_text("\n".join(["file,x,y,acceptable", *rows]))
    trained = run("train", table, "-o", model)
    assert (trained["spectra"], trained["subjects"], trained["validation"]["auc"]) == (16, 2, 1)
    scores = run("score", grids[2], "--model", model)
    assert [chance > 0.5 for chance in scores["probability"]] == [True, False] * 4

    assert run("label", table, grids[2], "-o", model, input="y\n")["new"] == 0  # none is in doubt
    assert run("label", table, grids[2], "-o", model, "--alpha", 0.5, input="y\n?\ns\nNo\n")["new"] == 2
    assert [one.acceptable for one in labels_of(read_table(table))[16:]] == [True, False]

    for row, cause in (
        ("a.nii.gz,0,0,no", "opposite"),
        ("a.nii.gz,9,0,no", "4 x 2"),
        ("a.nii.gz,0,0,2", "yes"),
    ):
        table.write_text("\n".join(["file,x,y,acceptable", *rows, row]))
        with pytest.raises(InputError, match=f"row 18: .*{cause}"):
            run("train", table, "-o", model)
