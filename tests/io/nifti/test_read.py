"""Files as other programs write them, built here with nibabel alone."""

import gzip
import itertools
import json
import struct

import nibabel
import numpy as np
import pytest

from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.options import ReadOptions
from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient

FID = np.ones((1, 1, 1, 32), np.complex64)


@pytest.fixture
def save(tmp_path):
    def write(samples=FID, *, kind=nibabel.Nifti2Image, dwell=5e-4, units=("mm", "sec"), size=20, **keys):
        image = kind(samples, np.diag([size, size, size, 1]))
        image.header["pixdim"][4] = dwell
        image.header.set_xyzt_units(*units)
        keys = {"SpectrometerFrequency": [123.2], "ResonantNucleus": ["1H"], **keys}
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(keys).encode()))
        image.to_filename(tmp_path / "scan.nii")
        return tmp_path / "scan.nii"

    return write


def repeats(*sizes):
    return np.ones((1, 1, 1, 32, *sizes), np.complex64)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_dimensions_gives_the_order_of_acquisition(save, order):
    coil, repeat, edit = np.meshgrid(range(4), range(3), range(2), indexing="ij")
    samples = FID[..., None, None, None] * (2 * repeat + edit + 1j * coil).transpose(order)
    keys = {f"dim_{5 + n}": ("DIM_COIL", "DIM_DYN", "DIM_EDIT")[axis] for n, axis in enumerate(order)}
    keys[f"dim_{5 + order.index(2)}_header"] = {"EditCondition": ["ON", "OFF"]}
    scan = read_scan(save(samples, **keys))
    assert [one.condition for one in scan.transients] == ["ON", "OFF"] * 3
    for index, transient in enumerate(scan.transients):
        np.testing.assert_array_equal(transient.samples[:, 0], index + 1j * np.arange(4))


def test_phase_steps_run_within_a_repeat(save):
    scan = read_scan(save(repeats(4, 2), dim_5="DIM_PHASE_CYCLE", dim_6="DIM_DYN"))
    assert [one.phase_step for one in scan.transients] == [0, 1, 2, 3] * 2


def test_unlabelled_edit_steps_are_conditions(save):
    scan = read_scan(save(repeats(2), dim_5="DIM_EDIT"))
    assert [(one.condition, one.settings) for one in scan.transients] == [("EDIT 0", {}), ("EDIT 1", {})]


@pytest.mark.parametrize("tag", ["DIM_ISIS", "DIM_METCYCLE", "DIM_INDIRECT_1", "DIM_USER_0", "DIM_MEAS"])
def test_any_other_tag_is_a_setting(save, tag):
    scan = read_scan(save(repeats(2), dim_5=tag))
    assert [(one.condition, one.settings) for one in scan.transients] == [(None, {tag: 0}), (None, {tag: 1})]
    assert not scan.warnings


@pytest.mark.parametrize("tag", ["DIM_ISIS", "DIM_METCYCLE"])
def test_the_shots_of_a_cycle_are_neighbours(save, tag):
    scan = read_scan(save(repeats(2, 2, 3), dim_5="DIM_EDIT", dim_6=tag, dim_7="DIM_DYN"))
    assert [one.settings[tag] for one in scan.transients] == [0, 1] * 6
    assert [one.condition[-1] for one in scan.transients] == list("0011" * 3)


@pytest.mark.parametrize("tag", ["DIM_DYN", "DIM_EDIT", "DIM_PHASE_CYCLE", "DIM_INDIRECT_0"])
def test_each_form_of_a_dimension_header_gives_settings(save, tag):
    header = {
        "EchoTime": {"start": 0.1, "increment": 0.1},
        "ExcitationFlipAngle": [10, None, 30],
        "Bval": {"Value": {"start": 0, "increment": 500}, "Description": "in s/mm2"},
        "Bvec": {"Value": [[1, 0], [0, 1], [1, 1]], "Description": "direction"},
    }
    scan = read_scan(save(repeats(3), dim_5=tag, dim_5_header=header))
    assert [{key: one.settings.get(key) for key in header} for one in scan.transients] == [
        {"EchoTime": 0.1, "ExcitationFlipAngle": 10, "Bval": 0, "Bvec": [1, 0]},
        {"EchoTime": 0.2, "ExcitationFlipAngle": None, "Bval": 500, "Bvec": [0, 1]},
        {"EchoTime": 0.3, "ExcitationFlipAngle": 30, "Bval": 1000, "Bvec": [1, 1]},
    ]


