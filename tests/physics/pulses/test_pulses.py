import json

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from mrsistream.model.errors import InputError
from mrsistream.physics.events import Slab
from mrsistream.physics.pulses.pulse import PulseSpec, design_pulse
from tests.findings import said


def design(shape, flip_deg=180, role="refocus", **keys):
    return design_pulse(PulseSpec.parse({"shape": shape, **keys}, "test"), flip_deg, role)


def bloch(event, offsets_hz=0.0, x_mm=0.0, b1=1.0):
    """Each spin's 3x3 rotation, from the classical field vector, with none of the product's spinors."""
    offsets_hz, x_mm, b1 = np.broadcast_arrays(np.atleast_1d(offsets_hz), x_mm, b1)
    shape = np.ones(event.rf_hz.size) if event.gradient_shape is None else event.gradient_shape
    total = np.eye(3)
    for rf, factor in zip(event.rf_hz, shape, strict=True):
        field = [b1 * rf.real, b1 * rf.imag, offsets_hz - factor * event.gradient_hz_per_mm[0] * x_mm]
        total = Rotation.from_rotvec(2 * np.pi * event.dwell_s * np.transpose(field)).as_matrix() @ total
    return total


def excited(matrices):
    return matrices[:, 0, 2] + 1j * matrices[:, 1, 2]


def inverted(matrices):
    return (1 - matrices[:, 2, 2]) / 2


def test_a_hard_pulse_follows_rabi():
    pulse = design("hard", duration_ms=1)
    half_hz = brentq(lambda f: (np.pi / 2 * np.sinc(np.hypot(f, 500) / 1000)) ** 2 - 0.5, 0, 800)
    assert (pulse.peak_hz, pulse.isodelay_s) == pytest.approx((500, 0.5e-3))
    assert pulse.bandwidth_hz == pytest.approx(2 * half_hz, rel=1e-5)


def test_a_small_tip_has_the_width_of_the_fourier_transform():
    assert design("gaussian", 1, "excite", time_bandwidth=4).bandwidth_hz == pytest.approx(800, rel=1e-3)


@pytest.mark.parametrize("shape", ["hard", "gaussian", "sinc", "refocusing", "ahp"])
def test_phase_zero_turns_about_x(shape):
    pulse = design(shape, 90, "excite")
    assert excited(bloch(pulse.event())) == pytest.approx(-1j, abs=0.01 if shape == "ahp" else 1e-9)
    assert excited(bloch(pulse.event(np.pi / 2))) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("centre_fraction", [0.5, 0.75])
def test_the_isodelay_rephases_an_off_centre_slab(centre_fraction):
    pulse = design("sinc", 90, "excite", centre_fraction=centre_fraction)
    event = pulse.event(offset_hz=300, slab=Slab(0, 40, 20))
    x_mm = np.linspace(30, 50, 81)
    signal = excited(bloch(event, 300, x_mm))
    free_hz = 300 - event.gradient_hz_per_mm[0] * x_mm
    delays_s = pulse.isodelay_s + np.array([0, -1e-5, 1e-5])
    sums = np.exp(-2j * np.pi * np.outer(delays_s, free_hz)) @ signal
    assert abs(sums[0]) > 0.98 * np.abs(signal).sum()
    assert np.angle(1j * sums[0]) == pytest.approx(0, abs=1e-3)
    assert np.abs(sums).argmax() == 0


@pytest.mark.parametrize("shape", ["sinc", "refocusing", "hs", "goia"])
@pytest.mark.parametrize("centre_mm", [0, -35])
def test_the_slab_has_the_asked_width_and_place(shape, centre_mm):
    event = design(shape).event(offset_hz=-250, slab=Slab(0, centre_mm, 20))
    x_mm = centre_mm + np.array([-10, 0, 10])
    assert inverted(bloch(event, -250, x_mm)) == pytest.approx([0.5, 1, 0.5], abs=0.012)


def test_a_lopsided_band_is_moved_onto_its_slab(tmp_path):
    rf = design("sinc").rf_hz * np.exp(2j * np.pi * (np.arange(200) + 0.5) / 200)  # a turn in 5 ms
    np.savetxt(tmp_path / "off.txt", np.column_stack([rf.real, rf.imag]), header="real imaginary")
    pulse = design("file", 30, "invert", file=str(tmp_path / "off.txt"))
    assert pulse.centre_hz == pytest.approx(200, abs=1)
    left, middle, right = inverted(bloch(pulse.event(slab=Slab(0, 5, 20)), 0, np.array([-5, 5, 15])))
    assert [left, right] == pytest.approx([middle / 2] * 2, rel=0.03)


@pytest.mark.parametrize(("role", "fraction"), [("excite", 0.75**0.5), ("invert", 0.25), ("saturate", 0.5)])
def test_the_profile_of_each_role_at_60_degrees(role, fraction):
    assert design("hard", 60, role).profile(0) == pytest.approx(fraction)


