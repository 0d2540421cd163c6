"""Scanner files, against spec2nii's own command and the manifest."""

import codecs
import re
import shutil
import sys

import nibabel
import numpy as np
import pydicom
import pytest

from mrsistream.io.read import read_scan
from mrsistream.model.axes import ppm_axis, to_spectrum
from mrsistream.model.errors import InputError

SERIES = "siemens_xa60_7t_dicom_series/30_svs_se"
TWIX = "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_noWS.dat"
CORD = "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_WS.dcm"
RDA = "siemens_3t_rda_ima/SVS_30.rda"
IMA = "siemens_3t_rda_ima/SVS_30.IMA"
SDAT = "philips_3t_press/sub-01_PRESS_35_act.sdat"
SPAR = "philips_3t_press/sub-01_PRESS_35_act.spar"
STEAM = "siemens_7t_steam_multicoil/metab_raw.nii.gz"


def signals(scan):
    return np.stack([transient.samples for transient in scan.of_kind("signal")])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("dicom", [SERIES]),
        ("dicom", [IMA]),
        ("twix -e image", [TWIX]),
        ("rda", [RDA]),
        ("philips", [SDAT, SPAR]),
    ],
)
def test_agrees_with_the_spec2nii_command(data, tmp_path, monkeypatch, capfd, command, files):
    from spec2nii.spec2nii import main

    scan = read_scan(data / files[0])
    assert capfd.readouterr() == ("", "")
    assert not re.search("Patient(Name|ID|DoB|Sex|Weight)|Institution|Serial|OriginalFile", str(scan.header))

    paths = [str(data / file) for file in files]
    monkeypatch.setattr(
        sys, "argv", ["spec2nii", *command.split(), *paths, "-f", "peer", "-o", str(tmp_path)]
    )
    main()
    peer = nibabel.load(tmp_path / "peer.nii.gz")
    keys = peer.header.extensions[0].json()
    expected = np.asarray(peer.dataobj, np.complex64).reshape(peer.shape[3], scan.header.coils, -1)
    expected = expected[4 if files == [TWIX] else 0 :]  # the points before the echo top
    np.testing.assert_array_equal(signals(scan), expected.T)
    np.testing.assert_allclose(scan.header.affine_mm, peer.affine, atol=1e-6)
    assert (scan.header.f0_mhz, scan.header.dwell_s, scan.header.te_ms, scan.header.tr_ms) == pytest.approx(
        (
            keys["SpectrometerFrequency"][0],
            peer.header["pixdim"][4],
            1000 * keys["EchoTime"],
            1000 * keys["RepetitionTime"],
        )
    )


@pytest.mark.parametrize(
    ("file", "entry"),
    [
        (SERIES, "transients"),
        (STEAM, "metab"),
        (SPAR, "metab"),
        (CORD, "dicom_metab"),
        ("philips_3t_phantom_te30/svs_30_WS.SDAT", "metab"),
        ("siemens_1p5t_phantom_qa/siemens_rda_WS.rda", "rda"),
        ("siemens_1p5t_phantom_qa/siemens_ima_WS.ima", "ima"),
    ],
)
def test_naa_is_where_the_manifest_has_it_and_not_at_the_mirror_image(data, manifest, file, entry):
    expected = manifest[file.split("/")[0]]["reference"][entry]
    scan = read_scan(data / file)
    assert (scan.header.f0_mhz, scan.header.dwell_s) == pytest.approx(
        (expected["f0_MHz"], expected["dwell_s"])
    )
    assert signals(scan).size == np.prod(expected["shape_time_last"])

    ppm, naa_ppm = ppm_axis(scan.header), expected["plain_average"]["ppm"]
    magnitude = np.linalg.norm(to_spectrum(signals(scan).mean(axis=0)), axis=0)
    near, mirrored = abs(ppm - naa_ppm) < 0.2, abs(9.3 - ppm - naa_ppm) < 0.2
    assert ppm[near][magnitude[near].argmax()] == pytest.approx(naa_ppm, abs=0.02)
    assert np.ptp(magnitude[near]) > 2 * np.ptp(magnitude[mirrored])


def test_dicom_echo_time_is_that_of_the_twix_from_the_same_protocol(data):
    assert read_scan(data / CORD).header.te_ms == read_scan(data / TWIX).header.te_ms == 41.68


def test_twix_noise_matches_the_end_of_the_fid(data):
    scan = read_scan(data / TWIX)
    (noise,) = scan.of_kind("noise")
    band = abs(np.fft.fftfreq(4000, scan.header.dwell_s)) > 500  # the water still rings at the end
    ours, theirs = (np.cov(np.fft.fft(fid[:, -4000:])[:, band]) for fid in (noise.samples, signals(scan)[0]))
    assert np.linalg.norm(ours - theirs) < 0.2 * np.linalg.norm(theirs)
    assert np.linalg.norm(ours - theirs) < np.linalg.norm(ours.conj() - theirs)
    first, second = (transient.time_s for transient in scan.of_kind("signal"))
    assert first == 0 and 1 <= second / 3.68 < 2  # the scan was triggered, so TR is only a minimum


