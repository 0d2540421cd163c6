from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.fit_errors import scan
from mrsistream.averaging.averager import average_scan
from mrsistream.jobs.live_ratios import fitted_ratios

SCAN = scan(16, 0, 0, 100)


def test_the_course_of_a_ratio_is_that_of_the_first_transients():
    """NAA is 4% too tall in the first half and 4% too low in the second: too little to part the scan."""
    ppm = 4.65 - np.fft.fftfreq(SCAN.header.points, SCAN.header.dwell_s) / SCAN.header.f0_mhz
    near_naa = np.exp(-(((ppm - 2.01) / 0.25) ** 4))
    water, *signals = SCAN.transients
    changed = [
        replace(one, samples=np.fft.ifft(np.fft.fft(one.samples) * (1 + excess * near_naa)))
        for one, excess in zip(signals, np.repeat([0.04, -0.04], 8), strict=True)
    ]
    fit = fitted_ratios(average_scan(replace(SCAN, transients=(water, *changed))))
    naa, course = fit["metabolites"]["tNAA"], fit["settling"]["ratios"]["tNAA"]
    assert naa["ratio"] == pytest.approx(11.5 / 8, rel=0.05)
    assert fit["settling"]["accepted"] == list(range(4, 17))
    assert course[-1] == pytest.approx(naa["ratio"])
    assert course[4] / course[-1] == pytest.approx(1.04, abs=0.015)
    assert "oncentration" not in str(fit)


def test_the_panel_shows_the_ratios_of_a_running_scan(page, serving, fetch):
    with serving(fit=True) as server:
        sender = server.sender()
        sender.start(SCAN.header)
        for transient in SCAN.transients:
            sender.send(transient)
        page.route("**/page/**", lambda route: route.fulfill(status=409))  # spares the spectrum's worker
        page.goto(server.url)
        page.wait_for_function(
            "() => document.getElementById('ratios').data?.[2].x.at(-1) === 16", timeout=120_000
        )
        (live,) = fetch(server.url + "api/live").json()["scans"]
        fitted = fetch(f"{server.url}api/fit/{live['scan']}").json()["metabolites"]
        assert fetch(server.url + "api/fit/unknown").status == 404
        expect(page.locator("#fit")).to_be_in_viewport(ratio=1)
        labels = page.locator("#ratios .annotation-text").all_text_contents()
        low, high, course = page.locator("#ratios").evaluate("plot => plot.data.slice(0, 3).map(t => t.y)")
    shown = {
        name: tuple(map(float, text.split("\u00b1")))
        for name, text in zip(labels[::2], labels[1::2], strict=True)
    }
    assert list(shown) == ["tNAA", "tCho", "mIns", "Glx"]
    assert shown["tNAA"][0] == pytest.approx(11.5 / 8, rel=0.05)
    assert 0.5 < fitted["tNAA"]["ratio_bootstrap"] / fitted["tNAA"]["ratio_crlb"] < 2
    errors = {name: max(fitted[name]["ratio_crlb"], fitted[name]["ratio_bootstrap"]) for name in shown}
    for name in shown:
        assert shown[name] == pytest.approx((fitted[name]["ratio"], errors[name]), abs=0.005)
    # One error either side of 16 transients, and so two of 4.
    assert (course[-1] - low[-1], high[0] - course[0]) == pytest.approx((errors["tNAA"], 2 * errors["tNAA"]))


def test_there_is_no_fit_unless_asked_for(serving, fetch):
    with serving() as server:
        assert not fetch(server.url + "api/live").json()["fit"]
        assert b"without --fit" in fetch(server.url + "api/fit/any").body
