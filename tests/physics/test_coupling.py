import numpy as np

from mrsistream.physics.coupling import choose_kicks
from mrsistream.physics.pulses.pulse import PulseSpec, design_pulse
from mrsistream.physics.rotations import compose, running_rotations


def test_the_kicks_do_not_depend_on_how_the_spins_were_turned_before():
    """Their error is the size of a 3 x 3 matrix, which no rotation of either spin's axes changes."""
    pulse = design_pulse(PulseSpec(shape="sinc"), 180, "refocus").event()
    offsets_hz, j_hz = np.array([-300.0, 400.0]), np.array([[0, 1.0], [1.0, 0]])
    running = running_rotations(pulse, offsets_hz, np.linspace(-600, 600, 3), 1.0, complex)
    half_rad = np.array([[0.3], [1.1]])
    turned = compose(running, (np.cos(half_rad) * np.exp(0.7j), np.sin(half_rad) * np.exp(2j)))
    plain, found = (
        [choose_kicks(one, j_hz, offsets_hz, 5e-3, level)[0].size for level in np.geomspace(1e-6, 1e-2, 200)]
        for one in (running, turned)
    )
    assert found == plain
    assert len(set(plain)) > 4
