"""Runs the commands as a script would, and reads the fixtures."""

import base64
import io
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest
import typer

import mrsistream
from mrsistream.cli.main import app, main


def with_subcommands(command, name):
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from with_subcommands(inner, f"{name} {word}")


COMMANDS = dict(with_subcommands(typer.main.get_command(app), "mrsistream"))


def flags(command):
    return {flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"}


def status_and_output(line, typed=""):
    with (
        patch.multiple(sys, argv=["mrsistream", *shlex.split(line)], stdin=io.StringIO(typed)),
        redirect_stdout(io.StringIO()) as output,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code or 0, output.getvalue()


def run(line, typed=""):
    """What the command prints with --json."""
    status, output = status_and_output(f"{line} --json", typed)
    assert output, f"`{line}` exited with {status}"
    return json.loads(output)


@contextmanager
def serving(arguments):
    """A server on loopback, with the `addresses` that it printed. Once it has stopped, it has an `answer`."""
    words = shlex.split(f"serve --listen tcp://127.0.0.1:0 --json {arguments}")
    # The code under test, even where another copy is installed.
    environment = os.environ | {"PYTHONPATH": str(Path(mrsistream.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "mrsistream", *words], env=environment, **pipes) as server:
        try:
            wanted = sum(word in ("--listen", "--publish", "--http") for word in words)
            printed = [server.stderr.readline() for _ in range(wanted)]
            server.addresses = re.findall(r"\w+://[\d.:]+", "".join(printed))
            assert len(server.addresses) == wanted, printed
            yield server
        finally:
            server.terminate()
        server.answer = json.loads(server.communicate(timeout=60)[0])


def captured_messages():
    """The frames of a header, six transients and an end, which are the scan of scan-1.h5."""
    captured = json.loads(Path(__file__).with_name("wire-1.json").read_text())
    return [[base64.b64decode(frame) for frame in message] for message in captured]


def reply_to(socket, frames):
    """From a plain pyzmq socket, which repeats the message while it is told to wait."""
    while True:
        socket.send_multipart(frames)
        assert socket.poll(60_000), "the server did not reply"
        if (reply := socket.recv_json())["type"] != "wait":
            return reply
        socket.poll(50)
