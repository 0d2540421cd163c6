"""Each job from Python: the same answer as its command, and the same verbs on its result."""

import json
import pickle
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pypdf import PdfReader
from typer.testing import CliRunner

import mrsistream
from mrsistream import InputError, Scan, ScanHeader, Transient, fit_scan, make_basis, process_scan, run_qa
from mrsistream.cli.main import app
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.finding import flags_of
from tests.findings import codes

SMALL = {"coils": 2, "points": 1024}
FEW = "NAA,Cr,PCh,Glu,mIns"
# Each job's command line, and the same in Python.
JOBS = {
    "process_scan": (
        "process scan.nii.gz --peak Cr --average arsos -o mean.nii.gz",
        ("scan.nii.gz",),
        {"peak": "Cr", "average": "arsos", "output": "mean.nii.gz"},
    ),
    "fit_scan": (
        f"fit scan.nii.gz --molecules {FEW} --water-t2 300 --ppm 1 4 --plot fit.png",
        ("scan.nii.gz",),
        {"molecules": FEW.split(","), "water_t2": 300, "ppm": (1, 4), "plot": "fit.png"},
    ),
    "make_basis": (
        "basis mega-press --molecules NAA,Lac --set pulses=ideal --linewidth 3 -o two.basis",
        ("mega-press",),
        {"molecules": "NAA,Lac", "set": {"pulses": "ideal"}, "linewidth": 3, "output": "two.basis"},
    ),
    "run_qa": (
        "qa run daily scan.nii.gz --scanner Ours --date 2024-03-01 --report run.csv",
        ("daily", "scan.nii.gz"),
        {"scanner": "Ours", "date": "2024-03-01", "report": "run.csv"},
    ),
    "make_maps": (
        "mrsi maps csi.nii.gz --k-filter hamming -o maps",
        ("csi.nii.gz",),
        {"k_filter": "hamming", "output": "maps"},
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    write_nifti(folder / "scan.nii.gz", mrsistream.simulate("press", "braino", SMALL | {"transients": 10}))
    write_nifti(
        folder / "csi.nii.gz",
        mrsistream.simulate("press", "head", {"coils": 1, "points": 512, "grid": "4x4"}),
    )
    return folder


def printed(line):
    return json.loads(CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False).stdout)


def singlet(ppm=2.01, count=4):
    """One line, 4 Hz wide and of size 3, in two coils."""
    header = ScanHeader(f0_mhz=123.2, dwell_s=1 / 2000, points=2048, coils=2, te_ms=30, tr_ms=2000)
    time_s = np.arange(2048) / 2000
    fid = 3 * np.exp((2j * (4.65 - ppm) * 123.2 - 4) * np.pi * time_s)
    noise = np.random.default_rng(0).normal(0, 0.01, (count, 2, 2048, 2)) @ [1, 1j]
    return Scan(header, [Transient(np.outer([0.6j, -0.8], fid) + one) for one in noise])


@pytest.mark.parametrize("name", JOBS)
def test_a_job_is_its_command(name, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    line, arguments, keywords = JOBS[name]
    result = getattr(mrsistream, name)(*arguments, **keywords)
    assert capsys.readouterr() == ("", "")
    ours, theirs = json.loads(json.dumps(result.summary(), allow_nan=False)), printed(line)
    assert ours == result.summary() or name == "process_scan"  # whose bands of noise are tuples, as released
    assert ours | {"date": None} == theirs | {"date": None}  # the time of a QA analysis
    assert ours["warnings"] == list(result.warnings) == [str(one) for one in result.findings]
    assert isinstance(result.figure(), Figure)
    result.write_report(f"{name}.html")
    assert "<img" in Path(f"{name}.html").read_text("utf-8")
    assert len(repr(result)) < 160


@pytest.mark.parametrize("name", JOBS)
def test_every_flag_is_a_keyword(name):
    import typer

    command = typer.main.get_command(app)
    for word in JOBS[name][0].split()[:2]:
        command = getattr(command, "commands", {}).get(word, command)
    flags = {flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[:2] == "--"}
    job = getattr(mrsistream, name)
    keywords = flags_of(job)
    assert flags - keywords <= {"--json", "--list", "--artifact"}
    assert keywords - flags <= {"--progress", "--scan", "--scans", "--protocol", "--sequence"}


def test_a_scan_and_its_result_give_their_arrays():
    scan = singlet()
    assert scan.samples.shape == (4, 2, 2048)
    assert scan.time_s[[0, 2000]] == pytest.approx([0, 1])
    processed = process_scan(scan)
    assert processed.samples.shape == (4, 2048)
    for one in (scan, processed):  # a Lorentzian's height is its size over pi times its width, per dwell time
        assert one.ppm[one.spectrum.real.argmax()] == pytest.approx(2.01, abs=0.005)
        assert one.spectrum.real.max() == pytest.approx(3 / (np.pi * 4) * 2000, rel=0.05)
    assert repr(scan) == "<Scan: 4 signal transients; 1H at 123.2 MHz, TE 30 ms, 2 coils, 2048 points>"
    assert processed.figure()._repr_png_().startswith(b"\x89PNG")
    assert pickle.loads(pickle.dumps(scan)).samples.shape == (4, 2, 2048)


def test_scans_and_basis_sets_in_memory_serve_as_their_files(folder, tmp_path):
    scan = mrsistream.open_scan(folder / "scan.nii.gz")
    water = Scan(scan.header, [replace(one, kind="signal") for one in scan.of_kind("reference")])
    dry = Scan(scan.header, [one for one in scan.transients if one.kind != "reference"])
    basis = make_basis("press", molecules=FEW, set={"points": 1024}, output=tmp_path / "few.basis")
    assert basis.ppm[basis.spectrum[0].real.argmax()] == pytest.approx(2.01, abs=0.01)
    ours = fit_scan(dry, ref=water, basis=basis)
    theirs = fit_scan(folder / "scan.nii.gz", basis=tmp_path / "few.basis")
    naa = [one.summary()["metabolites"]["tNAA"]["concentration_mm"] for one in (ours, theirs)]
    assert naa[0] == pytest.approx(naa[1], rel=0.01)
    assert ours.ppm.shape == ours.spectrum.shape == ours.model.shape == ours.baseline.shape
    run = run_qa("daily", scan)
    assert run.summary()["checks"] == run_qa("daily", folder / "scan.nii.gz").summary()["checks"]
    run.write_report(tmp_path / "run.pdf")
    assert "Phantom QA: daily" in PdfReader(tmp_path / "run.pdf").pages[0].extract_text()


def test_advice_names_only_flags_that_the_job_has():
    lone = singlet()  # it could be NAA or acetate, and the header names no sequence
    processed, fitted = process_scan(lone), fit_scan(lone, molecules="NAA,Cr")
    assert "unrecognised" in codes(processed) & codes(fitted)
    assert "--peak" in str(processed.warnings)
    assert "--peak" not in str(fitted.warnings)
    assert "--sequence" in str(fitted.warnings)


def test_qa_gives_no_advice_on_flags_of_other_commands(folder, tmp_path):
    scan = mrsistream.open_scan(folder / "scan.nii.gz")
    write_nifti(
        tmp_path / "a.nii.gz",
        replace(scan, header=scan.header.model_copy(update={"sequence": None, "protocol": None})),
    )
    (tmp_path / "b.raw").write_text(" $NMID\n FMTDAT='(2E15.6)'\n $END\n" + " 1.0e+00 2.0e+00\n" * 64)
    run = run_qa("daily", tmp_path, phantom="braino")
    assert "basis" in codes(run)
    assert "dwell time" in run.summary()["extra_files"][0]["reason"]
    assert "--" not in json.dumps(run.summary())


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: process_scan(3), InputError, "expected a path or a mrsistream.Scan"),
        (lambda: process_scan(singlet(), dwel=1), TypeError, "did you mean dwell"),
        (lambda: process_scan(singlet(), average="mean"), InputError, "average: unknown value"),
        (lambda: process_scan(singlet()).write_report("x.pdf"), InputError, "the report is HTML"),
        (lambda: fit_scan(singlet(), te=0.03), InputError, "should be in ms"),
        (lambda: mrsistream.make_maps(singlet()), InputError, "a single voxel"),
        (lambda: mrsistream.make_maps(singlet(), method="best"), InputError, "method: unknown value"),
        (lambda: run_qa("daily"), InputError, "either the files"),
    ],
)
def test_a_mistake_is_named(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