def test_one_tag_on_two_dimensions_keeps_every_step_apart(save):
    scan = read_scan(save(repeats(2, 3), dim_5="DIM_USER_0", dim_6="DIM_USER_0"))
    assert len({tuple(one.settings.items()) for one in scan.transients}) == 6


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({}, "has no tag"),
        ({"dim_5": "DIM_DYN", "dim_5_header": {"private_b": [0, 500]}}, "marks it as private"),
        ({"dim_5": "DIM_DYN", "dim_5_header": {"EchoTime": [0.03, 0.14, 0.2]}}, "each of the 2 steps"),
        ({"dim_5": "DIM_DYN", "EchoTime": 35}, "35,000 ms is unlikely"),
    ],
)
def test_doubts_are_voiced(save, keys, warning):
    (found,) = read_scan(save(repeats(2), **keys)).warnings
    assert warning in found


def test_nifti_1_in_other_units_under_any_name(save, tmp_path):
    path = save(kind=nibabel.Nifti1Image, dwell=0.4, units=("meter", "msec"), size=0.02)
    (tmp_path / "EXPORT.BIN").write_bytes(gzip.compress(path.read_bytes()))
    header = read_scan(tmp_path / "EXPORT.BIN").header
    assert header.dwell_s == 0.0004
    assert header.voxel_mm == pytest.approx((20, 20, 20))


@pytest.mark.parametrize(
    ("keys", "ppm"),
    [
        ({}, 4.65),
        ({"ResonantNucleus": ["31P"]}, 0),
        ({"ResonantNucleus": ["2H"]}, 4.8),
        ({"SpecFreqChemShift": 4.8, "RxOffset": -2}, 2.8),
    ],
)
def test_receiver_shift(save, keys, ppm):
    assert read_scan(save(**keys)).header.receiver_ppm == pytest.approx(ppm)


def test_identifiers_are_dropped_and_the_rest_is_kept(save):
    site = {"Description": "local", "private_code": "X17", "shim": "auto"}
    path = save(
        PatientName="X17", PatientID="X17", OriginalFile=["X17.dat"], PatientPosition="HFS", Site=site
    )
    assert read_scan(path).header.extra == {
        "PatientPosition": "HFS",
        "Site": {"Description": "local", "shim": "auto"},
    }


def converted(path):
    image = nibabel.load(write_nifti(path.with_name("out.nii"), read_scan(path))[0])
    return image.header, image.header.extensions[0].json()


def test_convert_moves_neither_receiver_nor_transmitter(save):
    given = {"SpecFreqChemShift": 4.7, "RxOffset": -2.1, "TxOffset": -1.7}
    assert given.items() <= converted(save(**given))[1].items()


def test_file_names_in_the_record_of_processing_are_identifiers(save):
    step = {"Program": "FSL-MRS", "Method": "RF coil combination"}
    path = save(ProcessingApplied=[step | {"Details": "reference=X17_wref.nii.gz", "Link": "X17.log"}])
    assert (
        read_scan(path).header.extra["ProcessingApplied"] == converted(path)[1]["ProcessingApplied"] == [step]
    )
    kept = read_scan(path, ReadOptions(keep_identifiers=True))
    assert "X17" in kept.header.extra["ProcessingApplied"][0]["Details"]


def test_identifying_settings_are_read_only_if_asked_for(save):
    path = save(repeats(2), dim_5="DIM_DYN", dim_5_header={"OriginalFile": [["X17.dat"], ["X17b.dat"]]})
    assert not read_scan(path).transients[0].settings
    kept = read_scan(path, ReadOptions(keep_identifiers=True))
    assert kept.transients[0].settings == {"OriginalFile": ["X17.dat"]}
    assert b"X17" not in write_nifti(path.with_name("out.nii"), kept)[0].read_bytes()


