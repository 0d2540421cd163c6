from dataclasses import replace

import numpy as np
import pytest

from mrsistream.model.errors import InputError
from mrsistream.physics import bloch
from mrsistream.scanner.coils import WIRE_MM, Loop, loop_fields
from mrsistream.scanner.hardware import (
    Hardware,
    noise_mixing,
    noise_sd,
    receive_fields,
    residual_field_ppm,
    signal_scale,
    transmit_field,
)
from mrsistream.scanner.localisation.saturation import outer_volume_mz
from mrsistream.sequence.build import build_experiment, scan_header
from mrsistream.sequence.spec import SequenceSpec, load_sequence

ORIGIN = np.zeros((1, 3))


def test_a_loop_agrees_with_biot_and_savart_summed_along_its_wire():
    centre, radius = np.array([60.0, -80.0, 25.0]), 45.0
    angle = np.linspace(0, 2 * np.pi, 2000, endpoint=False)[:, None]
    first, second = np.array([0.8, 0.6, 0]), np.array([0, 0, -1.0])  # their cross product faces the axis
    wire = centre + radius * (np.cos(angle) * first + np.sin(angle) * second)
    along = radius * (np.cos(angle) * second - np.sin(angle) * first)
    points = np.random.default_rng(0).uniform(-120, 120, (100, 3))
    apart = points[:, None] - wire
    field = (np.cross(along, apart) / ((apart**2).sum(-1, keepdims=True) + WIRE_MM**2) ** 1.5).mean(axis=1)
    found = loop_fields([Loop(tuple(centre), radius)], points)[0]
    np.testing.assert_allclose(found, field[:, 0] + 1j * field[:, 1], rtol=2e-3)


@pytest.mark.parametrize("coils", [1, 2, 7, 32, 128])
def test_arrays_are_normalised_and_finite(coils):
    hardware = Hardware(coils=coils)
    assert np.linalg.norm(receive_fields(hardware, 128, ORIGIN)) == pytest.approx(1, rel=1e-5)
    fields = receive_fields(hardware, 128, np.array([[0, 125, 70], [0, 125, 0], [0, 0, 1e4]], float))
    assert fields.shape == (coils, 3)
    assert fields.dtype == np.complex64
    assert np.isfinite(fields).all()
    mixing = noise_mixing(hardware)
    assert np.trace(mixing @ mixing.conj().T).real == pytest.approx(coils)


def test_neighbours_share_the_stated_noise():
    mixing = noise_mixing(Hardware(noise_correlation=0.4))
    covariance = mixing @ mixing.conj().T
    sd = np.sqrt(np.diag(covariance).real)
    correlation = np.abs(covariance) / np.outer(sd, sd)
    assert correlation[0, 1] == pytest.approx(0.4)
    assert correlation[0, 4] < 0.1
    assert sd.max() > 1.2 * sd.min()


def test_transmit_fields():
    edge = np.array([[80.0, 0, 0]])
    low, middle, high = (transmit_field(Hardware(), f0_mhz, edge)[0] for f0_mhz in (64, 128, 298))
    assert 1 > low > middle > high > 0.3
    depth = np.array([10.0, 50, 100])
    found = transmit_field(Hardware(transmit="surface"), 128, np.outer(depth - 100, [0, 1, 0]))
    np.testing.assert_allclose(found, ((50**2 + 100**2) / (50**2 + depth**2)) ** 1.5, rtol=3e-3)
    on_axis = Hardware(transmit="Surface", surface_position_mm="0,0,0")
    assert (transmit_field(on_axis, 128, np.array([[0, 0, 50.0], [0, 0, 0]])) > 0).all()


def test_the_shim_error_is_a_symmetric_line_of_that_width():
    points = np.random.default_rng(0).uniform(-10, 10, (200_000, 3))
    field_hz = 127.73 * residual_field_ppm(Hardware(shim_error_hz=5), points)
    counts, edges = np.histogram(field_hz, 120)
    assert (counts > counts.max() / 2).sum() * (edges[1] - edges[0]) == pytest.approx(5, rel=0.07)
    assert abs(np.mean(field_hz**3)) < 0.02 * field_hz.std() ** 3


def test_snr_follows_field_and_bandwidth_but_not_gain():
    def snr(*settings, gain=1):
        sequence = load_sequence("press", ["bandwidth_hz=2000", *settings])
        return signal_scale(Hardware(receiver_gain=gain), sequence) / noise_sd(
            Hardware(receiver_gain=gain), sequence
        )

    assert snr("field_t=6") == pytest.approx(2 * snr())
    assert snr("bandwidth_hz=8000") == pytest.approx(snr() / 2)
    assert snr(gain=10) == pytest.approx(snr())


def test_keys_do_not_clash_with_the_sequence():
    assert set(Hardware.model_fields) & set(SequenceSpec.model_fields) == {"name"}


@pytest.mark.parametrize("pulses", ["ideal", "shaped"])
def test_saturation_bands(pulses):
    sequence, positions = load_sequence("press", [f"pulses={pulses}"]), np.array([-35.0, 0, 9, 35, 70])
    arguments = (sequence, 1, positions, np.array([2.7]), np.array([1, 2 / 3]))
    on = Hardware(outer_volume_saturation=True)
    expected = [[0, 1, 1, 0, 1], [0.5, 1, 1, 0.5, 1]]
    np.testing.assert_allclose(outer_volume_mz(on, *arguments, np.inf)[0], expected, atol=0.02)
    regrown = outer_volume_mz(on, *arguments, 0.3)[0, 0, [0, 3]]
    np.testing.assert_allclose(regrown, 1 - np.exp(-np.array([0.018, 0.014]) / 0.3), atol=0.01)
    assert (outer_volume_mz(Hardware(), *arguments, 0.3) == 1).all()


@pytest.mark.parametrize("setting", ["pulses=ideal", "field_t=1.5", "field_t=7"])
def test_cycling_inverts_one_side_of_water(setting):
    sequence = load_sequence("steam", ["suppression=cycling", setting])
    assert sequence.conditions == ("UP", "DOWN")
    assert scan_header(sequence).water_suppressed is False
    for condition, expected in (("UP", [-1, -1, 1, 1]), ("DOWN", [1, 1, 1, -1])):
        shot, bare = (replace(build_experiment(sequence, condition, suppress=on), tr_s=None) for on in (1, 0))
        cycled, plain = (bloch.play(one, [1.3, 3.75, 4.65, 7.8]).transverse for one in (shot, bare))
        np.testing.assert_allclose(cycled / plain, expected, atol=0.02)


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("mega-press", "te_ms=68", "editing"),
        ("press", "suppression_bandwidth_hz=80", "no meaning"),
        ("press", "field_t=0.05", "raise field_t"),
    ],
)
def test_cycling_refuses(name, setting, cause):
    with pytest.raises(InputError, match=cause):
        build_experiment(load_sequence(name, ["suppression=cycling", setting]))
