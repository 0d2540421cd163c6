"""The built sequences against closed forms."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mrsistream.physics import bloch
from mrsistream.physics.density import simulate_fid
from mrsistream.physics.events import CoherenceFilter
from mrsistream.physics.grid import Grid
from mrsistream.physics.spins import SpinSystem
from mrsistream.sequence.build import build_experiment, grid_scale, phase_steps, shot_steps, voxel_grid
from mrsistream.sequence.profiles import displacement_per_ppm, slice_profile
from mrsistream.sequence.spec import load_sequence

NAMES = ["press", "steam", "semi-laser", "laser", "fid", "mega-press", "spin-echo"]


def load(name, **keys):
    return load_sequence(name, [f"{key}={value}" for key, value in {"points": 256, **keys}.items()])


def singlet(ppm):
    return SpinSystem((ppm,), ((0.0,),))


def coupled(shifts, j_hz):
    """Each proton is coupled to those of the next group."""
    groups = [list(dict.fromkeys(shifts)).index(shift) for shift in shifts]
    return SpinSystem(shifts, tuple(tuple(j_hz * (abs(a - b) == 1) for b in groups) for a in groups))


def fid(sequence, system, condition=None, positions=0):
    grid = voxel_grid(sequence, positions)
    shot = build_experiment(sequence, condition, suppress=False)
    return simulate_fid(shot, [system], grid) * grid_scale(sequence, grid)


def line(sequence, samples, ppm):
    """The amplitude at one shift, under a window that keeps far lines out."""
    time_s = np.arange(samples.size) * sequence.dwell_s
    window = np.exp(-((time_s / 0.008) ** 2))
    tone = np.exp(2j * np.pi * (sequence.receiver_ppm - ppm) * sequence.f0_mhz * time_s)
    return (np.vdot(tone * window, samples) / window.sum()).real


def test_steam_gives_half_of_press():
    press, steam = (fid(load(name, pulses="ideal", te_ms=30), singlet(2.01)) for name in ("press", "steam"))
    assert press[0] == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(steam, press / 2, atol=1e-6)


@pytest.mark.parametrize("name", ["press", "semi-laser"])
@pytest.mark.parametrize("periods", [0.5, 1, 2])
def test_lactate_follows_cos_pi_j_te(name, periods):
    j_hz = 6.933
    sequence = load(name, pulses="ideal", field_t=9.4, te_ms=1000 * periods / j_hz)
    pair = SpinSystem((4.097, 1.313), ((0, j_hz), (j_hz, 0)))
    # The two protons of an AX pair are modulated alike, so the first sample shows it without a window.
    assert fid(sequence, pair)[0].real == pytest.approx(2 * np.cos(np.pi * periods), abs=0.03)


def test_displacement_spoils_the_inverted_lactate_of_press_more_than_that_of_semi_laser():
    lactate = coupled((4.097, 1.313, 1.313, 1.313), 6.933)
    inverted = {}
    for name, pulses in (("press", "ideal"), ("press", "shaped"), ("semi-laser", "shaped")):
        sequence = load(name, pulses=pulses, te_ms=1000 / 6.933)
        methyl, alone = (line(sequence, fid(sequence, each), 1.313) for each in (lactate, singlet(1.313)))
        inverted[name, pulses] = methyl / (3 * alone)
    assert inverted["press", "ideal"] == pytest.approx(-1, abs=0.03)
    assert inverted["semi-laser", "shaped"] < -0.7 < -0.5 < inverted["press", "shaped"] < 0


@pytest.mark.parametrize(("name", "order"), [("press", "xyz"), ("steam", "zxy"), ("semi-laser", "yzx")])
def test_slabs_are_displaced_by_the_formula(name, order):
    sequence = load(name, slice_order=order, voxel_mm=[15, 20, 25])
    selective = {step.slab.axis: step for step in shot_steps(sequence, suppress=False)}
    assert "".join("xyz"[axis] for axis in selective) == order
    positions_mm = np.linspace(-40, 40, 401)
    for axis, step in selective.items():
        profile = slice_profile(sequence, axis, sequence.carrier_ppm - 2, positions_mm)
        pulses = 2 if name == "semi-laser" and step.role == "refocus" else 1
        inside = profile > profile.max() / 2**pulses  # a pair squares the profile of one
        width_mm = sequence.voxel_mm[axis]
        formula_mm = 2 * sequence.f0_mhz / step.pulse.bandwidth_hz * width_mm
        assert positions_mm[inside].mean() == pytest.approx(formula_mm, abs=0.15)
        assert 2 * displacement_per_ppm(sequence, step) == pytest.approx(formula_mm)
        assert 0.2 * inside.sum() == pytest.approx(width_mm, abs=0.3)


@pytest.mark.parametrize("tr_ms", [400, 1500, 6000])
def test_the_steady_state_with_tr(tr_ms):
    t1_s, t2_s, tr_s = 1.2, 0.2, tr_ms / 1000

    def signal(name, **keys):
        shot = build_experiment(load(name, pulses="ideal", tr_ms=tr_ms, **keys), suppress=False)
        return simulate_fid(shot, [replace(singlet(2.0), t1_s=t1_s, t2_s=t2_s)])[0]

    def left(after_s):
        return np.exp(-(tr_s - after_s) / t1_s)

    assert signal("fid") == pytest.approx(1 - left(0), abs=1e-5)
    press = (1 - 2 * left(0.06) + 2 * left(0.01) - left(0)) * np.exp(-0.1 / t2_s)
    assert signal("press", te_ms=100, te1_ms=20) == pytest.approx(press, abs=1e-5)
    steam = (1 - left(0.06)) * np.exp(-0.02 / t2_s - 0.05 / t1_s) / 2
    assert signal("steam", te_ms=20, tm_ms=50) == pytest.approx(steam, abs=1e-5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("field_t", [1.5, 9.4])
def test_a_singlet_at_the_carrier_is_real_and_as_large_as_the_profiles_allow(name, field_t):
    sequence = load(name, field_t=field_t)
    first = fid(sequence, singlet(sequence.carrier_ppm))[0] * (2 if name == "steam" else 1)
    assert abs(np.angle(first)) < 0.01
    across, profiles = np.linspace(-1.5, 1.5, 120), {}
    for step in shot_steps(sequence, suppress=False):
        if step.slab:
            profile = step.pulse.profile(across * step.pulse.bandwidth_hz)
            profiles[step.slab.axis] = profiles.get(step.slab.axis, 1) * profile
    ceiling = np.prod([np.trapezoid(profile, across) for profile in profiles.values()])
    # The profiles are magnitudes: the edges of an excited slab are not quite in phase with its middle.
    excitations = sum(step.role in ("excite", "store") for step in shot_steps(sequence, suppress=False))
    assert 0.93**excitations < first.real / ceiling < 1.005


@pytest.mark.parametrize("name", ["press", "steam", "semi-laser", "laser"])
def test_the_grid_is_wide_and_fine_enough(name):
    sequence = load(name, field_t=7)
    shot = build_experiment(sequence, suppress=False)
    wide = Grid.midpoints((160, 160, 160), 500)
    for ppm in (0.9, 7.8):
        expected = simulate_fid(shot, [singlet(ppm)], wide)[0] * 8**3
        assert fid(sequence, singlet(ppm))[0] == pytest.approx(expected, abs=0.01)


def test_steam_refocuses_with_asymmetric_pulses():
    sequence = load("steam", **{"excite.centre_fraction": 0.8, "te_ms": 4.5})
    samples = [fid(sequence, singlet(ppm))[0] for ppm in (2.7, 1.7)]
    np.testing.assert_allclose(samples, 0.5, atol=0.08)


def test_an_asymmetric_refocusing_pulse_leaves_no_twist_across_its_slab():
    sequence = load("press", **{"refocus.shape": "sinc", "refocus.centre_fraction": 0.65})
    across = bloch.play(build_experiment(sequence), 2.7, np.outer([-4, 0, 4], [0, 1, 0])).transverse
    np.testing.assert_allclose(np.angle(across), 0, atol=0.2)


@pytest.mark.parametrize(("pulses", "field_t"), [("ideal", 3), ("shaped", 3), ("shaped", 1.5), ("shaped", 7)])
def test_mega_press_edits_gaba_and_cancels_creatine(pulses, field_t):
    sequence = load("mega-press", pulses=pulses, field_t=field_t, selection_gradients="false")
    gaba = coupled((3.013, 3.013, 1.889, 1.889), 7.35)
    off, on = (line(sequence, fid(sequence, gaba, condition), 3.013) for condition in sequence.conditions)
    # ON undoes J. OFF leaves a triplet at cos(pi J TE) squared, 0 here: the outer lines are inverted.
    assert on == pytest.approx(2, rel=0.15)
    assert off == pytest.approx(0, abs=0.2)
    off, on = (fid(sequence, singlet(3.027), condition) for condition in sequence.conditions)
    assert np.abs(on - off).max() < 0.02


@pytest.mark.parametrize("name", NAMES)
def test_the_receiver_follows_the_phase_cycle(name):
    cycle = {"spin-echo": 1, "fid": 4}.get(name, 16)
    sequence = load(name, pulses="ideal", phase_cycle=cycle)
    for step in range(phase_steps(sequence)):
        signal = bloch.play(build_experiment(sequence, None, step, suppress=False), 2.7).transverse
        assert signal == pytest.approx(0.5 if name == "steam" else 1)


def test_the_receiver_follows_the_phase_cycle_of_a_shaped_pulse():
    sequence = load("fid", pulses="shaped", phase_cycle=4)
    shots = (build_experiment(sequence, None, step, suppress=False) for step in range(4))
    assert [complex(bloch.play(shot, 2.7).transverse) for shot in shots] == pytest.approx([1] * 4)


@pytest.mark.parametrize("name", ["press", "steam"])
def test_sixteen_steps_cancel_every_other_pathway(name):
    sequence = load(name, pulses="ideal", phase_cycle=16)
    shots = [build_experiment(sequence, None, step, suppress=False) for step in range(16)]
    wanted = tuple(step.keep[0] for step in shot_steps(sequence, suppress=False))

    def along(shot, pathway):
        filters = (CoherenceFilter((order,)) for order in pathway)
        events = tuple(next(filters) if isinstance(each, CoherenceFilter) else each for each in shot.events)
        return bloch.play(replace(shot, events=events), 2.0, b1_scale=0.8).transverse

    for pathway in product((-1, 0, 1), (-1, 0, 1), (-1,)):
        signals = [along(shot, pathway) for shot in shots]
        assert abs(signals[0]) > 1e-3
        assert abs(np.mean(signals)) == pytest.approx(abs(signals[0]) * (pathway == wanted), abs=1e-9)


@pytest.mark.parametrize("pulses", ["ideal", "shaped"])
def test_suppression_takes_water_and_leaves_naa(pulses):
    b1_scales, worst = np.linspace(0.85, 1.15, 7)[:, None], {}
    for scheme in ("chess", "wet", "vapor"):
        sequence = load("press", pulses=pulses, suppression=scheme, tr_ms=20_000)
        with_it, without = (
            bloch.play(build_experiment(sequence, suppress=on), [4.65, 2.01], t1_s=1.2, b1_scale=b1_scales)
            for on in (True, False)
        )
        water, naa = np.abs(with_it.transverse / without.transverse).T
        np.testing.assert_allclose(naa, 1, atol=0.01)
        worst[scheme] = water.max()
    assert max(worst.values()) < 0.05
    assert worst["wet"] < worst["chess"] > worst["vapor"]


@pytest.mark.parametrize(
    ("scheme", "flips_deg", "delays_ms"),
    [
        ("vapor", 90 * np.array([1, 1, 1.78, 1, 1.78, 1, 1.78]), [150, 80, 160, 80, 100, 30, 26]),
        ("wet", [81.4, 101.4, 69.3, 161], None),
    ],
)
def test_the_water_that_the_published_trains_leave(scheme, flips_deg, delays_ms):
    sequence, mz = load("fid", pulses="ideal", suppression=scheme, tr_ms=60_000), 1
    delays_ms = delays_ms or [1000 * shot_steps(sequence)[0].spacing_s] * 4
    for flip_deg, delay_ms in zip(flips_deg, delays_ms, strict=True):
        mz = 1 - (1 - mz * np.cos(np.radians(0.7 * flip_deg))) * np.exp(-delay_ms / 800)
    found = bloch.play(build_experiment(sequence), 4.65, t1_s=0.8, b1_scale=0.7).transverse
    assert found == pytest.approx(mz * np.sin(0.7 * np.pi / 2))


def test_without_selection_gradients_the_whole_sample_answers():
    sequence = load("semi-laser", selection_gradients="false")
    assert voxel_grid(sequence, 32) is None
    far = bloch.play(build_experiment(sequence), sequence.carrier_ppm, (70.0, -70.0, 70.0))
    assert far.transverse == pytest.approx(1, abs=0.02)
