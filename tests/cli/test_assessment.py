"""One state in the terminal, the files and the reports."""

import numpy as np
import pytest

from mrsistream import InputError, open_scan, process_scan
from mrsistream.cli.live.serve_text import Lines
from mrsistream.cli.scans.process import process
from mrsistream.io.nifti.write import write_nifti
from mrsistream.stream.analysis import Analysis
from tests.averaging.test_change import broadened

MOVED = broadened(range(12, 40), 8)


def test_faults_are_warnings_and_nothing_is_said_twice(tmp_path, capsys):
    write_nifti(file := tmp_path / "scan.nii.gz", MOVED)
    process(file, report=tmp_path / "report.html")
    out, err = capsys.readouterr()
    assessment, page = process_scan(file).assessment, (tmp_path / "report.html").read_text(encoding="utf-8")
    assert out.split()[:2] == ["State", "WATCH:"] and "motion" in out.splitlines()[0]
    assert 'class="banner watch"' in page
    assert err.splitlines() == [f"warning: {fault}" for fault in assessment.faults]
    assert all((out + err).count(str(finding)) == 1 for finding in assessment.findings)
    assert "Transients 12 to 39, left out" in out and "Before and after the move" in page


def test_the_other_part_is_written_beside_the_average_but_over_no_other_file(tmp_path):
    average, other = tmp_path / "avg.nii.gz", tmp_path / "avg_after_move.nii.gz"
    write_nifti(other, MOVED)
    with pytest.raises(InputError, match="would overwrite"):
        process_scan(MOVED, output=average)
    assert not average.exists() and len(open_scan(other).transients) == 40
    other.unlink()
    for _ in range(2):  # its own file may be replaced
        assert process_scan(MOVED, output=average).summary()["outputs"] == [str(average), str(other)]
    widths_hz = [process_scan(path).summary()["peak"]["linewidth_hz"] for path in (average, other)]
    assert np.array(widths_hz) == pytest.approx([6, 14], rel=0.2)


def test_the_server_says_the_state_when_it_changes(capsys):
    lines, analysis = Lines(), Analysis("scan", MOVED.header, events := [])
    for transient in MOVED.transients:
        analysis.add(transient, quietly=False)
    for event in events:
        lines.print(event)
    states = [line.split()[1] for line in capsys.readouterr().out.splitlines() if line.split()[1].isupper()]
    assert states[0] == "GOOD:" and 1 < len(states) < len(events) / 3 and "GOOD:" not in states[1:]