@pytest.mark.parametrize(
    ("qform", "sform", "x_mm", "is_placed"),
    [
        ((5, 1), (70, 2), 5, True),
        ((5, 2), (70, 1), 5, True),
        ((0, 1), (70, 2), 0, True),
        ((5, 0), (70, 2), 70, True),
        ((5, 0), (70, 4), 0, False),
        ((5, 0), (70, 0), 0, False),
        ((0, 0), (0, 2), 0, False),
    ],
)
def test_the_qform_is_the_position_and_none_is_made_up(save, qform, sform, x_mm, is_placed):
    path = save()
    image = nibabel.Nifti2Image(FID, None, nibabel.load(path).header)
    for setter, (offset, code) in ((image.set_qform, qform), (image.set_sform, sform)):
        setter(nibabel.affines.from_matvec(20 * np.eye(3), [offset, 0, 0]), code, update_affine=False)
    image.to_filename(path)
    header = read_scan(path).header
    assert (header.affine_mm[0][3], header.voxel_mm) == (x_mm, (20, 20, 20))
    written = converted(path)[0]
    assert (written["qform_code"] > 0, written.get_zooms()[:3]) == (is_placed, (20, 20, 20))
    assert read_scan(path.with_name("out.nii")).header == header


def test_nan_samples_are_passed_on(save):
    samples = repeats(3)
    samples[..., 5, 1] = np.nan
    scan = read_scan(save(samples, dim_5="DIM_DYN"))
    assert [np.isnan(one.samples).sum() for one in scan.transients] == [0, 1, 0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"samples": np.ones((4, 4, 1, 32), np.complex64), "kSpace": [True, False]}, "only some axes"),
        ({"samples": np.ones((1, 1, 1, 32), np.float32)}, "expected complex"),
        ({"SpectrometerFrequency": None}, "SpectrometerFrequency: missing"),
        ({"EchoTime": "short"}, "EchoTime: expected a number"),
        ({"dwell": 0}, "dwell_s"),
        ({"mrsistream": {"Version": 3}}, "later mrsistream"),
        ({"mrsistream": {"ReferenceFile": "../water.nii"}}, "plain file name"),
        ({"mrsistream": {"ReferenceFile": "sub\\water.nii"}}, "plain file name"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(save, arguments, cause):
    with pytest.raises(InputError, match=rf"scan\.nii: .*{cause}"):
        read_scan(save(**arguments))


def test_an_absurd_size_is_refused_before_allocation(save):
    path = save(repeats(2), dim_5="DIM_DYN")
    content = bytearray(path.read_bytes())
    struct.pack_into("<q", content, 16 + 5 * 8, 10**12)  # dim[5] of a NIfTI-2 header
    path.write_bytes(gzip.compress(content))
    with pytest.raises(InputError, match="too short"):
        read_scan(path)


def test_a_flipped_bit_in_a_compressed_file_is_noticed(save):
    path = save()
    content = bytearray(gzip.compress(path.read_bytes(), compresslevel=0))
    content[-20] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_scan(path)


def test_an_anatomical_image_is_named_as_such(tmp_path):
    nibabel.Nifti1Image(np.ones((4, 4, 4), np.int16), np.eye(4)).to_filename(tmp_path / "t1.nii.gz")
    with pytest.raises(InputError, match="not NIfTI-MRS"):
        read_scan(tmp_path / "t1.nii.gz")


@pytest.mark.parametrize(
    ("gains", "coils"),
    [
        (np.exp(0.1j * np.arange(8)), 1),
        ([1, -0.8] * 4, 1),
        ([1, 1, np.nan, 1, 1, 0, 0, 1j, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1], 1),
        (np.exp(2j * np.pi * np.arange(8) / 8), 8),
        ([1, 0.7, 0.2, 0.1], 4),
        ([1, 1], 2),
    ],
)
def test_a_lone_untagged_dimension_is_told_by_its_samples(save, gains, coils):
    scan = read_scan(save(repeats(len(gains)) * np.array(gains, np.complex64)))
    assert (scan.header.coils, len(scan.transients)) == (coils, len(gains) // coils)


def test_a_reference_that_the_header_names_can_be_left_out(tmp_path):
    header = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=16)
    kinds = ["noise", "reference", "signal"]
    write_nifti(tmp_path / "a.nii", Scan(header, [Transient(np.ones(16, complex), kind) for kind in kinds]))
    for beside, expected in ((True, kinds), (False, ["noise", "signal"])):
        scan = read_scan(tmp_path / "a.nii", ReadOptions(reference_beside=beside))
        assert [one.kind for one in scan.transients] == expected
