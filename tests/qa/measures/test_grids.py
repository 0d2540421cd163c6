"""Grids are written here from the Fourier transforms of points and slabs, without the virtual scanner."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import sici
from typer.testing import CliRunner

from mrsistream.cli.qa.commands import app
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.mrsi.reconstruct import reconstruct
from mrsistream.qa.history.runs import read_history
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import as_input, virtual_inputs

N, POINTS, F0_MHZ, DWELL_S = 16, 256, 63.87, 2e-3
NAA, CR, ACETATE = 2.01, 3.03, 1.9


def slab(low_mm, high_mm, fov_mm=160):
    """K-space along one axis. The grid's centre is half a voxel before voxel N // 2."""
    k = (np.arange(N) - N // 2) / fov_mm
    away_mm = (low_mm + high_mm) / 2 - fov_mm / N / 2
    return np.exp(-2j * np.pi * k * away_mm) * np.sinc(k * (high_mm - low_mm)) * (high_mm - low_mm or 10) / 10


def grid(lines, fov_mm=160, noise=1e-3, seed=0, coils=(1,)):
    """`lines` holds the k-space of each shift."""
    t = np.arange(POINTS) * DWELL_S
    data = sum(
        k[..., None] * np.exp((2j * np.pi * (4.65 - ppm - 0.1) * F0_MHZ - 12) * t) for ppm, k in lines.items()
    )
    data = data[:, :, None] * np.array(coils)[:, None]
    data = data + noise * np.random.default_rng(seed).normal(size=(*data.shape, 2)) @ [1, 1j]
    header = ScanHeader(
        f0_mhz=F0_MHZ,
        dwell_s=DWELL_S,
        points=POINTS,
        coils=len(coils),
        grid=(N, N, 1),
        k_space=True,
        water_suppressed=True,
        affine_mm=np.diag([fov_mm / N, fov_mm / N, 15, 1]).tolist(),
    )
    return Scan(header, tuple(Transient(data[x, y], cell=(x, y, 0)) for x, y in np.ndindex(N, N)))


def tube(weights=1, **options):
    return grid({ACETATE: np.outer(slab(3, 3), slab(-12, -12)) * weights}, **options)


def chambers(edge_mm=0, blur=1, **options):
    left, right = (np.outer(slab(*ends) * blur, slab(-40, 40)) for ends in ((-60, edge_mm), (edge_mm, 60)))
    return grid({NAA: 10 * left + 5 * right, CR: 7 * left + 15 * right}, **options)


def stored_otherwise(scan):
    """As voxels, with the axes swapped and the first reversed."""
    image = reconstruct(scan)
    affine = np.array(image.header.affine_mm)[:, [1, 0, 2, 3]] * [1, -1, 1, 1]
    header = image.header.model_copy(update={"affine_mm": tuple(map(tuple, affine))})
    return type(image)(header, image.fids[::-1].swapaxes(0, 1)).as_scan()


def checks(name, scan, *overrides):
    run = run_protocol(load_protocol(name, overrides), [as_input("scan", scan)]).run
    return {check.name: check for check in run.checks}


def test_a_point_has_the_width_of_the_dirichlet_kernel():
    width_mm = 20 * brentq(lambda v: np.sinc(v) / np.sinc(v / N) - 0.5, 0.1, 1)
    for scan in (tube(coils=(1, 0.5j)), stored_otherwise(tube())):
        found = checks("mrsi-psf", scan, *(f"checks.{at}.parameters.tube_mm=0.01" for at in range(5)))
        assert [found[f"width_{axis}"].value for axis in "xy"] == pytest.approx([width_mm] * 2, rel=0.002)
        assert found["width_x_ratio"].value == pytest.approx(1, abs=0.002)
        assert found["stray_signal"].value < 0.1


def test_the_phases_of_the_coils_change_nothing_of_a_point():
    plain, turned = (
        checks("mrsi-psf", tube(coils=coils)) for coils in ((1, 1), np.exp(1j) * np.array([1, 1j]))
    )
    for name in ("width_x", "width_y"):
        assert turned[name].value == pytest.approx(plain[name].value, rel=1e-3)
    assert turned["stray_signal"].value == pytest.approx(plain["stray_signal"].value, abs=0.05)


def test_a_filter_fails_until_it_is_declared():
    scan = reconstruct(tube(), k_filter="hamming").as_scan()
    found = checks("mrsi-psf", scan)
    assert found["width_x"].value == pytest.approx(18.2, abs=0.1)  # Harris 1978: 1.81 bins at 6 dB
    assert found["width_x_ratio"].status == "fail"
    assert checks("mrsi-psf", scan, "steps.0.k_filter=hamming")["width_x_ratio"].status == "pass"


def test_alternating_steps_make_a_ghost_of_that_size():
    found = checks("mrsi-psf", tube(1 + 0.2 * (-1) ** np.arange(N)))["stray_signal"]
    assert found.value == pytest.approx(20 * np.sinc(0.2) * np.sinc(0.3), rel=0.02)  # in the nearest voxel
    assert found.status == "fail"


def test_a_box_has_its_width_and_displacement():
    lines = {NAA: np.outer(slab(-40, 40), slab(-24, 36)), CR: np.outer(slab(-40, 40), slab(-30, 30))}
    found = checks("mrsi-uniformity", stored_otherwise(grid(lines)))
    assert [found[name].value for name in ("box_x", "box_y")] == pytest.approx([1, 0.75], abs=0.015)
    assert [found[f"displacement_{axis}"].value for axis in "xy"] == pytest.approx([0, 10], abs=0.3)
    assert found["box_y"].status == "warning"


def test_shading_shows_in_the_line_and_not_in_the_ratio():
    x, y = (np.abs(np.arange(N) - 7.5) < 4 for _ in range(2))
    shade = 1 + 0.05 * (np.arange(N) - 7.5)
    k = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(np.outer(x * shade, y))))
    found = checks("mrsi-uniformity", grid({NAA: k, CR: k}))
    assert found["uniformity"].value == pytest.approx(100 * np.repeat(shade[5:11], 6).std(ddof=1), rel=0.02)
    assert found["ratio_uniformity"].value < 0.1


