from pathlib import Path

import numpy as np
import pytest

from mrsistream import InputError
from mrsistream.scanner.artefacts import KINDS, parse_artefact
from mrsistream.scanner.virtual import VirtualScanner
from tests.findings import said

POINTS, BANDWIDTH_HZ = 512, 2000
TIME_S = np.arange(POINTS) / BANDWIDTH_HZ
QUIET = {"pulses": "ideal", "points": POINTS, "coils": 2, "transients": 8, "noise_scale": 0}


@pytest.fixture(scope="module")
def scanner():
    return VirtualScanner("press", "braino", QUIET)


@pytest.fixture(scope="module")
def edge():
    """The voxel reaches out of the sphere, so that its place matters."""
    return VirtualScanner("press", "braino", QUIET | {"voxel_centre_mm": [78, 0, 0], "points": 256})


@pytest.fixture(scope="module")
def play(scanner):
    def samples(*artefacts, kind="signal"):
        return np.array([one.samples for one in scanner.acquire(artefacts).scan().of_kind(kind)])

    return samples


def close(found, expected, share=1e-4):
    return np.linalg.norm(found - expected) < share * np.linalg.norm(expected)


def ppm_of_peak(fid, f0_mhz):
    return 4.65 - np.fft.fftfreq(POINTS, 1 / BANDWIDTH_HZ)[np.abs(np.fft.fft(fid)).argmax()] / f0_mhz


@pytest.mark.parametrize("kind", KINDS)
def test_each_changes_the_transients_that_the_truth_names_and_no_others(edge, kind):
    acquired, healthy = edge.acquire([f"{kind}:start=3,stop=6"]), edge.acquire()
    pairs = zip(acquired.scan().of_kind("signal"), healthy.scan().of_kind("signal"), strict=True)
    changed = [not np.array_equal(one.samples, other.samples) for one, other in pairs]
    assert changed == [bool(suffered) for suffered in acquired.truth["suffered"]]
    assert changed[:4] == [False, False, False, True]
    assert acquired.header.affine_mm == healthy.header.affine_mm
    docs = Path(__file__).parents[3] / "docs"
    assert f"images/artefact-{kind}.png" in (docs / "reference/artefacts.md").read_text(encoding="utf-8")
    assert (docs / "images" / f"artefact-{kind}.png").is_file()


@pytest.mark.parametrize(
    ("course", "levels"),
    [
        ("at=1,4", [0, 1, 0, 0, 1, 0]),
        ("at=[1, 4]", [0, 1, 0, 0, 1, 0]),
        ("start=1,every=2", [0, 1, 0, 1, 0, 1]),
        ("start=1,stop=5,ramp=2", [0, 0.5, 1, 1, 1, 0]),
        ("probability=0", [0] * 6),
        ("", [0, 0, 0, 1, 0, 0]),
    ],
)
def test_time_courses(course, levels):
    assert parse_artefact(f"spike:{course}").levels(6, np.random.default_rng(0)).tolist() == levels


def test_drift_moves_lines_to_higher_ppm_at_its_rate(scanner, play):
    assert scanner.acquire(["drift:30"]).truth["frequency_offsets_hz"] == pytest.approx(range(8))
    # Transient 7 comes 14 s after the first, and 1.5 Hz/min is too slow to change the suppression.
    assert close(play("drift:hz_per_min=1.5")[7], play()[7] * np.exp(-2j * np.pi * 0.35 * TIME_S))


def test_breathing_and_a_jerk_spoil_a_transient_as_documented(play):
    # Transient 1 comes at the top of the first breath.
    swung = np.exp(-2j * np.pi * 0.4 * TIME_S - 1j * np.radians(0.4 * 50))
    assert close(play("breathing:0.4,period_s=8,deg_per_hz=50")[1], play()[1] * swung)
    jerked = np.exp(-0.05 * 4 - 1j * np.radians(10 * 4) - np.pi * 0.3 * 4 * TIME_S)
    assert close(play("motion:4,at=1")[1], play()[1] * jerked, 1e-3)


