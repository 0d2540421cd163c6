"""Real processes and sockets, on a bad day."""

import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from mrsistream.io.open_scan import open_scan
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.stream import wire
from mrsistream.stream.journal import Journal
from mrsistream.stream.zeromq import delivery
from mrsistream.stream.zeromq.delivery import DeliveryError
from mrsistream.stream.zeromq.sender import Sender


@pytest.fixture(autouse=True)
def _retry_soon(monkeypatch):
    monkeypatch.setattr(delivery, "_RESEND_S", 0.05)


@pytest.fixture
def endpoint():
    """A port that a server can take again and again. Held, so that no other program is given it."""
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        if sys.platform != "linux":  # only Linux lets a second socket share it
            held.close()
        yield address


@pytest.fixture
def dealer():
    with zmq.Context.instance().socket(zmq.DEALER) as plain:
        plain.rcvtimeo, plain.linger = 30_000, 0
        yield plain


def on_disk(store, scratch):
    """The transients of each scan, read from a copy so as not to repair what the next server will find."""
    held = {}
    for path in store.glob(".journal/*.journal"):
        journal = Journal(shutil.copyfile(path, scratch))
        held[journal.start.header.protocol] = [transient for _, transient in journal.items()]
        journal.close()
    return held | {(scan := open_scan(p)).header.protocol: scan.transients for p in store.glob("*.h5")}


def test_twenty_kills_at_random_moments(tmp_path, forked, endpoint, make_scan, raw, check_stored):
    def send():
        with Sender(endpoint, timeout_s=60) as sender:
            while not enough.is_set():
                scan = make_scan(10, seed=len(names))
                scan = Scan(scan.header.model_copy(update={"protocol": str(len(names))}), scan.transients)
                sender.start(scan.header)
                for transient in scan.transients:
                    sender.send(transient)
                    acknowledged.setdefault(scan.header.protocol, []).append(transient)
                    progress.set()
                    time.sleep(0.003)
                names[sender.end()] = scan

    rng, names, acknowledged = random.Random(0), {}, {}
    enough, progress = threading.Event(), threading.Event()
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)  # before there is any server
        try:
            for kill in range(20):
                progress.clear()
                server = forked(listen=endpoint)
                if kill % 5 == 4:  # during recovery
                    time.sleep(rng.uniform(0, 0.05))
                else:
                    assert progress.wait(60)
                    time.sleep(rng.expovariate(1 / 0.05))
                assert "Traceback" not in server.stop(signal.SIGKILL)
                assert server.process.exitcode == -signal.SIGKILL
                promised = {name: list(sent) for name, sent in list(acknowledged.items())}
                held = on_disk(tmp_path / "store", tmp_path / "copy")
                for name, sent in promised.items():
                    assert raw(held[name][: len(sent)]) == raw(sent)
        finally:
            enough.set()
            server = forked(listen=endpoint)
        sending.result()
    server.address()
    server.stop(signal.SIGINT)
    assert len(names) > 1
    assert {path.name for path in (tmp_path / "store").rglob("*") if path.is_file()} - {"lock"} == set(names)
    for name, scan in names.items():
        check_stored(name, scan)


def test_a_sender_that_dies_leaves_an_incomplete_scan(tmp_path, forked):
    code = """if True:
        import os, sys, numpy
        from mrsistream import ScanHeader, Sender, Transient
        sender = Sender(sys.argv[1])
        sender.start(ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=64))
        for number in range(3):
            sender.send(Transient(numpy.full(64, number + 1j)))
        os.kill(os.getpid(), 9)
    """
    server = forked("--idle-timeout", 0.5)
    assert subprocess.run([sys.executable, "-c", code, server.address()]).returncode == -signal.SIGKILL
    server.line("stored incomplete")
    (path,) = (tmp_path / "store").glob("*.h5")
    kept = open_scan(path)
    assert [transient.samples[0, 0] for transient in kept.transients] == [1j, 1 + 1j, 2 + 1j]
    assert "incomplete" in kept.warnings[0]


def test_repeats_and_disorder_without_waiting_for_replies(forked, dealer, make_scan, send_all, check_stored):
    scan, endpoint = make_scan(), forked().address()
    numbered = [wire.Numbered("a", *pair) for pair in enumerate(scan.transients)] * 2
    random.Random(0).shuffle(numbered)
    dealer.connect(endpoint)
    for message in (wire.Start(scan="a", header=scan.header), *numbered):
        dealer.send_multipart(wire.encode(message))
    assert [dealer.recv_json()["type"] for _ in range(21)] == ["ack"] * 21
    with Sender(endpoint) as sender:
        (name,) = {send_all(sender, scan, scan_id="a") for _ in range(2)}
    check_stored(name, scan)


