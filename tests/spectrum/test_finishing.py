import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from benchmarks.known_lines import CASES, acquired_height, line, noise, true_half_widths_hz
from benchmarks.measures import errors_percent
from benchmarks.steadiness import spread_percent
from mrsistream.io.read import read_scan
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader
from mrsistream.report.scan.display import Display
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options
from tests.findings import said

HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=2048)
LOW_FIELD = ScanHeader(f0_mhz=63.9, dwell_s=1 / 2000, points=2048)
BRAIN = {2.008: 1, 3.027: 0.8, 3.2: 0.6, 3.913: 0.5}
UNRESOLVED_BASELINE = "3 T, Glu, macromolecules"


def run(fid, header=HEADER, reference=None, **options):
    return finish({None: fid}, None, reference, header, Options(**options))


def spectrum_of(areas, header=HEADER, width_hz=5, snr=200, offset_ppm=0, seed=0):
    """The SNR is that of a line of area 1."""
    fid = sum(line(header, ppm + offset_ppm, area, width_hz) for ppm, area in areas.items())
    height = acquired_height(line(header, 2, 1, width_hz))
    return fid + noise(header, height / snr, np.random.default_rng(seed))


def lactate(header, area):
    return {1.313 + side * 3.45 / header.f0_mhz: area / 2 for side in (-1, 1)}


def shoulders(areas):
    return {ppm + 0.03: 0.7 * area for ppm, area in areas.items()}


@pytest.mark.parametrize("name", [name for name in CASES if name != UNRESOLVED_BASELINE])
def test_width_and_snr_match_the_closed_form(name):
    errors = errors_percent(CASES[name], snr=200, seeds=6)
    assert len(errors) == 6
    width, snr = np.abs(errors).mean(axis=0)
    assert width < 3
    assert snr < 5


def test_width_and_snr_are_unbiased_at_modest_snr():
    width, snr = errors_percent(CASES["3 T Voigt"], snr=15, seeds=40).mean(axis=0)
    assert abs(width) < 3
    assert abs(snr) < 3


@pytest.mark.parametrize("side", [-1, 1])
def test_a_shoulder_shows_in_the_asymmetry_and_the_tenth_width(side):
    case = replace(CASES["3 T, shoulder"], second=(0.03 * side, 0.6))
    peak = run(case.average(300, 0)).peak
    lower, higher = true_half_widths_hz(case.parts(), case.f0_mhz)
    assert peak.asymmetry == pytest.approx((higher - lower) / (higher + lower), abs=0.03)
    assert peak.tenth_width_hz == pytest.approx(
        sum(true_half_widths_hz(case.parts(), case.f0_mhz, 0.1)), rel=0.03
    )


@pytest.mark.parametrize("name", ["3 T, split", "3 T, shoulder", "0.8 Hz Lorentzian, 1 s"])
def test_unsuppressed_water_is_measured_truly_and_kept(name):
    case = CASES[name]
    water = 1e4j * sum(line(HEADER, *part) for part in case.parts(4.7 - 2.008))
    finished = run(water + spectrum_of(BRAIN, snr=5))
    assert finished.peak.name == "water"
    assert finished.peak.linewidth_hz == finished.water.linewidth_hz == pytest.approx(case.width_hz, rel=0.03)
    assert finished.water.suppression_factor is None
    assert np.linalg.norm(finished.fids[None]) == pytest.approx(np.linalg.norm(water), rel=0.01)


def test_conditions_share_one_phase_and_shift_and_lose_their_water():
    off = spectrum_of(BRAIN | {4.82: 20}, offset_ppm=-0.17)
    on = spectrum_of({3.027: 0.8, 4.82: 30}, offset_ppm=-0.17, seed=1)
    finished = finish({"ON": on * 1j, "OFF": off * 1j}, "OFF", None, HEADER, Options())
    assert (finished.peak.observed_ppm, finished.peak.ppm) == pytest.approx((1.838, 2.008), abs=0.002)
    for key, areas in (("OFF", BRAIN), ("ON", {3.027: 0.8})):
        expected = to_spectrum(spectrum_of(areas, snr=1e9))
        assert np.abs(to_spectrum(finished.fids[key]) - expected).max() < 0.05 * np.abs(expected).max()
    kept = to_spectrum(run(off, remove_water=False).fids[None])
    assert ppm_axis(HEADER)[kept.real.argmax()] == pytest.approx(4.82, abs=0.01)


