import json
import os
import shutil
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from mrsistream.model.scan import ScanHeader, Transient
from mrsistream.stream.service import Service
from mrsistream.stream.zeromq.sender import Sender
from mrsistream.web.server import Monitor


@pytest.fixture(scope="session")
def header():
    """With markup and a path for a name, and an identifier."""
    name = "<img src=x onerror=alert(1)>/../press"
    fields = {"f0_mhz": 123.25, "dwell_s": 5e-4, "points": 512, "tr_ms": 20, "expected_transients": 16}
    return ScanHeader(**fields, protocol=name, extra={"PatientName": "Doe^Jane"})


@pytest.fixture(scope="session")
def transient(header):
    """Three singlets that rise by 0.5 Hz with each index."""
    t = np.arange(header.points) * header.dwell_s

    def make(index, height=1.0):
        lines = [(2.01, 1), (3.03, 0.7), (3.21, 0.5)]
        fid = sum(a * np.exp((2j * np.pi * ((4.65 - d) * 123.25 - 0.5 * index) - 18) * t) for d, a in lines)
        return Transient(height * (fid + 0.05 * np.random.default_rng(index).normal(size=(512, 2)) @ [1, 1j]))

    return make


@pytest.fixture
def serving(tmp_path):
    """A server with its monitor, and a way to connect senders."""

    @contextmanager
    def run(address="0", observers=(), **options):
        stop = threading.Event()
        with (
            Service(tmp_path, "tcp://127.0.0.1:0", keep_identifiers=True) as service,
            Monitor(address, tmp_path, **options) as monitor,
            ExitStack() as senders,
        ):

            def serve():
                for _ in service.run(stop.is_set, observers=[monitor, *observers]):
                    pass

            thread = threading.Thread(target=serve)
            thread.start()
            try:
                yield SimpleNamespace(
                    url=monitor.url, sender=lambda: senders.enter_context(Sender(service.endpoint))
                )
            finally:
                stop.set()
                thread.join()

    return run


@pytest.fixture(scope="session")
def fetch():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def run(url, method="GET", **headers):
        try:
            response = opener.open(urllib.request.Request(url, method=method, headers=headers), timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            body = response.read()
        return SimpleNamespace(
            status=response.status, headers=response.headers, body=body, json=lambda: json.loads(body)
        )

    return run


@pytest.fixture(scope="session")
def until():
    def wait(condition):
        deadline = time.monotonic() + 30
        while not (value := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return value

    return wait


@pytest.fixture
def page():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        give_up = pytest.fail if os.environ.get("MRSISTREAM_REQUIRE_BROWSER") else pytest.skip
        give_up("needs Chromium on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=["--disable-gpu"])
        page, errors, hosts = chromium.new_page(viewport={"width": 1366, "height": 768}), [], set()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        yield page
        chromium.close()
    assert not errors and hosts - {None} == {"127.0.0.1"}