@pytest.mark.skipif(sys.platform != "linux", reason="changes the limits of another process")
@pytest.mark.parametrize("full_at", ["a transient", "the file"])
def test_a_disk_that_fills(tmp_path, forked, make_scan, check_stored, full_at):
    import resource

    scan = make_scan(4)
    server = forked(most_file_bytes=30_000 if full_at == "a transient" else 55_000)
    with Sender(server.address(), timeout_s=1) as sender:
        sender.start(scan.header)
        sent = 0
        with pytest.raises(DeliveryError, match="File too large"):
            for transient in scan.transients:
                sender.send(transient)
                sent += 1
            sender.end()
        assert sent == (3 if full_at == "a transient" else 6)
        assert "warning" in server.line("File too large")
        assert not list(tmp_path.rglob("*.h5"))
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        sender._delivery._timeout_s = 30
        for transient in scan.transients[sent:]:
            sender.send(transient)
        check_stored(sender.end(), scan)
    server.stop(signal.SIGINT)
    assert server.process.exitcode == 0


def test_ctrl_c_in_mid_scan(forked, endpoint, make_scan, check_stored):
    scan, server = make_scan(), forked(listen=endpoint)
    with Sender(endpoint) as sender:
        sender.start(scan.header)
        for transient in scan.transients[:5]:
            sender.send(transient)
        output = server.stop(signal.SIGINT)
        assert server.process.exitcode == 0 and "unfinished, and kept" in output and "Traceback" not in output
        forked(listen=endpoint).line("resumed with 5 transients")
        for transient in scan.transients[5:]:
            sender.send(transient)
        check_stored(sender.end(), scan)


def test_a_stalled_subscriber_browser_and_terminal_hold_nothing_up(tmp_path, forked):
    server = forked("--publish", "tcp://127.0.0.1:0", "--http", 0)
    endpoint, published, url = (server.address(words) for words in ("listening", "publishing", "monitor"))
    host = url.split("/")[2]
    # The long label fills the unread pipe and the sockets' buffers. A wrong length makes the analysis quick.
    transient = Transient(np.ones(16, complex), condition="x" * 256)
    with (
        zmq.Context.instance().socket(zmq.SUB) as subscriber,
        socket.socket() as browser,
        socket.create_connection(("127.0.0.1", host.split(":")[1])) as half_a_request,
        Sender(endpoint) as sender,
    ):
        subscriber.rcvhwm, subscriber.rcvbuf, subscriber.linger = 1, 1024, 0
        subscriber.subscribe(b"")
        subscriber.connect(published)
        half_a_request.sendall(b"GET / HTTP/1.1\r\n")
        browser.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        browser.connect(half_a_request.getpeername())
        browser.sendall(f"GET / HTTP/1.1\r\nHost: {host}\r\n\r\n".encode() * 1000)
        sender.start(ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=32))
        for _ in range(600):
            sender.send(transient)
        assert len(open_scan(tmp_path / "store" / sender.end()).transients) == 600
        assert subscriber.poll(0) and browser.recv(12).startswith(b"HTTP/1.1")
        server.stop(signal.SIGINT)
    assert server.process.exitcode == 0


def test_bad_messages_are_refused_with_their_cause_and_a_scan_goes_on(
    forked, dealer, make_scan, check_stored
):
    fields = b'{"version": 1, "type": "transient", "scan": "a", "number": 0, "shape": [%d, %d]}'
    refusals = {
        "not JSON": [bytes(range(256))],
        "speaks 1": [b'{"version": 3}'],
        "256": [fields % (257, 65_536), np.zeros(257 * 65_536, "<c8")],
        "65536": [fields % (1, 2**40), b""],
        "take 134217728 bytes": [fields % (256, 65_536), b"short"],
        "at most 1048576 bytes": [b" " * 2**21],
    }
    scan, endpoint = make_scan(4), forked().address()
    dealer.connect(endpoint)
    with Sender(endpoint) as sender:
        sender.start(scan.header)
        for transient, (cause, frames) in zip(scan.transients, refusals.items(), strict=True):
            dealer.send_multipart(frames, copy=False)
            assert cause in dealer.recv_json()["message"]
            sender.send(transient)
        check_stored(sender.end(), scan)


def test_128_coils_of_16384_points_are_taken(tmp_path, forked, send_all, raw):
    samples = np.random.default_rng(0).standard_normal((128, 2 * 16_384), np.float32).view(np.complex64)
    scan = Scan(
        ScanHeader(f0_mhz=297.2, dwell_s=1e-4, coils=128, points=16_384), (Transient(samples, "reference"),)
    )
    with Sender(forked().address()) as sender:
        assert raw(open_scan(tmp_path / "store" / send_all(sender, scan)).transients) == raw(scan.transients)