@pytest.mark.parametrize("offset_ppm", [-0.45, -0.17, 0.1])
@pytest.mark.parametrize("header", [HEADER, LOW_FIELD])
@pytest.mark.parametrize(
    ("areas", "lactate_area", "name", "ppm"),
    [
        (BRAIN, 0.4, "NAA", 2.008),
        ({2.008: 0.3, 3.027: 0.5, 3.2: 1.5}, 3, "NAA", 2.008),
        ({1.904: 1}, 1, "acetate", 1.904),
        ({1.904: 3, 3.027: 1, 3.913: 0.6}, 1, "acetate", 1.904),
        ({3.027: 1, 3.913: 0.6}, 3, "Cr", 3.027),
    ],
)
def test_lines_are_named_by_their_pattern(areas, lactate_area, name, ppm, header, offset_ppm):
    fid = spectrum_of(areas | lactate(header, lactate_area) | {4.8: 5}, header, 2, offset_ppm=offset_ppm)
    peak = run(fid, header).peak
    assert peak.name == name
    assert (peak.observed_ppm, peak.ppm) == pytest.approx((ppm + offset_ppm, ppm), abs=0.005)


def test_a_lone_line_is_doubted_until_it_is_named():
    fid = spectrum_of({1.84: 1, 4.65: 5})
    unnamed = run(fid)
    assert (unnamed.peak.name, unnamed.peak.ppm) == (None, pytest.approx(1.84, abs=0.005))
    assert ("unrecognised", "watch") in [(one.code, one.state) for one in unnamed.findings]
    named = run(fid, peak="Acetate")
    assert (named.peak.name, said(named)) == ("acetate", ())


def test_lipid_is_not_naa():
    fid = spectrum_of({0.9: 1.5, 1.3: 8, 2.05: 1, 4.65: 5}, width_hz=20)
    assert run(fid).peak.name is None


@pytest.mark.parametrize(
    ("areas", "width_hz", "doubt"),
    [
        ({0.9: 1.2, 1.3: 10, 2.1: 1, 4.65: 4, 5.3: 0.8}, 35, "Fat is all"),
        ({5.9: 5}, 5, "may be water"),
        ({3.4: 5}, 5, "may be water"),
        ({1.18 + step * 7 / 127.7: area for step, area in ((-1, 1), (0, 2), (1, 1))}, 2, "multiplet"),
    ],
)
def test_fat_stray_water_and_multiplets_do_not_pass_for_a_singlet(areas, width_hz, doubt):
    finished = run(spectrum_of(areas, width_hz=width_hz))
    assert doubt in " ".join(said(finished))
    assert finished.quality.verdict != "acceptable"


def test_an_unknown_line_is_judged_once_it_is_asked_for():
    finished = run(spectrum_of({8.44: 1, 4.65: 5}), peak="8,44")
    assert (finished.peak.name, finished.quality.verdict) == (None, "acceptable")


@pytest.mark.parametrize("offset_ppm", [-2.65, -1.2, -0.7, 0.5])
def test_a_spectrum_far_off_its_place_is_recognised_and_pointed_out(offset_ppm):
    finished = run(spectrum_of(BRAIN | {4.65: 5}, offset_ppm=offset_ppm))
    assert (finished.peak.name, finished.peak.observed_ppm) == (
        "NAA",
        pytest.approx(2.008 + offset_ppm, abs=0.005),
    )
    assert f"{offset_ppm:+.2f} ppm off its place" in said(finished)[0]


@pytest.mark.parametrize(("tail_hz", "verdict"), [(5, "acceptable"), (16, "unknown")])
def test_lopsided_water_gives_its_true_width_in_a_warning(tail_hz, verdict):
    # Fields that thin out exponentially to one side. The spins start in phase, so the real part is the truth.
    fid = line(HEADER, 4.65, 1e4, 1) / (1 - 2j * np.pi * tail_hz * time_axis_s(2048, HEADER.dwell_s))
    curve = np.fft.fft(fid, 2**16).real - fid[0].real / 2
    true_hz = np.count_nonzero(curve > curve.max() / 2) * 2000 / 2**16
    finished = run(1j * fid + noise(HEADER, 50, np.random.default_rng(0)))
    assert float(said(finished)[0].split()[-2]) == pytest.approx(true_hz, rel=0.1)
    assert finished.quality.verdict == verdict


