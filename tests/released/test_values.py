"""A number keeps its unit and its sign. values-1.txt leaves room for a result to be corrected."""

from pathlib import Path

import numpy as np
import pytest

import mrsistream
from tests.released.readings import leaves
from tests.released.running import run

pytestmark = pytest.mark.usefixtures("among_fixtures")


def pins():
    by_command = {}
    texts = (Path(__file__).with_name(name).read_text() for name in ("values-1.txt", "corrections.txt"))
    for row in "".join(texts).splitlines():
        if not row.startswith("#"):
            command, path, value, within = row.split(" | ")
            by_command.setdefault(command, {})[path] = pytest.approx(float(value), abs=float(within))
    return by_command


@pytest.mark.parametrize(("command", "pinned"), pins().items(), ids=list(pins()))
def test_of_the_commands(command, pinned):
    found = dict(leaves(run(command)))
    assert {path: found.get(path) for path in pinned} == pinned


@pytest.mark.parametrize(
    ("file", "member", "written"), [("plain", "fid", "average"), ("edited", "difference", "difference")]
)
def test_of_a_result(file, member, written):
    scan = mrsistream.open_scan(f"nifti-1/{file}.nii.gz")
    averager = mrsistream.Averager(scan.header)
    for transient in scan.transients:
        averager.add(transient)
    result = averager.finish()
    (then,) = mrsistream.open_scan(f"nifti-1/{written}.nii.gz").of_kind("signal")
    ppm = 4.65 - np.fft.fftfreq(scan.header.points, scan.header.dwell_s) / scan.header.f0_mhz
    then, now = (np.fft.fft(fid)[abs(ppm - 2.6) < 1] for fid in (then.samples[0], getattr(result, member)))
    assert abs(np.vdot(then, now) / np.vdot(then, then) - 1) < 0.15


def test_warnings_are_sentences_in_python():
    scan = mrsistream.open_scan("nifti-1/plain.nii.gz", options=mrsistream.ReadOptions(f0_mhz=123.0))
    result = mrsistream.Averager(scan.header).finish()  # of nothing
    for warnings in (scan.warnings, result.warnings, result.summary()["warnings"]):
        assert {type(one) for one in warnings} == {str}
