from mrsistream.sequence.build import pulse_findings
from mrsistream.sequence.spec import load_sequence


def test_doubtful_pulses_are_pointed_out():
    assert pulse_findings(load_sequence("semi-laser")) == []
    (weak,) = pulse_findings(load_sequence("semi-laser", ["refocus.peak_hz=400"]))
    assert "threshold" in weak.message
    (alone,) = pulse_findings(load_sequence("press", ["refocus.shape=hs", "refocus.time_bandwidth=20"]))
    assert "no partner" in alone.message