def test_the_true_phase_aligns_a_voxel_that_has_moved_under_the_coils():
    placed = {"voxel_centre_mm": [58, 58, 0], "voxel_mm": 40, "points": 32, "transients": 1}
    scanner = VirtualScanner("press", "braino", QUIET | placed)
    moved, healthy = scanner.acquire(["misplaced:-30"]), scanner.acquire()
    now, before = (one.scan().of_kind("reference")[0].samples[:, 0] for one in (moved, healthy))
    phase_deg = moved.truth["phase_offsets_deg"][0]
    aligned = now * np.exp(1j * np.radians(phase_deg))
    assert abs(np.angle(np.vdot(before, aligned), deg=True)) < 0.01 < abs(phase_deg) / 10


def test_the_true_frequency_is_the_best_one_at_the_true_phase():
    placed = {"voxel_centre_mm": [58, 58, 0], "voxel_mm": 40, "points": 128, "transients": 1}
    scanner = VirtualScanner("press", "braino", QUIET | placed | {"suppression": "none"})
    moved, healthy = scanner.acquire(["misplaced:-30"]), scanner.acquire()
    now, before = (one.scan().of_kind("signal")[0].samples.astype(complex) for one in (moved, healthy))
    trials_hz = moved.truth["frequency_offsets_hz"][0] + np.linspace(-1, 1, 201)
    angles = 2 * np.pi * np.outer(trials_hz, TIME_S[:128]) + np.radians(moved.truth["phase_offsets_deg"][0])
    misfits = np.linalg.norm(now * np.exp(1j * angles)[:, None] - before, axis=(1, 2))
    assert trials_hz[misfits.argmin()] == pytest.approx(moved.truth["frequency_offsets_hz"][0], abs=0.015)


def test_a_cool_phantom_has_its_lines_low(scanner, play):
    """Water moves by 0.01 ppm a degree, and the scanner tunes to it."""
    fid, f0_mhz = play()[0, 0], scanner.setup.sequence.f0_mhz
    ppm, spectrum = 4.65 - np.fft.fftfreq(4096, 1 / BANDWIDTH_HZ) / f0_mhz, np.abs(np.fft.fft(fid, 4096))
    assert ppm[np.argmax(spectrum * (ppm < 2.5))] == pytest.approx(2.008 - 0.17, abs=0.01)


def test_eddy_currents_are_the_same_in_the_reference(play):
    phase = np.exp(-2j * np.pi * 10 * 0.02 * (1 - np.exp(-TIME_S / 0.02)))
    for kind in ("signal", "reference"):
        assert close(play("eddy:amplitude_hz=10,decay_ms=20", kind=kind), play(kind=kind) * phase)


def test_a_fault_that_starts_later_spares_the_references(play):
    assert np.array_equal(play("transmitter:start=2", kind="reference"), play(kind="reference"))


def test_the_transmitter_and_the_gradients_scale_the_signal_as_theory_says(scanner):
    # A 90 and two 180s at 0.8 of their angles leave sin(72) sin(72)^2 sin(72)^2.
    amplitudes = [scanner.acquire([one]).truth["amplitudes"][0] for one in ("b1:0.8", "gradient:1.1,1,1.2")]
    assert amplitudes == pytest.approx([np.sin(np.radians(72)) ** 5, 1 / 1.32], rel=0.03)


def test_the_true_frequency_follows_a_curved_shim(scanner):
    # The field rises towards every face, so the line's top lies above the centre's and below the corners'.
    assert 1 < scanner.acquire(["bad-shim:spread_hz=6,curved=1"]).truth["frequency_offsets_hz"][0] < 18


def test_a_bad_shim_has_its_spread_along_each_axis_of_a_turned_voxel():
    turned = QUIET | {
        "voxel_mm": [10, 20, 40],
        "voxel_rotation_deg": [0, 90, 30],
        "coils": 1,
        "transients": 1,
    }
    even = VirtualScanner("press", "braino", turned | {"transmit": "uniform", "shim_error_hz": 0})
    bad, good = (
        even.acquire(one).scan().of_kind("reference")[0].samples for one in (["shim:9,curved=0"], [])
    )
    np.testing.assert_allclose((bad / good)[0], np.sinc(9 * TIME_S) ** 3, atol=0.01)