def test_twix_phase_correction_scan_is_a_reference_only_beside_a_weaker_signal(data, tmp_path):
    from mapvbvd import mapVBVD

    water = read_scan(data / TWIX)
    assert not water.of_kind("reference")

    content = bytearray((data / TWIX).read_bytes())
    readout = np.dtype([("header", "V128"), ("samples", "<c8", 8224)])
    for start in mapVBVD(str(data / TWIX), quiet=True).image.memPos:
        np.frombuffer(content, readout, 8, int(start))["samples"] /= 100
    (tmp_path / "suppressed").write_bytes(content)
    (reference,) = read_scan(tmp_path / "suppressed").of_kind("reference")
    ours, theirs = reference.samples.ravel(), signals(water)[0].ravel()
    assert abs(np.vdot(ours, theirs)) > 0.9 * np.linalg.norm(ours) * np.linalg.norm(theirs)


@pytest.fixture
def folder(data, tmp_path):
    """Five instances, under names that sort backwards and have no extension."""
    for index, file in enumerate(sorted((data / SERIES).iterdir())[:5]):
        shutil.copyfile(file, tmp_path / f"IM{9 - index}")
    return tmp_path


def test_a_series_is_ordered_by_instance_amid_other_files(folder):
    expected = np.concatenate([signals(read_scan(folder / f"IM{9 - index}")) for index in range(5)])
    shutil.copyfile(folder / "IM7", folder / "IM7 - Copy")
    (folder / "notes.txt").write_text("shimmed twice")
    image = pydicom.dcmread(folder / "IM9")
    image.SOPClassUID, image.SeriesNumber = pydicom.uid.MRImageStorage, 2
    image.save_as(folder / "localiser.dcm")
    scan = read_scan(folder)
    np.testing.assert_array_equal(signals(scan), expected)
    assert not scan.warnings


def test_a_gap_a_cut_file_and_a_second_series_are_reported(data, folder):
    content = (folder / "IM7").read_bytes()
    (folder / "IM7").write_bytes(content[:-800])
    with pytest.raises(InputError, match="IM7: truncated"):
        read_scan(folder)
    (folder / "IM7").unlink()
    assert "lacks 1" in read_scan(folder).warnings[0]
    shutil.copyfile(data / IMA, folder / "other")
    with pytest.raises(InputError, match="2 spectroscopy series"):
        read_scan(folder)


@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.98])
@pytest.mark.parametrize("file", [STEAM, IMA, TWIX, RDA, SDAT])
def test_a_truncated_file_gets_one_line(data, tmp_path, capfd, file, kept):
    path = tmp_path / (data / file).name
    content = (data / file).read_bytes()
    path.write_bytes(content[: int(kept * len(content)) // 16 * 16])
    shutil.copy(data / SPAR, tmp_path)
    with pytest.raises(InputError, match=rf"\A{re.escape(str(path))}: .*(truncated|empty).*\Z"):
        read_scan(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("latin-1"),
        lambda text: re.sub(r"(: -?\d+)\.(\d+)$", r"\1,\2", text, flags=re.MULTILINE).encode(),
    ],
)
def test_a_spar_however_it_was_saved(data, tmp_path, resave):
    text = (data / SPAR).read_text().replace("PRESS PAR 35", "Schädel")
    (tmp_path / "a.Spar").write_bytes(resave(text))
    shutil.copyfile(data / SDAT, tmp_path / "a.SDAT")
    expected = read_scan(data / SDAT).header.model_copy(update={"protocol": "Schädel"})
    assert read_scan(tmp_path / "a.SDAT").header == read_scan(tmp_path / "a.Spar").header == expected


def test_philips_rows_are_transients_unless_they_are_voxels(data, tmp_path):
    water = SDAT.replace("act", "ref")
    (tmp_path / "a.sdat").write_bytes((data / SDAT).read_bytes() + (data / water).read_bytes())
    with pytest.raises(InputError, match=r"needs a\.SPAR"):
        read_scan(tmp_path / "a.sdat")

    text = (data / SPAR).read_text().replace("rows : 1", "rows : 2")
    (tmp_path / "a.spar").write_text(text)
    expected = np.concatenate([signals(read_scan(data / file)) for file in (SDAT, water)])
    np.testing.assert_array_equal(signals(read_scan(tmp_path / "a.sdat")), expected)

    (tmp_path / "a.spar").write_text(text.replace('encoding_enable : "no"', 'encoding_enable : "yes"'))
    with pytest.raises(InputError, match="MRSI"):
        read_scan(tmp_path / "a.sdat")
