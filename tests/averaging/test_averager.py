from dataclasses import replace

import numpy as np
import pytest

from benchmarks.averager_accuracy import CASES, measure
from benchmarks.synthetic import ACETATE_LACTATE, FAULTS, WATER, Recipe, line, synthesise
from mrsistream import Averager, Options, Scan, Transient
from mrsistream.averaging import coil_combination as combiner
from mrsistream.averaging.averager import average_scan

SMALL = Recipe(points=1024, transients=32, snr=20, water=10)


def fed(scan, count=None):
    averager = Averager(scan.header)
    for transient in scan.transients[:count]:
        averager.add(transient)
    return averager


def rejected(verdicts):
    return {verdict.index: verdict.reason for verdict in verdicts if not verdict.accepted}


def changed(scan, change):
    return Scan(scan.header, tuple(change(index, one) for index, one in enumerate(scan.transients)))


@pytest.mark.parametrize("case", CASES)
def test_accuracy_with_nearly_a_third_of_the_scan_bad(case):
    found = measure(CASES[case], range(100, 104), bad_fraction=0.3)
    assert found.error_over_bound <= 1.6
    assert found.caught >= 0.95
    assert found.named_rightly >= 0.9
    assert found.falsely_rejected <= 0.005
    assert found.snr_over_ideal == pytest.approx(1, abs=0.03)


def test_offsets_have_the_documented_signs():
    recipe = replace(SMALL, snr=500, water=0, drift_hz=0, jitter_hz=0, jitter_deg=0)
    first = synthesise(recipe, 0).scan
    higher = tuple((ppm + 0.05, *rest) for ppm, *rest in recipe.lines)
    moved = synthesise(replace(recipe, lines=higher), 1).scan.transients[0].samples * np.exp(-0.5j)
    verdict = fed(first).add(Transient(moved))
    assert verdict.frequency_offset_hz == pytest.approx(0.05 * recipe.f0_mhz, abs=0.02)
    assert verdict.phase_offset_deg == pytest.approx(np.degrees(0.5), abs=0.5)


@pytest.mark.parametrize("lines", [{}, {"lines": ACETATE_LACTATE, "linewidth_hz": 1}])
def test_a_stable_scan_is_no_worse_than_its_plain_average(lines):
    recipe = Recipe(snr=5, water=10, drift_hz=0, jitter_hz=0, jitter_deg=0, **lines)
    for seed in range(4):
        truth = synthesise(recipe, seed)
        averages = average_scan(truth.scan).averages[None]
        assert truth.matched_snr(averages.screened) >= 0.999 * truth.matched_snr(averages.plain)


def test_a_jump_that_alignment_repairs_is_no_reason_to_reject():
    truth = synthesise(replace(SMALL, water=50, f0_mhz=63.9), 0)
    jump = np.exp(-2j * np.pi * 35 * truth.time_s + 2j)
    result = average_scan(
        changed(truth.scan, lambda i, one: Transient(one.samples * (jump if i > 20 else 1)))
    )
    assert rejected(result.verdicts) == {}
    error_hz = (
        [v.frequency_offset_hz for v in result.verdicts] - truth.frequency_hz - 35 * (np.arange(32) > 20)
    )
    assert np.ptp(error_hz) < 1.5


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_on_arrival(fault):
    scan = synthesise(replace(SMALL, faults={20: fault}), 3).scan
    assert fed(scan, 20).add(scan.transients[20]).reason == FAULTS[fault]


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_first_transients_are_found_out_while_the_scan_runs(fault):
    scan = synthesise(replace(SMALL, transients=44, faults=dict.fromkeys(range(6), fault)), 4).scan
    assert set(rejected(fed(scan, 1).verdicts)) == set()
    assert set(rejected(fed(scan).verdicts)) == set(range(6))


def test_an_unsuppressed_transient_among_the_rest_is_rejected():
    scan = synthesise(SMALL, 0).scan
    water = 2000 * line(SMALL, 4.65, 6)
    result = average_scan(changed(scan, lambda i, one: Transient(one.samples + water * (i == 9))))
    assert rejected(result.verdicts) == {9: "residual water"}


