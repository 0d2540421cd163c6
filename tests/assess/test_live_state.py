import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.live_state import follow as states
from benchmarks.synthetic import WATER, Recipe, line, synthesise
from mrsistream import Averager, Scan, Transient, open_scan
from mrsistream.assess.assessor import assess_scan
from mrsistream.averaging.averager import StreamAverager, average_scan
from mrsistream.averaging.results import Verdict
from mrsistream.report.scan.overview import build_overview
from tests.assess.watching import Watched

SHORT = Recipe(transients=16, points=1024, snr=40, drift_hz=0, jitter_hz=0.2)
HEADER = synthesise(replace(SHORT, transients=1), 0).scan.header


def arrivals(scan):
    averager = Averager(scan.header)
    return [averager.add(transient) for transient in scan.transients]


def changed(scan, index, change):
    transients = list(scan.transients)
    transients[index] = Transient(change(transients[index].samples))
    return Scan(scan.header, tuple(transients))


@pytest.mark.parametrize("width_hz", [2, 6, 16])
def test_a_doubled_lorentzian_reads_double(width_hz):
    recipe = replace(SHORT, lines=((2.01, 1, 0), (3.03, 0.7, 0)), linewidth_hz=width_hz, snr=150)
    scan = changed(synthesise(recipe, 0).scan, 12, lambda fid: fid * line(recipe, 4.65, width_hz))
    verdicts = arrivals(scan)
    assert verdicts[0].linewidth_hz == pytest.approx(width_hz, rel=0.1)
    assert verdicts[12].linewidth_hz == pytest.approx(2 * width_hz, rel=0.1)
    assert verdicts[12].relative_height == pytest.approx(2 / 3, abs=0.1)  # the overlap of the two decays
    assert states(scan)[12].reason == "Linewidth doubled at transient 12. Check for movement."


def test_a_jump_of_phase_does_not_change_a_width():
    scan = synthesise(replace(SHORT, transients=7), 0).scan
    turned = changed(scan, 6, lambda fid: fid * np.exp(1j))
    assert arrivals(turned)[6].linewidth_hz == pytest.approx(arrivals(scan)[6].linewidth_hz, rel=0.01)


def test_a_cold_phantoms_acetate_has_a_width():
    scan = synthesise(replace(SHORT, transients=1, lines=((1.71, 1, 0),), snr=100), 0).scan
    assert arrivals(scan)[0].linewidth_hz == pytest.approx(6, rel=0.1)


def test_residual_water_is_a_ratio_of_heights():
    recipe = replace(SHORT, lines=((2.01, 1, 0), (3.03, 0.7, 0), (4.65, 8, 0)))
    assert arrivals(synthesise(recipe, 0).scan)[-1].residual_water == pytest.approx(8, rel=0.1)
    unsuppressed = arrivals(synthesise(replace(SHORT, lines=WATER, snr=3000), 0).scan)[-1]
    assert unsuppressed.residual_water is None
    assert unsuppressed.linewidth_hz == pytest.approx(6, rel=0.05)


def test_a_real_series_has_steady_widths(data):
    scan = open_scan(data / "siemens_xa60_7t_dicom_series/30_svs_se")
    verdicts = arrivals(scan)
    assert all(10 < verdict.linewidth_hz < 22 for verdict in verdicts)
    assert "stop" not in {status.state for status in map(Watched(scan.header).observe, verdicts)}


def test_a_bad_shim_stops_the_first_transient():
    first = states(synthesise(replace(SHORT, transients=1, linewidth_hz=20), 0).scan)[0]
    assert first.state == "stop"
    assert "Shim" in first.reason


def test_weak_signal_is_good_and_none_is_not():
    assert {status.state for status in states(synthesise(Recipe(snr=5, transients=24), 0).scan)} == {"good"}
    assert "No lines" in states(synthesise(replace(SHORT, snr=1e-3), 0).scan)[-1].reason


def usual(index, **changes):
    return replace(Verdict(index, None, 0.0, 0.0, None, 6.0, 1.0, 5.0, None, 0.3), **changes)


@pytest.mark.parametrize(
    ("changes", "state", "words"),
    [
        ({"frequency_offset_hz": 9.0}, "watch", "jumped by 9 Hz at transient 10"),
        ({"reason": "lipid"}, "watch", "Fat signal at transient 10"),
        ({"residual_water": 40.0}, "watch", "Water signal grew at transient 10"),
        ({"residual_water": 900.0}, "stop", "Water signal grew"),
        ({"reason": "dropout", "linewidth_hz": None}, "stop", "No signal at transient 10"),
        ({"reason": "wrong length: 3 points, not 4"}, "watch", "cannot be read"),
    ],
)
def test_a_trouble_is_named_at_once_and_passes(changes, state, words):
    watchdog = Watched(HEADER)
    seen = [watchdog.observe(usual(index, **changes if index == 10 else {})) for index in range(14)]
    assert [status.state for status in seen[9:]] == ["good", state, "watch", "watch", "good"]
    assert words in seen[10].reason


