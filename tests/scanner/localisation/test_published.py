"""Published and measured behaviour. docs/methods/localisation.md says where ours differs, and why."""

from functools import cache

import pytest

from benchmarks import localisation
from mrsistream.sequence.build import shot_steps
from mrsistream.sequence.profiles import displacement_per_ppm
from mrsistream.sequence.spec import load_sequence

interpret_test = cache(localisation.interpret_test)


@pytest.mark.parametrize("sequence", ["press", "steam"])
def test_interpret_beside_van_der_graaf(sequence):
    efficiency, contamination = interpret_test(sequence, 20)
    # The published 71 to 75% is itself below the real GE series, which gives about 84% here.
    measured = (localisation.GE_SERIES[18][0] + localisation.GE_SERIES[22][0]) / 2
    assert 0.71 <= efficiency <= measured
    assert contamination <= 0.052
    assert 0.90 <= interpret_test(sequence, 25)[0] <= 0.98


def test_the_size_curve_follows_the_real_ge_series():
    for size_mm, (efficiency, contamination) in localisation.GE_SERIES.items():
        ours = interpret_test("press", size_mm)
        assert ours[0] == pytest.approx(efficiency, abs=0.07)
        # Where the voxel's edge crosses the wall, a millimetre of either moves this by 0.08.
        assert ours[1] == pytest.approx(contamination, abs=0.25 if size_mm in (26, 30) else 0.07)


def test_press_is_more_efficient_and_steam_less_contaminated():
    for size_mm in (22, 25):
        press, steam = interpret_test("press", size_mm), interpret_test("steam", size_mm)
        assert press[0] > steam[0]
        assert steam[1] < press[1]


def test_semi_laser_has_the_least_displacement():
    def summed_mm_per_ppm(name):
        spec = load_sequence(name)
        steps = shot_steps(spec, suppress=False)
        return sum({step.slab.axis: abs(displacement_per_ppm(spec, step)) for step in steps}.values())

    assert summed_mm_per_ppm("semi-laser") < min(summed_mm_per_ppm("press"), summed_mm_per_ppm("steam"))


def test_laser_is_far_ahead_under_a_surface_coil():
    laser, press, steam = (
        localisation.surface_coil_signal(name, 1.5) for name in ("laser", "press", "steam")
    )
    assert 3 <= laser / press <= laser / steam <= 12
