import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from mrsistream.web import board

TOKEN = "a+token/that;needs=quoting"


def drawn(page, plot):
    return page.locator(f"#{plot}").evaluate("plot => plot.data.at(-1)")


def test_a_day_at_the_scanner(page, serving, header, transient, monkeypatch):
    state, reason = page.locator("#state"), page.locator("#reason")
    monkeypatch.setattr(board, "SHORTEST_STALL_S", 600)
    with serving(token=TOKEN, target_snr=500) as server:
        page.goto(server.url)
        expect(state).to_have_text("Waiting for a scan")
        assert "token" not in page.url
        sender = server.sender()
        sender.start(header)
        expect(state).to_have_text("Starting")
        expect(page.locator("#scan-title")).to_have_text(header.protocol)
        for index in range(10):
            sender.send(transient(index))
        expect(state).to_have_text("Good")
        expect(page.locator("#figures")).to_contain_text(re.compile(r"Time to SNR 500\d+ s\s*over plan"))
        sender.send(transient(10, height=0))
        expect(state).to_have_text("Stop")

        page.reload()  # in mid-scan, with nothing more arriving
        expect(reason).to_contain_text("No signal at transient 10")
        expect(page.locator("#banner g.shown")).to_have_attribute("data-for", "stop")
        expect(page.locator("#rejected")).to_have_text("\u00d7 10dropout")
        expect(page.locator("#figures")).to_contain_text("Time to SNR 500\u2013")
        assert page.locator("#frequency_offset_hz .point").count() == 10
        assert page.locator("#heat-map").evaluate("plot => plot.data[0].z.length") == 11
        tick_x = [page.locator("#spectrum .xtick", has_text=re.compile(f"^{ppm}$")) for ppm in (3, 2)]
        assert tick_x[0].bounding_box()["x"] < tick_x[1].bounding_box()["x"]
        screened = drawn(page, "spectrum")
        assert screened["x"][screened["y"].index(max(screened["y"]))] == pytest.approx(2.01, abs=0.02)
        page.get_by_role("button", name="Plain").click()
        assert max(drawn(page, "spectrum")["y"]) < 0.95 * max(screened["y"])  # the drift blurs it

        for width, height in ((1920, 1080), (1366, 768)):
            page.set_viewport_size({"width": width, "height": height})
            expect(page.locator("footer")).to_be_in_viewport(ratio=1)
            assert page.evaluate("document.documentElement.scrollWidth") <= width

        other = server.sender()
        other.start(header.model_copy(update={"protocol": "second"}))
        page.get_by_role("button", name="Starting: second").click()
        page.get_by_role("button", name="Stop: <img").click()
        monkeypatch.setattr(board, "SHORTEST_STALL_S", 0)
        expect(state).to_have_text("Stalled")
        expect(page.locator("#faults")).to_contain_text("No signal")
        name = sender.end().removesuffix(".h5")
        expect(page.locator("#stage")).to_have_text("Finished")
        expect(page.locator("tbody tr")).to_contain_text("10 of 11")
        assert page.locator("img").count() == 0 and "Doe" not in page.content()

    expect(state).to_have_text("Disconnected")
    with serving(str(urlsplit(server.url).port), token=TOKEN):
        expect(state).to_have_text("Stalled")  # the second scan, taken up again
        page.get_by_role("link", name=header.protocol).click()
        expect(page.locator("#stage")).to_have_text("Earlier scan")
        expect(page.locator("#rejected")).to_contain_text("dropout")
        link = page.get_by_role("link", name="NIfTI-MRS")
        expect(link).to_have_attribute("href", f"scans/{name}/average.nii.gz")
