import json

import numpy as np
import pytest

from mrsistream.cli.scans.convert import convert
from mrsistream.cli.scans.info import info
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient


@pytest.fixture
def edited(tmp_path):
    fid = np.ones(32, complex)
    rows = (Transient(fid, "reference"), *(Transient(fid, condition=name) for name in ("ON", "OFF", "ON")))
    header = ScanHeader(f0_mhz=127.8, dwell_s=5e-4, points=32, te_ms=68, protocol="mega\x1b[2J")
    return write_nifti(tmp_path / "mega.nii.gz", Scan(header, rows))[0]


def test_convert_then_info_print_only_json(cli, data, tmp_path):
    twix = data / "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_noWS.dat"
    converted = cli("convert", twix, "-o", tmp_path / "cord.nii.gz", "--json")
    assert converted.returncode == 0, converted.stderr
    outputs = json.loads(converted.stdout)["outputs"]
    assert outputs == [str(tmp_path / "cord.nii.gz"), str(tmp_path / "cord_noise.nii.gz")]

    found = json.loads(cli("info", outputs[0], "--json").stdout)
    expected = {"schema_version": 1, "points": 8220, "coils": 8, "transients": 2, "noise_transients": 1}
    assert found.items() >= expected.items()
    assert found["voxel_mm"] == pytest.approx([20, 8, 8])


def test_a_foreign_file_gets_one_line_and_no_output(cli, tmp_path):
    (tmp_path / "notes.dat").write_text("not a scan")
    result = cli("convert", "notes.dat", "-o", tmp_path / "out.nii.gz", "--json", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert "notes.dat: not a supported format" in line
    assert len(list(tmp_path.iterdir())) == 1


def test_info_as_text(edited, capsys):
    info(edited)
    text = capsys.readouterr().out
    assert "ON (2), OFF (1)" in text and "68 ms" in text
    assert "None" not in text and "\x1b" not in text


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.rda: "):
        info(tmp_path / "absent.rda")


@pytest.mark.parametrize("name", ["mega.nii.gz", "sub/../mega.nii.gz", "mega_ref.nii.gz"])
def test_no_part_of_the_input_is_overwritten(edited, name):
    (edited.parent / "sub").mkdir()
    with pytest.raises(InputError, match="would overwrite the input"):
        convert(edited, edited.parent / name)


def test_a_wrong_flag_gets_one_line(cli):
    run = cli("process", "scan.nii", "--avarage", "plain")
    (message,) = run.stderr.splitlines()
    assert (run.returncode, run.stdout) == (2, "")
    assert message.startswith("error: ") and "--avarage" in message
