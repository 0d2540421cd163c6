import shutil
import struct

import numpy as np
import pytest

from mrsistream.io.options import ReadOptions
from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from tests.io.lines import F0_MHZ, POINTS, WIDTH_HZ, interleaved, line, peak_ppm, stack

FLAGS = ReadOptions(dwell_s=1 / WIDTH_HZ, f0_mhz=F0_MHZ)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


def jmrui_text(fids, tesla=3.0):
    text = f"jMRUI Data Textfile\n\nPointsInDataset: {POINTS}\nDatasetsInFile: {len(fids)}\n"
    text += f"SamplingInterval: 5.0E-1\nTransmitterFrequency: 1.277E8\nMagneticField: {tesla}\n"
    text += "TypeOfNucleus: 0E0\nNameOfPatient: Müller\n\nSignal and FFT\nsig(real)\tsig(imag)\n"
    for index, fid in enumerate(fids, start=1):
        text += f"Signal {index} out of {len(fids)} in file\n"
        text += "".join(f"{value.real:.6E}\t{-value.imag:.6E}\t1.0\t2.0\n" for value in fid) + "\n"
    return text


def raw_text(fid, entries=""):
    """With fields that touch, as Fortran writes them."""
    rows = ("".join(f"{value:12.5E}" for value in row) for row in interleaved(fid, "f8").reshape(-1, 8))
    return f"$NMID ID='Müller', FMTDAT='(8E12.5)' {entries}\n$END\n" + "\n".join(rows) + "\n"


def save(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding, newline="\r\n")
    return path


@pytest.mark.parametrize(("raw", "text"), [("RAW", "WS"), ("H2O", "nWS")])
def test_the_same_real_data_in_both_formats_agree_without_flags(data, raw, text):
    folder = data / "ismrm_fitting_challenge"
    ours, theirs = read_scan(folder / f"dataset1.{raw}"), read_scan(folder / f"dataset1_{text}.txt")
    assert np.allclose(stack(ours), stack(theirs), rtol=1e-5)
    assert (ours.header.dwell_s, ours.header.f0_mhz) == (0.00025, 123.22)
    assert peak_ppm(ours) == pytest.approx(2.01 if raw == "RAW" else 4.65, abs=0.01)


def test_lcmodel_s_own_case_with_and_without_its_control_file(data, tmp_path):
    scan = read_scan(data / "lcmodel_test/data.raw")
    assert (scan.header.dwell_s, scan.header.f0_mhz, scan.header.points) == (0.0005, 127.786142, 1024)
    assert peak_ppm(scan, within=(-3, 4)) == pytest.approx(1.994, abs=0.01)
    shutil.copy(data / "ismrm_fitting_challenge/dataset1_WS.txt", tmp_path)  # other samples
    with pytest.raises(InputError, match=r"--dwell or --bandwidth.*--f0"):
        read_scan(shutil.copy(data / "lcmodel_test/data.raw", tmp_path))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mark", ".,")
def test_text_however_it_was_saved(tmp_path, encoding, mark):
    fids = [line(), 2 * line()]
    scan = read_scan(save(tmp_path / "a", jmrui_text(fids).replace(".", mark), encoding))
    assert np.allclose(stack(scan)[:, 0], fids, atol=1e-5)
    control = f" $LCMODL\n DELTAT=5{mark}0D-04, HZPPPM = 127{mark}7\n FILRAW='C:\\mrs\\B.raw'\n $END"
    save(tmp_path / "notes", control, encoding)
    raw = read_scan(save(tmp_path / "b.RAW", raw_text(line()).rstrip().replace(".", mark), encoding))
    assert np.allclose(stack(raw), line(), atol=1e-5)
    for header in (scan.header, raw.header):
        assert (header.dwell_s, header.f0_mhz, header.nucleus) == (0.0005, F0_MHZ, "1H")
        assert "ller" not in header.model_dump_json()


@pytest.mark.parametrize(("tesla", "nucleus"), [(3.15, "1H"), (0, "1H"), (7.4, "31P"), (11.9, "13C")])
def test_jmrui_s_nucleus_follows_from_the_field(tmp_path, tesla, nucleus):
    assert read_scan(save(tmp_path / "a", jmrui_text([line()], tesla))).header.nucleus == nucleus


