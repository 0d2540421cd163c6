import json
import signal
from concurrent.futures import ThreadPoolExecutor

from mrsistream.online.averager import average_scan
from mrsistream.online.options import Options
from mrsistream.stream.sender import Sender
from mrsistream.stream.sources import open_scan


def summary(scan):
    return json.loads(json.dumps(average_scan(scan, Options()).summary()))


def test_a_real_scan_streamed_agrees_with_its_files(tmp_path, data, cli, serve, raw):
    series = data / "siemens_xa60_7t_dicom_series" / "30_svs_se"
    server, endpoint = serve("--json")
    sent = cli("send", series, "--to", endpoint, "--json")
    assert sent.returncode == 0, sent.stderr
    stored, scan = open_scan(tmp_path / "store" / json.loads(sent.stdout)["file"]), open_scan(series)
    assert (stored.header, raw(stored.transients)) == (scan.header, raw(scan.transients))
    server.send_signal(signal.SIGINT)
    output, lines = server.communicate(timeout=30)
    assert server.returncode == 0
    assert lines.count("  transient ") == len(scan.of_kind("signal"))
    (live,) = json.loads(output)["scans"]
    expected = summary(scan)
    assert {key: live[key] for key in expected} == expected


def test_a_sender_carries_on_after_the_server_is_killed(tmp_path, serve, make_scan, raw):
    def send_rest():
        for transient in scan.transients[6:]:
            sender.send(transient)
        return sender.end()

    scan = make_scan()
    server, endpoint = serve()
    with Sender(endpoint) as sender, ThreadPoolExecutor() as pool:
        sender.start(scan.header)
        for transient in scan.transients[:6]:
            sender.send(transient)
        assert "started" in server.stdout.readline()  # lines are flushed as they happen
        server.kill()
        server.wait()
        assert not list(tmp_path.rglob("*.h5"))
        name = pool.submit(send_rest)
        server, _ = serve("--json", listen=endpoint)
        assert raw(open_scan(tmp_path / "store" / name.result()).transients) == raw(scan.transients)
        sender.start(scan.header)
    server.terminate()
    report = json.loads(server.communicate(timeout=30)[0])
    assert server.returncode == 0 and len(report["unfinished"]) == 1
    expected = summary(scan)
    assert {key: report["scans"][0][key] for key in expected} == expected
