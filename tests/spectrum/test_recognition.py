"""What a spectrum is taken for, on spectra of plain lines, on the virtual scanner and on real files."""

import json

import numpy as np
import pytest

from benchmarks.known_lines import line, noise
from benchmarks.recognition import BRAIN, FAT, HEADER, MACROMOLECULES, TUMOUR, at_field, lines
from mrsistream import Options, ReadOptions, Scan, Transient, open_scan, simulate
from mrsistream.averaging.averager import average_scan
from mrsistream.dsp.mirror import is_mirrored
from mrsistream.dsp.water import is_unsuppressed, locate_water_ppm
from mrsistream.spectrum.finishing import finish


def noisy(fid, snr=100, header=HEADER, seed=0):
    return fid + noise(header, 1 / snr, np.random.default_rng(seed))


def run(fid, header=HEADER, reference=None, snr=100, seed=0, **options):
    return finish({None: noisy(fid, snr, header, seed)}, None, reference, header, Options(**options))


def doubts(done):
    return {one.code for one in (*done.findings, *done.quality.findings) if one.state != "good"}


def water(height, width_hz=7, header=HEADER):
    return lines({4.65: height}, width_hz, header)


def brain(width_hz=6, header=HEADER):
    return lines(BRAIN, width_hz, header)


def doublet(ppm, height):
    return {ppm + side * 3.45 / HEADER.f0_mhz: height for side in (-1, 1)}


@pytest.mark.parametrize("reference", [None, noisy(water(5000), seed=1)], ids=["alone", "reference"])
def test_a_small_line_near_water_is_not_water(reference):
    fid = brain() + lines(MACROMOLECULES | {4.33: 0.6}, 16, scale=0.25)
    done = run(fid, reference=reference)
    known = done.recognition
    assert (known.pattern, done.peak.name, doubts(done)) == ("brain", "NAA", set())
    assert known.offset_ppm == pytest.approx(0, abs=0.01)
    assert known.water_ppm == (None if reference is None else pytest.approx(4.65, abs=0.01))
    assert known.sample == (None if reference is None else "tissue")
    assert not any(method == "Nuisance peak removal" for method, _ in done.steps)
    assert locate_water_ppm(noisy(fid), HEADER) is None


def test_a_tumour_under_fat_is_measured_on_choline():
    done = run(lines(TUMOUR, 6) + lines(FAT, 22, scale=25), reference=noisy(water(5000), seed=1))
    assert (done.recognition.pattern, done.peak.name) == ("tumour", "Cho")
    assert done.peak.linewidth_hz == pytest.approx(6, rel=0.15)
    assert "shim" not in doubts(done)


@pytest.mark.parametrize("fat", [1, 2, 5, 10, 20])
def test_a_brain_under_fat_is_measured_on_naa_or_not_at_all(fat):
    done = run(brain() + water(5) + lines(FAT, 20, scale=fat))
    assert done.recognition.pattern == "brain"
    assert done.recognition.offset_ppm == pytest.approx(0, abs=0.015)
    if done.peak is None:
        assert fat > 1 and doubts(done) == {"lipid"}
    else:
        assert (done.peak.name, done.peak.linewidth_hz) == ("NAA", pytest.approx(6, rel=0.35))


@pytest.mark.parametrize("size", [2, 5])
def test_the_virtual_head_under_fat_is_a_brain(size):
    done = average_scan(simulate("press", "head", artefacts=[f"lipid:{size}"])).finished
    assert (done.recognition.pattern, done.peak, doubts(done)) == ("brain", None, {"lipid"})


@pytest.mark.parametrize("fat", [0.03, 0.1, 0.5])
@pytest.mark.parametrize("f0_mhz", [63.9, 123.2])
def test_water_beside_fat_is_measured_and_kept(fat, f0_mhz):
    header, width_hz = at_field(f0_mhz), 0.24 * f0_mhz
    fid = water(1, width_hz, header) + lines(FAT, 1.3 * width_hz, header, fat)
    done = run(fid, header, snr=2000)
    assert (done.recognition.pattern, done.peak.name, doubts(done)) == ("fat-water", "water", set())
    assert done.peak.linewidth_hz == pytest.approx(width_hz, rel=0.1)
    assert abs(done.fids[None][0]) == pytest.approx(abs(fid[0]), rel=0.01)


@pytest.mark.parametrize("f0_mhz", [123.2, 297.2, 599.4])
@pytest.mark.parametrize("left", [0, 0.25])
def test_macromolecules_hold_no_naa(f0_mhz, left):
    header = at_field(f0_mhz)
    remnants = lines({3.03: left, 3.2: left / 2, 3.92: left}, 0.04 * f0_mhz, header)
    done = run(lines(MACROMOLECULES, 0.12 * f0_mhz, header) + remnants, header)
    known = done.recognition
    assert (known.pattern, known.sample, known.lines_ppm) == ("macromolecules", "tissue", ())
    assert (done.peak.name, done.peak.ppm, doubts(done)) == (None, done.peak.observed_ppm, set())
    assert done.quality.verdict == "unknown"


