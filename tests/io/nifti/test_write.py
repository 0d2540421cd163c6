"""What we write, as the standard's own library sees it and as we read it back."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

from mrsistream.io.nifti.write import without_misfits, write_nifti
from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient

PLAIN = ScanHeader(f0_mhz=123.2, dwell_s=1 / 1200, points=32)
FULL = ScanHeader(
    f0_mhz=120.3,
    dwell_s=2e-4,
    points=32,
    coils=3,
    nucleus="31P",
    receiver_ppm=-2.5,
    te_ms=41.68,
    tr_ms=2000,
    tm_ms=10.1,
    sequence="steam",
    protocol="Leber ä/ö",
    manufacturer="Maker",
    scanner_model="Model",
    receive_coil="Loop",
    water_suppressed=True,
    receiver_gain=2.0,
    expected_transients=64,
    affine_mm=((0, -20, 0, 1.5), (12, 0, -24, 2.5), (16, 0, 18, -3), (0, 0, 0, 1)),
    extra={"TxOffset": -2.0, "room": 4, "TxCoil": 7},  # the last two break the standard as they stand
)


def transients(header, conditions, kind="signal", points=None):
    noise = np.random.default_rng(0).normal(size=(len(conditions), header.coils, points or header.points, 2))
    return tuple(
        Transient(samples @ [1, 1j], kind, condition, phase_step=index % 4, time_s=1.5 * index)
        for index, (samples, condition) in enumerate(zip(noise, conditions, strict=True))
    )


def assert_same(found, expected):
    assert found.header == expected.header
    for ours, theirs in zip(found.transients, expected.transients, strict=True):
        np.testing.assert_array_equal(ours.samples, theirs.samples)
        assert vars(ours) | {"samples": None} == vars(theirs) | {"samples": None}


@pytest.mark.parametrize("header", [PLAIN, FULL])
@pytest.mark.parametrize(
    ("conditions", "dimensions"),
    [
        ([None], {}),
        (["OFF"], {}),
        ([None] * 5, {"DIM_DYN": 5}),
        (["OFF", "ON"], {"DIM_EDIT": 2}),
        (["ON", "OFF"] * 3, {"DIM_DYN": 3, "DIM_EDIT": 2}),
        (["ON", "OFF", "ON"], {"DIM_DYN": 3}),
        (["ON", "ON", "OFF", "OFF"], {"DIM_DYN": 4}),
        ([None, "ON"], {"DIM_DYN": 2}),
    ],
)
def test_valid_and_comes_back_whole(tmp_path, header, conditions, dimensions):
    scan = Scan(header, transients(header, conditions))
    (path,) = write_nifti(tmp_path / "scan.nii.gz", scan)
    image = NIFTI_MRS(path)
    validate_nifti_mrs(image)
    dimensions = ({"DIM_COIL": 3} if header.coils > 1 else {}) | dimensions
    assert nibabel.load(path).shape == (1, 1, 1, 32, *dimensions.values())
    assert [tag for tag in image.dim_tags if tag] == list(dimensions)
    assert_same(read_scan(path), scan)


def test_other_programs_find_each_sample_and_the_voxel(tmp_path):
    scan = Scan(FULL, transients(FULL, ["ON", "OFF"] * 3))
    image = nibabel.load(write_nifti(tmp_path / "scan.nii", scan)[0])
    np.testing.assert_array_equal(image.dataobj[0, 0, 0, :, 1, 2, 0], scan.transients[4].samples[1])
    np.testing.assert_allclose(image.get_qform(), FULL.affine_mm, atol=1e-9)
    assert image.header.get_zooms()[:4] == pytest.approx((20, 20, 30, 2e-4))


@pytest.mark.parametrize(
    ("steps", "tags", "version"),
    [
        ([0, 1, 2, 0, 1, 2], ["DIM_DYN", "DIM_INDIRECT_0"], 1),
        ([0, 0, 1, 1, 2, 2], ["DIM_DYN", "DIM_INDIRECT_0"], 2),
        ([0, 1, 2, 0], ["DIM_DYN"], 2),
        ([1], ["DIM_DYN"], 2),
    ],
)
def test_a_series_has_its_tag_if_its_steps_come_equally_often(tmp_path, steps, tags, version):
    settings = [{"DIM_INDIRECT_0": step, "EchoTime": (step + 1) / 10} for step in steps]
    shots = zip(transients(PLAIN, [None] * len(steps)), settings, strict=True)
    scan = Scan(PLAIN, [replace(one, settings=own) for one, own in shots])
    image = NIFTI_MRS(write_nifti(tmp_path / "a.nii", scan)[0])
    assert [tag for tag in image.dim_tags if tag] == tags
    assert image.hdr_ext["mrsistream"]["Version"] == version
    assert_same(read_scan(tmp_path / "a.nii"), scan)


def test_processing_is_added_to_the_earlier_record(tmp_path):
    write_nifti(tmp_path / "a.nii", Scan(PLAIN, transients(PLAIN, [None])), [("Signal averaging", "64")])
    write_nifti(tmp_path / "b.nii", read_scan(tmp_path / "a.nii"), [("Phasing", "12 degrees")])
    record = NIFTI_MRS(tmp_path / "b.nii").hdr_ext["ProcessingApplied"]
    assert [(step["Program"], step["Method"], step["Details"]) for step in record] == [
        ("mrsistream", "Signal averaging", "64"),
        ("mrsistream", "Phasing", "12 degrees"),
    ]


def test_identifiers_from_a_sender_are_not_written(tmp_path):
    header = PLAIN.model_copy(update={"extra": {"PatientName": "Subject X17"}})
    write_nifti(tmp_path / "scan.nii", Scan(header, transients(header, [None])))
    assert b"X17" not in (tmp_path / "scan.nii").read_bytes()


@pytest.fixture
def whole():
    noise, water = transients(FULL, [None], "noise", 128), transients(FULL, [None] * 2, "reference", 64)
    return Scan(FULL, noise + water + transients(FULL, [None] * 3))


def test_references_and_noise_travel_beside_the_scan(tmp_path, whole):
    for _ in range(2):  # writing again replaces our own files
        paths = write_nifti(tmp_path / "te3.5.nii.gz", whole)
    assert [path.name for path in paths] == ["te3.5.nii.gz", "te3.5_noise.nii.gz", "te3.5_ref.nii.gz"]
    for path in paths:
        validate_nifti_mrs(NIFTI_MRS(path))
    assert_same(read_scan(paths[0]), whole)
    assert read_scan(paths[2]).header.water_suppressed is False

    paths[2].unlink()
    scan = read_scan(paths[0])
    assert len(scan.transients) == 4 and "te3.5_ref.nii.gz" in scan.warnings[0]


def test_a_file_of_the_user_is_not_taken_for_the_reference(tmp_path, whole):
    (theirs,) = write_nifti(tmp_path / "scan_ref.nii", Scan(PLAIN, transients(PLAIN, [None])))
    with pytest.raises(InputError, match="would overwrite"):
        write_nifti(tmp_path / "scan.nii", whole)
    assert list(tmp_path.iterdir()) == [theirs]


def test_a_transient_of_the_wrong_length_is_refused_or_left_out(tmp_path, whole):
    scan = replace(whole, transients=whole.transients + transients(FULL, [None], points=31))
    with pytest.raises(InputError, match="signal transient 3"):
        write_nifti(tmp_path / "scan.nii", scan)
    assert not list(tmp_path.iterdir())
    assert_same(without_misfits(scan), whole)
    assert "left out" in without_misfits(scan).warnings[0]


def test_an_empty_scan_and_a_foreign_extension_are_refused(tmp_path, whole):
    with pytest.raises(InputError, match="no transients"):
        write_nifti(tmp_path / "scan.nii", Scan(PLAIN, ()))
    with pytest.raises(InputError, match="must end in"):
        write_nifti(tmp_path / "scan.txt", whole)
