import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream import open_scan, simulate
from mrsistream.averaging.averager import average_scan
from mrsistream.cli.main import app
from mrsistream.fit.quantify import quantify
from mrsistream.fit.water import Scaling, mm_per_amplitude
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient

QUICK = {"pulses": "ideal", "transients": 2, "coils": 1, "noise_scale": 0.05, "points": 1024}


def fit_command(*words):
    return json.loads(
        CliRunner().invoke(app, ["fit", *map(str, words), "--json"], catch_exceptions=False).stdout
    )


def test_a_phantoms_recipe_comes_back_in_mm():
    result = average_scan(simulate("press", "braino", QUICK | {"tr_ms": 9000}))
    done = quantify(result, scaling=Scaling(water_t2_ms=300))
    assert done.phantom
    found = done.summary()["metabolites"]
    for name, mm, t2_ms in [("tNAA", 12.5, 400), ("tCr", 10, 280), ("tCho", 3, 200)]:
        assert found[name]["concentration_mm"] == pytest.approx(mm * math.exp(-30 / t2_ms), rel=0.03)


def test_relaxation_is_corrected_on_both_sides():
    header = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=512, te_ms=40, tr_ms=2000)
    times = {"water_t1_ms": 1000, "water_t2_ms": 80, "metabolite_t1_ms": 2000, "metabolite_t2_ms": 200}
    water = 2 * 40_000 * (1 - math.exp(-2)) * math.exp(-0.5)
    factor, _ = mm_per_amplitude(water, 1.0, header, Scaling(water_mm=40_000, **times))
    assert factor * 8 * (1 - math.exp(-1)) * math.exp(-0.2) == pytest.approx(8)


def test_steam_relaxes_in_its_mixing_time_and_recovers_after_it():
    header = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=512, te_ms=20, tm_ms=190, tr_ms=1200)
    water = 2 * 40_000 * (1 - math.exp(-1)) * math.exp(-0.19)
    assert mm_per_amplitude(water, 1.0, header, Scaling(water_mm=40_000, water_t1_ms=1000))[
        0
    ] == pytest.approx(1)


def test_unsuppressed_water_is_refused(data):
    result = average_scan(open_scan(data / "philips_3t_press/sub-01_PRESS_35_ref.sdat"))
    with pytest.raises(InputError, match="unsuppressed"):
        quantify(result)


def test_a_real_brain_has_plausible_values(data):
    result = average_scan(open_scan(data / "philips_3t_press/sub-01_PRESS_35_act.sdat"))
    done = quantify(result)
    assert not done.phantom
    assert 1 < done.fit.ratio("tNAA")[0] < 1.8
    assert 0.12 < done.fit.ratio("tCho")[0] < 0.35
    assert 6 < done.fit.amplitude("tCr") * done.mm_per_amplitude < 14
    assert done.fit.fit_quality < 2.5


def test_the_command_agrees_with_lcmodel(data, tmp_path):
    folder, report, plot = data / "lcmodel_test", tmp_path / "fit.html", tmp_path / "fit.png"
    summary = fit_command(
        folder / "data.raw", "--basis", folder / "3t.basis", "--report", report, "--plot", plot
    )
    found = summary["metabolites"]
    for name, ratio, within in [
        ("tNAA", 1.306, 0.12),
        ("tCho", 0.25, 0.12),
        ("mIns", 0.911, 0.12),
        ("Glx", 1.51, 0.16),
    ]:
        assert found[name]["ratio"] == pytest.approx(ratio, rel=within)
    assert found["tNAA"]["bootstrap"] is None
    assert "bootstrap" in summary["warnings"][-1]
    assert "ER-ARSOS" in report.read_text(encoding="utf-8")
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_refusal_names_the_file_and_writes_nothing(data, tmp_path):
    with pytest.raises(InputError, match=r"data.raw: .*no echo time"):
        fit_command(data / "lcmodel_test/data.raw", "--plot", tmp_path / "fit.png")
    assert not list(tmp_path.iterdir())


def test_metabolite_cycling_gives_amounts_and_their_scatter(tmp_path):
    header = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=512, te_ms=30, sequence="press")
    turns = 2j * np.pi * (4.65 - np.array([[4.65], [2.008], [3.027], [3.913]])) * 123.2
    water, *lines = np.exp((turns - 15) * np.arange(512) * 1e-3)
    solutes, noise = (
        np.dot([36, 24, 16], lines),
        np.random.default_rng(0).normal(0, 3, (32, 512, 2)) @ [1, 1j],
    )
    transients = [
        Transient(80_000 * water + (-1, 1)[at % 2] * solutes + one, condition=("UP", "DOWN")[at % 2])
        for at, one in enumerate(noise)
    ]
    write_nifti(tmp_path / "a.nii", Scan(header, tuple(transients)))
    flags = ["--molecules", "NAA,Cr", "--phantom"]
    creatine = fit_command(tmp_path / "a.nii", *flags)["metabolites"]["tCr"]
    assert creatine["amplitude"] == pytest.approx(8, rel=0.06)
    assert creatine["bootstrap"] == pytest.approx(creatine["crlb"], rel=0.4)
