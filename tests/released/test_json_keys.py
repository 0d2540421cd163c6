"""Programs keep working: a key may be added to json-keys.json, but none may go."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest
import zmq
from typer.testing import CliRunner

from mrsistream.cli.main import app
from tests.released.json_keys import check_keys

SMALL = "--set coils=1 --set points=512"


def run(line, typed=None):
    result = CliRunner().invoke(app, [*shlex.split(line), "--json"], typed, catch_exceptions=False)
    return json.loads(result.stdout)


def check_command(name, arguments="", typed=None):
    check_keys(name, run(f"{name} {arguments}", typed))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_definitions():
    for name in ("sequence --list", "phantom --list", "basis --list", "simulate --list", "qa list"):
        check_command(name)
    check_command("pulse", "hs")
    check_command("sequence", "press")
    check_command("phantom", "braino")
    check_command("basis", "press --molecules NAA -o one.basis")
    check_command("qa show", "daily")
    check_command("keys", "keys --client scanner")
    Path("r.toml").write_text('count = 1\nsequence = "press"\nphantom = "braino"\nset = {transients = 1}')
    check_command("dataset", "r.toml -o set.h5 --jobs 1")


def test_a_single_voxel():
    check_command("simulate", f"press braino {SMALL} --set transients=12 --artefact spike -o scan.nii.gz")
    check_command("info", "scan.nii.gz")
    check_command("convert", "scan.nii.gz -o copy.nii.gz")
    check_command("process", "scan.nii.gz")
    check_command("fit", "scan.nii.gz --molecules NAA,Cr,PCh,Glu,mIns")
    check_command("qc score", "scan.nii.gz")


def test_qa():
    for seed in range(2):
        run(f"qa run daily --virtual --history history {SMALL} --set transients=8 --seed {seed}")
    check_command("qa run", f"daily --virtual {SMALL} --set transients=8 --artefact ghost:strength=5")
    check_command("qa baseline", "--history history --virtual --last 1")
    check_command("qa trend", "--history history --virtual")


def test_grids():
    run(f"simulate press head {SMALL} --set grid=4x4 -o csi.nii.gz")
    check_command("mrsi maps", "csi.nii.gz -o maps")
    check_command("mrsi denoise", "csi.nii.gz -o smooth.nii.gz")
    check_command("mrsi separate", "csi.nii.gz -o tissues")
    rows = [f"{name}.nii.gz,{name},{x},{y},0,{y % 2}" for name in "ab" for x in (1, 2) for y in range(4)]
    for name in "ab":
        shutil.copy("smooth.nii.gz", f"{name}.nii.gz")
    Path("labels.csv").write_text("\n".join(["file,subject,x,y,z,acceptable", *rows]))
    check_command("qc train", "labels.csv -o site.skops")
    check_command("qc label", "labels.csv smooth.nii.gz -o site.skops", "q\n")


def test_the_server(tmp_path):
    ports = "--listen tcp://127.0.0.1:0 --publish tcp://127.0.0.1:0 --http 0"
    command = [sys.executable, "-m", "mrsistream", *f"serve --store scans {ports} --fit --json".split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server, zmq.Context.instance().socket(zmq.SUB) as subscriber:
        try:
            listen, publish, http = (
                re.search(r"\w+://[\d.:]+", server.stderr.readline())[0] for _ in range(3)
            )
            subscriber.subscribe("")
            subscriber.rcvtimeo = 60_000
            subscriber.connect(publish)
            scan = f"press braino {SMALL} --set transients=12 --artefact spike"
            check_keys("simulate --to", run(f"simulate {scan} --to {listen} --interval 0"))
            messages = {}
            while "stored" not in messages:
                message = subscriber.recv_json()
                messages[message["type"]] = message
            for kind in ("opened", "transient", "stored"):
                check_keys(f"published {kind}", messages[kind])
            for route in ("/api/live", "/api/live/SCAN", "/api/fit/SCAN", "/api/scans"):
                with urlopen(http + route.replace("SCAN", messages["stored"]["scan"])) as answer:
                    check_keys(route, json.load(answer))
            check_command("send", f"scans/{messages['stored']['file']} --to {listen}")
        finally:
            server.terminate()
        check_keys("serve", json.loads(server.communicate(timeout=60)[0]))
