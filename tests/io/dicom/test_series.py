"""What the files of a series are to each other: coil elements, steps, references and copies."""

import numpy as np
import pytest

from mrsistream.averaging.averager import average_scan
from mrsistream.io.open_scan import open_scan
from mrsistream.io.options import ReadOptions
from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from mrsistream.qa.inputs import Input, read_inputs
from mrsistream.spectrum.options import Options
from tests.io.dicom.siemens_files import brain, ima, save_all, uncombined, water
from tests.io.dicom.test_dicom import NAA, WATER, enhanced, item, plane, save

FIDS = [brain(seed) for seed in range(4)]


def by_qa(folder):
    (one,) = (one for one in read_inputs([folder]) if isinstance(one, Input))
    return one.scan


def doubts(scan):
    return " ".join(one.message for one in scan.findings if one.state != "good")


def settings(scan):
    return [one.settings for one in scan.transients]


routes = pytest.mark.parametrize("read", [open_scan, by_qa])


@routes
def test_elements_are_coils_however_they_are_numbered(tmp_path, read):
    written = uncombined(tmp_path, FIDS)
    scan = read(tmp_path)
    np.testing.assert_array_equal(scan.samples, written)
    assert not doubts(scan)


@pytest.mark.parametrize(
    ("lost", "coils", "told"),
    [
        ("*H1-1.ima", [1, 2], "H1 with 3"),
        ("*H1-[12].ima", [1, 2], "H1 with 2"),  # the rest have numbers that the others have too
        ("*H2-4.ima", [0, 2], "H2 with 3"),
        ("*H3-*", [0, 1], "only 2 of the protocol's 3"),
        ("*H[13C]*", [1], "only 1 of the protocol's 3"),
    ],
)
def test_an_element_that_lacks_files_is_left_out_with_a_doubt(tmp_path, lost, coils, told):
    written = uncombined(tmp_path, FIDS)
    for file in tmp_path.glob(lost):
        file.unlink()
    scan = open_scan(tmp_path)
    np.testing.assert_array_equal(scan.samples, written[:, coils])
    assert told in doubts(scan)


def test_elements_with_no_protocol_and_with_no_names(tmp_path):
    for name in ("A", "B", "A-B"):
        ima(tmp_path, brain(len(name) + ord(name[-1])), ImaCoilString=name)
    assert open_scan(tmp_path).samples.shape[:2] == (1, 2)
    for at, fid in enumerate(FIDS):
        ima(tmp_path, fid, series=(6, "stripped")).rename(tmp_path / str(at))
    assert "may be coil elements" in doubts(open_scan(tmp_path, options=ReadOptions(series=6)))


@routes
def test_the_real_uncombined_series(cases, read):
    scan = read(cases / "uncombined_dicom/series")
    assert scan.samples.shape == (6, 3, 2048) and "3 of the protocol's 52" in doubts(scan)
    width_hz = average_scan(scan, Options()).summary()["water"]["linewidth_hz"]
    assert 4.3 <= round(width_hz, 1) <= 4.6


def test_no_transient_of_the_real_uncombined_series_is_rejected(cases):
    result = average_scan(open_scan(cases / "uncombined_dicom/series"), Options())
    assert all(verdict.accepted for verdict in result.verdicts)


@routes
@pytest.mark.parametrize(
    ("field", "key", "per_unit"),
    [
        ("EchoTime", "EchoTime", 1000),
        ("RepetitionTime", "RepetitionTime", 1000),
        ("InversionTime", "InversionTime", 1000),
        ("FlipAngle", "ExcitationFlipAngle", 1),
        ("B_value", "DiffusionBValue", 1),
    ],
)
def test_files_carry_what_varies(tmp_path, read, field, key, per_unit):
    values = dict(zip((10, 9, 11), (60.0, 30.0, 90.0), strict=True))
    for number, value in values.items():
        ima(tmp_path, brain(number), number, **{field: value})
    assert settings(read(tmp_path)) == [{key: value / per_unit} for value in (30, 60, 90)]


@routes
def test_the_real_series_of_echo_times(cases, read):
    scan = read(cases / "dicom_te_series/series")
    assert settings(scan) == [{"EchoTime": te_s} for te_s in (0.03, 0.07, 0.11, 0.15, 0.19)]


def test_motion_correction_is_no_step_but_another_voxel_is(tmp_path):
    for number, left_mm in enumerate((1.0, 1.4, 3.0), 1):
        ima(tmp_path, brain(number), number, VoiPosition=[left_mm, 2.0, 3.0])
    scan = open_scan(tmp_path)
    assert settings(scan) == [{}] * 3 and "moves by up to 2.0 mm" in scan.warnings[0]
    for number, left_mm in enumerate((21.0, 20.5, 0.8), 4):
        ima(tmp_path, brain(number), number, VoiPosition=[left_mm, 2.0, 3.0])
    places = [one["VoxelPosition"] for one in settings(open_scan(tmp_path))]
    assert places == [[right_mm, -2, 3] for right_mm in (-1, -1, -1, -21, -21, -1)]


def test_frames_carry_what_varies(tmp_path):
    frames = [plane(height_mm) for height_mm in (9, 49)]
    frames[1].MREchoSequence[0].EffectiveEchoTime = 20.0
    for frame, b_value in zip(frames, (0.0, 900.0), strict=True):
        frame.MRDiffusionSequence = [item(DiffusionBValue=b_value)]
    # The second is stronger, and yet no reference.
    scan = read_scan(save(tmp_path / "a", enhanced([NAA, 3 * NAA], PerFrameFunctionalGroupsSequence=frames)))
    assert [one.kind for one in scan.transients] == ["signal"] * 2
    assert settings(scan) == [
        {"EchoTime": 0.035, "DiffusionBValue": 0, "VoxelPosition": [-5, 7, 9]},
        {"EchoTime": 0.02, "DiffusionBValue": 900, "VoxelPosition": [-5, 7, 49]},
    ]


