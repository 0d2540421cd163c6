import struct

import numpy as np
import pytest

from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from tests.io.lines import F0_MHZ, POINTS, WIDTH_HZ, interleaved, line, peak_ppm, stack


def varian(folder, blocks, dtype=">f4", **changes):
    """`blocks` is (blocks, traces, points)."""
    words = interleaved(np.asarray(blocks), dtype)
    status = {">f4": 0x19, ">i4": 0x15, ">i2": 0x11}[dtype]
    sizes = (*words.shape, words.itemsize, words[0, 0].nbytes, words[0].nbytes + 28, 0, status, 1)
    (folder / "fid").write_bytes(
        struct.pack(">6l2hl", *sizes) + b"".join(bytes(28) + b.tobytes() for b in words)
    )
    entries = {"sfrq": F0_MHZ, "sw": WIDTH_HZ, "seqfil": "press", "comment": "Müller"} | changes
    text = ""
    for name, value in entries.items():
        values = [f'"{value}"'] if isinstance(value, str) else list(map(str, np.atleast_1d(value)))
        kind = 2 if isinstance(value, str) else 1
        text += f"{name} {kind} {kind} 1e+09 0 0 2 1 0 1 64\n{len(values)} {' '.join(values)} \n0 \n"
    (folder / "procpar").write_text(text, encoding="latin-1", newline="\r\n")
    return folder


@pytest.mark.parametrize("name", ["", "fid", "procpar", "text"])
def test_the_real_folder_or_any_of_its_files(data, name):
    scan = read_scan(data / "varian_14t_rat_mm/rat_mm.fid" / name)
    assert (scan.header.te_ms, scan.header.tr_ms, scan.header.voxel_mm) == (2.75, 4000, (3.5, 4.5, 4.5))
    assert peak_ppm(scan) == pytest.approx(0.873, abs=0.02)


@pytest.mark.parametrize("dtype", [">f4", ">i4", ">i2"])
def test_receivers_and_repeats_stay_apart_and_optional_parameters_may_be_missing(tmp_path, dtype):
    fids = np.arange(1, 7).reshape(3, 2, 1) * 1000 * line()
    for blocks in (fids.reshape(6, 1, POINTS), fids.swapaxes(0, 1)):
        scan = read_scan(varian(tmp_path, blocks, dtype, rcvrs="ynyn"))
        assert np.allclose(stack(scan), fids, atol=1)
    assert (scan.header.te_ms, scan.header.tr_ms, scan.header.affine_mm) == (None, None, None)


def test_nucleus_echo_time_and_gain(tmp_path):
    header = read_scan(varian(tmp_path, [[line()]], tn="Na23", te1=0.008, te2=0.012, gain=20, nt=4)).header
    assert (header.nucleus, header.receiver_ppm, header.te_ms, header.receiver_gain) == ("23NA", 0, 20, 40)


def settings(folder, count, traces=1, **changes):
    return [
        one.settings for one in read_scan(varian(folder, [[line()] * traces] * count, **changes)).transients
    ]


def test_arrayed_parameters_are_settings(tmp_path):
    scan = read_scan(varian(tmp_path, [[line()]] * 2, te=[0.02, 0.04], array="te"))
    assert (scan.header.te_ms, scan.warnings) == (None, ())
    assert [one.settings for one in scan.transients] == [{"EchoTime": 0.02}, {"EchoTime": 0.04}]
    assert settings(tmp_path, 3, ti=[0.1, 1], tr=[2, 3], gdiff=[0, 5], array="(ti,tr),gdiff") == [
        {"InversionTime": ti, "RepetitionTime": tr, "gdiff": gradient}
        for ti, tr, gradient in ((0.1, 2, 0), (0.1, 2, 5), (1, 3, 0))
    ]
    halves = settings(tmp_path, 2, traces=2, te=0.02, te1=0.01, te2=[0.01, 0.05], array="te2")
    assert [one["EchoTime"] for one in halves] == [0.02, 0.02, 0.06, 0.06]
    assert settings(tmp_path, 2, nt=[4, 4], array="nt") == [{}, {}]
    assert settings(tmp_path, 2, isis=[1, 0], array="isis") == [{"DIM_ISIS": 0}, {"DIM_ISIS": 1}]
    assert settings(tmp_path, 3, tm=[0.1, 0.2], array="tm") == [{"DIM_USER_0": step} for step in range(3)]


def test_bad_folders_are_refused_with_their_cause(tmp_path):
    with pytest.raises(InputError, match="phase encoding"):
        read_scan(varian(tmp_path, [[line()]], nv=64))
    whole = (varian(tmp_path, [[line()]]) / "fid").read_bytes()
    for content in (whole[:-1], whole[:9], struct.pack(">l", 2**31 - 1) + whole[4:]):
        (tmp_path / "fid").write_bytes(content)
        with pytest.raises(InputError, match="truncated: fid"):
            read_scan(tmp_path)
