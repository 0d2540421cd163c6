import numpy as np
import pytest

from mrsistream.model.errors import InputError
from mrsistream.physics.pulses.pulse import PulseSpec, design_pulse

SECH = design_pulse(PulseSpec(shape="hs"), 180, "invert")
SINC = design_pulse(PulseSpec(shape="sinc"), 180, "invert")
AMPLITUDE, RADIANS = np.abs(SECH.rf_hz) / 7, np.angle(SECH.rf_hz)


def table(*columns, between=" "):
    return "".join(between.join(f"{cell:.7f}" for cell in row) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def load(tmp_path):
    def run(text, name="pulse.txt", flip_deg=180, role="invert", **keys):
        (tmp_path / name).write_text(text)
        return design_pulse(PulseSpec(shape="file", file=name, **keys), flip_deg, role, tmp_path)

    return run


FORMS = {
    "degrees.txt": table(AMPLITUDE, np.degrees(RADIANS)),
    "radians.txt": table(AMPLITUDE, RADIANS + 1),
    "unwrapped.txt": "amplitude phase_rad\n" + table(AMPLITUDE, np.unwrap(RADIANS)),
    "comma.csv": "A pulse,\n,\n" + table(AMPLITUDE, RADIANS, between=","),
    "german.csv": table(AMPLITUDE, RADIANS, between=";").replace(".", ","),
    "named.txt": "# Phase Magnitude\n" + table(RADIANS, AMPLITUDE),
    "complex.txt": "real\timag\n" + table(SECH.rf_hz.real, SECH.rf_hz.imag, between="\t"),
    "varian.RF": table(np.degrees(RADIANS), AMPLITUDE, [1] * 200, [1] * 200),
    "siemens.pta": "REFGRAD: 3.1\n\n" + table(AMPLITUDE, RADIANS % (2 * np.pi)).replace("\n", " ; (7)\n"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_pulse(load, name):
    pulse = load(FORMS[name], name)
    assert pulse.adiabatic
    assert pulse.rf_hz == pytest.approx(SECH.rf_hz, abs=1e-3 * SECH.peak_hz, rel=0.01)


def test_a_gradient_column_and_a_half_passage_are_recognised(load):
    goia = design_pulse(PulseSpec(shape="goia"), 180, "invert")
    found = load(table(abs(goia.rf_hz), np.angle(goia.rf_hz), [1] * 200, 2 * goia.gradient_shape))
    assert (found.bandwidth_hz, found.peak_hz) == pytest.approx((goia.bandwidth_hz, goia.peak_hz), rel=1e-4)
    ahp = design_pulse(PulseSpec(shape="ahp"), 90, "excite")
    found = load(table(abs(ahp.rf_hz), np.angle(ahp.rf_hz) + 1), flip_deg=90, role="excite")
    assert found.rf_hz == pytest.approx(ahp.rf_hz, abs=0.01)


def test_a_constant_phase_in_a_file_changes_nothing(load):
    # Only a pulse that is seen to keep to one axis can be calibrated past 180 degrees.
    pulse = load("1 40\n1 40\n", flip_deg=270, role="excite", duration_ms=1)
    assert pulse.rf_hz == pytest.approx(750)


def test_a_composite_pulse_is_not_adiabatic_and_an_edit_is_seen(load):
    pulse = load("1 0 1\n1 90 2\n1 0 1\n", duration_ms=1)  # 90x 180y 90x
    assert not pulse.adiabatic
    assert pulse.peak_hz == pytest.approx(1000, rel=0.01)
    assert load("1 0\n1 0\n", duration_ms=1).peak_hz == pytest.approx(500)


def test_an_ambiguous_phase_needs_its_unit(load):
    text = table(AMPLITUDE, np.unwrap(RADIANS))
    with pytest.raises(InputError, match="set phase_unit"):
        load(text)
    assert load(text, phase_unit="rad").bandwidth_hz == pytest.approx(SECH.bandwidth_hz)


REFUSED = {
    "holds no waveform": "",
    "line 2: expected 2 numbers": "1 0\n1 x\n",
    "line 3: expected 2 numbers": "1 0\n1 0\nnan 0\n",
    "line 1: expected 2 numbers": "nan 0\n1 0\n1 0\n",
    "line 1: .*n/a": "n/a,0\n1,0\n1,0\n",
    "line 1: .*DIV": "#DIV/0!,0\n1,0\n1,0\n",
    "line 1: .*about": "about 0.5,0\n1,0\n1,0\n",
    "every amplitude is zero": "0 0\n0 0\n",
    "limit of 8192": "1 0\n" * 8193,
    "counts time": table(np.arange(200), AMPLITUDE),
    "negative values": table(SECH.rf_hz.real, SECH.rf_hz.imag),
    "phase seems to come before": table(180 * (SINC.rf_hz.real < 0), abs(SINC.rf_hz)),
    "without a frequency offset": table(abs(SINC.rf_hz), np.arange(200) * 45 % 360),
}


@pytest.mark.parametrize("message", REFUSED)
def test_other_tables_are_refused(load, message):
    with pytest.raises(InputError, match=rf"pulse\.txt: .*{message}"):
        load(REFUSED[message])


def test_real_files_match_their_own_headers(data):
    def read(name):
        return design_pulse(PulseSpec(shape="file", file=name), 180, "refocus", data / "rf_pulses")

    mao, sech = read("sampleRefocPulse.pta"), read("sampleAFPpulse_HS2_R15.RF")
    assert not mao.adiabatic
    assert mao.peak_hz == pytest.approx(0.5 / 5e-3 * 400 / 36.711385, rel=1e-4)  # AMPINT
    assert mao.bandwidth_hz * 5e-3 == pytest.approx(6, rel=0.05)  # "experimentally determined"
    assert sech.adiabatic
    assert sech.bandwidth_hz * 5e-3 == pytest.approx(15, rel=0.01)