@pytest.mark.parametrize("compression", [0, 0.025])
def test_vials_show_compression(compression):
    planned = 2.5 * np.arange(1, 9)
    read = planned * (1 - compression * planned)
    places = [slab(at, at, 320) for at in np.arange(-70, 71, 20)]
    lines = {NAA: np.outer(read @ places, sum(places)), CR: 10 * np.outer(sum(places), sum(places))}
    found = checks("mrsi-linearity", stored_otherwise(grid(lines, 320)))
    departure = np.abs(read * (planned @ planned) / (planned @ read) - planned).max()
    assert found["linearity"].value == pytest.approx(100 * departure / 20, abs=0.3)
    assert found["linearity"].status == ("fail" if compression else "pass")
    assert found["scatter"].value < 0.1


def test_an_edge_rises_as_the_sine_integral():
    def step(at_mm, edge_mm):  # with its copies in the neighbouring fields of view
        return sici(np.pi * (at_mm - edge_mm + 160 * np.arange(-200, 201)) * (N - 1) / 160)[0].sum()

    def short_of(at_mm, share):
        return share - (step(at_mm, 3) - step(at_mm, 60)) / (step(at_mm, -60) - step(at_mm, 60))

    width_mm = brentq(short_of, 3, 11, 0.9) - brentq(short_of, -5, 3, 0.1)
    found, direct = (
        checks("mrsi-edge", scan, "checks.0.parameters.wall_mm=0")
        for scan in (stored_otherwise(chambers(3)), chambers(3))
    )
    assert found["edge_width"].value == pytest.approx(direct["edge_width"].value, abs=0.002)
    assert float(found["edge_width"].note.split()[0]) == pytest.approx(width_mm, rel=0.05)
    assert found["edge_width"].value == pytest.approx(1, abs=0.03)
    assert found["edge_position"].value == pytest.approx(3, abs=0.2)
    blurred = chambers(blur=np.exp(-(((np.arange(N) - N // 2) / 5) ** 2)))
    assert checks("mrsi-edge", blurred)["edge_width"].status == "fail"


def test_the_wrong_phantom_gives_no_value():
    uniform = np.outer(slab(-50, 50), slab(-40, 40))
    assert "no edge" in checks("mrsi-edge", grid({NAA: uniform, CR: uniform}))["edge_width"].note
    for name in ("mrsi-psf", "mrsi-uniformity", "mrsi-linearity", "mrsi-edge"):
        assert {check.value for check in checks(name, grid({NAA: 0 * uniform})).values()} == {None}


def test_grids_and_single_voxels_never_serve_each_other():
    scan = tube()
    voxel = Scan(scan.header.model_copy(update={"grid": None, "k_space": False}), scan.transients[:1])
    assert run_protocol(load_protocol("daily"), [as_input("grid", scan)]).run.scans == ()
    outcome = run_protocol(load_protocol("mrsi-psf"), [as_input("voxel", voxel), as_input("grid", scan)])
    assert [one.file for one in outcome.run.scans] == ["grid"]
    assert "a single voxel" in outcome.run.extra_files[0].reason
    assert not outcome.results
    with pytest.raises(InputError, match="is for grids"):
        load_protocol("daily", ["checks.0.measure=psf_stray_signal"])


def test_the_virtual_scanner_shows_unsteady_phase():
    protocol, scanners = load_protocol("mrsi-psf"), {}
    verdicts = [
        run_protocol(
            protocol, virtual_inputs(protocol, ["points=256", "bandwidth_hz=1000"], faults, 0, scanners)
        ).run.verdict
        for faults in ([], ["phase-jitter:40"])
    ]
    assert verdicts == ["pass", "fail"]


def test_old_scans_enter_a_history_by_their_dates(tmp_path):
    def enter(name, *options):
        arguments = ["run", "mrsi-edge", str(tmp_path / name), "--history", str(tmp_path / "h"), "--json"]
        return CliRunner().invoke(app, [*arguments, *options])

    def dates():
        (entries,) = read_history(tmp_path / "h").entries.values()
        return [(entry.run.scans[0].file[-5:], f"{entry.date:%Y-%m-%d}") for entry in entries]

    for seed, name in enumerate(("a.nii", "b.nii")):
        write_nifti(tmp_path / name, chambers(seed=seed))
    assert json.loads(enter("a.nii", "--date", "2024-05-01").stdout)["scan_date"].startswith("2024-05-01")
    enter("b.nii")
    enter("b.nii", "--date", "2023-02-01T08:30")
    enter("b.nii", "--report", str(tmp_path / "b.html"))
    assert dates() == [("b.nii", "2023-02-01"), ("a.nii", "2024-05-01")]
    assert "Maps" in (tmp_path / "b.html").read_text(encoding="utf-8")
    for text in ("01/02/2023", "2999-01-01", "0001-01-01"):
        assert isinstance(enter("a.nii", "--date", text).exception, InputError)
