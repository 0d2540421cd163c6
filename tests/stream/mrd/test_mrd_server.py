import socket
import threading
import time
from contextlib import contextmanager
from unittest.mock import patch

import ismrmrd
import pytest
from ismrmrd.serialization import ConfigFile, ProtocolDeserializer

from mrsistream.io.mrd.rules import MrdRules
from mrsistream.io.open_scan import open_scan
from mrsistream.io.store.scan_file import open_stored
from mrsistream.model.errors import InputError
from mrsistream.stream.mrd import server as mrd_server
from mrsistream.stream.mrd import session as mrd_session
from mrsistream.stream.mrd.server import MrdServer
from mrsistream.stream.zeromq.delivery import DeliveryError
from tests.io.mrd.mrd_samples import XML, fid, header_message, readout, scan_readouts, serialized, write_file


class Recorder:
    """Stands in for a Sender, whose first `failures` transients are not acknowledged."""

    def __init__(self, failures):
        self.transients, self.ended, self.failures = [], False, failures

    def start(self, header, warnings, scan_id):
        self.header = header

    def send(self, transient):
        if (failures := self.failures) > 0:
            self.failures = failures - 1
            raise DeliveryError("the disk is full")
        self.transients.append(transient)

    def end(self):
        self.ended = True

    def close(self):
        pass


@contextmanager
def listening(failures=0, **options):
    scans, reports, stop = [], [], threading.Event()

    def connect(_):
        scans.append(recorder := Recorder(failures))
        return recorder

    with patch.object(mrd_session, "Sender", connect), MrdServer("0", rules=MrdRules(), **options) as server:
        thread = threading.Thread(target=server.run, args=("inproc://unused", reports.append, stop.is_set))
        thread.start()
        try:
            yield server.address, scans, reports
        finally:
            stop.set()
            thread.join()


@pytest.fixture(autouse=True)
def _quick_to_stop(monkeypatch):
    for module in (mrd_server, mrd_session):
        monkeypatch.setattr(module, "POLL_S", 0.01)


def dial(address, stream=b""):
    host, port = address.split(":")
    client = socket.create_connection((host, int(port)), timeout=30)
    client.sendall(stream)
    return client


def answer(client, hang_up=False):
    """The texts that come before the server's close message."""
    if hang_up:
        client.shutdown(socket.SHUT_WR)
    with client, client.makefile("rb") as stream:
        return "".join(ProtocolDeserializer(stream).deserialize())


def test_a_bad_client_keeps_its_readouts_and_disturbs_no_other():
    whole = serialized(header_message(), *scan_readouts())
    with listening() as (address, scans, reports):
        good = dial(address, whole[:-3000])
        assert "not one of MRD" in answer(dial(address, whole[:-2] + b"rubbish" * 9000))
        assert "before the header" in answer(dial(address, serialized(readout(fid()))))
        assert "second header" in answer(dial(address, header_message() * 2))
        assert "images cannot" in answer(dial(address, serialized(header_message())))
        good.sendall(whole[-3000:])
        assert answer(good) == ""
    assert sorted((scan.ended, len(scan.transients)) for scan in scans) == [(False, 6), (True, 6)]
    assert len(reports) == 4


def test_a_client_that_leaves_without_closing():
    last = readout(fid(), ismrmrd.ACQ_LAST_IN_MEASUREMENT)
    with listening() as (address, scans, _):
        for readouts in (scan_readouts(0), [last, readout(fid())], [readout(fid()), last]):
            answer(dial(address, serialized(header_message(), *readouts, close=False)), hang_up=True)
    assert [(scan.ended, len(scan.transients)) for scan in scans] == [(False, 2), (False, 2), (True, 2)]


def test_a_full_disk_delays_the_scan_and_loses_nothing():
    with listening(failures=2) as (address, scans, reports):
        assert answer(dial(address, serialized(header_message(), *scan_readouts()))) == ""
    assert len(scans[0].transients) == 6 and "disk is full" in reports[0]


def test_clients_are_bounded_and_a_mute_one_loses_its_place(monkeypatch):
    monkeypatch.setattr(mrd_server, "MAX_CLIENTS", 1)
    with listening() as (address, _, _), dial(address):
        assert "connected already" in answer(dial(address))
    monkeypatch.setattr(mrd_session, "HEADER_WAIT_S", 0.02)
    with listening() as (address, _, _):
        assert "no header" in answer(dial(address))


def test_only_allowed_addresses_are_let_in():
    with listening(allowed=["127.0.0.2"]) as (address, _, reports), dial(address) as client:
        assert address.startswith("127.0.0.1:") and client.recv(1) == b""
    assert "not among the allowed" in reports[0]
    with listening(allowed=["127.0.0.0/30"]) as (address, scans, _):
        answer(dial(address, serialized(header_message(), readout(fid()))))
    assert scans[0].ended


@pytest.mark.parametrize(
    ("address", "allowed", "cause"),
    [
        ("0.0.0.0:0", [], "allowed addresses"),
        ("[::]:0", [], "allowed addresses"),
        ("0", ["0.0.0.0/0"], "everyone"),
        ("0", ["scanner"], "IP address"),
        ("70000", [], "a port"),
    ],
)
def test_refused_before_binding(monkeypatch, address, allowed, cause):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("bound"))
    with pytest.raises(InputError, match=cause):
        MrdServer(address, allowed=allowed, rules=MrdRules())


def test_through_the_real_command(forked, tmp_path, raw):
    address = forked("--mrd", "0", "--mrd-rule", "edit=set", "--idle-timeout", "0.5").address("MRD on")
    readouts, header = scan_readouts(), ismrmrd.xsd.CreateFromDocument(XML)
    dial(address, serialized(header_message(), *readouts)[:-1000]).close()  # dies within its last readout
    assert answer(dial(address, serialized(ConfigFile("../x"), header, *readouts))) == ""
    (tmp_path / "same.rules.toml").write_text('edit = "set"')
    expected = open_scan(write_file(tmp_path / "same.h5", readouts))

    deadline, stored = time.monotonic() + 30, {}
    while len(stored) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.05)
        for path in (tmp_path / "store").rglob("*.h5"):
            with open_stored(path) as scan:
                stored[scan.entry.complete] = path
    assert open_scan(stored[True]).header == expected.header
    assert raw(open_scan(stored[True]).transients) == raw(expected.transients)
    assert raw(open_scan(stored[False]).transients) == raw(expected.transients[:-1])
    assert b"Secret" not in stored[True].read_bytes()
