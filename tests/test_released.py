"""What users have stored or written against keeps working. Add to tests/released, but change nothing."""

import base64
import json
import re
import shutil
from pathlib import Path

import typer
from typer.testing import CliRunner

import mrsistream
from mrsistream.cli.main import app
from mrsistream.online.averager import average_scan
from mrsistream.stream import wire

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())


def commands(command, name):
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


COMMANDS = dict(commands(typer.main.get_command(app), "mrsistream"))


def test_public_names_commands_and_flags_are_still_there():
    assert all(hasattr(mrsistream, name) for name in INTERFACE["names"])
    for name, flags in INTERFACE["commands"].items():
        offered = {flag for one in COMMANDS[name].params for flag in (*one.opts, *one.secondary_opts)}
        assert set(flags) <= offered, name


def test_each_command_has_an_example():
    leaves = {name: one for name, one in COMMANDS.items() if not hasattr(one, "commands")}
    assert [name for name, one in leaves.items() if name not in one.help] == []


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


def test_links_in_the_manual_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