def test_data_point_rows_are_steps_within_each_voxel(tmp_path):
    frames = [[[(1 + step + 10 * column) * NAA for step in range(3)] for column in range(2)]]
    scan = read_scan(save(tmp_path / "a", enhanced(frames, Columns=2, DataPointRows=3)))
    found = {(one.cell[0], one.settings["DIM_INDIRECT_0"]): one.samples[0, 0] for one in scan.transients}
    assert found == {(column, step): 1 + step + 10 * column for column in range(2) for step in range(3)}

    fids = np.outer([1, 1j, -2, 3], NAA)
    spectra = np.fft.fftshift(np.fft.fft(fids, axis=0), axes=0)[::-1]
    scan = read_scan(save(tmp_path / "a", enhanced([spectra], DataPointRows=4, SignalDomainRows="FREQUENCY")))
    np.testing.assert_allclose(scan.samples[:, 0], fids.conj(), atol=1e-5)


@pytest.mark.parametrize(("stated_ppm", "centre_ppm"), [(2.01, 2.01), (4.7, 4.65), (4.68, 4.65), (0.0, 4.65)])
def test_the_chemical_shift_reference_is_the_centre(tmp_path, stated_ppm, centre_ppm):
    scan = read_scan(save(tmp_path / "a", enhanced([WATER], ChemicalShiftReference=stated_ppm)))
    assert scan.ppm[np.abs(scan.spectrum).argmax()] == pytest.approx(centre_ppm)


def test_siemens_delta_frequency_leaves_the_centre_on_water(tmp_path):
    file = ima(tmp_path, brain(), protocol={"sSpecPara.dDeltaFrequency": -2.3}, ChemicalShiftReference=2.4)
    assert read_scan(file).header.receiver_ppm == 4.65


@pytest.mark.parametrize(
    ("sequence", "mode", "layout"),
    [
        ("svs_slaser_dkd2", 2, "rrssssrr"),
        ("dkd_svs_slaser_moconav", 8, "rrssssrr"),
        ("svs_slaser_dkd", 8, "rr--ssssrr--"),
    ],
)
def test_dkd_references_lie_at_both_ends(tmp_path, sequence, mode, layout):
    protocol = {"tSequenceFileName": rf'""%CustomerSeq%\{sequence}""', "sSpecPara.lAutoRefScanNo": 2}
    for number in range(1, len(layout) + 1):
        ima(tmp_path, number + 0 * brain(), number, protocol=protocol | {"sSpecPara.lAutoRefScanMode": mode})
    scan = read_scan(tmp_path)
    for kind in ("signal", "reference"):
        numbers = [at for at, letter in enumerate(layout, 1) if letter == kind[0]]
        assert [one.samples[0, 0] for one in scan.of_kind(kind)] == numbers


@routes
@pytest.mark.parametrize(("roles", "taken"), [(("ref", "ECC", "noECC"), "noECC"), (("ref", "ECC"), "ECC")])
def test_save_all_is_one_scan_corrected_once(tmp_path, read, roles, taken):
    fids = save_all(tmp_path, roles=roles)
    scan = read(tmp_path)
    assert [one.kind for one in scan.transients] == ["reference", "signal"]
    np.testing.assert_array_equal([one.samples[0] for one in scan.transients], [fids["ref"], fids[taken]])
    result = average_scan(scan, Options())
    assert ("Eddy current correction" in dict(result.steps)) == (taken == "noECC")
    assert any("corrected already" in one.message for one in result.findings) == (taken == "ECC")


def test_each_run_of_save_all_keeps_its_own_reference(tmp_path):
    runs = {30: save_all(tmp_path, 30, roles=("ECC", "noECC"))}
    runs |= {first: save_all(tmp_path, first, seed=first) for first in (33, 36)}
    with pytest.raises(InputError, match=r"holds 3 spectroscopy series \(32 svs_se_30_noECC, 35 "):
        open_scan(tmp_path)
    for number, first, roles in [
        (32, 30, ["noECC"]),
        (35, 33, ["ref", "noECC"]),
        (37, 36, ["ref", "ECC"]),
        (36, 36, ["ref"]),
    ]:
        scan = open_scan(tmp_path, options=ReadOptions(series=number))
        np.testing.assert_array_equal(
            [t.samples[0] for t in scan.transients], [runs[first][r] for r in roles]
        )
    inputs = [one for one in read_inputs([tmp_path]) if isinstance(one, Input)]
    assert [one.reference_file and one.reference_file[4:6] for one in inputs] == [None, "33", "36"]
    assert len(open_scan(tmp_path, options=ReadOptions(series=35, reference_beside=False)).transients) == 1


def test_a_reference_of_other_elements_is_not_taken(tmp_path):
    uncombined(tmp_path, FIDS)
    uncombined(tmp_path, [water()], (6, "water"))
    assert open_scan(tmp_path).of_kind("reference")[0].samples.shape[0] == 3
    for file in (*tmp_path.glob("*-5-H1-*"), *tmp_path.glob("*-6-H2-*")):
        file.unlink()
    with pytest.raises(InputError, match="2 spectroscopy series"):
        open_scan(tmp_path)
