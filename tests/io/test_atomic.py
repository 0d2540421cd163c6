import os

import pytest

from mrsistream.io import atomic
from mrsistream.io.atomic import replacing
from mrsistream.io.names import file_stems
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient
from tests.io.lines import POINTS, line


def test_the_old_file_stands_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "scan.nii.gz"
    path.write_text("old")
    ordinary_mode = path.stat().st_mode
    with replacing(path) as partial:
        assert partial.parent == tmp_path and partial.suffixes == path.suffixes
        partial.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode == ordinary_mode
    assert list(tmp_path.iterdir()) == [path]


def test_an_interruption_leaves_nothing_behind(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "report.html") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "cause"), [("absent/scan.nii", "does not exist"), ("", "is a folder")])
def test_an_impossible_place_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause), replacing(tmp_path / name):
        pass


@pytest.fixture
def as_on_windows(monkeypatch):
    """Renaming is refused while `is_open(target)`."""

    def refuse(is_open, replace=os.replace):
        def guarded(source, target):
            if is_open(target):
                raise PermissionError(13, "Access is denied", str(source), None, str(target))
            replace(source, target)

        monkeypatch.setattr(os, "replace", guarded)
        monkeypatch.setattr(atomic, "_RENAME_WAITS_S", (0, 0))

    return refuse


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, as_on_windows):
    with replacing(tmp_path / "a") as partial:
        partial.write_text("new")
        held = [False, True, True]
        as_on_windows(lambda _: held.pop())
    assert (tmp_path / "a").read_text() == "new"


def test_a_scan_that_is_open_in_a_viewer_keeps_its_own_reference(tmp_path, as_on_windows):
    def scan(size):
        header = ScanHeader(f0_mhz=127.7, dwell_s=5e-4, points=POINTS)
        return Scan(header, (Transient(size * line(4.65), "reference"), Transient(size * line())))

    before = {path: path.read_bytes() for path in write_nifti(tmp_path / "a.nii", scan(1))}
    as_on_windows(lambda target: target.name == "a.nii")
    with pytest.raises(InputError, match="open in another program"):
        write_nifti(tmp_path / "a.nii", scan(2))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_file_names_suit_windows():
    assert file_stems(["Con", "a:b", "NAA", "naa", "../x"]) == ["Con_", "a_b", "NAA", "naa_", "___x"]
