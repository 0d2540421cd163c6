import pytest

from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError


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