def test_a_peak_is_chosen_by_name_or_shift():
    fid = spectrum_of(BRAIN | lactate(HEADER, 1) | {4.82: 5}, width_hz=2, offset_ppm=-0.17)
    for asked, name, ppm in (
        ("cho", "Cho", 3.2),
        (3.03, "Cr", 3.027),
        ("1.84", "NAA", 2.008),
        ("water", "water", 4.82),
    ):
        peak = run(fid, peak=asked).peak
        assert (peak.name, peak.ppm, peak.linewidth_hz) == (
            name,
            pytest.approx(ppm, abs=0.005),
            pytest.approx(2, rel=0.03),
        )
    assert run(fid, peak="lactate").peak.linewidth_hz == pytest.approx(2, rel=0.03)
    absent = run(fid, peak="acetate")
    assert absent.peak is None
    assert "No acetate line" in said(absent)[0]
    for bad in ("unobtainium", 40.0, "nan"):
        with pytest.raises(InputError, match="peak: "):
            run(fid, peak=bad)


def test_eddy_currents_are_corrected_and_do_not_flatter_the_snr():
    bend = np.exp(4j * np.exp(-time_axis_s(2048, HEADER.dwell_s) / 0.04))
    fid, reference = spectrum_of(BRAIN | {4.65: 10}, snr=100) * bend, spectrum_of({4.65: 5000}, seed=1) * bend
    for eddy in ("klose", "quality"):
        finished = run(fid, reference=reference[:1024], eddy=eddy)
        assert finished.peak.linewidth_hz == pytest.approx(5, rel=0.03)
        assert finished.peak.snr == pytest.approx(100, rel=0.05)
        assert finished.steps[0][0] == "Eddy current correction"
    assert finished.water.linewidth_hz == run(reference[:1024]).water.linewidth_hz
    already_corrected = run(fid / bend, reference=reference)
    assert "left out" in said(already_corrected)[0]
    assert already_corrected.peak.linewidth_hz == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_noise_does_not_hide_that_eddy_currents_are_corrected_already(seed):
    bend = np.exp(-8j * np.exp(-time_axis_s(2048, HEADER.dwell_s) / 0.06))
    fid, reference = spectrum_of(BRAIN, width_hz=8, snr=100, seed=seed), line(HEADER, 4.65, 5000, 8) * bend
    finished = run(fid, reference=reference)
    assert any("would lower the lines" in warning for warning in said(finished))
    assert finished.peak.linewidth_hz == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("corrected_already", [False, True])
@pytest.mark.parametrize(("width_hz", "bend_rad"), [(8, 8), (5, -8), (5, 8), (2, -4)])
def test_the_width_is_right_whether_or_not_the_scanner_corrected_the_scan(
    width_hz, bend_rad, corrected_already
):
    bend = np.exp(1j * bend_rad * np.exp(-time_axis_s(2048, HEADER.dwell_s) / 0.06))
    fid = spectrum_of(BRAIN | {4.65: 20}, width_hz=width_hz, seed=50) * (1 if corrected_already else bend)
    finished = run(fid, reference=line(HEADER, 4.65, 5000, width_hz) * bend)
    assert any("would lower the lines" in warning for warning in said(finished)) == corrected_already
    assert finished.peak.linewidth_hz == pytest.approx(width_hz, rel=0.05)


def test_a_correction_that_does_a_little_harm_is_named():
    bend = np.exp(4j * np.exp(-time_axis_s(2048, HEADER.dwell_s) / 0.06))
    finished = run(spectrum_of(BRAIN), reference=line(HEADER, 4.65, 5000, 5) * bend)
    assert any("correction lowers the lines by" in warning for warning in said(finished))


@pytest.mark.parametrize("factor", [20, 500, 10_000])
def test_suppression_factor(factor):
    finished = run(spectrum_of(BRAIN | {4.65: 5000j / factor}), reference=spectrum_of({4.65: 5000}, seed=1))
    assert finished.water.suppression_factor == pytest.approx(factor, rel=0.05)
    assert finished.quality.verdict == ("rejected" if factor < 50 else "acceptable")


