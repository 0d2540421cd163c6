from dataclasses import replace

import pytest

from benchmarks.synthetic import Recipe, line, synthesise
from mrsistream import Averager, Scan, Transient
from mrsistream.averaging.averager import average_scan
from mrsistream.averaging.results import Verdict, rejections
from tests.assess.watching import Watched

RECIPE = Recipe(points=1024, transients=40, snr=40, water=5)


def scan_of(change, recipe=RECIPE):
    """`change(index, fid)` acts on the signal, and leaves the noise as it is."""
    noisy, pure = (synthesise(replace(recipe, snr=snr), 0).scan for snr in (recipe.snr, 1e7))
    pairs = enumerate(zip(noisy.transients, pure.transients, strict=True))
    return Scan(
        noisy.header, tuple(Transient(a.samples - b.samples + change(i, b.samples)) for i, (a, b) in pairs)
    )


def broadened(indices, by_hz):
    return scan_of(lambda i, fid: fid * line(RECIPE, 4.65, by_hz * (i in indices)))


def changes(result):
    return [warning for warning in result.warnings if "The scan changed" in warning]


@pytest.mark.parametrize(
    ("broad", "by_hz", "at"),
    [(range(12, 40), 8, 12), (range(19, 40), 20, 19), (range(10, 40), 40, 10), (range(28), 8, 28)],
)
def test_the_sharper_part_is_kept_though_it_is_the_smaller(broad, by_hz, at):
    result = average_scan(broadened(broad, by_hz))
    assert [verdict.index for verdict in result.verdicts if not verdict.accepted] == list(broad)
    assert result.finished.peak.linewidth_hz == pytest.approx(6, rel=0.1)
    assert f"at transient {at}," in changes(result)[0]


def test_the_sharper_part_stays_the_standard_while_the_scan_runs():
    scan = broadened(range(10, 40), 8)
    averager = Averager(scan.header)
    live = [averager.add(transient) for transient in scan.transients]
    assert rejections(live) == rejections(averager.verdicts) == {"broadened or weakened": list(range(10, 40))}


@pytest.mark.parametrize(
    "change",
    [lambda fid: 2 * fid, lambda fid: fid + 3000 * line(RECIPE, 4.65, 3)],
    ids=["no steady state", "water"],
)
def test_a_start_that_is_merely_stronger_is_not_the_standard(change):
    result = average_scan(scan_of(lambda i, fid: change(fid) if i < 8 else fid))
    assert [verdict.index for verdict in result.verdicts if not verdict.accepted] == list(range(8))


def test_a_step_in_the_water_alone_is_reported_and_a_trend_is_not():
    recipe = replace(RECIPE, water=0)
    water = 5 * line(recipe, 4.65, 6)
    still = replace(recipe, drift_hz=0, jitter_hz=0, jitter_deg=0)
    step = average_scan(scan_of(lambda i, fid: fid + water * (1 + 0.2 * (i >= 25)), still))
    assert "at transient 25, in its residual water" in changes(step)[0]
    assert "both parts are averaged" in changes(step)[0]
    assert not changes(average_scan(scan_of(lambda i, fid: fid + water * (1 + i / 40), still)))


def test_gradual_broadening_and_scattered_faults_are_no_change():
    assert not changes(average_scan(scan_of(lambda i, fid: fid * line(RECIPE, 4.65, i / 10))))
    faults = {3: "lipid", 4: "ghost", 17: "broad", 30: "spike", 38: "weak", 39: "dropout"}
    assert not changes(average_scan(synthesise(replace(RECIPE, faults=faults), 0).scan))


@pytest.mark.parametrize(
    ("first", "words"), [("broadened or weakened", "changed since transient 20"), (None, "Stray")]
)
def test_extra_signal_that_follows_a_drop_is_put_down_to_the_move(first, words):
    watchdog = Watched(synthesise(replace(RECIPE, transients=1), 0).scan.header)
    for index, reason in enumerate([None] * 20 + [first] + ["ghost echo"] * 10):
        status = watchdog.observe(Verdict(index, reason, 0.0, 0.0, None, 6.0, 1.0, 1.0, None, 0.2))
    assert words in status.reason


def test_two_equal_parts_that_differ_in_another_way_are_not_both_rejected():
    extra = 3 * line(RECIPE, 2.8, 6)
    still = replace(RECIPE, drift_hz=0, jitter_hz=0, jitter_deg=0)
    result = average_scan(scan_of(lambda i, fid: fid + extra if i < 20 else 0.6 * fid, still))
    assert result.summary()["accepted"] == 40
    assert [verdict.condition for verdict in result.verdicts] == ["group 1"] * 20 + ["group 2"] * 20
