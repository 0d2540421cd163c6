import json
import multiprocessing
import os
import re
import runpy
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

from mrsistream.assess.assessor import assess_scan
from mrsistream.io.open_scan import open_scan
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.stream.intake import Intake
from mrsistream.stream.zeromq.server import Server


@pytest.fixture(scope="session")
def make_scan():
    """Three drifting singlets in two coils, after a noise scan and a shorter water reference."""

    def make(count=8, seed=0):
        rng = np.random.default_rng(seed)
        header = ScanHeader(f0_mhz=123.25, dwell_s=5e-4, points=512, coils=2, protocol="../../press")
        t = np.arange(512) * header.dwell_s

        def readout(lines, drift_hz=0.0):
            fid = sum(a * np.exp((2j * np.pi * ((4.65 - d) * 123.25 + drift_hz) - 18) * t) for d, a in lines)
            return np.outer([1, 0.5j], fid + 0 * t) + 0.1 * rng.normal(size=(2, 512, 2)) @ [1, 1j]

        first = (Transient(readout([]), "noise"), Transient(readout([(4.65, 500)])[:, :400], "reference"))
        singlets = [(2.01, 1), (3.03, 0.7), (3.21, 0.5)]
        signal = (Transient(readout(singlets, 0.2 * n), time_s=2.0 * n) for n in range(count))
        return Scan(header, (*first, *signal))

    return make


@pytest.fixture(scope="session")
def raw():
    """Transients in a form that is equal only if every bit and label is."""
    return lambda transients: [
        (t.samples.shape, t.samples.tobytes(), t.kind, t.condition, t.phase_step, t.time_s, t.settings)
        for t in transients
    ]


@pytest.fixture(scope="session")
def settle():
    """Advance an intake until an event of some type, and return all the events."""

    def run(intake, kind):
        events, deadline = [], time.monotonic() + 30
        while not any(isinstance(event, kind) for event in events):
            assert time.monotonic() < deadline, events
            events += intake.advance()
            time.sleep(0.002)
        return events

    return run


@pytest.fixture
def serving(tmp_path):
    """Serve on a thread, after a delay in which the port is bound but nothing is answered."""

    @contextmanager
    def run(delay_s=0):
        stop = threading.Event()
        with Server("tcp://127.0.0.1:0") as server, Intake(tmp_path) as intake:
            thread = threading.Timer(delay_s, lambda: list(server.run(intake, stop.is_set)))
            thread.start()
            try:
                yield server.endpoint
            finally:
                stop.set()
                thread.join()

    return run


class Forked:
    """The real command in a real process, forked from one that has done the slow imports."""

    def __init__(self, arguments, most_file_bytes):
        context = multiprocessing.get_context("forkserver")
        ours = ("cli.main", "cli.live", "stream.service", "stream.watch", "monitor.web")
        context.set_forkserver_preload(
            [*(f"mrsistream.{name}" for name in ours), "spec2nii.Siemens.dicomfunctions"]
        )
        self._reader, writer = context.Pipe(duplex=False)
        self.output = open(self._reader.fileno(), closefd=False)  # noqa: SIM115
        names = {"ARGUMENTS": arguments, "LOG": writer, "MOST_FILE_BYTES": most_file_bytes}
        script = str(Path(__file__).with_name("forked_server.py"))
        self.process = context.Process(target=runpy.run_path, args=(script, names))
        self.process.start()
        writer.close()

    def address(self, words="listening"):
        return re.search(r"\S+:\d+\S*", self.line(words))[0]

    def line(self, words):
        """The next line, of either stream, that has these words."""
        passed = []
        for line in self.output:
            if words in line:
                return line
            passed.append(line)
        raise AssertionError(f"the server ended without saying {words!r}: {passed}")

    def stop(self, number):
        """Send a signal, and return the rest of the output."""
        os.kill(self.process.pid, number)
        rest = self.output.read()
        self.process.join()
        return rest


@pytest.fixture
def forked(tmp_path):
    """Start a server without waiting for it. One that hangs is killed, so that its test fails."""
    if os.name != "posix":
        pytest.skip("needs fork and signals")
    servers = []

    def start(*arguments, listen="tcp://127.0.0.1:0", most_file_bytes=None):
        servers.append(
            Forked(["--store", tmp_path / "store", "--listen", listen, *arguments], most_file_bytes)
        )
        return servers[-1]

    def kill_all():
        for server in servers:
            server.process.kill()

    watchdog = threading.Timer(120, kill_all)
    watchdog.start()
    yield start
    watchdog.cancel()
    kill_all()
    for server in servers:
        server.process.join()


@pytest.fixture(scope="session")
def send_all():
    def send(sender, scan, **options):
        sender.start(scan.header, **options)
        for transient in scan.transients:
            sender.send(transient)
        return sender.end()

    return send


@pytest.fixture
def check_stored(tmp_path, raw):
    """A stored scan is complete, bit for bit, and has the result of its transients processed at leisure."""

    def check(name, scan):
        path, expected = tmp_path / "store" / name, assess_scan(scan).advised()
        assert raw(open_scan(path).transients) == raw(scan.transients)
        with h5py.File(path) as file:
            assert file.attrs["complete"]
            assert json.loads(file["results/summary"][()]) == json.loads(json.dumps(expected.summary()))
            assert np.array_equal(file["results/averages/0/finished"], expected.fid)

    return check
