import ctypes
import struct

import numpy as np
import pytest
from spec2nii.GE.ge_hdr_fields import get_pfile_hdr_fields

from mrsistream.io.options import ReadOptions
from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from tests.io.lines import F0_MHZ, POINTS, WIDTH_HZ, interleaved, line, peak_ppm, stack

OFFSETS = {7: 39_984, 9: 61_464, 11: 66_072, 14.3: 145_908, 20.006: 149_788, 24: 157_276, 28.003: 228_020}
WATER, SIGNAL = 1e6 * line(4.65), 1e4 * line()


def pfile(path, revision=24, water=2, signal=4, coils=2, echoes=1, chop=False, **changes):
    order = ">" if revision < 9 else "<"
    base = ctypes.BigEndianStructure if revision < 9 else ctypes.LittleEndianStructure
    header = type("Header", (base,), {"_pack_": 1, "_fields_": get_pfile_hdr_fields(revision)})()
    frames = np.array([0 * WATER] + [WATER] * water + [SIGNAL] * signal)
    frames[2::2] *= -1 if chop else 1
    samples = interleaved(np.array([[frames * (coil + 1)] * echoes for coil in range(coils)]), order + "i4")
    recon = {
        "rdbm_rev": revision,
        "logo": b"GE_MED_NMR",
        "frame_size": POINTS,
        "point_size": 4,
        "nechoes": echoes,
    }
    recon |= {
        "raw_pass_size": samples.nbytes,
        "user4": 8 * signal,
        "user19": water,
        "ps_mps_freq": int(F0_MHZ * 1e7),
    }
    recon |= {"navs": 8, "nframes": water + signal, "da_xres": POINTS, "da_yres": len(frames)}
    image = {
        "psdname": b"probe-p",
        "nex": 8,
        "numecho": echoes,
        "te": 35000,
        "tr": 2_000_000,
        "user4": 8 * signal,
    }
    image |= {"user8": 20, "user9": 25, "user10": 30, "user11": 1, "user12": 2, "user13": 3, "freq_dir": 1}
    image |= {"tlhc_R": 100, "tlhc_A": 100, "trhc_R": -100, "trhc_A": 100, "brhc_R": -100, "brhc_A": -100}
    fields = {f"rhr_rh_{key}": value for key, value in recon.items()}
    fields |= {f"rhi_{key}": value for key, value in image.items()}
    fields |= {"rhr_roilenx": 20, "rhr_roileny": 25, "rhr_roilenz": 30, "rhr_spectral_width": WIDTH_HZ}
    fields |= {"rhr_rdb_hdr_off_data": OFFSETS[revision], "rhe_magstrength": 30000, "rhe_patname": b"Doe"}
    for key, value in (fields | {"rhr_rh_dab[0]_stop_rcv": coils - 1} | changes).items():
        setattr(header, key, value)
    content = bytearray(bytes(header).ljust(OFFSETS[revision], b"\0"))
    struct.pack_into(order + "2i", content, 476 if revision >= 26 else 412, 11, 29)
    path.write_bytes(content + samples.tobytes())
    return path


def test_the_real_series_has_its_voxels_and_one_noise_level_across_the_change_of_gain(data):
    scans = [read_scan(path) for path in sorted((data / "ge_1p5t_phantom_pfiles").glob("*.7"))]
    sizes_mm = [scan.header.voxel_mm[2] for scan in scans]
    assert sizes_mm == pytest.approx([40, 38, 34, 30, 26, 22, 18, 14, 10, 20])
    centres = [np.array(scan.header.affine_mm)[:3, 3] for scan in scans]
    assert np.linalg.norm(centres[-1] - centres[-2]) == pytest.approx(40, abs=1)
    noise = [stack(scan)[..., -400:].std(axis=0).mean() / scan.header.receiver_gain for scan in scans]
    assert noise == pytest.approx([np.mean(noise)] * 10, rel=0.05)
    for scan in scans:
        assert (len(stack(scan, "reference")), len(stack(scan)), scan.header.te_ms) == (8, 16, 30)
        assert "localisation" not in scan.header.model_dump_json()  # the patient's name
    assert peak_ppm(scans[5], within=(-5, 4)) == pytest.approx(2.88, abs=0.05)  # cool creatine


@pytest.mark.parametrize("revision", OFFSETS)
def test_every_revision(tmp_path, revision):
    scan = read_scan(pfile(tmp_path / "scan", revision))
    assert np.allclose(stack(scan), [[SIGNAL, 2 * SIGNAL]] * 4, atol=1)
    assert np.allclose(stack(scan, "reference"), [[WATER, 2 * WATER]] * 2, atol=1)
    assert scan.header.voxel_mm == (20, 25, 30)
    assert [row[3] for row in scan.header.affine_mm] == [1, 2, 3, 1]
    assert scan.header.receiver_gain == 8 / 2 / 2  # NEX, two steps of R1 and one of R2
    assert "Doe" not in scan.header.model_dump_json()


