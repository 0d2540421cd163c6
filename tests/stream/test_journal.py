import errno
import os

import numpy as np
import pytest

from mrsistream.model.scan import ScanHeader, Transient
from mrsistream.stream.journal import Journal, write_journal
from mrsistream.stream.wire import Numbered, Start

START = Start(scan="a", header=ScanHeader(f0_mhz=64, dwell_s=1e-3, points=16))
TRANSIENTS = [Transient(np.full(16, n + 1j)) for n in range(3)]


@pytest.fixture
def written(tmp_path):
    """A journal of three transients, and where each record ends."""
    path, ends = tmp_path / "a.journal", []
    for count in range(4):
        write_journal(path, START, enumerate(TRANSIENTS[:count]))
        ends.append(path.stat().st_size)
    return path, ends


@pytest.mark.parametrize("kept_bytes", [0, 1, 15, 16, 17, 200])
def test_an_interrupted_write_is_dropped_and_can_be_repeated(written, raw, kept_bytes):
    path, ends = written
    whole = path.read_bytes()
    path.write_bytes(whole[: ends[2] + kept_bytes])
    journal = Journal(path)
    assert (journal.numbers(), journal.damaged) == ([0, 1], False)
    journal.append(Numbered("a", 2, TRANSIENTS[2]))
    assert raw(transient for _, transient in journal.items()) == raw(TRANSIENTS)
    journal.close()
    assert path.read_bytes() == whole


@pytest.mark.parametrize(("byte", "sound"), [(2, [0]), (30, [0, 2]), (200, [0, 2])])
def test_damage_is_noticed_and_the_file_is_kept(written, byte, sound):
    path, ends = written
    content = bytearray(path.read_bytes())
    content[ends[1] + byte] ^= 1
    path.write_bytes(content)
    journal = Journal(path)
    journal.close()
    assert (journal.numbers(), journal.damaged) == (sound, True)
    assert path.with_suffix(".damaged").read_bytes() == content


def test_a_transient_that_could_not_be_synced_is_not_held(written, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path, ends = written
    journal = Journal(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        journal.append(Numbered("a", 3, TRANSIENTS[0]))
    journal.close()
    assert 3 not in journal
    assert path.stat().st_size == ends[3]
