import json
import re
import signal

import pytest
from typer.testing import CliRunner

from mrsistream.assess.assessor import assess_scan
from mrsistream.cli.main import app
from mrsistream.io.open_scan import open_scan


def summary(scan):
    return json.loads(json.dumps(assess_scan(scan).advised().summary()))


def test_a_real_scan_streamed_agrees_with_its_files(tmp_path, data, forked, raw):
    series = data / "siemens_xa60_7t_dicom_series" / "30_svs_se"
    server = forked("--json")
    endpoint = server.address()
    sent = CliRunner().invoke(app, ["send", str(series), "--to", endpoint, "--json"], catch_exceptions=False)
    stored, scan = open_scan(tmp_path / "store" / json.loads(sent.stdout)["file"]), open_scan(series)
    assert (stored.header, raw(stored.transients)) == (scan.header, raw(scan.transients))
    *lines, output = server.stop(signal.SIGINT).splitlines()
    assert server.process.exitcode == 0
    assert sum("  transient " in line for line in lines) == len(scan.of_kind("signal"))
    (live,) = json.loads(output)["scans"]
    expected = summary(scan)
    assert {key: live[key] for key in expected} == expected


def test_every_part_starts_and_stops_together(tmp_path, forked):
    (tmp_path / "export").mkdir()
    parts = ("--publish", "tcp://127.0.0.1:0", "--http", 0, "--mrd", 0, "--watch", tmp_path / "export")
    server = forked(*parts, "--json")
    for words in ("listening", "publishing", "monitor", "MRD"):
        assert re.search(r"127\.0\.0\.1:[1-9]", server.address(words))
    server.line("watching")
    report = json.loads(server.stop(signal.SIGTERM))
    assert (server.process.exitcode, report["scans"], report["unfinished"]) == (0, [], [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--mrd-allow", "127.0.0.1"], "without --mrd"), (["--idle-timeout", "nan"], "above 0")],
)
def test_an_option_that_cannot_work_is_refused(forked, arguments, cause):
    server = forked(*arguments)
    assert server.line(cause).startswith("error: ")
    server.process.join()
    assert server.process.exitcode == 2
