import json

import nibabel
import numpy as np
import pytest
from nifti_mrs.nifti_mrs import NIFTI_MRS

from benchmarks.synthetic import Recipe, synthesise
from mrsistream import InputError, Scan, Transient, open_scan
from mrsistream.averaging.averager import average_scan
from mrsistream.cli.scans.process import process
from mrsistream.io.nifti.write import write_nifti

XA60 = "siemens_xa60_7t_dicom_series/30_svs_se"


def reported(run):
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def stored(path):
    image = nibabel.load(path)
    return np.asarray(image.dataobj).squeeze(), json.loads(image.header.extensions[0].get_content())


def test_a_real_series(tmp_path, data, cli):
    result = reported(cli("process", data / XA60, "-o", tmp_path / "average.nii.gz", "--json"))
    assert result["accepted"] == 64
    assert result["peak"]["name"] == "NAA"
    assert 8 < result["peak"]["linewidth_hz"] < 25  # what a head gives at 7 T

    assert NIFTI_MRS(str(tmp_path / "average.nii.gz")).shape == (1, 1, 1, 1024)
    methods = [step["Method"] for step in stored(tmp_path / "average.nii.gz")[1]["ProcessingApplied"]]
    assert {"Frequency and phase correction", "Signal averaging", "Phasing"} <= set(methods)


def test_unlabelled_mega_press(tmp_path, data, manifest, cli):
    path = data / "philips_3t_megapress_drift/megapress_drift.nii.gz"
    result = reported(cli("process", path, "--difference", tmp_path / "difference.nii", "--json"))
    assert result["conditions"] == ["ON", "OFF"] * 20
    assert result["peak"]["name"] == "NAA"
    assert result["peak"]["linewidth_hz"] <= 5.9
    peer_hz = manifest["philips_3t_megapress_drift"]["reference"]["edit_off"]["fsl_mrs"]["freq_offset_hz"]
    assert np.std(np.array(result["frequency_offsets_hz"][1::2]) - peer_hz) < 0.4

    spectrum = np.fft.fft(stored(tmp_path / "difference.nii")[0]).real
    ppm = 4.65 - np.fft.fftfreq(1024, 1 / 2150) / 127.793
    assert ppm[spectrum.argmin()] == pytest.approx(2.01, abs=0.02)  # NAA, saturated in edit-ON
    gaba, choline = (spectrum[np.abs(ppm - centre) < 0.07] for centre in (3.01, 3.21))
    assert gaba.mean() - choline.mean() > 3 * choline.std()


def test_real_coils_and_reference_agree_with_the_peer(data, manifest):
    folder, peer = data / "siemens_7t_steam_multicoil", manifest["siemens_7t_steam_multicoil"]["reference"]
    result = average_scan(open_scan(folder / "metab_raw.nii.gz", folder / "wref_raw.nii.gz")).summary()
    assert result["rejected"] == []
    assert result["water"]["linewidth_hz"] == pytest.approx(
        peer["water"]["plain_average"]["fwhm_hz"], rel=0.05
    )
    peer_deg = peer["metab"]["fsl_mrs"]["phase_offset_deg"]
    assert np.corrcoef(result["phase_offsets_deg"], peer_deg)[0, 1] > 0.7


@pytest.fixture
def scan():
    return synthesise(Recipe(points=512, transients=8, snr=50), 0).scan


def test_text_output_names_a_bad_transient(tmp_path, scan, cli):
    spoilt = (Transient(scan.transients[0].samples * np.nan), *scan.transients[1:])
    write_nifti(tmp_path / "scan.nii", Scan(scan.header, spoilt))
    run = cli("process", tmp_path / "scan.nii", "--peak", "3.03")
    assert run.returncode == 0
    assert "7 of 8 accepted" in run.stdout
    assert "0 (invalid samples" in run.stdout
    assert "at 3.03 ppm" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--peak", "unobtainium", "-o", "out.nii"], "unobtainium"),
        (["-o", "scan.nii"], "input"),
        (["-o", "out.nii", "--difference", "difference.nii"], "two edit conditions"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(tmp_path, scan, cli, arguments, cause):
    write_nifti(tmp_path / "scan.nii", scan)
    run = cli("process", "scan.nii", *arguments, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert cause in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scan.nii"]


@pytest.mark.parametrize("difference", ["difference.txt", "missing/difference.nii"])
def test_a_difference_that_cannot_be_written_leaves_no_average(tmp_path, scan, difference):
    write_nifti(tmp_path / "scan.nii", scan)
    with pytest.raises(InputError, match=r"difference\.(txt|nii): the"):
        process(
            tmp_path / "scan.nii",
            output=tmp_path / "o.nii",
            difference=tmp_path / difference,
            edit="on-first",
        )
    assert [path.name for path in tmp_path.iterdir()] == ["scan.nii"]