def test_asking_for_the_result_changes_nothing():
    scan = synthesise(replace(SMALL, coils=4, faults={3: "lipid"}), 0).scan
    asked = Averager(scan.header)
    for index, transient in enumerate(scan.transients):
        asked.add(transient)
        if index % 9 == 0:
            assert len(asked.result().verdicts) == index + 1
    assert asked.finish().summary() == average_scan(scan).summary()


@pytest.mark.parametrize(
    "calibration", ["nothing", "reference", "late reference", "noise", "empty reference"]
)
def test_coils_combine_as_well_as_with_the_true_weights(calibration):
    recipe = replace(SMALL, coils=16, snr=8, water=0)
    truth = synthesise(recipe, 5)
    # The same seed draws the same coils.
    water = synthesise(replace(recipe, lines=WATER, snr=5000), 5).scan.transients[:2]
    noise = synthesise(replace(recipe, lines=((4.65, 0, 0),)), 5).scan.transients[:2]
    extra = {"nothing": (), "noise": noise, "empty reference": noise}.get(calibration, water)
    extra = tuple(replace(one, kind="noise" if calibration == "noise" else "reference") for one in extra)
    transients = (
        (*truth.scan.transients, *extra) if "late" in calibration else (*extra, *truth.scan.transients)
    )
    result = average_scan(Scan(truth.scan.header, transients))
    ideal = truth.matched_snr(truth.ideal_average(range(32)))
    assert truth.matched_snr(result.averages[None].screened) == pytest.approx(ideal, rel=0.03)
    assert ("water reference" in result.steps[0][1]) == (calibration in ("reference", "late reference"))
    assert ("noise scan" in result.steps[0][1]) == (calibration == "noise")


def test_a_dead_coil_and_a_scan_too_long_to_hold_by_coil(monkeypatch):
    truth = synthesise(replace(SMALL, coils=8), 1)
    header = truth.scan.header.model_copy(update={"coils": 9})
    padded = tuple(Transient(np.pad(one.samples, ((1, 0), (0, 0)))) for one in truth.scan.transients)
    monkeypatch.setattr(combiner, "_RAW_BUDGET_BYTES", 20 * padded[0].samples.nbytes)
    result = average_scan(Scan(header, padded))
    assert rejected(result.verdicts) == {}
    ideal = truth.matched_snr(truth.ideal_average(range(32)))
    assert truth.matched_snr(result.averages[None].screened) == pytest.approx(ideal, rel=0.03)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_the_samples_does_not_matter(scale):
    scan = synthesise(replace(SMALL, coils=2, faults={5: "ghost", 9: "broad"}), 2).scan
    usual = average_scan(scan)
    scaled = average_scan(changed(scan, lambda _, one: Transient(one.samples * scale)))
    assert rejected(scaled.verdicts) == rejected(usual.verdicts) == {5: "ghost echo", 9: FAULTS["broad"]}
    assert scaled.finished.peak.snr == pytest.approx(usual.finished.peak.snr, rel=1e-2)


def test_unreadable_transients_are_named_and_the_rest_is_kept():
    scan = synthesise(SMALL, 0).scan
    good = scan.transients[0].samples
    bad = {0: good * np.nan, 3: good[:, :500], 4: np.vstack([good, good]), 7: good * 0}
    result = average_scan(changed(scan, lambda i, one: Transient(bad[i]) if i in bad else one))
    reasons = rejected(result.verdicts)
    assert [reason.split(":")[0] for reason in reasons.values()] == [
        "invalid samples", "wrong length", "wrong number of coils", "dropout",
    ]  # fmt: skip
    assert list(reasons) == list(bad)
    assert result.summary()["frequency_offsets_hz"][0] is None
    assert result.finished.peak.name == "NAA"


def test_an_empty_scan_and_a_scan_of_one():
    scan = synthesise(replace(SMALL, transients=1), 0).scan
    empty = Averager(scan.header).finish()
    assert (empty.fid, empty.summary()["peak"]) == (None, None)
    assert "no transients" in empty.warnings[0]
    one = average_scan(scan)
    assert one.summary()["accepted"] == 1
    assert one.reliability is None
    assert any("one transient only" in warning for warning in one.warnings)
    np.testing.assert_allclose(one.averages[None].screened, scan.transients[0].samples[0], atol=1e-5)