def test_drift_grows_into_a_stop():
    watchdog = Watched(HEADER)
    seen = [watchdog.observe(usual(index, frequency_offset_hz=float(index))).state for index in range(40)]
    assert (seen[10], seen[20], seen[39]) == ("good", "watch", "stop")


def test_a_revision_ends_an_alarm():
    watchdog = Watched(HEADER)
    assert watchdog.observe(usual(0, reason="lipid")).state == "watch"
    assert watchdog.revise(usual(0)).state == "good"


def test_a_snapshot_stays_as_it_was_taken():
    scan = synthesise(replace(SHORT, coils=2), 0).scan
    averager = StreamAverager(scan.header)
    for transient in scan.transients[:6]:
        averager.add(transient)
    snapshot, then = averager.snapshot(), averager.result()
    for transient in scan.transients[6:]:
        averager.add(transient)
    averager.finish()
    later = pickle.loads(pickle.dumps(snapshot)).result()
    assert later.verdicts == then.verdicts
    np.testing.assert_array_equal(later.fid, then.fid)


def test_the_story_of_a_drifting_scan():
    scan = synthesise(replace(SHORT, drift_hz=12, water=5, faults={9: "lipid"}), 0).scan
    timed = tuple(replace(each, time_s=2.0 * at) for at, each in enumerate(scan.transients))
    overview = build_overview(assess_scan(Scan(scan.header, timed)))
    assert np.all(np.diff(overview.ppm) < 0)
    for name in ("screened", "arsos", "newest"):
        assert overview.ppm[overview.spectra[name].argmax()] == pytest.approx(2.01, abs=0.01)
    assert overview.spectra["plain"].max() < 0.85
    maps = overview.heat_maps
    assert maps.ppm[maps.before[-1].argmax()] == pytest.approx(2.01 + 10 / 123.2, abs=0.03)
    assert maps.ppm[maps.after[-1].argmax()] == pytest.approx(2.01, abs=0.015)
    np.testing.assert_allclose(overview.growth.snr, 40 * np.sqrt(overview.growth.accepted), rtol=0.15)
    # Twice the SNR takes four times the scan, of which 32 s have passed.
    assert overview.time_left_s(2 * overview.growth.snr[-1]) == pytest.approx(96, abs=3)
    assert overview.time_left_s(1) == 0
    plain = json.loads(json.dumps(overview.as_json(), allow_nan=False))
    assert plain["rejected"] == [{"index": 9, "reason": "lipid"}]
    assert [change["index"] for change in plain["history"]][:3] == [0, 9, 12]


def test_a_long_story_is_bounded_and_keeps_its_rejections():
    result = average_scan(synthesise(replace(SHORT, transients=1), 0).scan)
    verdicts = tuple(usual(index, reason="spike" if index == 1234 else None) for index in range(3000))
    overview = build_overview(
        replace(result, verdicts=verdicts, combined=dict.fromkeys(range(3000), result.combined[0]))
    )
    assert len(overview.heat_maps.after) <= 128
    assert len(overview.traces["index"]) <= 512
    assert 1234 in overview.traces["index"]
    assert overview.time_left_s(1000) is None


def test_metabolite_cycling_gives_upright_metabolites():
    water, metabolites = 1000 * line(SHORT, 4.65, 6), line(SHORT, 2.01, 6)
    noise = np.random.default_rng(0).normal(0, 0.05, (8, 2048)).view(complex)
    transients = tuple(
        Transient(water + sign * metabolites + noise[at], condition=name)
        for at, (name, sign) in enumerate([("DOWN", 1), ("UP", -1)] * 4)
    )
    ppm, spectrum = build_overview(average_scan(Scan(HEADER, transients))).differences["DOWN minus UP"]
    assert ppm[spectrum.argmax()] == pytest.approx(2.01, abs=0.01)
    assert spectrum.max() == pytest.approx(2 / 1000, rel=0.1)


def test_an_early_echo_of_fat_is_a_ghost():
    time_s = np.arange(SHORT.points) * SHORT.dwell_s
    echo = np.exp(-(((time_s - 0.07) / 0.03) ** 2)) * line(SHORT, 1.3, 0)
    scan = changed(synthesise(SHORT, 0).scan, 9, lambda fid: fid + echo)
    assert average_scan(scan).verdicts[9].reason == "ghost echo"
