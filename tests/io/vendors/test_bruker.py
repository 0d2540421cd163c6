from types import SimpleNamespace

import numpy as np
import pytest

from mrsistream.io.options import ReadOptions
from mrsistream.io.read import read_scan
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.errors import InputError
from tests.io.lines import F0_MHZ, POINTS, WIDTH_HZ, interleaved, line, peak_ppm, stack

DELAY = 68
ACQP = {
    "ACQ_sw_version": "( 65 )\n<PV 6.0.1>",
    "PULPROG": "( 32 )\n<STEAM.ppg>",
    "ACQ_dim": 1,
    "ACQ_dim_desc": "( 1 )\nSpectroscopic",
    "ACQ_size": f"( 1 )\n{2 * POINTS}",
    "GO_raw_data_format": "GO_32BIT_SGN_INT",
    "GO_block_size": "continuous",
    "BYTORDA": "little",
    "NUCLEUS": "( 8 )\n<1H>",
    **{"NR": 1, "NI": 1, "BF1": F0_MHZ, "SW_h": WIDTH_HZ},
}
METHOD = {
    "Method": "<Bruker:STEAM>",
    "PVM_SpecMatrix": f"( 1 )\n{POINTS}",
    "PVM_DigNp": POINTS,
    "PVM_SpecSWH": f"( 1 )\n{WIDTH_HZ}",
    "PVM_FrqRef": f"( 8 )\n{F0_MHZ} @7*(0)",
    "PVM_FrqWorkOffsetPpm": "( 8 )\n@8*(0)",
    "PVM_VoxArrSize": "( 1, 3 )\n2 3 4",
    "PVM_VoxArrPosition": "( 1, 3 )\n0 0 0",
    "PVM_VoxArrGradOrient": "( 1, 3, 3 )\n1 0 0 0 1 0 0 0 1",
    **{"PVM_DigShift": DELAY, "PVM_EchoTime": 3, "PVM_RepetitionTime": 2500, "PVM_EncNReceivers": 1},
}


def stored(fids, dtype="<i4"):
    delayed = np.zeros_like(fids)
    delayed[..., DELAY:] = fids[..., :-DELAY].conj()
    return interleaved(delayed, dtype)


def bruker(folder, files, acqp=(), method=()):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        content.tofile(folder / name)
    for name, entries in (("acqp", ACQP | dict(acqp)), ("method", METHOD | dict(method))):
        body = "".join(f"##${key}={value}\n" for key, value in entries.items() if value is not None)
        (folder / name).write_text(f"##TITLE=Parameter List\n##JCAMPDX=4.24\n$$ a comment\n{body}##END=\n")
    return folder


@pytest.mark.parametrize("offset_ppm", [0, -2])
def test_the_samples_are_those_of_spec2nii(tmp_path, offset_ppm):
    fid, method = (
        1e6 * line(receiver_ppm=4.65 + offset_ppm),
        {"PVM_FrqWorkOffsetPpm": f"( 2 )\n{offset_ppm} 0"},
    )
    method["PVM_FrqRef"] = f"( 2 )\n{F0_MHZ} 0"  # its library cannot expand @7*(0)
    scan = read_scan(bruker(tmp_path, {"fid": stored(fid)}, method=method))
    with quietly():
        from spec2nii.bruker import yield_bruker

        flags = {"mode": "FID", "query": [], "zeropad": False, "dump_headers": False, "fileout": None}
        samples, _, dwell_s, *_ = next(yield_bruker(SimpleNamespace(file=tmp_path / "fid", **flags)))
    # spec2nii moves the samples to a receiver on water, where we move the axis.
    turns = (4.65 - scan.header.receiver_ppm) * F0_MHZ * dwell_s * np.arange(samples.size)
    assert np.allclose(stack(scan).ravel() * np.exp(2j * np.pi * turns), samples.ravel())
    assert (scan.header.dwell_s, scan.header.te_ms, scan.header.voxel_mm) == (dwell_s, 3, (2, 3, 4))
    assert peak_ppm(scan) == pytest.approx(2.01, abs=0.01)


def test_raw_data_keep_coils_averages_and_the_reference(tmp_path):
    fids = np.arange(1, 7).reshape(3, 2, 1) * 1e4 * line(receiver_ppm=2.65)
    water = " ".join(map(str, stored(np.array([line(4.65)] * 2), "f8").ravel()))
    method = {"PVM_EncNReceivers": 2, "PVM_NAverages": 4, "PVM_FrqWorkOffsetPpm": "( 8 )\n-2 @7*(0)"}
    method |= {"PVM_DigShift": None, "PVM_RefScan": f"( 2, {2 * POINTS} )\n{water}"}
    acqp = {"ACQ_RxFilterInfo": "( 1 )\n(67.98, 1, 0)", "ACQ_jobs": f"( 1 )\n({2 * POINTS}, 1, 0, 4)"}
    files = {"rawdata.job0": stored(fids), "pdata/1/fid_proc.64": stored(fids[0, 0], "<f8")}
    scan = read_scan(bruker(tmp_path, files, acqp, method) / "method")
    assert np.allclose(stack(scan), fids[..., :-DELAY], atol=1)
    assert [peak_ppm(scan), peak_ppm(scan, "reference")] == pytest.approx([2.01, 4.65], abs=0.01)
    assert any("3 FIDs where 4" in warning for warning in scan.warnings)
    assert np.allclose(stack(read_scan(tmp_path / "pdata/1/fid_proc.64")), fids[0, 0, :-DELAY])


