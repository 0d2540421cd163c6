import h5py
import numpy as np
import pytest

from mrsistream.io.open_scan import open_scan
from mrsistream.io.store.scan_file import Entry, write_scan
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader, Transient

HEADER = ScanHeader(f0_mhz=51.7, dwell_s=1e-3, points=512, nucleus="31P", extra={"Note": ["é", 1]})
# Random bits, with a signalling NaN, minus zero and a subnormal among them.
BITS = np.r_[[0x7F800001, 0x80000000, 1], np.random.default_rng(0).integers(2**32, size=1021)].astype("u4")
TRANSIENTS = [
    Transient(BITS.view(np.complex64), condition="../É", phase_step=0, time_s=0.1),
    Transient(np.ones((3, 5), complex), "reference"),
    Transient(np.ones((1, 0), complex), "noise"),
]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "renamed.nii"
    write_scan(path, Entry("a", HEADER, True, ("theirs",), ("ours",)), enumerate(TRANSIENTS), None)
    return path


def test_a_scan_is_known_by_content_and_comes_back_bit_for_bit(path, raw):
    scan = open_scan(str(path))
    assert raw(scan.transients) == raw(TRANSIENTS)
    assert (scan.header, scan.warnings) == (HEADER, ("theirs", "ours"))


def test_version_1_as_documented_opens(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(format="mrsistream-scan", format_version=1, scan_id="a", complete=True)
        file["header"] = '{"f0_mhz": 64, "dwell_s": 0.001, "points": 16}'
        file["warnings"] = '{"sender": [], "server": []}'
        file["transients/000000"] = np.full((1, 16), 2j, np.complex64)
        file["transients/000000"].attrs.update(kind="signal", condition="ON", phase_step=1, time_s=2.0)
    (got,) = open_scan(tmp_path / "a.h5").transients
    assert (got.samples.sum(), got.condition, got.phase_step, got.time_s) == (32j, "ON", 1, 2.0)


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_scan_opens_while_this_process_has_it_open(path, mode, locking):
    with h5py.File(path, mode, locking=locking):
        assert open_scan(path).header == HEADER


def test_a_newer_version_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"renamed.nii: format_version: 3 is newer"):
        open_scan(path)


@pytest.mark.parametrize("damage", [lambda b: b[:-100], lambda b: b.replace(BITS[8].tobytes(), b"oops")])
def test_a_damaged_file_is_refused(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="damaged or cut short"):
        open_scan(path)
