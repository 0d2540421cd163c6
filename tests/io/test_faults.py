"""Faults that users of other tools have reported, each from a file to the numbers that `process` prints.

The lines are Lorentzians in closed form, and the files are written with nibabel alone.
"""

import json

import nibabel
import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.find_reference import without_file_name
from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.open_scan import open_scan
from mrsistream.io.options import ReadOptions
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan, ScanHeader, Transient

F0_MHZ, DWELL_S, POINTS, WIDTH_HZ, NOISE = 123.2, 5e-4, 1024, 5.0, 0.05
BRAIN = {2.008: 1.0, 3.027: 0.75, 3.2: 0.6, 3.913: 0.45}
RESIDUAL, WATER = {4.65: 5j}, {4.65: 3000.0}
PHOSPHORUS = {0.0: 1.0, 4.9: 0.2, -2.5: 0.3, -7.5: 0.3, -16.2: 0.25}


def rows(
    lines, count=1, *, points=POINTS, early=0, f0=F0_MHZ, centre=4.65, dwell=DWELL_S, width=WIDTH_HZ, seed=0
):
    time_s = (np.arange(points) - early) * dwell
    fid = sum(size * np.exp(2j * np.pi * (centre - ppm) * f0 * time_s) for ppm, size in lines.items())
    noise = np.random.default_rng(seed).normal(0, NOISE, (count, points, 2)) @ [1, 1j]
    return fid * np.exp(-np.pi * width * np.abs(time_s) + 0.7j) + noise


def true_snr(count, points=POINTS, dwell=DWELL_S, width=WIDTH_HZ):
    """Of a line of amplitude 1."""
    height = (1 - np.exp(-np.pi * width * points * dwell)) / (np.pi * width * dwell)
    return height / (NOISE * np.sqrt(points / count))


@pytest.fixture
def save(tmp_path):
    def write(samples, name="scan.nii", *, f0=F0_MHZ, nucleus="1H", dwell=DWELL_S, x_mm=0, **keys):
        affine = np.diag([20.0, 20, 20, 1])
        affine[0, 3] = x_mm
        image = nibabel.Nifti2Image(samples.T[None, None, None].astype(np.complex64), affine)
        image.header["pixdim"][4], image.header["intent_name"] = dwell, b"mrs_v0_9"
        keys = {"SpectrometerFrequency": [f0], "ResonantNucleus": [nucleus], "dim_5": "DIM_DYN", **keys}
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(keys).encode()))
        nibabel.save(image, tmp_path / name)
        return tmp_path / name

    return write