def test_water_shows_the_shim_of_macromolecules():
    done = run(lines(MACROMOLECULES, 22), reference=noisy(water(5000, 16), seed=1))
    assert (done.recognition.pattern, done.quality.verdict) == ("macromolecules", "rejected")


@pytest.mark.parametrize(
    ("heights", "pattern", "name"),
    [
        ({1.904: 1} | doublet(1.287, 0.5), "acetate-lactate", "acetate"),
        ({1.904: 1}, "acetate", "acetate"),
        ({3.03: 1, 3.92: 0.6, 1.9: 0.2} | doublet(1.3, 0.5), "interpret", "Cr"),
        (BRAIN | doublet(1.31, 0.2), "brain-phantom", "NAA"),
        ({0.07: 1}, "oil", None),
    ],
)
@pytest.mark.parametrize("width_hz", [0.5, 3])
def test_phantoms_at_room_temperature(heights, pattern, name, width_hz):
    done = run(lines(heights | {4.81: 3}, width_hz, offset_ppm=-0.16), snr=500)
    known = done.recognition
    assert (known.pattern, known.sample, done.peak.name, doubts(done)) == (pattern, "phantom", name, set())


@pytest.mark.parametrize(
    "heights", [{2.6: 1}, {1.7: 1, 2.5: 0.8, 3.45: 0.9}, {2.5: 1, 2.65: 1, 3.1: 0.2, 3.2: 0.25}]
)
def test_an_unknown_spectrum_is_measured_but_not_shifted_cut_or_named(heights):
    done = run(np.roll(lines(heights, 5), 10))
    known = done.recognition
    assert (known.pattern, known.lines_ppm, known.offset_ppm) == ("unknown", (), None)
    assert (done.peak.name, done.peak.ppm, done.points_before_echo) == (None, done.peak.observed_ppm, 0)
    assert "unrecognised" in doubts(done)


def test_noise_is_no_pattern():
    assert {run(0j, seed=seed).recognition.pattern for seed in range(20)} == {"unknown"}


@pytest.mark.parametrize(
    ("times", "said"),
    [(400, {}), (50, {"water_suppressed": False}), (50, {"extra": {"DiffusionBValue": 10_000}})],
)
def test_weak_water_beside_metabolites_is_measured_on_water(times, said):
    header = HEADER.model_copy(update=said)
    rows = [Transient(noisy(brain() + water(times), 30, seed=seed)) for seed in range(4)]
    done = average_scan(Scan(header, rows)).finished
    assert (done.recognition.pattern, done.peak.name) == ("water", "water")
    assert done.peak.linewidth_hz == pytest.approx(7, rel=0.03)
    assert is_unsuppressed(rows[0].samples[0], header)


def test_a_line_outside_every_pattern_does_not_make_weak_water_a_residue():
    assert run(water(60, 4.5) + lines({0.96: 1, 1.01: 1}, 3), snr=10).peak.name == "water"


def echo(heights, header, top, width_hz):
    time_s = (np.arange(header.points) - top) * header.dwell_s
    hz = (4.65 - np.array(list(heights))) * header.f0_mhz
    waves = np.exp(2j * np.pi * np.outer(hz, time_s) - np.pi * width_hz * np.abs(time_s))
    return np.array(list(heights.values())) @ waves * np.pi * width_hz * header.dwell_s


@pytest.mark.parametrize("f0_mhz", [297.2, 599.4])
@pytest.mark.parametrize("late", [-1.5, 0, 1, 3])
@pytest.mark.parametrize("residue", [0, 3, 30])
def test_lines_that_beat_at_the_start_are_no_echo(f0_mhz, late, residue):
    header, width_hz = at_field(f0_mhz), 0.02 * f0_mhz
    # Suppression leaves the flanks of water and not its middle, so what is left starts from nothing.
    flanks = line(header, 4.63, 1, width_hz) - line(header, 4.67, 1, width_hz)
    fid = echo(BRAIN, header, -late, width_hz) + residue * np.pi * width_hz * header.dwell_s * flanks
    assert run(fid, header, snr=300).points_before_echo == 0


def test_two_lines_of_water_that_beat_are_no_echo():
    fid = line(HEADER, 4.63, 100, 8) - line(HEADER, 4.7, 70, 8)
    assert np.abs(fid).argmax() > 20
    assert run(fid).points_before_echo == 0


@pytest.mark.parametrize("f0_mhz", [63.9, 123.2, 599.4])
@pytest.mark.parametrize("top", [7, 40])
@pytest.mark.parametrize("kind", ["brain", "water", "reference", "filter"])
def test_true_early_points_are_cut(f0_mhz, top, kind):
    header, width_hz = at_field(f0_mhz), 0.05 * f0_mhz
    wet, fid = echo({4.65: 5000}, header, top, width_hz), echo(BRAIN, header, top, width_hz)
    if kind == "filter":
        fid[:top] = 0
    reference = noisy(wet, header=header, seed=1) if kind == "reference" else None
    done = run(wet if kind == "water" else fid, header, reference, snr=1000)
    assert done.points_before_echo == done.recognition.points_before_echo == top


