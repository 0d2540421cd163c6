"""Every example of the manual runs, as written, against the wheel.

A page's blocks run in turn in a folder of its own, which holds the files that a reader would have. A block
with a title is saved under that name. `serve` runs on until the next `serve`, or the end of the page.
"""

import re
import shutil
from contextlib import ExitStack

import pytest

from tests.installed.servers import serving
from tests.io.mrd.mrd_samples import scan_readouts, write_file
from tests.manual.pages import PAGES, ROOT, blocks, words

SET_UP = ("make", "pip")  # what CI has done by now
OFF_LOOPBACK = re.compile(r"192\.0\.2\.\d+|0\.0\.0\.0")
STORED = "scans/20260314-093012_5f1c0a9be27d4c38.h5"
SIMULATED = {
    "scan.nii.gz": "press head --set transients=16 --artefact drift",
    "water.nii.gz": "press head --set transients=2 --set suppression=none --set references=0",
    "export/today.nii.gz": "press braino --set transients=16",
    "csi.nii.gz": "press head --set grid=8x8 --set coils=2 --set points=1024",
    "tube.nii.gz": "press thin-tube --set grid=16x16 --set fov_mm=160 --set voxel_mm=80,80,15 --set coils=1",
}
THIRD_PARTY = {
    "dicom": "siemens_xa60_7t_dicom_series",
    "meas.dat": "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_noWS.dat",
    "mao.pta": "rf_pulses/sampleRefocPulse.pta",
}


@pytest.fixture(scope="module")
def samples(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name in ("export", "scans"):
        (folder / name).mkdir()
    for name, arguments in SIMULATED.items():
        wheel.run(["mrsistream", "simulate", *arguments.split(), "-o", name], folder)
    shutil.copy(ROOT / "tests/released/scan-1.h5", folder / STORED)
    write_file(folder / "scan.h5", scan_readouts())
    rows = ["file,x,y,z,acceptable"]
    for name in ("csi1.nii.gz", "csi2.nii.gz"):
        shutil.copy(folder / "csi.nii.gz", folder / name)
        rows += [f"{name},{x},{y},0,{int(2 < y < 6)}" for x in (3, 4) for y in range(8)]
    (folder / "labels.csv").write_text("\n".join(rows))
    return folder


def commands(text):
    for line in text.splitlines():
        command = words(OFF_LOOPBACK.sub("127.0.0.1", line))
        if command and command[0] not in SET_UP:
            yield command, int("exits with 1" in line)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_the_examples_of(page, wheel, samples, tmp_path, request, monkeypatch):
    monkeypatch.setenv("MRSISTREAM_TOKEN", "a-token-for-the-examples")
    folder, server = shutil.copytree(samples, tmp_path / "here"), ExitStack()

    def run(command, status):
        for name in THIRD_PARTY.keys() & command:
            if not (folder / name).exists():
                (folder / name).symlink_to(request.getfixturevalue("data") / THIRD_PARTY[name])
        if command[0] == "mkdir":
            for name in command[1:]:
                (folder / name).mkdir()
        elif command[:2] == ["mrsistream", "serve"]:
            server.close()
            server.enter_context(serving(wheel, command, folder))
        else:
            wheel.run(command, folder, status=status, typed="q\n")

    with server:
        for language, title, text in blocks(page):
            if title:
                (folder / title).write_text(text, "utf-8")
            elif language == "python":
                wheel.run(["python", "-c", text], folder)
            elif language == "sh":
                for command, status in commands(text):
                    run(command, status)


@pytest.mark.parametrize(
    ("script", "arguments", "made"),
    [
        ("phantom_qa.py", ["export"], "daily.pdf"),
        ("phantom_qa.py", [], "daily.png"),
        ("live_monitoring.py", ["tcp://127.0.0.1:5770"], "live/*.h5"),
        ("simulation.py", [], "shims.png"),
    ],
)
def test_the_tutorial(script, arguments, made, wheel, samples, tmp_path):
    folder = shutil.copytree(samples, tmp_path / "here")
    with ExitStack() as server:
        if script == "live_monitoring.py":
            server.enter_context(serving(wheel, ["mrsistream", "serve", "--store", "live"], folder))
        wheel.run(["python", str(ROOT / "docs/tutorials" / script), *arguments], folder)
    assert list(folder.glob(made))