def test_a_flag_that_contradicts_the_file_wins_with_a_warning(tmp_path):
    path = save(tmp_path / "a", jmrui_text([line()]))
    assert not read_scan(path, FLAGS).warnings
    scan = read_scan(path, ReadOptions(dwell_s=1e-3))
    assert scan.header.dwell_s == 1e-3
    assert scan.warnings == ("dwell_s: the file says 0.0005, but 0.001 is used, as asked",)


def test_jmrui_s_binary_file_reads_as_in_spec2nii(tmp_path):
    from spec2nii.jmrui import read_mrui

    header = struct.pack(">8d", 0, POINTS, 0.5, 0, 0, F0_MHZ * 1e6, 3, 0).ljust(512, b"\0")
    samples = np.array([line(), 2 * line()]).conj().astype(">c16").tobytes()
    (path := tmp_path / "a").write_bytes(header + samples + b"\0\x13A name, and a note.")
    scan = read_scan(path)
    assert np.allclose(stack(scan)[:, 0], read_mrui(path)[0].T)
    assert peak_ppm(scan) == pytest.approx(2.01, abs=0.01)
    path.write_bytes(header + samples[:-1000])
    with pytest.raises(InputError, match="truncated or damaged: its size"):
        read_scan(path)


def test_the_control_file_is_the_one_that_names_the_data(tmp_path):
    for name in "abc":
        save(tmp_path / f"{name}.raw", raw_text(line()))
    save(tmp_path / "1", "$LCMODL deltat=1e-3 hzpppm=63.9 filraw='/x/a.raw' $END")
    save(tmp_path / "2", "$LCMODL deltat=5e-4 hzpppm=127.7 echot=30 filraw='/x/b.raw' $END")
    header = read_scan(tmp_path / "b.raw").header
    assert (header.dwell_s, header.f0_mhz, header.te_ms) == (0.0005, 127.7, 30)
    with pytest.raises(InputError, match="--f0"):
        read_scan(tmp_path / "c.raw")
    assert peak_ppm(read_scan(tmp_path / "c.raw", FLAGS)) == pytest.approx(2.01, abs=0.01)
    save(tmp_path / "3", "$LCMODL deltat=2e-4 hzpppm=127.7 filraw='b.raw' $END")
    with pytest.raises(InputError, match="2, 3 disagree"):
        read_scan(tmp_path / "b.raw")


def test_a_raw_file_s_own_header(tmp_path):
    text = " $SEQPAR\n hzpppm= 127.7\n dwellTime= 0.0005\n $END\n" + raw_text(line().conj(), "BRUKER=.TRUE.")
    assert peak_ppm(read_scan(save(tmp_path / "a", text))) == pytest.approx(2.01, abs=0.01)


def test_a_namelist_may_end_right_after_a_number(tmp_path):
    text = "&SEQPAR hzpppm=127.7, deltat=5e-4/\n" + raw_text(line(), "TRAMP=4").replace("4\n$END", "4$END")
    header = read_scan(save(tmp_path / "a", text)).header
    assert (header.dwell_s, header.receiver_gain) == (5e-4, 0.25)


def test_a_raw_grid_runs_along_its_columns_first(tmp_path):
    save(tmp_path / "control", f"$LCMODL deltat=5e-4 hzpppm=127.7 nunfil={POINTS} ndcols=3 ndrows=2 $END")
    scan = read_scan(save(tmp_path / "a", raw_text(np.concatenate([k * line() for k in range(6)]))))
    assert scan.header.grid == (3, 2, 1)
    assert [one.samples[0, 0] for one in scan.transients if one.cell == (1, 1, 0)] == [4]


@pytest.mark.parametrize(
    "text",
    [
        jmrui_text([line()])[:-200],
        jmrui_text([line()] * 2).partition("Signal 2")[0],
        jmrui_text([line()]).replace(f": {POINTS}", ": 99999999999"),
        raw_text(line())[:-2],
        raw_text(line())[:-13],
        raw_text(line())[:20],
        raw_text(line(), "NUNFIL=99999999999"),
    ],
    ids=range(7),
)
def test_cut_text_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="a: truncated"):
        read_scan(save(tmp_path / "a", text), FLAGS)
