from dataclasses import replace

import pytest

from benchmarks.fit_errors import scan
from mrsistream.monitor.ratios import fitted_ratios
from mrsistream.online.averager import average_scan

SCAN = scan(16, 0, 0, 100)


def test_the_ratios_of_a_running_scan(serving, fetch, until):
    with serving(fit=True) as server:
        sender = server.sender()
        sender.start(SCAN.header)
        for transient in SCAN.transients:
            sender.send(transient)
        live = lambda: fetch(server.url + "api/live").json()  # noqa: E731
        until(lambda: [one["transients"] for one in live()["scans"]] == [16])
        assert live()["fit"]
        fit = fetch(f"{server.url}api/fit/{live()['scans'][0]['scan']}").json()
        assert fetch(server.url + "api/fit/unknown").status == 404
    naa = fit["metabolites"]["tNAA"]
    assert naa["ratio"] == pytest.approx(11.5 / 8, rel=0.05)
    assert 0.5 < naa["ratio_bootstrap"] / naa["ratio_crlb"] < 2
    assert fit["settling"]["accepted"] == list(range(4, 17))
    assert fit["settling"]["ratios"]["tNAA"][-1] == pytest.approx(naa["ratio"])

    half = fitted_ratios(average_scan(replace(SCAN, transients=SCAN.transients[:9])))["metabolites"]["tNAA"]
    assert fit["settling"]["ratios"]["tNAA"][4] == pytest.approx(half["ratio"], abs=half["ratio_crlb"])


def test_there_is_no_fit_unless_asked_for(serving, fetch):
    with serving() as server:
        assert not fetch(server.url + "api/live").json()["fit"]
        assert b"without --fit" in fetch(server.url + "api/fit/any").body
