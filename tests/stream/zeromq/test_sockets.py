import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq

from mrsistream.io.open_scan import open_scan
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Transient
from mrsistream.stream.zeromq import delivery
from mrsistream.stream.zeromq.delivery import DeliveryError
from mrsistream.stream.zeromq.sender import Sender
from mrsistream.stream.zeromq.server import Server

DOC = (Path(__file__).parents[3] / "docs/reference/wire-protocol.md").read_text()


def test_several_senders_at_once_retry_until_the_server_answers(
    tmp_path, serving, make_scan, raw, monkeypatch
):
    def send(scans):
        with Sender(endpoint) as sender:
            for scan in scans:
                sender.start(scan.header)
                for transient in scan.transients:
                    sender.send(transient)
                assert raw(open_scan(tmp_path / sender.end()).transients) == raw(scan.transients)

    monkeypatch.setattr(delivery, "_RESEND_S", 0.02)
    with serving(delay_s=0.1) as endpoint, ThreadPoolExecutor() as pool:
        list(pool.map(send, [[make_scan(3, seed), make_scan(2, seed + 3)] for seed in range(3)]))
    assert len(list(tmp_path.glob("*.h5"))) == 6


@pytest.mark.parametrize("plain", [False, True])
def test_the_senders_in_the_docs(tmp_path, serving, make_scan, plain):
    names = {}
    exec(re.findall(r"```python\n(.*?)```", DOC, re.DOTALL)[plain], names)
    fids = np.array([transient.samples for transient in make_scan(3).of_kind("signal")])
    with serving() as endpoint:
        name = names["export"](endpoint, fids) if plain else names["export"](endpoint, fids[0], fids)
    assert np.array_equal([t.samples for t in open_scan(tmp_path / name).of_kind("signal")], fids)


def test_bad_messages_get_their_cause_and_the_scan_goes_on(tmp_path, serving, make_scan):
    scan = make_scan(1)
    with (
        serving() as endpoint,
        Sender(endpoint) as sender,
        zmq.Context.instance().socket(zmq.DEALER) as other,
    ):
        sender.start(scan.header)
        other.rcvtimeo = 10_000
        other.connect(endpoint)
        other.send_json({"version": 9})
        assert other.recv_json()["code"] == "version"
        with pytest.raises(InputError, match="shape"):
            sender.send(Transient(np.zeros((300, 16), complex)))
        sender.send(scan.transients[-1])
        assert len(open_scan(tmp_path / sender.end()).transients) == 1


def test_a_sender_gives_up_clearly(make_scan):
    with (
        Server("tcp://127.0.0.1:*") as silent,
        Sender(silent.endpoint, timeout_s=0.1) as sender,
        pytest.raises(DeliveryError, match=r"gave up on the header after 0.1 s: no answer"),
    ):
        sender.start(make_scan(0).header)


def test_a_port_in_use_is_named():
    with Server("tcp://localhost:0") as first, pytest.raises(InputError, match="cannot listen"):
        Server(first.endpoint)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example"])
def test_only_loopback_is_allowed(host, monkeypatch):
    monkeypatch.setattr(zmq.Socket, "bind", lambda *_: pytest.fail("bound"))
    with pytest.raises(InputError, match="only on loopback"):
        Server(f"tcp://{host}:0")


def test_the_sender_imports_no_heavy_library():
    code = (
        "import sys, mrsistream.stream.zeromq.sender; print({'scipy', 'h5py', 'nibabel'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
