from datetime import UTC, datetime

import pytest

from mrsistream.qa.causes import likely_causes
from mrsistream.qa.record import Check, Limit, Limits, Run

HEALTHY = {
    "snr": 200,
    "water_linewidth": 2,
    "water_suppression": 99.8,
    "water_signal": 1000,
    "gradient_scale": 1,
}


def run_with(status="reported", limits=None, **changed):
    checks = tuple(
        Check(
            name=name,
            measure=name,
            value=value,
            unit="ratio",
            status=status if name in changed else "reported",
            limits=limits or Limits(),
        )
        for name, value in (HEALTHY | changed).items()
    )
    return Run(
        protocol="p",
        verdict="pass",
        scanner="s",
        coil="c",
        date=datetime.now(UTC),
        software_version="0",
        checks=checks,
    )


@pytest.mark.parametrize(
    ("changed", "causes"),
    [
        ({}, []),
        ({"snr": 260, "water_linewidth": 1, "water_suppression": 99.99}, []),
        ({"snr": 100, "water_linewidth": 5, "water_suppression": 99}, ["shim"]),
        ({"snr": 150, "water_signal": 800}, ["receive coil"]),
        ({"water_suppression": 97}, ["suppression"]),
        ({"water_suppression": 97, "water_signal": 1150}, ["transmitter"]),
        ({"snr": 170, "water_signal": 860, "gradient_scale": 1.05}, ["gradient scale"]),
    ],
)
def test_patterns_against_a_baseline(changed, causes):
    assert [cause.name for cause in likely_causes(run_with(**changed), run_with())] == causes


def test_without_a_baseline_poor_suppression_may_be_the_transmitter():
    run = run_with("fail", Limits(action=Limit(low=98)), water_suppression=95)
    assert [(cause.name, cause.checks) for cause in likely_causes(run)] == [
        ("suppression", ("water_suppression",)),
        ("transmitter", ("water_suppression",)),
    ]
    assert "only a baseline" in likely_causes(run)[1].explanation


def test_a_ratio_off_the_recipe_blames_no_part_of_the_scanner():
    run = run_with("fail", Limits(action=Limit(low=-30)), braino_ratio=-40)
    assert likely_causes(run, run_with(braino_ratio=0)) == []
