"""What users have stored keeps opening. Add a fixture for each new version, but change none."""

import base64
import json
import shutil
from pathlib import Path

from typer.testing import CliRunner

import mrsistream
from mrsistream.averaging.averager import average_scan
from mrsistream.cli.main import app
from mrsistream.stream import wire

RELEASED = Path(__file__).parent


def test_version_1_of_the_wire_and_the_store_hold_the_same_scan():
    captured = json.loads((RELEASED / "wire-1.json").read_text())
    start, *sent, end = (wire.decode([base64.b64decode(frame) for frame in one]) for one in captured)
    scan = mrsistream.open_scan(RELEASED / "scan-1.h5")
    assert (scan.header, end.count) == (start.header, 6)
    assert [(one.kind, one.samples.tobytes()) for one in scan.transients] == [
        (one.transient.kind, one.transient.samples.tobytes()) for one in sent
    ]
    assert average_scan(scan).summary()["rejected"] == [{"index": 2, "reason": "spike"}]


def test_version_1_of_a_qa_history_opens(tmp_path):
    history = shutil.copytree(RELEASED / "history-1", tmp_path / "history")
    printed = CliRunner().invoke(app, ["qa", "trend", "--history", str(history), "--virtual", "--json"])
    (trend,) = json.loads(printed.stdout)["trends"]
    assert [round(value) for value in trend["charts"][0]["values"]] == [591, 583]
