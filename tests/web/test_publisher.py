import re
import subprocess
import sys
from pathlib import Path

import pytest
import zmq

from mrsistream.averaging.results import Verdict
from mrsistream.stream.analysis import Analysis
from mrsistream.stream.events import Opened, Revised, Stored
from mrsistream.stream.zeromq.publisher import Publisher
from mrsistream.stream.zeromq.security import Guard

MANUAL = (Path(__file__).parents[2] / "docs/reference/monitor.md").read_text(encoding="utf-8")


@pytest.fixture
def publisher():
    with Publisher("tcp://127.0.0.1:0", Guard()) as publisher:
        yield publisher


@pytest.fixture
def subscriber(publisher, header, until):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.rcvhwm, socket.linger = 30_000, 10, 0
        socket.subscribe("")
        socket.connect(publisher.endpoint)
        until(lambda: publisher.observe(Opened("probe", header, 0)) or socket.poll(10))
        yield socket


def test_the_socket_and_the_route_give_the_same_documented_values(
    publisher, subscriber, serving, header, transient, fetch
):
    with serving(observers=[publisher]) as server:
        sender = server.sender()
        sender.start(header)
        for index in range(8):
            sender.send(transient(index, height=index != 7))
        sender.end()
        (live,) = fetch(server.url + "api/live").json()["scans"]
    messages = [subscriber.recv_json()]
    while messages[-1]["type"] != "stored":
        messages.append(subscriber.recv_json())
    assert all(f"`{key}`" in MANUAL for message in (*messages, live) for key in message)
    serials = [message.pop("serial") for message in messages]
    assert serials == list(range(serials[0], serials[-1] + 1))
    newest = {message["type"]: message for message in messages}
    assert all(live[kind] == newest[kind] for kind in ("opened", "transient", "stored"))
    assert newest["transient"]["reason"] == "dropout" and newest["transient"]["status"]["state"] == "stop"
    offsets_hz = [message["frequency_offset_hz"] for message in messages if message["type"] == "transient"]
    assert offsets_hz[6] - offsets_hz[5] == pytest.approx(0.5, abs=0.2)
    assert "Doe" not in str(messages)


def test_a_subscriber_that_stops_reading_loses_messages(publisher, subscriber):
    for index in range(3000):
        publisher.observe(Revised("scan", Verdict(index, "x" * 20_000, float("nan"), 0.0, None)))
    received = []
    while subscriber.poll(200):
        received.append(subscriber.recv_json())
    assert 1000 <= len(received) < 3000 and received[-1]["frequency_offset_hz"] is None


def test_the_example_subscriber(publisher, header, transient, until, tmp_path):
    events, printed = [], tmp_path / "printed"
    Analysis("scan", header, events).add(transient(0), quietly=False)
    example = re.search(r"```python.*?\n(.*?)```", MANUAL, re.DOTALL)[1]
    with printed.open("w") as output:
        process = subprocess.Popen([sys.executable, "-c", example, publisher.endpoint], stdout=output)
    try:
        until(lambda: publisher.observe(events[0]) or printed.read_text())
        publisher.observe(Stored("scan", tmp_path, True, None, ()))
        assert process.wait(30) == 0
    finally:
        process.kill()
    index, offset_hz, state = printed.read_text().split()[:3]
    assert (index, state) == ("0", "good") and abs(float(offset_hz)) < 0.1