def run(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def warned(result, words):
    return any(words in warning for warning in result["warnings"])


def stored_keys(path):
    return json.loads(nibabel.load(path).header.extensions[0].get_content())


def assert_naa(result, count, points=POINTS, dwell=DWELL_S):
    peak = result["peak"]
    assert (peak["name"], peak["ppm"]) == ("NAA", pytest.approx(2.008, abs=0.005))
    assert peak["linewidth_hz"] == pytest.approx(WIDTH_HZ, rel=0.05)
    assert peak["snr"] == pytest.approx(true_snr(count, points, dwell), rel=0.1)


def test_a_plain_scan_gets_no_warning(save):
    result = run("process", save(rows(BRAIN | RESIDUAL, 8)))
    assert_naa(result, 8)
    assert result["warnings"] == []


def test_a_phantom_at_room_temperature(save):
    result = run("process", save(rows({ppm - 0.17: size for ppm, size in BRAIN.items()} | RESIDUAL, 4)))
    assert_naa(result, 4)
    assert result["peak"]["observed_ppm"] == pytest.approx(1.838, abs=0.005)


@pytest.mark.parametrize("ppm", [0.0, 1.2, 3.55, 8.44])
def test_a_phantom_with_no_naa_creatine_or_choline(save, ppm):
    result = run("process", save(rows({ppm: 1.0} | RESIDUAL, 4)))
    peak = result["peak"]
    assert (peak["name"], peak["ppm"]) == (None, pytest.approx(ppm, abs=0.005))
    assert peak["linewidth_hz"] == pytest.approx(WIDTH_HZ, rel=0.05)
    assert not warned(result, "mirrored")


@pytest.mark.parametrize(("count", "points"), [(1, 512), (3, 2048)])
def test_a_reference_with_other_repeats_and_points(save, count, points):
    water = save(rows(WATER, count, points=points, seed=1), "other.nii")
    result = run("process", save(rows(BRAIN | RESIDUAL, 4)), "--ref", water)
    assert_naa(result, 4)
    assert result["water"]["linewidth_hz"] == pytest.approx(WIDTH_HZ, rel=0.02)
    assert result["water"]["suppression_factor"] == pytest.approx(600, rel=0.03)


def test_a_scan_stopped_early(save):
    path = save(np.concatenate([rows(BRAIN | RESIDUAL, 5), np.zeros((11, POINTS))]))
    result = run("process", path)
    assert (result["transients"], result["accepted"], result["rejected"]) == (5, 5, [])
    assert run("info", path)["transients"] == 5
    assert warned(result, "stopped after 5 of 16")
    assert_naa(result, 5)


def test_oversampled_data_with_padding(save):
    samples = np.pad(rows(BRAIN | RESIDUAL, 6, points=2048, dwell=2.5e-4), ((0, 0), (0, 2048)))
    result = run("process", save(samples, dwell=2.5e-4))
    assert result["accepted"] == 6
    assert_naa(result, 6, 2048, 2.5e-4)


@pytest.mark.parametrize("early", [4, 17, 80])
@pytest.mark.parametrize("with_reference", [False, True])
def test_points_before_the_echo_top(save, tmp_path, early, with_reference):
    flags = ["--ref", save(rows(WATER, early=early), "other.nii")] if with_reference else []
    result = run("process", save(rows(BRAIN | RESIDUAL, 4, early=early)), "-o", tmp_path / "out.nii", *flags)
    assert warned(result, f"first {early} points")
    assert_naa(result, 4, POINTS - early)
    first = np.asarray(nibabel.load(tmp_path / "out.nii").dataobj).ravel()[0]
    assert first == pytest.approx(sum(BRAIN.values()), abs=0.2)  # every line upright


def test_a_ghost_in_a_water_scan_is_no_echo_top(save):
    samples = rows(WATER) + 3000 * np.exp(0.7j - ((np.arange(POINTS) - 150) / 10) ** 2)
    assert not warned(run("process", save(samples)), "top of the echo")


def test_residual_water_that_rises_is_no_echo(save):
    result = run("process", save(rows(BRAIN | {4.62: 30, 4.68: -28}, 4)))
    assert not warned(result, "echo")
    assert_naa(result, 4)


@pytest.mark.parametrize("places", [[0], [0, 1, 10, 11], [0, 4, 8], [3, 9], list(range(9))])
def test_references_among_the_transients(save, places):
    samples = rows(BRAIN | RESIDUAL, 12)
    samples[places] = rows(BRAIN | WATER, len(places), seed=1)
    result = run("process", save(samples))
    assert result["transients"] == result["accepted"] == 12 - len(places)
    assert result["water"]["suppression_factor"] == pytest.approx(600, rel=0.03)
    assert_naa(result, 12 - len(places))


def test_one_failure_of_suppression_is_rejected_and_no_reference(save):
    samples = rows(BRAIN | RESIDUAL, 12)
    samples[5] = rows(BRAIN | {4.65: 900})
    result = run("process", save(samples))
    assert (result["rejected"], result["water"]) == ([{"index": 5, "reason": "residual water"}], None)


def test_dropouts_do_not_turn_a_water_scan_into_a_reference(save):
    samples = rows(WATER, 8)
    samples[-2:] = rows({4.65: 0}, 2)
    result = run("process", save(samples))
    assert (result["transients"], result["accepted"], result["peak"]["name"]) == (8, 6, "water")


def test_edited_sub_spectra_180_degrees_apart(save):
    samples = rows(BRAIN | RESIDUAL, 16)
    samples[::2] = -rows(BRAIN | RESIDUAL | {2.008: 0}, 8, seed=1)
    result = run("process", save(samples))
    assert (result["accepted"], result["conditions"][:2]) == (16, ["ON", "OFF"])
    assert_naa(result, 8)


def test_an_echo_time_in_the_wrong_unit_is_not_handed_on(save, tmp_path):
    path = save(rows(BRAIN), EchoTime=35_000, RepetitionTime=2)
    for command in (["info"], ["process"], ["convert", "-o", tmp_path / "out.nii"]):
        assert warned(run(*command, path), "35,000,000 ms")
    assert run("info", path)["te_ms"] is None
    keys = stored_keys(tmp_path / "out.nii")
    assert "EchoTime" not in keys
    assert keys["RepetitionTime"] == 2


def test_a_mirrored_spectrum_names_the_flag_that_mends_it(save):
    path = save(rows(BRAIN | RESIDUAL, 4).conj())
    assert warned(run("process", path), "Give --conjugate")
    mended = run("process", path, "--conjugate")
    assert not warned(mended, "mirrored")
    assert_naa(mended, 4)


@pytest.mark.parametrize(
    ("nucleus", "f0", "lines", "name"),
    [("31P", 49.9, PHOSPHORUS, "PCr"), ("13C", 31.0, {4.65: 1.0, -20.0: 0.4, 25.0: 0.3}, None)],
)
def test_other_nuclei_get_no_water_steps(save, tmp_path, nucleus, f0, lines, name):
    samples = rows(lines, 8, f0=f0, centre=0, dwell=2.5e-4, width=12)
    path = save(samples, f0=f0, nucleus=nucleus, dwell=2.5e-4)
    result = run("process", path, "-o", tmp_path / "out.nii")
    peak = result["peak"]
    assert (result["accepted"], result["water"]) == (8, None)
    assert [warning for warning in result["warnings"] if "quality score" not in warning] == []
    assert (peak["name"], peak["ppm"]) == (name, pytest.approx(next(iter(lines)), abs=0.02))
    assert peak["linewidth_hz"] == pytest.approx(12, rel=0.05)
    assert peak["snr"] == pytest.approx(true_snr(8, dwell=2.5e-4, width=12), rel=0.1)
    keys = stored_keys(tmp_path / "out.nii")
    assert keys["SpecFreqChemShift"] == 0
    assert "Nuisance peak removal" not in [step["Method"] for step in keys["ProcessingApplied"]]
    assert warned(run("info", path, "--conjugate"), "mirrored") == (nucleus == "31P")


@pytest.mark.parametrize(
    ("scan", "water"),
    [("a", "a_ref"), ("a_act", "A_REF"), ("a_WS", "a_nWS"), ("metab_raw", "wref_raw"), ("a 1", "a 1-w")],
)
def test_a_reference_beside_the_scan_is_used(save, scan, water):
    path = save(rows(BRAIN | RESIDUAL), f"{scan}.nii")
    save(rows(WATER), f"{water}.nii.gz")
    result = run("process", path)
    assert result["water"]["suppression_factor"] == pytest.approx(600, rel=0.03)
    assert warned(result, f"{water}.nii.gz beside the scan is taken")


@pytest.mark.parametrize(
    ("lines", "header", "cause"),
    [
        (BRAIN | RESIDUAL, {}, "no unsuppressed water"),
        (WATER, {"x_mm": 5}, "another voxel"),
        (WATER, {"EchoTime": 0.03}, "another echo time"),
        (WATER, {"dwell": 4e-4}, "dwell_s"),
        (WATER, {"nucleus": "?"}, "cannot be read"),
    ],
)
def test_a_doubtful_reference_beside_the_scan_is_only_mentioned(save, lines, header, cause):
    save(rows(lines), "scan_ref.nii", **header)
    result = run("process", save(rows(BRAIN | RESIDUAL), EchoTime=0.068))
    assert result["water"] is None
    assert warned(result, cause)


def test_references_that_are_not_looked_for(save, tmp_path):
    path = save(rows(BRAIN | RESIDUAL), "scan_1.nii")
    save(rows(WATER), "scan_2_ref.nii")
    assert run("info", path)["warnings"] == []
    save(rows(WATER), "scan_1_ref.nii")
    assert run("process", path, "--no-ref-beside")["water"] is None
    assert len(run("convert", path, "-o", tmp_path / "out.nii")["outputs"]) == 1
    save(rows(WATER), "scan_1_w.nii")
    assert warned(run("process", path), "Choose one with --ref")
    assert not warned(run("info", path), "--ref")  # which it lacks


def test_flags_take_the_place_of_the_header(save):
    path = save(rows(BRAIN))
    found = run("info", path, "--bandwidth", 4000, "--f0", 49.9, "--nucleus", "p31")
    assert [found[key] for key in ("dwell_s", "f0_mhz", "nucleus", "receiver_ppm")] == [
        2.5e-4,
        49.9,
        "31P",
        0,
    ]
    assert len(found["warnings"]) == 3
    for flags, cause in [
        (["--f0", 123e6], "--f0: .* MHz"),
        (["--dwell", 0.5], "--dwell: .* seconds"),
        (["--bandwidth", 2.5], "--bandwidth: .* Hz"),
        (["--dwell", 1e-3, "--bandwidth", 1e3], "give one"),
    ]:
        with pytest.raises(InputError, match=cause):
            run("info", path, *flags)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda path: ReadOptions(dwell=5e-4), "did you mean dwell_s"),
        (lambda path: ReadOptions(nucleus="proton"), "nucleus: should be like 1H"),
        (lambda path: open_scan([path]), r"path: should be a file or folder \(got list"),
        (lambda path: open_scan(path, ReadOptions()), "give options by keyword"),
        (lambda path: open_scan(path, options={"conjugate": True}), "options: .*ReadOptions"),
        (lambda path: open_scan(path, options=ReadOptions(reference_series=3)), "needs a folder"),
    ],
)
def test_mistakes_in_python_are_named(save, call, cause):
    with pytest.raises(InputError, match=cause):
        call(save(rows(BRAIN)))


