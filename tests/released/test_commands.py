"""Scripts keep working: a command or a flag may be added to commands.json, but none may go."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from mrsistream.cli.main import app


def with_subcommands(command, name):
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from with_subcommands(inner, f"{name} {word}")


COMMANDS = dict(with_subcommands(typer.main.get_command(app), "mrsistream"))
GROUPS = [name for name, command in COMMANDS.items() if hasattr(command, "commands")]


def flags(command):
    return sorted(
        flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"
    )


def test_the_commands_and_flags_are_these_and_no_others():
    released = json.loads(Path(__file__).with_name("commands.json").read_text())
    assert {name: " ".join(flags(command)) for name, command in COMMANDS.items()} == released


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - GROUPS))
def test_help_has_an_example_with_flags_that_exist(name):
    printed = CliRunner().invoke(app, [*name.split()[1:], "--help"], prog_name="mrsistream").stdout
    examples = [line.strip() for line in printed.splitlines() if line.strip().startswith(name)]
    assert examples, "an example stands on a line of its own, so that it can be copied"
    used = {word for example in examples for word in shlex.split(example) if word.startswith("--")}
    assert used <= set(flags(COMMANDS[name]))


@pytest.mark.parametrize("name", GROUPS)
def test_no_summary_is_cut_short(name):
    assert (
        "...\n" not in CliRunner().invoke(app, [*name.split()[1:], "--help"]).stdout.partition("Commands:")[2]
    )


def test_help_loads_no_heavy_library():
    code = "import sys, mrsistream.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"typer"} == {"typer", "numpy", "pydantic", "zmq", "h5py"} & set(loaded.split())
