"""Grids in NIfTI-MRS, against nibabel's view of the file."""

import nibabel
import numpy as np
import pytest

from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient

GRID = (4, 3, 2)
AFFINE = ((0, -8, 0, 30), (10, 0, 0, -15), (0, 0, 12, 5), (0, 0, 0, 1))


def grid_scan(labels, **fields):
    header = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=64, coils=2, grid=GRID, affine_mm=AFFINE, **fields)
    samples = np.random.default_rng(0).normal(size=(len(labels), 2, 128)).view(complex)
    return Scan(header, tuple(Transient(fid, **label) for fid, label in zip(samples, labels, strict=True)))


def assert_same(ours, theirs):
    assert ours.header == theirs.header
    for one, other in zip(ours.transients, theirs.transients, strict=True):
        np.testing.assert_array_equal(one.samples, other.samples)
        assert vars(one) | {"samples": 0} == vars(other) | {"samples": 0}


def test_each_voxel_lies_at_its_index(tmp_path):
    labels = [{"cell": cell, "condition": name} for name in ("ON", "OFF") * 3 for cell in np.ndindex(GRID)]
    scan = grid_scan(labels)
    (path,) = write_nifti(tmp_path / "a.nii", scan)
    image = nibabel.load(path)
    np.testing.assert_allclose(image.affine, AFFINE)
    stored = np.asarray(image.dataobj)
    for index, one in enumerate(scan.transients):
        np.testing.assert_array_equal(stored[one.cell][:, :, index // 48, index // 24 % 2].T, one.samples)
    assert_same(read_scan(path), scan)


def test_sparse_weighted_k_space_comes_back_in_its_order(tmp_path):
    cells = [(2, 1, 1), (0, 2, 0), (2, 1, 1), (3, 0, 1), (2, 1, 1)]
    labels = [{"cell": cell, "time_s": float(index)} for index, cell in enumerate(cells)]
    scan = grid_scan([{"kind": "noise"}, {"kind": "reference", "cell": (2, 1, 1)}, *labels], k_space=True)
    path = write_nifti(tmp_path / "a.nii.gz", scan)[0]
    assert_same(read_scan(path), scan)

    image = nibabel.load(path)
    assert image.header.extensions[0].json()["kSpace"] == [True] * 3
    stored = np.asarray(image.dataobj)
    stored[0, 0, 0, :, :, 0] = stored[2, 1, 1, :, :, 0]  # as another program might fill a gap
    nibabel.Nifti2Image(stored, None, image.header).to_filename(path)
    assert sorted(one.cell for one in read_scan(path).of_kind("signal")) == sorted([(0, 0, 0), *cells])


def test_a_setting_for_each_cell_does_not_swell_the_file(tmp_path):
    scan = grid_scan([{"cell": cell, "settings": {"Pulse": n}} for n, cell in enumerate(np.ndindex(GRID))])
    (path,) = write_nifti(tmp_path / "a.nii", scan)
    assert nibabel.load(path).shape == (*GRID, 64, 2)
    assert_same(read_scan(path), scan)


def test_a_cell_outside_the_grid_is_refused(tmp_path):
    with pytest.raises(InputError, match="not in the grid"):
        write_nifti(tmp_path / "a.nii", grid_scan([{"cell": (4, 0, 0)}]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("zeroed", [4, 100, 600, 3000])
def test_a_gzip_file_with_a_zeroed_end_is_refused(tmp_path, zeroed):
    (path,) = write_nifti(tmp_path / "a.nii.gz", grid_scan([{"cell": cell} for cell in np.ndindex(GRID)]))
    path.write_bytes(path.read_bytes()[:-zeroed] + bytes(zeroed))
    with pytest.raises(InputError, match="truncated or damaged"):
        read_scan(path)


def test_an_absurd_extension_is_refused(tmp_path):
    (path,) = write_nifti(tmp_path / "a.nii", grid_scan([{"cell": (0, 0, 0)}]))
    content = path.read_bytes()
    path.write_bytes(content[:544] + (2**31 - 16).to_bytes(4, "little") + content[548:])
    with pytest.raises(InputError, match="too short for the extension"):
        read_scan(path)