def test_water_is_left_in_the_stated_share(play):
    water = play(kind="reference")[0, 0, 0]
    assert (play("poor-water:20") - play())[0, 0, 0] / water == pytest.approx(0.2, abs=0.002)
    assert play("inverted-water:20")[0, 0, 0] / water == pytest.approx(-0.2, abs=0.005)


def test_lipid_and_interference_lie_at_their_shifts(scanner, play):
    f0_mhz = scanner.setup.sequence.f0_mhz
    for artefact, ppm in (("lipid:offset_ppm=0", 1.3), ("rf:ppm=7", 7)):
        assert ppm_of_peak((play(artefact) - play())[0, 0], f0_mhz) == pytest.approx(ppm, abs=0.03)


def test_lipid_has_the_stated_size_and_drifts_with_the_rest(play):
    fat, drifted = (play("lipid:5", *more)[7] - play(*more)[7] for more in ([], ["drift:30"]))
    assert np.linalg.norm(fat[:, 0]) / np.linalg.norm(play(kind="reference")[0, :, 0]) == pytest.approx(
        0.05, rel=1e-3
    )
    assert close(drifted, fat * np.exp(-2j * np.pi * 7 * TIME_S))


def test_lipid_at_90_degrees_is_a_quarter_turn_ahead(play):
    level, turned = (play(f"lipid:phase_deg={degrees}") - play() for degrees in (0, 90))
    assert close(turned, 1j * level)


def test_clipping_and_a_dead_coil(play):
    assert np.abs(play("clipping:75").view("f4")).max() == pytest.approx(np.abs(play().view("f4")).max() / 4)
    dead = play("dead-coil:coil=1", kind="reference")
    assert not dead[:, 1].any()
    assert np.array_equal(dead[:, 0], play(kind="reference")[:, 0])


def test_motion_stays_or_returns(scanner):
    def amplitudes(text):
        return np.round(scanner.acquire([f"motion:shift_mm=200,{text}"]).truth["amplitudes"], 2).tolist()

    assert amplitudes("at=2") == [1, 1, 0, 0, 0, 0, 0, 0]  # out of the sphere
    assert amplitudes("at=2,stay=false") == [1, 1, 0, 1, 1, 1, 1, 1]
    assert amplitudes("at=2,5") == amplitudes("start=2,stop=5") == [1, 1, 0, 0, 0, 0, 1, 1]


def test_a_misplaced_voxel_lies_on_the_side_that_was_asked_for(edge):
    outwards, inwards = (edge.acquire([f"misplaced:{mm}"]).truth["amplitudes"][0] for mm in (40, -40))
    assert outwards < 0.01
    assert inwards > 0.8


def test_an_unlocalised_scan_keeps_its_signal_under_a_shift_or_warns(scanner):
    whole = VirtualScanner("fid", "nitromethane", QUIET | {"transmit": "uniform", "coils": 1, "points": 32})
    near, far = (whole.acquire([f"misplaced:{mm}"]) for mm in (10, 30))
    assert near.truth["amplitudes"][0] == pytest.approx(1, abs=0.005)
    assert not said(near) and not said(scanner.acquire(["misplaced:30"]))
    assert "signal may be too low" in said(far)[0]
    with pytest.raises(InputError, match="without selection gradients"):
        whole.acquire(["gradient-scale"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drfit", "did you mean drift"),
        ("movment", "did you mean motion"),
        ("drift=3", "KIND:KEY=VALUE"),
        ("drift,motion", "one kind at a time"),
        ("motion:shift=3", "did you mean shift_mm"),
        ("motion:shift_mm=1,2", "or three"),
        ("motion:at=8", "past the last transient, 7"),
        ("spike:at=1,every=2", "cannot go with every"),
        ("spike:start=3,stop=3", "must be after start"),
        ("eddy:decay_ms=nan", "decay_ms"),
        ("eddy:decay_ms=1,decay_ms=2", "set twice"),
        ("dead-coil:coil=2", "past the last, 1"),
        ("b1:2 b1:2", "takes B1 to 4 times"),
    ],
)
def test_a_wrong_artefact_is_named(scanner, text, message):
    with pytest.raises(InputError, match=message):
        scanner.acquire(text.split())
