"""Scripts keep working: the commands, their arguments and flags, exit statuses and CSV columns."""

import csv
import inspect
import shlex
import socket
import subprocess
import sys
from pathlib import Path
from types import NoneType, UnionType
from typing import Literal, Union, get_args, get_origin

import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from tests.released.running import COMMANDS, flags, run, status_and_output
from tests.released.surface import check, default_clause

GROUPS = [name for name, command in COMMANDS.items() if hasattr(command, "commands")]
TAKES = {
    str: ["text"],
    Path: ["text"],
    int: ["integer"],
    float: ["integer", "decimal"],
    bool: [],
    NoneType: [],
}
PROTOCOL = """
phantom = "head"
steps = [{ name = "spectrum", instruction = "Any", match = { suppressed = true } }]
checks = [{ name = "snr", measure = "snr", steps = ["spectrum"], LIMIT }]
"""


def takes(kind):
    """What may be typed for a parameter of this type."""
    if get_origin(kind) is Literal:
        return [f"choice {choice}" for choice in get_args(kind)]
    if get_origin(kind) in (Union, UnionType, list, tuple):
        return [clause for inner in get_args(kind) for clause in takes(inner)]
    return TAKES.get(kind, [kind.__name__])


def clauses_of(parameter, annotation):
    kind, settings = get_args(annotation)
    yield from takes(kind)
    yield "required" if parameter.required else default_clause(parameter.default)
    yield "no value" if getattr(parameter, "is_flag", False) else f"{abs(parameter.nargs)} value"
    if parameter.multiple or parameter.nargs == -1:
        yield "repeatable"
    others = {"at least": settings.min, "at most": settings.max, "variable": parameter.envvar}
    yield from (f"{words} {value}" for words, value in others.items() if value is not None)


def command_facts():
    for name, command in COMMANDS.items():
        yield name, "command", "exists"
        declared = inspect.signature(command.callback).parameters if command.params else {}
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for one in command.params:
            clauses = list(clauses_of(one, declared[one.name].annotation))
            if one in arguments:
                yield name, f"argument {arguments.index(one) + 1}", *clauses
                continue
            for flag in one.opts:
                yield name, flag, *clauses, *(f"same as {other}" for other in one.opts if other != flag)
            for flag in one.secondary_opts:
                yield name, flag, *(f"opposite of {other}" for other in one.opts)


def qa_run(level, least_snr):
    path = Path(f"{level}-{least_snr}.toml")
    path.write_text(PROTOCOL.replace("LIMIT", f"{level} = [{{ low = {least_snr} }}]"))
    return f"qa run {path} nifti-1/plain.nii.gz"


def exit_facts():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        cases = {
            "help": "--help",
            "a good spectrum": "process nifti-1/plain.nii.gz",
            "a poor spectrum": "process classifier-1/noisy.nii.gz",
            "a low score": "qc score classifier-1/noisy.nii.gz",
            "QA within limits": qa_run("action", 1),
            "QA past a tolerance": qa_run("tolerance", 10_000),
            "QA past an action limit": qa_run("action", 10_000),
            "a trend with a fault": "qa trend --history baseline-1 --virtual",
            "a missing file": "process missing.nii.gz",
            "an unreadable file": "info wire-1.json",
            "an unknown flag": "process scan-1.h5 --no-such-flag",
            "a silent server": f"send scan-1.h5 --timeout 0.1 --to tcp://127.0.0.1:{silent.getsockname()[1]}",
        }
        return [("exit", case, f"status {status_and_output(line)[0]}") for case, line in cases.items()]


def column_facts():
    run("qa run daily nifti-1/plain.nii.gz --report run.csv")
    with Path("run.csv").open(encoding="utf-8-sig", newline="") as file:
        return [("csv qa run", name, f"column {at}") for at, name in enumerate(next(csv.reader(file)))]


def shipped_facts():
    """The names that a script may give in place of a file."""
    for command, key in {"sequence": "sequences", "phantom": "phantoms", "basis": "molecules"}.items():
        for one in run(f"{command} --list")[key]:
            yield f"shipped {key}", one["name"], "exists", *(f"also {a}" for a in one.get("aliases", ()))
    for one in run("qa list")["protocols"]:
        yield "shipped protocols", one["name"], "exists"
    for one in run("simulate --list")["artefacts"]:
        aliases, keys = (f"also {name}" for name in one["aliases"]), (f"key {key}" for key in one["keys"])
        yield "shipped artefacts", one["kind"], "exists", *aliases, *keys


@pytest.mark.usefixtures("among_fixtures")
@pytest.mark.parametrize(
    ("word", "facts"),
    [("mrsistream", command_facts), ("exit", exit_facts), ("csv", column_facts), ("shipped", shipped_facts)],
)
def test_what_a_script_relies_on(word, facts):
    check(facts(), lambda owner: owner.split()[0] == word)


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - GROUPS))
def test_help_has_an_example_with_flags_that_exist(name):
    printed = CliRunner().invoke(app, [*name.split()[1:], "--help"], prog_name="mrsistream").stdout
    examples = [line.strip() for line in printed.splitlines() if line.strip().startswith(name)]
    assert examples, "an example stands on a line of its own, so that it can be copied"
    used = {word for example in examples for word in shlex.split(example) if word.startswith("--")}
    assert used <= flags(COMMANDS[name])


@pytest.mark.parametrize("name", GROUPS)
def test_no_summary_is_cut_short(name):
    assert (
        "...\n" not in CliRunner().invoke(app, [*name.split()[1:], "--help"]).stdout.partition("Commands:")[2]
    )


def test_help_loads_no_heavy_library():
    code = "import sys, mrsistream.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"typer"} == {"typer", "numpy", "pydantic", "zmq", "h5py"} & set(loaded.split())