def test_the_refocusing_pulse_is_flat_where_a_sinc_is_not():
    x_mm = np.linspace(0, 30, 121)
    slr, sinc = (
        inverted(bloch(design(shape, time_bandwidth=6).event(slab=Slab(0, 0, 20)), 0, x_mm))
        for shape in ("refocusing", "sinc")
    )
    assert slr[x_mm <= 6].min() > 0.99 > 0.9 > sinc[x_mm <= 6].min()
    assert slr[x_mm >= 14].max() < 0.01


def test_the_sech_threshold_is_that_of_the_exact_solution():
    """Demkov-Kunike: A sech(t/T), swept over +-B, leaves cos^2(pi^2 T sqrt(A^2-B^2)) / cosh^2(pi^2 T B)."""
    constant_s, sweep_hz = 2.5e-3 / 8, 2000
    rate = np.pi**2 * constant_s
    root_hz = np.arccosh(np.sqrt(0.02) * np.cosh(rate * sweep_hz)) / rate
    pulse = design("hs", beta=8, samples=400)
    assert pulse.adiabatic_threshold_hz == pytest.approx(np.sqrt(sweep_hz**2 - root_hz**2), rel=2e-3)
    assert pulse.peak_hz == pytest.approx(1.25 * pulse.adiabatic_threshold_hz)


@pytest.mark.parametrize(("shape", "keys"), [("hs", {}), ("hs", {"order": 4}), ("goia", {}), ("ahp", {})])
def test_adiabatic_pulses_are_indifferent_to_b1_above_threshold(shape, keys):
    pulse = design(shape, 90, "excite") if shape == "ahp" else design(shape, **keys)
    matrices = bloch(pulse.event(), b1=np.array([0.3, 0.81, 1, 1.3, 1.55]))
    efficiency = np.abs(excited(matrices)) if shape == "ahp" else inverted(matrices)
    assert efficiency[0] < 0.98 < efficiency[1:].min()


def test_a_half_passage_comes_from_below_the_carrier():
    """Spins follow the effective field, so those that the sweep has passed end beyond the equator."""
    pulse, offsets_hz = design("ahp", 90, "excite", time_bandwidth=60), np.array([-500, 500])
    mz = bloch(pulse.event(), offsets_hz)[:, 2, 2]
    assert mz == pytest.approx(offsets_hz / np.hypot(offsets_hz, pulse.peak_hz), abs=0.15)


def test_a_sweep_below_threshold_saturates_and_a_low_peak_warns():
    pulse = design("hs", 90, "saturate")
    assert not pulse.adiabatic
    assert inverted(bloch(pulse.event())) == pytest.approx(0.5, abs=1e-4)
    assert design("hs", peak_hz=900).peak_hz == pytest.approx(900)
    assert "under the adiabatic threshold" in said(design("hs", peak_hz=900))[0]
    assert not said(design("hs"))


def test_the_reference_waveforms_are_reproduced(data):
    cases = [json.loads(path.read_text()) for path in data.parent.glob("simulation/cases/shaped*.json")]
    centred = [case for case in cases if "offcentre" not in case["name"]]
    events = [event for case in centred for event in case["events"] if event["type"] == "shaped_pulse"]
    assert {event["shape"]["kind"] for event in events} == {"sinc", "hs"}
    for event in events:
        keys, amplitude = dict(event["shape"]), np.array(event["amp_hz"])
        kind, flip_deg = keys.pop("kind"), keys.pop("flip_deg", 180)
        if kind == "hs":  # there the formula's peak, here the highest sample
            keys["peak_hz"] = amplitude.max()
        pulse = design(
            kind, flip_deg, "invert", duration_ms=1e3 * event["duration_s"], samples=amplitude.size, **keys
        )
        wanted = amplitude * np.exp(1j * np.array(event["phase_rad"]))
        found = pulse.event(np.pi / 2 if flip_deg == 180 else 0).rf_hz
        assert np.abs(found - wanted).max() < 1e-5 * pulse.peak_hz


@pytest.mark.parametrize(
    ("arguments", "keys", "message"),
    [
        (("sinc",), {"beta": 5}, "beta does not apply"),
        (("sinc",), {"duration_ms": 0.005}, "in seconds"),
        (("hs",), {"samples": 20}, "at least 4 x"),
        (("file",), {}, "needs the key file"),
        (("hs", 90, "excite"), {}, "use ahp"),
        (("ahp",), {}, "can only excite"),
        (("sinc", 180, "excite"), {}, "at the carrier|about the carrier"),
        (("sinc", 0), {}, "between 0 and 360"),
    ],
)
def test_what_cannot_work_is_refused(arguments, keys, message):
    with pytest.raises(InputError, match=message):
        design(*arguments, **keys)
