"""The page, the list of earlier scans and the routes give the state that `process` gives."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.synthetic import Recipe, synthesise
from mrsistream import Scan, process_scan
from tests.averaging.schemes.test_schemes import brain, hermes, scan_of, series
from tests.averaging.test_change import broadened

SOUND = synthesise(Recipe(transients=12, points=1024, snr=30, drift_hz=2), 0).scan
BROAD = synthesise(Recipe(transients=12, points=1024, snr=40, linewidth_hz=20), 0).scan


def play(server, page, scan, title):
    with server.sender() as sender:
        sender.start(scan.header.model_copy(update={"protocol": title}))
        for transient in scan.transients:
            sender.send(transient)
        file = sender.end()
    expect(page.locator("#scan-title")).to_have_text(title)
    expect(page.locator("#stage")).to_have_text("Finished")
    return file


def test_the_state_at_the_end_is_that_of_process(page, serving, fetch, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "released/scan-1.h5", tmp_path / "0-old.h5")
    with serving() as server:
        page.goto(server.url)
        for title, scan, state in (("sound", SOUND, "good"), ("broad", BROAD, "stop")):
            processed = process_scan(tmp_path / play(server, page, scan, title))
            assert processed.state == state
            expect(page.locator("body")).to_have_attribute("data-state", state)
            expect(page.locator("#state")).to_have_text(state.capitalize())
            listed = page.locator("tbody tr", has_text=title).locator("[data-state]")
            expect(listed).to_have_attribute("data-state", state)
            if state == "good":
                expect(page.locator("#advice")).to_contain_text("Not checked: water suppression")
            else:
                cause = processed.findings[0]
                assert cause.code == "shim"
                expect(page.locator("#reason")).to_have_text(cause.message)
                expect(page.locator("#advice")).to_have_text(cause.advice)
            (live,) = fetch(server.url + "api/live").json()["scans"]
            assert live["assessment"] == live["stored"]["assessment"] == processed.summary()["assessment"]

        old = page.locator("tbody tr", has_text="0-old")
        expect(old.locator("[data-state=waiting]")).to_contain_text("Not assessed")
        old.get_by_role("link").first.click()
        expect(page.locator("h1")).to_have_text(
            f"{process_scan(tmp_path / '0-old.h5').state.capitalize()} Earlier scan"
        )


def test_each_kind_of_scan_opens_on_what_it_is_for(page, serving):
    def tallest_ppm():
        drawn = page.locator("#spectrum").evaluate("plot => plot.data.at(-1)")
        return drawn["x"][np.argmax(drawn["y"])]

    pressed, times_s = page.locator("#views [aria-pressed=true]"), [0.03, 0.1, 0.2, 0.3]
    with serving() as server:
        page.goto(server.url)
        play(server, page, scan_of(hermes([(0, 0), (0, 1), (1, 0), (1, 1)]), noise=0.3), "HERMES")
        expect(pressed).to_have_text("GABA")
        assert tallest_ppm() == pytest.approx(3.01, abs=0.02)
        page.get_by_role("button", name="GSH").click()
        assert tallest_ppm() == pytest.approx(2.95, abs=0.02)

        play(server, page, series("EchoTime", times_s, [np.exp(-t / 0.2) * brain() for t in times_s]), "T2")
        expect(page.locator("#legend li")).to_have_text([f"TE {1000 * t:.0f} ms" for t in times_s])
        expect(page.locator("#series-note")).to_contain_text("T2")

        play(server, page, broadened(range(12, 40), 8), "moved")
        expect(page.locator("#legend li")).to_contain_text(["0 to 11, averaged", "12 to 39, left out"])

        play(server, page, Scan(SOUND.header, SOUND.transients[:1]), "single")
        expect(page.locator("#measures")).to_contain_text("NAA at 2.01 ppm")
        for panel in ("#heat-map", ".traces", "footer"):
            expect(page.locator(panel)).to_be_hidden()
