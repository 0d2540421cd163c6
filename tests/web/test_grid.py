"""A grid with NAA in one voxel and choline in another, encoded by the sum that the wire protocol gives."""

import numpy as np
import pytest
from playwright.sync_api import expect

from mrsistream import Averager, InputError, Scan, ScanHeader, Transient
from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.open_scan import open_scan
from mrsistream.jobs.grid_preview import Reconstruction, preview
from mrsistream.mrsi.reconstruct import reconstruct
from mrsistream.stream.grid_analysis import GridAnalysis

GRID, NAA_AT, CHO_AT = (6, 5, 2), (1, 3, 1), (4, 0, 0)
HEADER = ScanHeader(
    f0_mhz=123.25,
    dwell_s=1e-3,
    points=256,
    coils=2,
    grid=GRID,
    k_space=True,
    expected_transients=60,
    protocol="csi",
    affine_mm=((-10, 0, 0, 0), (0, 10, 0, 0), (0, 0, 10, 0), (0, 0, 0, 1)),
)


def step(cell):
    def line(ppm, voxel):
        turns = sum((k - n // 2) * (v - n // 2) / n for k, v, n in zip(cell, voxel, GRID, strict=True))
        return np.exp((2j * np.pi * (4.65 - ppm) * 123.25 - 20) * np.arange(256) * 1e-3 - 2j * np.pi * turns)

    fid = line(2.01, NAA_AT) + 20 * line(4.65, NAA_AT) + 3j * line(3.21, CHO_AT)
    noise = np.random.default_rng(cell).normal(size=(2, 256, 2)) @ [1, 1j]
    return Transient(np.outer([1j, 0.5], fid) + 0.05 * noise, cell=cell)


STEPS = tuple(step(cell) for cell in np.ndindex(GRID))


def brightest(values):
    return np.unravel_index(np.argmax(values), np.shape(values))


def test_the_averager_takes_no_grid():
    for k_space in (True, False):
        with pytest.raises(InputError, match="6 x 5 x 2 voxels cannot be averaged"):
            Averager(HEADER.model_copy(update={"k_space": k_space}))
    assert "no grid" in Averager(HEADER.model_copy(update={"grid": None})).add(STEPS[1]).reason


def test_lines_are_upright_in_their_own_voxels():
    voxels = reconstruct(Scan(HEADER, STEPS)).as_scan()
    for scan in (Scan(HEADER, STEPS), voxels):
        seen = preview(scan, Reconstruction())
        for band, voxel, ppm in (("NAA", NAA_AT, 2.01), ("Cho", CHO_AT, 3.21)):
            assert brightest(seen.fields["bands"][band]["map"]) == voxel
            assert seen.ppm[seen.spectra[voxel].argmax()] == pytest.approx(ppm, abs=0.02)
            assert seen.spectra[voxel].min() > -0.15 * seen.spectra[voxel].max()
    finer = preview(voxels, Reconstruction("hamming", 2))
    assert brightest(finer.fields["bands"]["Water"]["map"]) == (2, 7, 2)  # twice as far from the centre
    other = Scan(HEADER.model_copy(update={"nucleus": "31P"}), STEPS)
    assert brightest(preview(other, Reconstruction()).fields["bands"]["Tallest line"]["map"]) == NAA_AT


def test_the_tail_of_water_is_not_mapped_and_a_turned_grid_names_its_sides():
    # The grid's x runs to the back, its y to the head, and its z to the right.
    affine = ((0, 0, 10, 0), (-10, 0, 0, 0), (0, 10, 0, 0), (0, 0, 0, 1))
    header = ScanHeader(f0_mhz=123.25, dwell_s=1e-3, points=256, grid=(2, 1, 1), affine_mm=affine)
    water = 100 * np.exp(-20 * np.arange(256) * 1e-3) + 0j
    naa = water / 100 * np.exp(2j * np.pi * (4.65 - 2.01) * 123.25 * np.arange(256) * 1e-3)
    voxels = (Transient(water, cell=(0, 0, 0)), Transient(naa, cell=(1, 0, 0)))
    fields = preview(Scan(header, voxels), Reconstruction()).fields
    assert np.ravel(fields["bands"]["NAA"]["map"]) == pytest.approx([0, 1000], abs=20)
    assert fields["sides"] == [("anterior", "posterior"), ("inferior", "superior"), ("left", "right")]


@pytest.mark.parametrize(("k_space", "states"), [(True, "watch watch stop watch"), (False, "good " * 4)])
def test_zeros_are_an_alarm_in_k_space_but_not_in_masked_voxels(k_space, states):
    events, silent = [], Transient(0 * STEPS[0].samples, cell=(0, 0, 0))
    analysis = GridAnalysis("scan", HEADER.model_copy(update={"k_space": k_space}), events)
    for transient in (silent, silent, silent, STEPS[1]):
        analysis.add(transient, quietly=False)
    assert [event.status.state for event in events] == states.split()
    codes = [one.code for one in analysis.finish().assessment.faults]
    assert codes == ["incomplete", "coil"][: 1 + k_space]


def test_unusable_steps_are_named_and_left_out(serving, fetch, until):
    samples = STEPS[0].samples
    bad = [
        Transient(samples * np.nan, cell=(0, 0, 0)),
        Transient(samples[:, :99], cell=(0, 0, 0)),
        Transient(samples, cell=(6, 0, 0)),
        Transient(samples),
    ]
    with serving() as server:
        sender = server.sender()
        sender.start(HEADER)
        for transient in bad:
            sender.send(transient)
        scan = until(
            lambda: [s for s in fetch(f"{server.url}api/live").json()["scans"] if s["transients"] == 4]
        )[0]
        assert scan["transient"]["status"]["state"] == "stop" and not scan["analysis_failed"]
        verdicts = fetch(f"{server.url}api/live/{scan['scan']}").json()["transients"]
        assert [each["reason"][:7] for each in verdicts] == ["invalid", "wrong l", "cell ou", "no cell"]
        assert fetch(f"{server.url}page/overview/{scan['scan']}").status == 422
    seen, clean = (preview(Scan(HEADER, (*extra, *STEPS)), Reconstruction()) for extra in (bad, ()))
    assert np.array_equal(seen.spectra, clean.spectra) and "4 of 64" in seen.fields["warnings"][0]


def test_the_map_forms_and_a_click_gives_the_spectrum(page, serving, fetch, tmp_path):
    def wait_for_line(ppm):
        page.wait_for_function(
            """ppm => { const { x, y } = document.getElementById("voxel").data?.[0] ?? {};
                        return x && Math.abs(x[y.indexOf(Math.max(...y))] - ppm) < 0.02; }""",
            arg=ppm,
        )

    with serving() as server:
        sender = server.sender()
        sender.start(HEADER)
        for transient in STEPS[:40]:
            sender.send(transient)
        page.goto(server.url)
        expect(page.locator("#coverage-note")).to_have_text("40 of 60 sampled")
        for transient in STEPS[40:]:
            sender.send(transient)
        expect(page.locator("#coverage-note")).to_have_text("60 of 60 sampled")
        assert brightest(page.locator("#map").evaluate("plot => plot.data[0].z")) == (3, 1)
        box = page.locator("#map .nsewdrag").bounding_box()
        assert page.locator("#map").get_by_text("right").bounding_box()["x"] < box["x"]
        assert page.locator("#map").get_by_text("anterior").bounding_box()["y"] < box["y"]
        page.mouse.click(box["x"] + box["width"] * 1.5 / 6, box["y"] + box["height"] * 1.5 / 5)
        expect(page.locator("#voxel-name")).to_have_text("Voxel x 1, y 3, z 1")
        wait_for_line(2.01)
        for key in ["ArrowRight"] * 3 + ["ArrowDown"] * 4 + ["PageDown"]:
            page.keyboard.press(key)
        page.get_by_role("button", name="Cho").click()

        name = sender.end()
        page.reload()
        expect(page.locator("h1")).to_have_text("Good Finished")
        expect(page.locator("#advice")).to_contain_text("Not checked: movement")
        expect(page.locator("#voxel-name")).to_have_text("Voxel x 4, y 0, z 0")
        wait_for_line(3.21)
        assert brightest(page.locator("#map").evaluate("plot => plot.data[0].z")) == (0, 4)
        expect(page.locator("tbody a[download]")).to_have_text(["NIfTI-MRS"])
        download = fetch(server.url + page.locator("tbody a[download]").get_attribute("href"))

    (tmp_path / "image.nii.gz").write_bytes(download.body)
    write_nifti(tmp_path / "steps.nii", Scan(HEADER, STEPS))
    from_file = reconstruct(open_scan(tmp_path / "steps.nii")).fids
    for file in (name, "image.nii.gz"):
        assert np.array_equal(reconstruct(open_scan(tmp_path / file)).fids, from_file)
