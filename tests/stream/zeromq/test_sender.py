"""A user's likely mistakes. None needs a server."""

import numpy as np
import pytest

from mrsistream import InputError, ScanHeader, Sender, Transient

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=16)
SAMPLES = np.ones(16, complex)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda sender: sender.send(SAMPLES), r"expected Transient\(samples\), got ndarray"),
        (lambda sender: sender.send(Transient(SAMPLES)), "call start first"),
        (lambda sender: sender.end(), "call start first"),
        (lambda sender: sender.start({"points": 16}), "expected ScanHeader.*got dict"),
        (lambda sender: sender.start(HEADER, "my-id"), "scan_id="),
        (lambda sender: (sender.close(), sender.start(HEADER)), "is closed"),
        (lambda sender: (sender.close(), sender.send(Transient(SAMPLES))), "is closed"),
        (lambda sender: (sender.close(), sender.end()), "is closed"),
    ],
)
def test_a_wrong_call_is_named(mistake, cause):
    with Sender("inproc://unused") as sender, pytest.raises(InputError, match=cause):
        mistake(sender)


@pytest.mark.parametrize(
    "endpoint", [5770, "localhost:5770", "http://127.0.0.1:8000", "tcp://127.0.0.1", "tcp://127.0.0.1:99999"]
)
def test_a_wrong_endpoint_is_refused_with_an_example(endpoint):
    with pytest.raises(InputError, match=r"such as tcp://127\.0\.0\.1:5770"):
        Sender(endpoint)


@pytest.mark.parametrize("endpoint", ["tcp://*:5770", "tcp://127.0.0.1:0"])
def test_what_only_a_server_can_use_is_refused(endpoint):
    with pytest.raises(InputError, match="the server's own address and port"):
        Sender(endpoint)