def test_the_receiver_offset_of_paravision_5(tmp_path):
    method = {"PVM_FrqWorkOffsetPpm": None, "PVM_FrqRef": None, "PVM_SpecOffsetppm": "( 1 )\n-2"}
    scan = read_scan(bruker(tmp_path, {"fid": stored(1e6 * line(receiver_ppm=2.65))}, method=method))
    assert peak_ppm(scan) == pytest.approx(2.01, abs=0.01)


@pytest.mark.parametrize(("gains", "scale"), [({"RG": 100}, 4), ({"PVM_RgValue": 50}, 2), ({}, 1)])
def test_the_reference_is_brought_to_the_scans_gain_if_that_is_known(tmp_path, gains, scale):
    files = {"fid": stored(1e4 * line()), "fid.refscan": stored(1e6 * line(4.65))}
    scan = read_scan(bruker(tmp_path, files, method=gains | {"PVM_RefScanRG": 25}))
    assert stack(scan, "reference")[0, 0, 0] == scale * 1e6


def test_the_gain_counts_the_averages_that_were_summed(tmp_path):
    fids = np.array([1e4 * line()] * 4)
    files = {"rawdata.job0": stored(fids), "fid": stored(fids.sum(axis=0))}
    bruker(tmp_path, files, {"RG": 50}, {"PVM_NAverages": 4})
    for scan in (read_scan(tmp_path / name) for name in files):
        assert stack(scan)[0, 0, 0] / scan.header.receiver_gain == 1e4 / 50


def test_padding_other_words_and_missing_parameters(tmp_path):
    words = np.pad(stored(np.array([1e4 * line()] * 2), ">i2")[:, :400], ((0, 0), (0, 112))).astype(">i2")
    acqp = {
        "GO_raw_data_format": "GO_16BIT_SGN_INT",
        "BYTORDA": "big",
        "GO_block_size": "Standard_KBlock_Format",
    }
    acqp |= {"NR": 2, "ACQ_size": "( 1 )\n400", "GRPDLY": DELAY}
    scan = read_scan(bruker(tmp_path, {"fid": words}, acqp, dict.fromkeys(METHOD)))
    assert np.allclose(stack(scan)[:, 0], [1e4 * line()[: 200 - DELAY]] * 2, atol=1)
    assert (scan.header.te_ms, scan.header.affine_mm) == (None, None)


def test_a_study_offers_its_spectra(tmp_path):
    bruker(tmp_path / "1", {"fid": stored(line())}, {"ACQ_dim_desc": "( 2 )\nSpatial Spatial"})
    for number in (2, 3):
        bruker(tmp_path / str(number), {"fid": stored(1e4 * line(number))})
    with pytest.raises(InputError, match=r"--series: 2, 3$"):
        read_scan(tmp_path)
    with pytest.raises(InputError, match="an image"):
        read_scan(tmp_path / "1")
    assert peak_ppm(read_scan(tmp_path, ReadOptions(series=3))) == pytest.approx(3, abs=0.01)


def test_cut_samples_and_absurd_sizes_are_refused(tmp_path):
    with pytest.raises(InputError, match="truncated: fid"):
        read_scan(bruker(tmp_path, {"fid": stored(line())[:-2]}))
    for method in ({"PVM_SpecMatrix": 10**12}, {"PVM_VoxArrSize": "@99999999999*(1)"}):
        with pytest.raises(InputError, match=r"points and 1 coils|claims more"):
            read_scan(bruker(tmp_path, {"fid": stored(line())}, method=method))


def test_the_reference_is_read_the_same_way_round_as_the_scan(tmp_path):
    fid = 1e6 * np.exp(0.7j) * line(4.75)
    scan = read_scan(bruker(tmp_path, {"fid": stored(fid), "fid.refscan": stored(fid)}))
    assert peak_ppm(scan, "reference") == pytest.approx(4.75, abs=0.01)
    assert np.allclose(stack(scan, "reference"), stack(scan))


def test_special_keeps_its_shots_and_its_reference_has_no_scale(tmp_path):
    fids = 1e4 * np.array([3, -1] * 2)[:, None] * line()
    method = {"Method": "<User:SPECIAL>", "PVM_NAverages": 4}
    assert not read_scan(bruker(tmp_path, {"rawdata.job0": stored(fids)}, method=method)).header.extra
    scan = read_scan(bruker(tmp_path, {"fid.refscan": stored(1e6 * line(4.65))}, method=method))
    assert (scan.header.sequence, scan.header.extra) == ("User:SPECIAL", {"UnscaledReference": True})
    assert np.allclose(stack(scan)[:, 0], fids[:, :-DELAY], atol=1)
    assert [one.code for one in scan.findings] == ["reference-scale"]


def test_a_list_of_times_is_placed_only_if_it_fits_the_repetitions(tmp_path):
    files, method = {"rawdata.job0": stored(np.array([1e4 * line()] * 4))}, {"PVM_NAverages": 2}
    scan = read_scan(bruker(tmp_path, files, {"NR": 2, "ACQ_echo_time": "( 2 )\n20 80"}, method))
    assert [one.settings["EchoTime"] for one in scan.transients] == [0.02, 0.02, 0.08, 0.08]
    scan = read_scan(bruker(tmp_path, files, {"NR": 2, "ACQ_echo_time": "( 3 )\n20 80 90"}, method))
    assert (scan.header.te_ms, [one.code for one in scan.findings]) == (None, ["unlike-rows"])
