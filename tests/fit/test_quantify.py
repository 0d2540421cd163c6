import json
import math

import pytest

from mrsistream import open_scan, simulate
from mrsistream.fit.quantify import quantify
from mrsistream.fit.water import Scaling, mm_per_amplitude
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader
from mrsistream.online.averager import average_scan

QUICK = {"pulses": "ideal", "transients": 2, "coils": 1, "noise_scale": 0.05, "points": 1024}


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


def test_the_command_agrees_with_lcmodel(cli, data, tmp_path):
    folder, report, plot = data / "lcmodel_test", tmp_path / "fit.html", tmp_path / "fit.png"
    run = cli(
        "fit",
        folder / "data.raw",
        "--basis",
        folder / "3t.basis",
        "--json",
        "--report",
        report,
        "--plot",
        plot,
    )
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)["metabolites"]
    for name, ratio, within in [
        ("tNAA", 1.306, 0.12),
        ("tCho", 0.25, 0.12),
        ("mIns", 0.911, 0.12),
        ("Glx", 1.51, 0.16),
    ]:
        assert found[name]["ratio"] == pytest.approx(ratio, rel=within)
    assert found["tNAA"]["bootstrap"] is None
    assert "bootstrap" in run.stderr
    assert "ER-ARSOS" in report.read_text(encoding="utf-8")
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_refusal_is_one_line_and_writes_nothing(cli, data, tmp_path):
    run = cli("fit", data / "lcmodel_test/data.raw", "--plot", tmp_path / "fit.png")
    assert run.returncode == 2
    assert run.stderr.count("\n") == 1
    assert "no echo time" in run.stderr
    assert not list(tmp_path.iterdir())