def test_water_with_like_lines_on_both_sides_is_not_mirrored():
    fid = water(300) + lines(FAT, 30) + lines(FAT, 30, scale=1.4).conj()
    assert not is_mirrored(noisy(fid), HEADER)
    assert is_mirrored(noisy(brain() + water(30)).conj(), HEADER)


def test_each_decision_can_be_overruled():
    fid = brain() + water(50)
    assert run(fid, water="unsuppressed").peak.name == "water"
    assert run(brain() + water(5000), water="suppressed").peak.name == "NAA"
    assert run(fid, sample="phantom").recognition.pattern == "brain-phantom"
    assert run(fid, echo_top=5).points_before_echo == 5
    assert run(echo(BRAIN, HEADER, 7, 6), snr=1000, echo_top=0).points_before_echo == 0
    unnamed = run(fid, pattern="unknown")
    assert (unnamed.peak.name, unnamed.recognition.offset_ppm) == (None, None)
    lone = lines({1.84: 1, 4.65: 5}, 5)
    assert [run(lone, pattern=name).peak.name for name in ("brain", "acetate")] == ["NAA", "acetate"]
    stray = run(lines({5.9: 3000}, 6), water_ppm=5.9)
    assert (stray.peak.name, stray.recognition.water_ppm) == ("water", pytest.approx(5.9, abs=0.01))


def test_the_summary_holds_it():
    summary = average_scan(Scan(HEADER, [Transient(noisy(brain() + water(5)))])).summary()
    known = json.loads(json.dumps(summary))["recognition"]
    assert {one["name"]: round(one["observed_ppm"], 1) for one in known["lines"]} == {
        "NAA": 2.0,
        "Cr": 3.0,
        "Cho": 3.2,
        "Cr2": 3.9,
    }
    assert (known["pattern"], known["unsuppressed"]) == ("brain", False)


def finished(path, reference=None, **reading):
    return average_scan(open_scan(path, reference, options=ReadOptions(**reading))).finished


@pytest.mark.parametrize(
    ("number", "pattern", "name"), [(7, "brain", "NAA"), (21, "brain", "NAA"), (28, "tumour", "Cho")]
)
def test_the_fitting_challenge(data, number, pattern, name):
    scan = data.parent / f"fitting/challenge/dataset{number}.RAW"
    done = finished(scan, scan.with_suffix(".H2O"), f0_mhz=123.22, dwell_s=1 / 4000)
    known = done.recognition
    assert (known.pattern, known.sample, done.peak.name, doubts(done)) == (pattern, "tissue", name, set())
    assert (known.water_ppm, known.offset_ppm) == pytest.approx((4.65, 0), abs=0.03)


@pytest.mark.parametrize(
    ("path", "pattern"),
    [
        ("fitting/macromolecules/3T_MM_human_STEAM_CMRR.fid", "macromolecules"),
        ("fitting/macromolecules/7T_MM_human_STEAM_CMRR.fid", "macromolecules"),
        ("data/varian_14t_rat_mm/rat_mm.fid", "macromolecules"),
        ("cases/narrow_lines/acetate_lactate.nii.gz", "acetate-lactate"),
        ("cases/uncombined_dicom/series", "water"),
        ("data/ge_1p5t_phantom_pfiles/P1751_1.5T_030_2000.7", "interpret"),
        ("data/ge_1p5t_phantom_pfiles/P1854_1.5T_030_2000.7", "interpret"),
        ("data/ge_1p5t_phantom_pfiles/P1904_1.5T_030_2000.7", "acetate"),
        ("data/philips_3t_phantom_te30/svs_30_WS.SDAT", "brain-phantom"),
        ("data/siemens_1p5t_phantom_qa/siemens_ima_WS.ima", "brain-phantom"),
    ],
)
def test_shared_scans(data, path, pattern):
    done = finished(data.parent / path)
    assert (done.recognition.pattern, done.points_before_echo, doubts(done)) == (pattern, 0, set())


def test_the_shared_fatty_liver(cases):
    done = finished(cases / "fatty_liver/fat20.nii.gz")
    assert (done.peak.name, done.peak.linewidth_hz) == ("water", pytest.approx(30, rel=0.02))
    assert abs(done.fids[None][0]) == pytest.approx(10_000, rel=0.01)


@pytest.mark.parametrize("name", ["01_FID", "03_SE_noSpoil", "05_SE_withSpoilers", "06_PRESS_center"])
def test_the_real_fat_and_water_phantom_is_not_mirrored(pulseq, name):
    scan = open_scan(pulseq / "phantom_scans" / f"{name}.dat")
    assert not is_mirrored(scan.samples[0, 0].astype(complex), scan.header)


def test_a_whole_pattern_shows_beside_taller_strays():
    done = run(brain(3) + lines({2.6: 6, 2.7: 3, 4.15: 4, 4.7: 3}, 3), snr=300)
    assert (done.recognition.pattern, done.peak.name) == ("brain", "NAA")


def test_a_lone_line_far_from_the_centre_is_doubted_as_water():
    fid = lines({3.9: 300}, 6)
    assert (doubts(run(fid)), doubts(run(fid, water_ppm=3.9))) == ({"off-centre"}, set())