def test_a_series_is_not_ignored_in_silence(save):
    assert warned(run("info", save(rows(BRAIN)), "--series", 3), "not its folder")


def test_a_grid_is_described_but_not_averaged(tmp_path):
    cells = tuple(Transient(rows(BRAIN), cell=(x, y, 0)) for x in range(3) for y in range(2))
    header = ScanHeader(f0_mhz=F0_MHZ, dwell_s=DWELL_S, points=POINTS, grid=(3, 2, 1))
    (path,) = write_nifti(tmp_path / "grid.nii", Scan(header, cells))
    assert "3 x 2 x 1 voxels" in CliRunner().invoke(app, ["info", str(path)]).stdout
    with pytest.raises(InputError, match="mrsistream mrsi maps"):
        run("process", path)


def test_a_warning_that_is_sent_names_no_file(save):
    save(rows(WATER), "surname_ref.nii")
    (finding,) = open_scan(save(rows(BRAIN | RESIDUAL), "surname.nii")).findings
    assert "surname" in finding.message
    assert str(without_file_name(finding)).startswith("A file beside the scan is taken")


@pytest.mark.parametrize("command", ["convert", "process"])
def test_identifiers_are_written_only_when_asked_for(save, tmp_path, command):
    path, out = save(rows(BRAIN), PatientName="Test^Name"), tmp_path / "out.nii"
    run(command, path, "-o", out, "--keep-identifiers")
    assert stored_keys(out)["PatientName"] == "Test^Name"
    run(command, path, "-o", out)
    assert b"Test^Name" not in out.read_bytes()
