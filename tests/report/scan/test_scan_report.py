import json
import re

import numpy as np
import pytest

from benchmarks.synthetic import BRAIN, Recipe, synthesise
from mrsistream import Scan, Transient
from mrsistream.assess.assessor import assess_scan
from mrsistream.cli.scans.process import process
from mrsistream.io.nifti.write import write_nifti
from mrsistream.jobs.process import report_html
from mrsistream.model.errors import InputError
from mrsistream.report.scan.line_figure import measured_figure

SCAN = synthesise(Recipe(transients=12, points=512, faults={7: "lipid", 8: "lipid"}), 0).scan


def test_process_writes_a_self_contained_report(tmp_path):
    write_nifti(tmp_path / "scan.nii.gz", SCAN)
    process(tmp_path / "scan.nii.gz", report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        f"banner {assess_scan(SCAN).state}",
        "Not checked: water",
        "10 of 12",
        "7 to 8",
        "Fat signal at transient 7",
    ):
        assert words in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 4
    assert "<script" not in page


def test_a_report_that_cannot_be_written_leaves_no_output(tmp_path):
    write_nifti(tmp_path / "scan.nii.gz", SCAN)
    with pytest.raises(InputError, match="does not exist"):
        process(tmp_path / "scan.nii.gz", output=tmp_path / "out.nii", report=tmp_path / "no/r.html")
    assert [path.name for path in tmp_path.iterdir()] == ["scan.nii.gz"]


def test_nothing_accepted_and_text_stays_text():
    header = SCAN.header.model_copy(update={"sequence": "<b>press</b>"})
    result = assess_scan(Scan(header, (Transient(np.full(512, np.nan, complex)),) * 2))
    page = report_html(result, "<i>scan</i>")
    assert "Stop: do not use" in page and "nothing was measured" in page
    assert "&lt;i&gt;scan" in page
    assert "&lt;b&gt;press" in page


def test_the_quality_score_is_given_or_explained(tmp_path, capsys):
    def processed(scan):
        write_nifti(tmp_path / "scan.nii.gz", scan)
        process(tmp_path / "scan.nii.gz", as_json=True)
        return json.loads(capsys.readouterr().out)

    broad = synthesise(Recipe(transients=4, linewidth_hz=30, snr=30), 0).scan
    assert processed(broad)["score"]["probability"] < 0.5 < processed(SCAN)["score"]["probability"]
    process(tmp_path / "scan.nii.gz")
    assert re.search(r"Quality score +[01]\.\d\d of 1", capsys.readouterr().out)
    assert "Quality score" in report_html(assess_scan(broad), "broad")

    phosphorus = processed(Scan(SCAN.header.model_copy(update={"nucleus": "31P"}), SCAN.transients))
    assert phosphorus["score"] is None
    assert any("no quality score" in warning for warning in phosphorus["warnings"])


def test_the_noise_bands_are_drawn_on_the_files_axis():
    cold = Recipe(
        tuple((ppm - 0.2, *rest) for ppm, *rest in BRAIN), transients=1, points=512, snr=100, jitter_hz=0
    )
    result = assess_scan(synthesise(cold, 0).scan)
    ppm, spectrum = measured_figure(result.finished, None, result.header).axes[-1].lines[0].get_data()
    assert ppm[spectrum.argmax()] == pytest.approx(1.81, abs=0.03)
