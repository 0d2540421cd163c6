import pytest

from mrsistream.io.pulseq import file
from mrsistream.model.errors import InputError
from tests.io.vendors.test_siemens_pulseq import press, write_seq


@pytest.fixture
def path(tmp_path):
    return write_seq(tmp_path / "a.seq", [press()], tr_s=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_it_was_saved(path, encoding):
    text = "# Müller\n" + path.read_text().replace(" ", "\t").rstrip()
    path.write_text(text, encoding, newline="\r\n")
    assert file.load_seq(path).duration()[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "", "no .BLOCKS"),
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace("major 1", "major 2"), "version 2"),
        (lambda text: text.replace("num_samples ", "num_samples 999999"), "limit of 20,000,000"),
        (
            lambda text: text.replace("[BLOCKS]\n", "[BLOCKS]\n" + "1 1 0 0 0 0 0 0\n" * 200_000),
            "200,000 blocks",
        ),
        (lambda text: text + " " * 2**25, "32 MB"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(path, change, cause):
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=rf"a\.seq: .*{cause}"):
        file.load_seq(path)
