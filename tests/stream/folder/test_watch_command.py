import json
import shutil
import signal
import time

from mrsistream.assess.assessor import assess_scan
from mrsistream.io.open_scan import open_scan
from tests.stream.folder.site import unset


def test_a_series_outlasts_a_killed_server(tmp_path, data, forked, raw):
    series = data / "siemens_xa60_7t_dicom_series" / "30_svs_se"
    files, export = sorted(series.iterdir()), tmp_path / "export"
    export.mkdir()
    server = forked("--watch", export)
    server.line("watching")
    for file in files[:30]:
        shutil.copy(file, export)
    server.line("  transient ")
    server.stop(signal.SIGKILL)
    for file in files[:39:-1]:
        shutil.copy(file, export)
    server = forked("--json", "--watch", export, "--watch-quiet", 1)
    for file in files[30:40]:
        shutil.copy(file, export)
    scan = open_scan(series)
    expected = json.loads(json.dumps(assess_scan(scan).advised().summary()))
    deadline = time.monotonic() + 60
    while not (stored := list(tmp_path.rglob("*.h5"))):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    (live,) = json.loads(server.stop(signal.SIGTERM).splitlines()[-1])["scans"]
    assert live["complete"] and {key: live[key] for key in expected} == expected
    ours = open_scan(stored[0])
    assert (ours.header, raw(unset(ours))) == (scan.header, raw(scan.transients))
