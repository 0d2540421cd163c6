import json
import threading
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream import InputError, open_scan
from mrsistream.cli.main import app
from mrsistream.scanner.artefacts import KINDS, parse_artefact
from mrsistream.scanner.truth import TRUTH_KEY
from mrsistream.stream.intake import Intake
from mrsistream.stream.zeromq.keys import make_keys
from mrsistream.stream.zeromq.security import Guard
from mrsistream.stream.zeromq.server import Server

QUICK = [
    "press",
    "braino",
    "--set=pulses=ideal",
    "--set=points=256",
    "--set=transients=4",
    "--artefact=drift",
]


def run(*arguments):
    return CliRunner().invoke(app, ["simulate", *map(str, arguments)], catch_exceptions=False).stdout


def test_a_file_and_a_paced_stream_with_a_key_hold_the_same_scan_and_truth(tmp_path):
    written = json.loads(run(*QUICK, "-o", tmp_path / "scan.nii.gz", "--json"))
    assert len(written["outputs"]) == 3
    stop = threading.Event()
    make_keys(tmp_path / "keys", ["scanner"])  # this server admits no sender without the key
    guard, key = Guard(tmp_path / "keys"), tmp_path / "keys" / "scanner.key"
    with Server("tcp://127.0.0.1:0", guard) as server, Intake(tmp_path / "store") as intake:
        thread = threading.Thread(target=lambda: list(server.run(intake, stop.is_set)))
        thread.start()
        try:
            started = time.monotonic()
            assert "Stored as" in run(
                *QUICK, "--to", server.endpoint, "--speed", 20, "--key", key, "--timeout", 10
            )
            assert time.monotonic() - started >= 6 * 2 / 20
        finally:
            stop.set()
            thread.join()
    file, stored = open_scan(tmp_path / "scan.nii.gz"), open_scan(next(tmp_path.rglob("*.h5")))
    assert file.header.extra[TRUTH_KEY] == stored.header.extra[TRUTH_KEY] == written["truth"]
    for kind in ("signal", "reference", "noise"):
        assert np.array_equal(*([one.samples for one in scan.of_kind(kind)] for scan in (file, stored)))


def test_the_list_can_be_typed_back_in():
    lines = [line.strip() for line in run("--list").splitlines() if line.strip().split(":")[0] in KINDS]
    assert [parse_artefact(line).model_dump() for line in lines] == [
        one().model_dump() for one in KINDS.values()
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either -o OUT or --to"),
        (["-o", "scan.txt"], "must end in"),
        (["-o", "scan.nii", "--speed", 2], "pace of --to"),
        (["-o", "scan.nii", "--seed", -1], "seed"),
        (["-o", "scan.nii", "--set=transients=100000", "--set=coils=64"], "GiB"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run(*QUICK, *arguments)
    assert not list(tmp_path.iterdir())
