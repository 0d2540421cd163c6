from pathlib import Path

import numpy as np
import pytest

from benchmarks.mrsi.known_grid import singlet_grid
from mrsistream import ScanHeader, make_maps, open_scan, simulate
from mrsistream.mrsi.box import selected_box

REAL = Path(__file__).resolve().parents[3] / "shared/fitting/philips_3t_grid/grid_act.sdat"


def header(box_mm=None):
    """Voxels of 10 mm, with the first at the origin."""
    affine_mm = np.diag([10.0, 10, 10, 1]).tolist()
    return ScanHeader(f0_mhz=123, dwell_s=5e-4, points=64, affine_mm=affine_mm, extra={"VOI": box_mm})


def extent(mask):
    cells = np.argwhere(mask)
    assert len(cells) == np.prod(np.ptp(cells, axis=0) + 1)
    return list(zip(cells.min(axis=0), cells.max(axis=0), strict=True))


def faults(made):
    found = made.summary()["assessment"]["findings"]
    return {one["code"]: one["state"] for one in found if one["state"] != "good"}


def test_the_headers_box_counts_whichever_way_its_axes_run():
    turned = [[0, -60, 0, 45], [100, 0, 0, 65], [0, 0, 10, 0], [0, 0, 0, 1]]  # x 15 to 75 mm, y 15 to 115
    box = selected_box(header(turned), np.ones((12, 14, 1)))
    assert box.stated and not box.coarse
    assert extent(box.inside) == [(2, 7), (2, 11), (0, 0)]
    assert extent(box.inner)[0] == (3, 6)
    assert extent(selected_box(header(turned), np.ones((12, 14, 1)), spread=2).inner)[0] == (4, 5)


@pytest.mark.parametrize(
    "stated",
    [None, "box", [[1, 2], [3]], [[0] * 4] * 4, [[9, 0, 0, 900], [0, 9, 0, 0], [0, 0, 9, 0], [0, 0, 0, 1]]],
)
def test_with_no_usable_box_its_faces_come_from_the_signal_despite_fat_and_holes(stated):
    signal = np.full((16, 16, 1), 0.05)
    signal[4:12, 3:11] = 1
    signal[4:7, 5:8] = 0.1  # a cyst that reaches a face
    signal[14, 4:8] = 5  # the scalp
    box = selected_box(header(stated), signal)
    assert not box.stated
    assert extent(box.inside) == [(4, 11), (3, 10), (0, 0)]
    assert extent(box.inner) == [(5, 10), (4, 9), (0, 0)]


def test_two_slices_that_both_reach_a_face_are_kept_but_called_coarse():
    box = selected_box(
        header([[900, 0, 0, 0], [0, 900, 0, 0], [0, 0, 20, 5], [0, 0, 0, 1]]), np.ones((3, 3, 2))
    )
    assert box.inner.all() and box.coarse


def test_a_lesion_without_naa_stays_good_while_the_displaced_edge_does_not():
    x, y, _ = np.indices((9, 3, 1))
    box, lesion = (x >= 1) & (x <= 7), (x == 4) | ((x == 5) & (y == 1))
    amounts = {
        "NAA": box * np.where(lesion, 0.1, 1),
        "Cr": box * np.where(x == 7, 0.3, 1),
        "Cho": box * (1 + lesion),
    }
    made = make_maps(singlet_grid(x.shape, amounts=amounts, snr=60).as_scan(), te=30)
    assert np.array_equal(made.good, (x >= 2) & (x <= 6))
    assert (made.maps["tNAA_over_tCr"][lesion] < 0.3).all()
    summary = made.summary()
    assert {"reason": "On the edge of the selected box", "voxels": 6} in summary["masked"]
    assert faults(made) == {"basis": "watch"}  # for bare singlets; the lost edge is no fault


def test_a_poor_shim_in_half_of_the_box_is_not_green(tmp_path, monkeypatch):
    monkeypatch.setattr("mrsistream.report.maps_report.figure_html", lambda *_: None)
    image = singlet_grid((4, 2, 1), snr=100)
    image.fids[:2] *= np.exp(-np.pi * 12 * 5e-4 * np.arange(1024))
    made = make_maps(image.as_scan(), te=30)
    assert faults(made)["shim"] == "watch"
    made.write_report(tmp_path / "maps.html")
    banner = (tmp_path / "maps.html").read_text(encoding="utf-8").split('class="banner watch"')[1]
    assert "Shim again" in banner.split("</section>")[0]


def test_the_good_voxels_of_a_uniform_phantom_have_one_ratio():
    made = make_maps(simulate("press", "braino", {"grid": "8x8", "coils": 1, "points": 512}))
    assert extent(made.good) == [(3, 4), (3, 4), (0, 0)]  # the box is the middle half of the grid
    assert made.maps["tNAA_over_tCr"][made.good] == pytest.approx(1.25, rel=0.1)  # what counts as harm
    assert made.summary()["assessment"]["state"] == "good"


@pytest.mark.skipif(not REAL.exists(), reason="needs ../shared/fitting")
def test_a_philips_grid_states_its_box():
    box = selected_box(open_scan(REAL).header, np.ones((12, 12, 3)))
    assert box.widths == pytest.approx([11, 8, 3])  # 110 x 80 x 36 mm
    assert extent(box.inner) == [(2, 9), (3, 8), (1, 1)]
