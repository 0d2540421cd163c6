"""Every real data set opens with no flags, the right way round, and with the values that peers found."""

import json

import nibabel
import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream import open_scan
from mrsistream.cli.main import app
from mrsistream.io.header_checks import checked
from mrsistream.io.options import ReadOptions
from mrsistream.io.sample_checks import examined

GE = "ge_1p5t_phantom_pfiles"
CORD = "spinal_cord_sLASER_longTE"
# The data set, the file, TE in ms, and the manifest's entries for the scan and for its water.
FILES = [
    ("siemens_xa60_7t_dicom_series", "30_svs_se", 30, "transients", None),
    ("siemens_7t_steam_multicoil", "metab_raw.nii.gz", 11, "metab", "water"),
    ("philips_3t_megapress_drift", "megapress_drift.nii.gz", 68, "edit_off", None),
    (GE, "P1751_1.5T_030_2000.7", 30, "P1751_metab", "P1751_water"),
    (GE, "P1904_1.5T_030_2000.7", 30, "P1904_metab", "P1904_water"),
    ("philips_3t_phantom_te30", "svs_30_WS.SPAR", 30, "metab", None),
    ("siemens_1p5t_phantom_qa", "siemens_rda_WS.rda", 30, "rda", None),
    ("siemens_1p5t_phantom_qa", "siemens_ima_WS.ima", 30, "ima", None),
    ("siemens_3t_rda_ima", "SVS_30.rda", 30, "rda", None),
    ("siemens_3t_rda_ima", "SVS_30.IMA", 30, "ima", None),
    ("philips_3t_press", "sub-01_PRESS_35_act.sdat", 35, "metab", "water"),
    ("siemens_7t_cord_twix", f"{CORD}_WS.dcm", 41.68, "dicom_metab", "dicom_water"),
    ("siemens_7t_cord_twix", f"{CORD}_noWS.dat", 41.68, "twix_water", "twix_water"),
    ("varian_14t_rat_mm", "rat_mm.fid", 2.8, "mm09", None),
    ("ismrm_fitting_challenge", "dataset1_WS.txt", None, "metab", "water"),
    ("ismrm_fitting_challenge", "dataset1.RAW", None, "metab", "water"),
    ("lcmodel_test", "data.raw", None, "metab", None),
]
# One line, or only water: nothing in these tells which way round they are.
NO_PATTERN = {"P1904_1.5T_030_2000.7", f"{CORD}_noWS.dat"}


def run(*arguments):
    return json.loads(
        CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout
    )


def test_no_data_set_is_left_out(manifest):
    assert {name for name, *_ in FILES} == manifest.keys() - {"rf_pulses"}


@pytest.mark.parametrize(("name", "file", "te_ms", "entry", "water"), FILES, ids=[row[1] for row in FILES])
def test_info_convert_and_process(data, manifest, tmp_path, name, file, te_ms, entry, water):
    path, entries = data / name / file, manifest[name]["reference"]
    known = entries[entry]
    *outer, points = known["shape_time_last"]
    points -= 4 * (entry == "twix_water")  # the readout marks them as padding, and spec2nii keeps them
    rows = int(np.prod(outer)) * (2 if entry == "edit_off" else 1)

    info = run("info", path)
    assert (info["points"], info["coils"] * info["transients"]) == (points, rows)
    assert info["dwell_s"] == pytest.approx(known["dwell_s"], rel=1e-3)
    assert info["f0_mhz"] == pytest.approx(known["f0_MHz"], rel=1e-6)
    assert info["te_ms"] == (te_ms and pytest.approx(te_ms, abs=0.06))

    run("convert", path, "-o", tmp_path / "out.nii")
    assert np.prod(nibabel.load(tmp_path / "out.nii").shape) == rows * points

    result = run("process", path)
    # The MEGA-PRESS scan drifts by 0.1 ppm; suspect, like `process`, aligns it to its start.
    line = known["suspect"]["aligned_average"] if entry == "edit_off" else known["plain_average"]
    assert result["peak"]["observed_ppm"] == pytest.approx(line["ppm"], abs=0.02)
    width_hz = water and pytest.approx(entries[water]["plain_average"]["fwhm_hz"], rel=0.05)
    assert (result["water"] and result["water"]["linewidth_hz"]) == width_hz
    assert not [text for text in result["warnings"] if "mirrored" in text or "top of the echo" in text]

    flipped = examined(checked(open_scan(path), ReadOptions(conjugate=True)))
    assert any("mirrored" in text for text in flipped.warnings) == (file not in NO_PATTERN)


def test_a_ref_file_without_water_is_noticed(data):
    scan = open_scan(data / "philips_3t_phantom_te30/svs_30_WS.SDAT")
    assert not scan.of_kind("reference")
    assert "svs_30_ref.SDAT" in scan.warnings[-1]
    assert "no unsuppressed water" in scan.warnings[-1]