def test_water_lost_in_the_noise_gives_a_limit():
    water = run(spectrum_of(BRAIN, snr=20), reference=spectrum_of({4.65: 5000}, seed=1)).water
    assert water.suppression_factor is None
    assert 5000 < water.suppression_factor_at_least < 5000 * 20


def test_padding_changes_nothing():
    fid = spectrum_of(BRAIN, width_hz=1.5)
    padded = run(np.pad(fid, (0, 2048)), HEADER.model_copy(update={"points": 4096}))
    assert padded.peak == run(fid).peak


def test_verdicts_give_their_reasons():
    def reasons(*arguments, **options):
        return " ".join(run(*arguments, **options).quality.reasons)

    assert "over 0.1 ppm" in reasons(spectrum_of(BRAIN, width_hz=15))
    assert "split" in reasons(CASES["3 T, split"].average(100, 0))
    assert "asymmetric" in reasons(spectrum_of(BRAIN | shoulders(BRAIN), width_hz=4))
    faint = reasons(
        spectrum_of(BRAIN, LOW_FIELD, snr=7), LOW_FIELD, line(LOW_FIELD, 4.65, 5000, 9), eddy="none"
    )
    assert "under INTERPRET's 10" in faint
    assert "over INTERPRET's 8 Hz" in faint
    assert run(spectrum_of(BRAIN, snr=7)).quality.verdict == "acceptable"


def test_asymmetry_counts_unless_all_other_lines_deny_it():
    naa, water = {2.008: 1}, {4.65: 5000}
    fid = spectrum_of(BRAIN | shoulders(naa), width_hz=4)
    denied = run(fid)
    assert denied.peak.asymmetry > 0.3
    assert denied.quality.verdict == "acceptable"
    assert "other lines are not" in said(denied)[0]
    reference = spectrum_of(water | shoulders(water), width_hz=4, seed=1)
    assert "asymmetric" in run(fid, reference=reference, eddy="none").quality.reasons[0]
    assert "asymmetric" in run(spectrum_of(naa | shoulders(naa), width_hz=4)).quality.reasons[0]


def test_a_burst_at_the_end_of_the_fid_is_not_drawn():
    clean = spectrum_of(BRAIN)
    burst = clean + 5 * (np.arange(2048) > 2044)
    drawn, expected = (run(fid).peak_profile.spectrum for fid in (burst, clean))
    assert np.abs(np.diff(drawn)).sum() == pytest.approx(np.abs(np.diff(expected)).sum(), rel=0.05)
    drawn, expected = Display(HEADER, None, (5, 0), False).spectra(np.array([burst, clean]), 4096)[1]
    assert np.abs(drawn - expected).max() < 0.01 * expected.max()


def test_other_nuclei_get_the_best_line_and_no_water_steps():
    header = ScanHeader(f0_mhz=51.7, dwell_s=1 / 3000, points=2048, nucleus="31P")
    finished = run(spectrum_of({0.1: 1, 4.7: 0.3, -2.3: 0.2, -2.62: 0.2}, header, 10, snr=100), header)
    assert (finished.peak.name, finished.water) == ("PCr", None)
    assert (finished.peak.ppm, finished.peak.linewidth_hz, finished.peak.snr) == pytest.approx(
        (0.1, 10, 100), rel=0.05
    )
    assert [method for method, _ in finished.steps] == ["Phasing"]


@pytest.mark.parametrize("points", [16, 33, 512])
@pytest.mark.parametrize("kind", ["zeros", "noise", "constant", "spike", "noise-free", "huge", "tiny"])
@pytest.mark.filterwarnings("error")
def test_odd_data_get_an_answer_and_are_never_acceptable_unmeasured(kind, points):
    header = HEADER.model_copy(update={"points": points})
    fid = {
        "zeros": np.zeros(points),
        "noise": noise(header, 1, np.random.default_rng(0)),
        "constant": np.ones(points),
        "spike": np.eye(points)[-1],
        "noise-free": line(header, 2, 1, 6),
        "huge": 1e30 * spectrum_of(BRAIN | {4.65: 9}, header),
        "tiny": 1e-30 * spectrum_of(BRAIN | {4.65: 9}, header),
    }[kind].astype(np.complex64)
    finished = run(fid, header, reference=fid)
    json.dumps(
        [part and asdict(part) for part in (finished.peak, finished.water, finished.quality)], allow_nan=False
    )
    assert np.isfinite(finished.fids[None]).all()
    if kind in ("zeros", "noise", "constant", "spike"):
        assert finished.quality.verdict != "acceptable"
        assert said(finished)