@pytest.mark.parametrize("points", [16, 100, 1000])
def test_noise_alone_is_averaged_as_it_came(points):
    scan = synthesise(Recipe(lines=((2, 0, 0),), points=points, transients=12, coils=3), 0).scan
    result = average_scan(scan)
    np.testing.assert_allclose(result.averages[None].screened, result.averages[None].plain, atol=1e-6)
    assert result.finished.quality.verdict != "acceptable"


def test_identical_transients_without_noise_are_all_accepted():
    truth = synthesise(replace(SMALL, water=0), 0)
    result = average_scan(Scan(truth.scan.header, (Transient(truth.clean),) * 12))
    assert rejected(result.verdicts) == {}
    np.testing.assert_allclose(result.averages[None].screened, truth.clean, atol=1e-4)


def test_phosphorus_is_aligned_with_no_thought_of_water():
    truth = synthesise(replace(SMALL, lines=((4.65, 1, 0), (7.2, 0.4, 0.1)), water=0, f0_mhz=49.9), 0)
    header = truth.scan.header.model_copy(update={"nucleus": "31P", "receiver_ppm": 0.0})
    result = average_scan(Scan(header, truth.scan.transients))
    error_hz = [verdict.frequency_offset_hz for verdict in result.verdicts] - truth.frequency_hz
    assert error_hz.std() < 1.6 * truth.frequency_bound_hz
    assert result.finished.peak.observed_ppm == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("average", "width_hz"), [("screened", 6), ("arsos", 6), ("plain", 20)])
def test_each_average_can_be_measured(average, width_hz):
    recipe = replace(SMALL, lines=((2.01, 1, 0), (3.03, 0.7, 0), (3.21, 0.5, 0)), drift_hz=18, snr=50)
    peak = average_scan(synthesise(recipe, 0).scan, Options(average=average)).finished.peak
    assert peak.linewidth_hz == pytest.approx(width_hz, rel=0.25 if average == "plain" else 0.03)


@pytest.mark.parametrize(
    "recipe",
    [
        replace(SMALL, water=200),
        Recipe(
            ACETATE_LACTATE,
            linewidth_hz=1,
            snr=5,
            water=5,
            drift_hz=15,
            jitter_hz=0.2,
            points=1024,
            dwell_s=1e-3,
        ),
    ],
    ids=["water nearly as tall as if unsuppressed", "narrow lines too weak to see in one transient"],
)
def test_unsteady_water_is_not_what_gets_aligned(recipe):
    truth = synthesise(recipe, 0)
    result = average_scan(truth.scan)
    error_hz = [verdict.frequency_offset_hz for verdict in result.verdicts] - truth.frequency_hz
    assert error_hz.std() < 1.6 * truth.frequency_bound_hz
    assert result.finished.peak.name != "water"


@pytest.mark.parametrize("broadening_hz", [0, 3])
def test_apodised_transients_are_judged_fairly_and_their_measures_flagged(broadening_hz):
    scan = synthesise(replace(SMALL, transients=8), 0).scan
    window = np.exp(-np.pi * broadening_hz * scan.header.dwell_s * np.arange(SMALL.points))

    def filtered(index, one):
        samples = one.samples.copy()
        samples[:, 150] += (index == 2) * 5 * np.abs(samples).max()
        return replace(one, samples=samples * window)

    result = average_scan(changed(scan, filtered))
    assert rejected(result.verdicts) == {2: "spike"}
    assert any("apodised" in warning for warning in result.warnings) == bool(broadening_hz)


def test_the_coils_of_the_first_transient_are_combined_well_on_arrival():
    truth = synthesise(replace(SMALL, transients=1, coils=16, snr=40, water=0), 5)
    ideal = truth.matched_snr(truth.ideal_average([0]))
    assert truth.matched_snr(fed(truth.scan).result().combined[0]) == pytest.approx(ideal, rel=0.05)


def test_a_rejected_transient_keeps_its_place_in_a_drift_of_phase():
    recipe = replace(SMALL, transients=16, snr=100, water=0, jitter_deg=0, faults={12: "weak"})
    scan = synthesise(recipe, 0).scan
    result = average_scan(changed(scan, lambda i, one: Transient(one.samples * np.exp(-0.1j * i))))
    assert list(rejected(result.verdicts)) == [12]
    steps_deg = np.diff([verdict.phase_offset_deg for verdict in result.verdicts])
    assert steps_deg == pytest.approx(np.degrees(0.1), abs=3)