@pytest.mark.parametrize(
    ("layout", "summed"),
    [
        ({"water": 0}, 8),
        ({"water": 5}, 8),
        ({"water": 16, "signal": 8, "chop": True, "rhr_rh_user4": 8, "rhr_rh_user19": 2}, 1),
        ({"water": 2, "rhi_psdname": b"/usr/g/research/probe-s"}, 8),
        ({"water": 2, "rhi_psdname": b"my-press"}, 8),
        ({"water": 2, "rhi_psdname": b"slaser", "rhi_nex": 1, "chop": True}, 1),
    ],
)
def test_water_frames_are_counted_from_the_header(tmp_path, layout, summed):
    scan = read_scan(pfile(tmp_path / "scan", **layout))
    assert len(scan.of_kind("reference")) == layout["water"]
    assert np.allclose(stack(scan)[:, 0], SIGNAL, atol=1)
    assert scan.header.receiver_gain == summed / 4


def test_sodium_is_not_taken_for_protons_in_silence(tmp_path):
    assert not read_scan(pfile(tmp_path / "scan")).warnings
    path = pfile(tmp_path / "scan", rhr_rh_ps_mps_freq=337_900_000)
    assert read_scan(path).warnings == ("33.79 MHz at 3 T is not 1H; name it with --nucleus",)
    assert read_scan(path, ReadOptions(nucleus="23NA")).header.receiver_ppm == 0


def test_a_grid_comes_out_of_k_space(tmp_path):
    grid = {"rhr_rh_file_contents": 1, "rhr_xcsi": 2, "rhr_ycsi": 2, "rhr_zcsi": 1, "rhi_dfov": 200}
    scan = read_scan(pfile(tmp_path / "scan", water=0, rhi_psdname=b"presscsi", rhr_csi_dims=2, **grid))
    assert (scan.header.grid, scan.header.voxel_mm[:2]) == ((2, 2, 1), (100, 100))
    assert [one.cell for one in scan.transients if one.samples.any()] == [(1, 1, 0)]  # k-space is uniform


def test_an_edited_scan_has_water_and_signal_on_one_scale(tmp_path):
    scan = read_scan(pfile(tmp_path / "scan", echoes=2, rhi_psdname=b"gaba"))
    assert [transient.condition for transient in scan.of_kind("signal")] == ["ON", "OFF"] * 4
    assert np.allclose(stack(scan)[:, 0], SIGNAL, atol=1)
    assert np.allclose(stack(scan, "reference")[:, 0], WATER, atol=1)


@pytest.mark.parametrize(
    ("changes", "kept", "cause"),
    [
        ({}, 3000, "truncated"),
        ({}, -1, "truncated"),
        ({"rhr_rh_raw_pass_size": 2**50}, None, "truncated"),
        ({"rhr_rh_file_contents": 1, "rhr_xcsi": 9999, "rhr_ycsi": 9999, "rhr_zcsi": 9}, None, "damaged"),
        ({"rhr_spectral_width": 0}, None, "not spectroscopy"),
        ({"rhr_rh_rdbm_rev": 77}, None, "revision"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, changes, kept, cause):
    path = pfile(tmp_path / "scan", **changes)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"scan: [^;]*{cause}"):
        read_scan(path)


def test_editing_pulses_are_given_as_shifts(tmp_path):
    offsets = {"rhi_user20": (1.9 - 4.65) * F0_MHZ, "rhi_user21": (7.5 - 4.65) * F0_MHZ}
    scan = read_scan(pfile(tmp_path / "scan", echoes=2, rhi_psdname=b"gaba", **offsets))
    pulses = scan.header.extra["EditPulse"]
    assert [pulses[one.condition]["PulseOffset"] for one in scan.of_kind("signal")[:2]] == [1.9, 7.5]
    hermes = read_scan(pfile(tmp_path / "scan", echoes=4, rhi_psdname=b"gaba"))
    assert len({one.condition for one in hermes.of_kind("signal")}) == 4


def test_only_a_known_sequence_vouches_for_its_water(tmp_path):
    for name, is_unscaled in ((b"probe-p", False), (b"ours", True)):
        extra = read_scan(pfile(tmp_path / "scan", rhi_psdname=name)).header.extra
        assert ("UnscaledReference" in extra) == is_unscaled