def peer(data, path, f0_mhz, bandwidth_hz):
    fid = np.load(data / path)["fsl_aligned_average"]
    return run(fid, ScanHeader(f0_mhz=f0_mhz, dwell_s=1 / bandwidth_hz, points=len(fid)))


def philips(data, path, reference):
    scan, water = read_scan(data / path), read_scan(data / reference)
    return run(scan.transients[0].samples[0], scan.header, water.transients[0].samples[0])


@pytest.mark.parametrize(
    ("folder", "entry", "file"),
    [
        ("siemens_7t_steam_multicoil", "water", "peer_water.npz"),
        ("siemens_7t_cord_twix", "twix_water", "peer_twix_water.npz"),
        ("ge_1p5t_phantom_pfiles", "P1751_water", "peer_P1751_water.npz"),
    ],
)
def test_real_water_widths_agree_with_the_manifest(data, manifest, folder, entry, file):
    known = manifest[folder]["reference"][entry]
    water = peer(data, f"{folder}/{file}", known["f0_MHz"], 1 / known["dwell_s"]).water
    assert water.linewidth_hz == pytest.approx(known["fsl_mrs"]["aligned_average"]["fwhm_hz"], rel=0.05)


def test_real_lines(data):
    edited = peer(data, "philips_3t_megapress_drift/peer_edit_off.npz", 127.793, 2150).peak
    on_lipid = peer(data, "siemens_xa60_7t_dicom_series/peer_transients.npz", 297.155, 2000).peak
    phantom = peer(data, "ge_1p5t_phantom_pfiles/peer_P1751_metab.npz", 63.873, 2500).peak
    assert (edited.name, on_lipid.name, phantom.name) == ("NAA", "NAA", "acetate")
    assert 4.5 < edited.linewidth_hz <= 5.9
    assert 10 < on_lipid.linewidth_hz < 25


def test_real_references(data):
    brain = philips(data, *(f"philips_3t_press/sub-01_PRESS_35_{kind}.sdat" for kind in ("act", "ref")))
    assert brain.water.linewidth_hz == pytest.approx(8.31, rel=0.05)
    # The 8.6 Hz is measured from zero; above the macromolecules the line is narrower.
    assert 7 < brain.peak.linewidth_hz < 8.6 * 1.05
    phantom = philips(data, *(f"philips_3t_phantom_te30/svs_30_{kind}.SDAT" for kind in ("WS", "ref")))
    assert phantom.water is None
    assert "no unsuppressed water" in said(phantom)[0]
    assert (phantom.peak.name, phantom.peak.linewidth_hz) == ("NAA", pytest.approx(1.17, rel=0.05))


@pytest.mark.parametrize("entry", ["rda", "ima"])
def test_lines_bent_by_eddy_currents_agree_with_a_peer(data, manifest, entry):
    folder = "siemens_1p5t_phantom_qa"
    scan = read_scan(data / folder / f"siemens_{entry}_WS.{entry}")
    peak = run(scan.transients[0].samples[0], scan.header).peak
    known = manifest[folder]["reference"][entry]["after_fsl_mrs_hlsvd_water_removal"]
    # The peer's width is from zero, and a bent line has no one true phase.
    assert peak.linewidth_hz == pytest.approx(known["fwhm_hz"], rel=0.1)


@pytest.mark.parametrize(
    "file",
    ["siemens_7t_steam_multicoil/metab_raw.nii.gz", "siemens_1p5t_phantom_qa/siemens_ima_WS.ima"],
)
def test_a_little_noise_hardly_moves_a_real_line(data, file):
    assert spread_percent(data / file, seeds=6).max() < 3


def test_a_real_macromolecule_spectrum_has_no_naa(data):
    # One block of big-endian floats, after the file's and the block's headers.
    samples = np.fromfile(data / "varian_14t_rat_mm/rat_mm.fid/fid", ">f4", offset=60).astype(float)
    peak = run(samples.view(complex), ScanHeader(f0_mhz=599.44, dwell_s=1.424e-4, points=4096)).peak
    assert (peak.name, peak.ppm) == (None, pytest.approx(0.87, abs=0.03))
