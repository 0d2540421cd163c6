import re
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.stream.intake import Intake
from mrsistream.stream.server import Server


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
        (t.samples.shape, t.samples.tobytes(), t.kind, t.condition, t.phase_step, t.time_s)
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


@pytest.fixture
def serve(tmp_path):
    """Start the real command, and return its process and endpoint."""
    processes = []

    def start(*arguments, listen="tcp://127.0.0.1:0"):
        command = [sys.executable, "-m", "mrsistream", "serve", "--store", tmp_path / "store"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen([*command, "--listen", listen, *arguments], text=True, **pipes)
        processes.append(process)
        line = (process.stderr if "--json" in arguments else process.stdout).readline()
        assert "listening" in line, process.communicate(timeout=30)
        return process, re.search(r"tcp://\S+", line)[0]

    yield start
    for process in processes:
        process.kill()
        process.communicate()
