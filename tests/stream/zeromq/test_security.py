import json
import os
import re
import signal
import threading
from pathlib import Path
from unittest.mock import Mock

import pytest
import zmq
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.open_scan import open_scan
from mrsistream.model.errors import InputError
from mrsistream.stream.events import Problem
from mrsistream.stream.service import Service
from mrsistream.stream.zeromq import security
from mrsistream.stream.zeromq.delivery import DeliveryError
from mrsistream.stream.zeromq.keys import make_keys
from mrsistream.stream.zeromq.publisher import Publisher
from mrsistream.stream.zeromq.security import Guard
from mrsistream.stream.zeromq.sender import Sender

FREE = "tcp://127.0.0.1:0"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", ["scanner", "retired"])
    (tmp_path / "keys" / "admitted" / "retired.public").unlink()
    return tmp_path / "keys"


def test_one_command_makes_private_keys_and_never_replaces_them(tmp_path):
    first = json.loads(run("keys", tmp_path / "k", "--json").stdout)
    before = {name: Path(name).read_bytes() for name in first["new"]}
    assert [Path(name).name for name in before] == ["server.secret", "client.key"]
    assert os.name != "posix" or all(Path(name).stat().st_mode & 0o077 == 0 for name in before)
    made = make_keys(tmp_path / "k", ["client", "second"])
    assert [path.name for path in made if made[path]] == ["second.key"]
    assert {name: Path(name).read_bytes() for name in before} == before
    for name in ("../out", "Aux"):
        with pytest.raises(InputError, match="--client"):
            make_keys(tmp_path / "k", [name])


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"\xff", b'{"version": 2}', b'{"version": 1, "public": "a"}']
)
def test_a_bad_key_file_is_named(tmp_path, content):
    (tmp_path / "bad.key").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.key"):
        Sender("inproc://unused", key=tmp_path / "bad.key")


def test_only_admitted_keys_get_in(tmp_path, forked, keys, make_scan, send_all, check_stored):
    scan, server = make_scan(2), forked("--keys", keys)
    endpoint = server.address()
    make_keys(tmp_path / "other", ["client"])
    with Sender(endpoint, key=keys / "retired.key") as sender, pytest.raises(InputError, match="not admit"):
        sender.start(scan.header)
    server.line("its key is not admitted")
    for key in (None, tmp_path / "other" / "client.key"):
        with (
            Sender(endpoint, timeout_s=0.3, key=key) as sender,
            pytest.raises((InputError, DeliveryError), match="keys"),
        ):
            sender.start(scan.header)
    assert not list(tmp_path.glob("store/.journal/*.journal"))
    with Sender(endpoint, key=keys / "scanner.key") as sender:
        name = send_all(sender, scan)
    sent = run("send", tmp_path / "store" / name, "--to", endpoint, "--key", keys / "scanner.key", "--json")
    check_stored(json.loads(sent.stdout)["file"], scan)


def test_only_admitted_keys_can_subscribe(keys, forked, make_scan, send_all):
    server = forked("--keys", keys, "--publish", FREE)
    endpoint, published = server.address(), server.address("publishing")
    doc = (Path(__file__).parents[3] / "docs/reference/security.md").read_text()
    exec(re.search(r"```python\n(.*?)```", doc, re.DOTALL)[1], names := {})
    with zmq.Context() as context, Sender(endpoint, key=keys / "scanner.key") as sender:
        subscribers = {name: context.socket(zmq.SUB) for name in (None, "retired.key", "scanner.key")}
        for name, subscriber in subscribers.items():
            if name:
                names["use_key"](subscriber, keys / name)
            subscriber.linger = 0
            subscriber.subscribe(b"")
            subscriber.connect(published)
        server.line("its key is not admitted")
        send_all(sender, make_scan(2))
        heard = [bool(subscriber.poll(100)) for subscriber in subscribers.values()]
        context.destroy()
    assert heard == [False, False, True]
    server.stop(signal.SIGINT)
    assert server.process.exitcode == 0


def test_off_loopback_is_refused_before_any_bind(tmp_path, keys, monkeypatch):
    monkeypatch.setattr(zmq.Socket, "bind", bind := Mock())
    with pytest.raises(InputError, match="mrsistream keys"):
        Service(tmp_path, "tcp://0.0.0.0:0")
    with pytest.raises(InputError, match="mrsistream keys"):
        Publisher("tcp://*:0", Guard())
    monkeypatch.setattr(security, "_judges_of", lambda _: {})
    Guard(keys).bind(stand_in := Mock(), "tcp://*:5770")
    assert stand_in.curve_server is True and stand_in.bind.call_args.args == ("tcp://*:5770",)
    (keys / "admitted" / "scanner.public").unlink()
    with pytest.raises(InputError, match="admits no client"):
        Service(tmp_path, "tcp://0.0.0.0:0", keys=keys)
    bind.assert_not_called()


@pytest.mark.parametrize("keep", [False, True])
def test_identifiers_are_kept_only_when_asked_for(tmp_path, forked, make_scan, keep):
    def mentioned():
        return any(b"Zorro" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())

    extra = {"PatientName": "Zorro", "PatientPosition": "HFS", "site": [{"subject_id": "Zorro", "room": 2}]}
    server = forked(*["--keep-identifiers"] * keep)
    with Sender(server.address()) as sender:
        for _ in range(2):
            sender.start(make_scan(0).header.model_copy(update={"extra": extra}), scan_id="a")
        assert mentioned() == keep
        stored = open_scan(tmp_path / "store" / sender.end())
    assert mentioned() == keep
    assert stored.header.extra == (extra if keep else {"PatientPosition": "HFS", "site": [{"room": 2}]})
    assert "Zorro" not in server.stop(signal.SIGINT)


def test_sources_need_no_key_and_failures_stop_nothing(tmp_path, keys, make_scan, send_all, check_stored):
    class Late:
        def run(self, endpoint, report, stopped):
            with Sender(endpoint) as sender:
                names.append(send_all(sender, scan))
                report("half way")
                done.set()
                while not stopped():
                    threading.Event().wait(0.01)
                sender.start(scan.header)  # still answered

    scan, names, done = make_scan(2), [], threading.Event()
    broken = Mock(**{"run.side_effect": KeyError("source"), "observe.side_effect": KeyError("observer")})
    with Service(tmp_path / "store", FREE, keys=keys) as service:
        events = list(service.run(done.is_set, [broken, Late()], [broken]))
    problems = " ".join(event.message for event in events if isinstance(event, Problem))
    assert [problems.count(words) for words in ("'source'", "'observer'", "half way")] == [1, 1, 1]
    assert len(service.intake.open_scans) == 1
    check_stored(names[0], scan)
