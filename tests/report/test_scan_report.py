import re

import numpy as np

from benchmarks.synthetic import Recipe, synthesise
from mrsistream import Scan, Transient
from mrsistream.io.nifti import write_nifti
from mrsistream.online.averager import average_scan
from mrsistream.report.scan_report import scan_report_html

SCAN = synthesise(Recipe(transients=12, points=512, faults={7: "lipid", 8: "lipid"}), 0).scan


def test_process_writes_a_self_contained_report(tmp_path, cli):
    write_nifti(tmp_path / "scan.nii.gz", SCAN)
    run = cli("process", tmp_path / "scan.nii.gz", "--report", tmp_path / "report.html")
    assert run.returncode == 0, run.stderr
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("Meets the in vivo criteria", "10 of 12", "7 to 8", "Fat signal at transient 7"):
        assert words in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 4
    assert "<script" not in page


def test_a_report_that_cannot_be_written_leaves_no_output(tmp_path, cli):
    write_nifti(tmp_path / "scan.nii.gz", SCAN)
    run = cli(
        "process", tmp_path / "scan.nii.gz", "-o", tmp_path / "out.nii", "--report", tmp_path / "no/r.html"
    )
    assert run.returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["scan.nii.gz"]


def test_nothing_accepted_and_text_stays_text():
    header = SCAN.header.model_copy(update={"sequence": "<b>press</b>"})
    result = average_scan(Scan(header, (Transient(np.full(512, np.nan, complex)),) * 2))
    page = scan_report_html(result, "<i>scan</i>")
    assert "Nothing to measure" in page
    assert "&lt;i&gt;scan" in page
    assert "&lt;b&gt;press" in page
