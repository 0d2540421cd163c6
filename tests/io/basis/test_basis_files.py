import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest

from mrsistream.io.basis.files import read_basis, write_basis
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from tests.findings import said

TIME_S = np.arange(1000) * 5e-4


def singlets(receiver_ppm=4.65, **shifts_ppm):
    shifts_ppm = shifts_ppm or {"Cr": 3.03, "NAA": 2.01}
    fids = [np.exp((2j * np.pi * (receiver_ppm - ppm) * 123.2 - 6) * TIME_S) for ppm in shifts_ppm.values()]
    return Basis(tuple(shifts_ppm), np.array(fids), 123.2, 5e-4, receiver_ppm, 30.0, "PRESS", linewidth_hz=2)


def peak_ppm(basis, name):
    spectrum = np.fft.fft(basis.fids[basis.names.index(name)], 16384).real
    return basis.receiver_ppm - np.fft.fftfreq(16384, basis.dwell_s)[spectrum.argmax()] / basis.f0_mhz


def test_lcmodels_own_test_basis(data):
    basis = read_basis(data / "lcmodel_test/3t.basis")
    assert (basis.fids.shape, basis.te_ms, basis.sequence) == ((17, 1024), None, "PRESS")
    assert [peak_ppm(basis, name) for name in ("NAA", "Cr")] == pytest.approx([2.008, 3.027], abs=0.003)


@pytest.mark.parametrize("name", ["a.BASIS", "folder"])
def test_lines_keep_their_shift_from_any_receiver(tmp_path, name):
    write_basis(tmp_path / name, singlets(receiver_ppm=3.0))
    basis = read_basis(tmp_path / name)
    assert (basis.names, basis.te_ms, basis.f0_mhz, basis.dwell_s) == (("Cr", "NAA"), 30, 123.2, 5e-4)
    assert basis.linewidth_hz == pytest.approx(2)
    np.testing.assert_allclose(basis.fids, singlets().fids, atol=1e-5)


def test_lcmodel_file_as_fortran_reads_it(tmp_path):
    write_basis(tmp_path / "a.basis", singlets(mIns=3.56))
    head, _, body = (tmp_path / "a.basis").read_text().rpartition(" $END\n")
    assert " METABO = 'Ins'," in head and " NDATAB = 2000\n" in head and "'(6E13.5)'" in head
    values = [float(line[at : at + 13]) for line in body.splitlines() for at in range(0, len(line), 13)]
    assert len(values) == 4000
    assert 4.65 - np.argmax(values[::2]) / (2000 * 5e-4 * 123.2) == pytest.approx(3.56, abs=0.005)
    with pytest.raises(InputError, match="would call both"):
        write_basis(tmp_path / "b.basis", singlets(glucose1=3, glucose2=4))
    assert [path.name for path in tmp_path.iterdir()] == ["a.basis"]


def test_other_fortran_dialects_with_shift_and_scale(tmp_path):
    spectrum = np.roll(np.fft.fft(singlets().fids[1]), 7)  # a positive ISHIFT moves it back to higher ppm
    numbers = "".join(f"{value:+.6E}" for value in spectrum.view(float)).replace("E", "D")
    (tmp_path / "a.basis").write_text(
        "&seqpar hzpppm=123.2 echot=, /\n&basis1 idbasi='a/b $5', badelt=5.d-4, ndatab=1000/\n"
        f'&basis\nmetabo="NAA   ",\nconc=4., tramp=2., ishift=7\n&end\n{numbers}\n',
        newline="\r\n",
    )
    np.testing.assert_allclose(read_basis(tmp_path / "a.basis").fids[0], singlets().fids[1] / 2, atol=1e-5)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-500], "NDATAB is 2000"),
        (lambda text: text.replace("BADELT = ", "BADELT = -"), "encrypted"),
        (lambda text: text.replace("HZPPPM", "OTHER"), "HZPPPM: missing"),
        (lambda text: text[:-13] + "NaN", "expected numbers"),
        (lambda text: "", "not an LCModel basis set"),
    ],
)
def test_damaged_lcmodel_files_are_refused(tmp_path, damage, cause):
    (path,) = write_basis(tmp_path / "a.basis", singlets())
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=rf"a\.basis.*{cause}"):
        read_basis(path)


@pytest.mark.parametrize("sign", [1, -1])
def test_foreign_fsl_folders_of_either_sign(tmp_path, sign):
    fid = singlets().fids[1]
    entry = {"re": list(fid.real), "im": list(sign * fid.imag), "dwell": 5e-4, "centre": 123.2, "width": None}
    (tmp_path / "NAA.json").write_text(json.dumps({"basis": {f"basis_{key}": entry[key] for key in entry}}))
    basis = read_basis(tmp_path)
    assert peak_ppm(basis, "NAA") == pytest.approx(2.01, abs=0.002)
    assert len(said(basis)) == (sign < 0)


def test_a_folder_is_replaced_whole_and_only_if_it_is_ours(tmp_path):
    write_basis(tmp_path / "set", singlets())
    write_basis(tmp_path / "set", singlets(**{"../NAD": 8.4}))
    assert peak_ppm(read_basis(tmp_path / "set"), "../NAD") == pytest.approx(8.4, abs=0.002)
    (tmp_path / "set/notes.json").write_text("{}")
    with pytest.raises(InputError, match=r"holds notes\.json"):
        write_basis(tmp_path / "set", singlets())
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["___NAD.json", "notes.json", "set"]


@pytest.mark.parametrize("ending", [".basis", ".nii.gz", ""])
def test_conditions_overwrite_only_their_own_kind(tmp_path, ending):
    conditions = [replace(singlets(), condition=name) for name in ("OFF", "ON")]
    for _ in range(2):
        paths = write_basis(tmp_path / f"a{ending}", singlets(), conditions)
    assert (
        sorted(tmp_path.iterdir()) == paths == [tmp_path / f"a{tag}{ending}" for tag in ("", "_OFF", "_ON")]
    )
    (tmp_path / f"b_ON{ending}").write_text("a scan")
    with pytest.raises(InputError, match="b_ON"):
        write_basis(tmp_path / f"b{ending}", singlets(), conditions)
    assert len(list(tmp_path.iterdir())) == 4


def test_nifti_passes_the_standards_validator(tmp_path):
    from nifti_mrs.nifti_mrs import NIFTI_MRS

    (path,) = write_basis(tmp_path / "a.nii.gz", singlets())
    assert NIFTI_MRS(str(path)).hdr_ext["dim_5_header"]["Molecule"]["Value"] == ["Cr", "NAA"]
    np.testing.assert_allclose(np.asarray(nibabel.load(path).dataobj)[0, 0, 0].T, singlets().fids, atol=1e-6)
