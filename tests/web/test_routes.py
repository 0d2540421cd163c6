import asyncio
import gc
import socket
import weakref
from unittest.mock import Mock
from urllib.parse import urlsplit

import pytest

from mrsistream import open_scan
from mrsistream.model.errors import InputError
from mrsistream.stream.analysis import Analysis
from mrsistream.stream.events import Opened, Stored
from mrsistream.web.access import Guard
from mrsistream.web.board import Board, LiveScan
from mrsistream.web.server import Monitor

TOKEN = "a-token-of-some-length"


@pytest.mark.parametrize(
    ("address", "options", "cause"),
    [
        ("0.0.0.0:0", {}, "needs a --token"),
        ("[::]:0", {}, "needs a --token"),
        ("0", {"token": ""}, "16 to 256"),
        ("70000", {}, "not a port"),
        ("http://localhost:80", {}, "not a port"),
    ],
)
def test_bad_settings_are_refused_before_binding(tmp_path, monkeypatch, address, options, cause):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("bound"))
    with pytest.raises(InputError, match=cause):
        Monitor(address, tmp_path, **options)


def test_only_reading_from_our_own_page_is_let_in(tmp_path, fetch):
    with Monitor("0", tmp_path) as monitor:
        url, port = monitor.url + "api/live", urlsplit(monitor.url).port
        assert monitor.url == f"http://127.0.0.1:{port}/"
        assert fetch(url, Host=f"localhost:{port}", Origin=f"http://localhost:{port}").status == 200
        for host in ("site.example", "127.0.0.1.site.example", "[", "192.0.2.1"):
            assert fetch(url, Host=host).status == 400
        for origin in ("http://site.example", "null", "http://127.0.0.1:1"):
            assert fetch(url, Origin=origin).status == 403
        assert fetch(url, **{"Sec-Fetch-Site": "cross-site"}).status == 403
        assert fetch(url, "POST").status == fetch(url, "DELETE").status == 405
        policy = fetch(monitor.url).headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        with pytest.raises(InputError, match="cannot listen"):
            Monitor(str(port), tmp_path)


def test_off_loopback_the_host_may_be_an_address_or_our_name():
    guard = Guard(None, "console.example:80", ("192.0.2.1", 80), TOKEN)
    assert all(map(guard._is_our_name, ("192.0.2.1", "Console.example:80", socket.gethostname())))
    assert not any(map(guard._is_our_name, ("site.example", "")))


def test_every_route_needs_the_token(tmp_path, fetch):
    with Monitor("0", tmp_path, token=TOKEN) as monitor:
        base = monitor.url.removesuffix(f"?token={TOKEN}")
        for path in ("", "?token=wrong", "?token=%C3%A9", "api/scans", "static/monitor.js", "scans/a/b"):
            assert fetch(base + path).status == 401
        assert fetch(base + "api/live", Authorization=f"Bearer {TOKEN}x").status == 401
        assert fetch(base + "api/live", Authorization=f"Bearer {TOKEN}").status == 200


def test_stored_scans_are_listed_and_downloaded(serving, header, transient, fetch, tmp_path):
    (tmp_path / "0-broken.h5").write_bytes(b"not HDF5")
    with serving() as server:
        sender = server.sender()
        sender.start(header)
        for index in range(6):
            sender.send(transient(index, height=index != 4))
        name = sender.end().removesuffix(".h5")
        good, broken = fetch(server.url + "api/scans").json()["scans"]
        assert (good["scan"], good["transients"], good["accepted"]) == (name, 6, 5)
        assert "damaged" in broken["error"]
        for route in ("api/scans", "api/live", f"api/live/{name}"):
            assert b"Doe" not in fetch(server.url + route).body

        report = fetch(f"{server.url}scans/{name}/report.html")
        assert report.status == 200 and b"dropout" in report.body and b"<img src=x" not in report.body
        (tmp_path / "got.nii.gz").write_bytes(fetch(f"{server.url}scans/{name}/average.nii.gz").body)
        (average,) = open_scan(tmp_path / "got.nii.gz").transients
        assert abs(average.samples[0, 0]) == pytest.approx(2.2, rel=0.1)

        assert fetch(f"{server.url}scans/0-broken/report.html").status == 422
        assert fetch(f"{server.url}api/scans?skip=-1").status == 400
        for route in ("scans/*/report.html", f"scans/..%2F{tmp_path.name}%2F{name}/report.html", "static/.."):
            assert fetch(server.url + route).status == 404


def test_a_browser_that_stops_reading_holds_up_nothing(serving, header, transient, fetch):
    with serving() as server, socket.create_connection(("127.0.0.1", urlsplit(server.url).port)) as stuck:
        stuck.sendall(b"GET /static/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 8)
        assert stuck.recv(12) == b"HTTP/1.1 200"
        sender = server.sender()
        sender.start(header)
        sender.send(transient(0))
        sender.end()
        assert fetch(server.url + "api/live").json()["scans"][0]["transients"] == 1


def test_a_resumed_scan_is_whole_and_finished_ones_are_let_go(header, transient, tmp_path):
    board, held = Board(), []
    for name in "abc":
        events = [Opened(name, header, 2)]
        analysis = Analysis(name, header, events)
        for index in range(3):
            analysis.add(transient(index), quietly=index < 2)
        while events:
            board.observe(events.pop(0))
        assert [verdict.index for verdict in board.scans[name].verdicts] == [0, 1, 2]
        board.observe(Stored(name, tmp_path, True, None, ()))
        held.append(weakref.ref(analysis))
    del analysis
    gc.collect()
    assert list(board.scans) == ["c"] and not any(reference() for reference in held)


def test_the_default_event_loop_is_not_used_as_windows_would_stop_listening(tmp_path, fetch, monkeypatch):
    monkeypatch.setattr(asyncio, "SelectorEventLoop", loop := Mock(wraps=asyncio.SelectorEventLoop))
    with Monitor("0", tmp_path) as monitor:
        assert fetch(monitor.url + "api/live").status == 200
    loop.assert_called_once()


@pytest.mark.parametrize(("tr_ms", "stalled_after_s"), [(None, 5), (1000, 5), (4000, 12)])
def test_a_scan_stalls_after_three_repetitions(header, monkeypatch, tr_ms, stalled_after_s):
    monkeypatch.setattr("mrsistream.web.board.time", clock := Mock(**{"monotonic.return_value": 0}))
    scan = LiveScan(Opened("a", header.model_copy(update={"tr_ms": tr_ms}), 0))
    for late_s, stage in ((-0.1, "running"), (0.1, "stalled")):
        clock.monotonic.return_value = stalled_after_s + late_s
        assert scan.fields()["stage"] == stage
