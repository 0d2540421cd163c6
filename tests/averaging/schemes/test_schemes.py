"""Closed-form scans of each scheme: 12 mM of NAA, 8 of creatine and 2 of choline, with lines 5 Hz wide."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks import schemes
from mrsistream import (
    Averager,
    InputError,
    Scan,
    ScanHeader,
    Transient,
    fit_scan,
    make_maps,
    open_scan,
    process_scan,
    run_qa,
)
from mrsistream.cli.main import app
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.axes import to_spectrum
from mrsistream.model.scan import UNSCALED_REFERENCE
from tests.conftest import _shared
from tests.findings import codes

HEADER = ScanHeader(f0_mhz=123.25, dwell_s=5e-4, points=1024, te_ms=30, tr_ms=2000, sequence="svs_se")
TIME_S = np.arange(1024) * 5e-4
# The lines lack the molecules' multiplets, so a concentration is fitted on NAA's singlet alone.
FEW = {"molecules": "NAA", "phantom": True, "water_mm": 40_000, "ppm": (1.5, 2.3)}
THREE = {"molecules": "NAA,Cr,GPC", "phantom": True, "ppm": (1.8, 3.4)}


def line(ppm, size, width_hz=5):
    return size * np.exp((2j * (4.65 - ppm) * 123.25 - width_hz) * np.pi * TIME_S)


def brain(naa=1.0, width_hz=5):
    return line(2.01, 36 * naa, width_hz) + line(3.03, 24, width_hz) + line(3.21, 18, width_hz)


WATER = line(4.65, 80_000)
GABA, GSH = line(3.01, 3, 15), line(2.95, 2, 10)


def scan_of(fids, labels=None, noise=3.0, drift_hz=4.0, coils=(1,), **fields):
    rng, count = np.random.default_rng(1), len(fids)
    turns = np.exp(1j * (2 * np.pi * np.outer(np.linspace(0, drift_hz, count), TIME_S) + 2.2))
    rows = np.array(coils)[:, None] * (np.array(fids) * turns)[:, None]
    rows = rows + rng.normal(0, noise, (*rows.shape, 2)) @ [1, 1j]
    labelled = (Transient(row, **own) for row, own in zip(rows, labels or [{}] * count, strict=True))
    return Scan(HEADER.model_copy(update={"coils": len(coils), **fields}), labelled)


def series(key, values, fids, repeats=3, **more):
    labels = [{"settings": {key: value}} for value in values for _ in range(repeats)]
    return scan_of([fid for fid in fids for _ in range(repeats)], labels, **more)


def size_at(fid, ppm, width_hz=5):
    """Signed, against a line of size 1."""
    near = np.abs(4.65 - np.fft.fftshift(np.fft.fftfreq(1024, 5e-4)) / 123.25 - ppm) < width_hz / 200
    return to_spectrum(fid).real[near].sum() / to_spectrum(line(ppm, 1, width_hz)).real[near].sum()


def naa_mm(fitted):
    return fitted.summary()["metabolites"]["tNAA"]["concentration_mm"]


@pytest.mark.parametrize(
    ("key", "values", "law", "quantity", "truth"),
    [
        ("EchoTime", [0.28, 0.03, 0.144, 0.08], lambda te: np.exp(-te / 0.25), "T2", 250),
        ("InversionTime", [0.05, 0.3, 0.97, 1.4, 2.5], lambda ti: 1 - 2 * np.exp(-ti / 1.4), "T1", 1400),
        ("RepetitionTime", [0.5, 1, 2, 6], lambda tr: 1 - np.exp(-tr / 1.4), "T1", 1400),
        ("MixingTime", [0.01, 0.5, 1.5], lambda tm: np.exp(-tm / 1.4), "T1", 1400),
        ("Bval", [0, 2000, 6000], lambda b: np.exp(-b * 0.15e-3 + 1j * b), "D", 0.15),
        ("ExcitationFlipAngle", [30, 90, 150, 220], lambda angle: np.sin(np.radians(0.9 * angle)), "B1", 0.9),
    ],
)
def test_a_series_gives_its_constant_and_keeps_its_signs(key, values, law, quantity, truth, tmp_path):
    scan = series(key, values, [law(value) * brain() for value in values], noise=1.5)
    processed = process_scan(scan, output=tmp_path / "steps.nii.gz")
    for summary in (processed.summary(), process_scan(tmp_path / "steps.nii.gz").summary()):
        assert summary["scheme"] == {"kind": "series", "varies": [key]}
        assert summary["rejected"] == []
        sizes = [abs(law(value)) if key == "Bval" else law(value) for value in values]
        assert [step["amplitude"] for step in summary["series"]["steps"]] == pytest.approx(
            36 * np.array(sizes), abs=1
        )
        fit = summary["series"]["fit"]
        assert fit["quantity"] == quantity
        assert abs(fit["value"] - truth) < 3 * fit["error"] < 0.15 * truth
    written = [size_at(one.samples[0], 2.01) for one in open_scan(tmp_path / "steps.nii.gz").transients]
    assert written == pytest.approx(36 * np.array(sizes), abs=1.5)


def test_steps_that_settle_nothing_give_no_constant():
    processed = process_scan(series("EchoTime", [0.03, 0.031, 0.032], [brain()] * 3))
    assert processed.summary()["series"]["fit"] is None
    assert "series" in codes(processed)


def test_a_water_series_serves_at_the_scans_echo_time_and_gives_its_own_t2():
    times_s = [0.1, 0.03, 0.06, 0.28]
    water = series("EchoTime", times_s, [WATER * np.exp(-te / 0.08) for te in times_s], repeats=1)
    fitted = fit_scan(scan_of([brain()] * 8), ref=water, **FEW)
    assert fitted.summary()["reference_series"]["fit"]["value"] == pytest.approx(80, rel=0.005)
    assert naa_mm(fitted) == pytest.approx(12, rel=0.06)


def test_each_echo_time_is_fitted_with_its_own_basis_set():
    summary = fit_scan(
        series("EchoTime", [0.144, 0.03], [0.5 * brain(), brain()]),
        molecules="Cr,GPC",
        phantom=True,
        ppm=(2.7, 3.5),
    ).summary()
    assert [step["name"] for step in summary["steps"]] == ["TE 144 ms", "TE 30 ms"]
    assert "press with TE 144 ms" in summary["steps"][0]["assumptions"][0]
    long, short = (step["metabolites"]["tCr"]["amplitude"] for step in summary["steps"])
    assert (long / short, short) == (pytest.approx(0.5, rel=0.06), summary["metabolites"]["tCr"]["amplitude"])


def hermes(order, block=1, cycles=4):
    steps = [
        brain(naa=0.1 if gaba else 1) + gaba * GABA + gsh * GSH + line(4.65, 20 if gsh else 400)
        for gaba, gsh in order
    ]
    return [step for step in steps for _ in range(block)] * cycles


@pytest.mark.parametrize("order", list(permutations([(0, 0), (0, 1), (1, 0), (1, 1)]))[::5])
@pytest.mark.parametrize(("block", "cycles"), [(1, 4), (4, 1), (1, 1)])
def test_hermes_in_any_order_gives_each_difference_and_the_sum(order, block, cycles):
    processed = process_scan(scan_of(hermes(order, block, cycles), noise=0.3, protocol="HERMES"))
    assert processed.summary()["scheme"]["kind"] == "hadamard"
    assert processed.verdicts[order.index((0, 0)) * block].condition == processed.condition
    gaba, gsh, total = (processed.combinations[name] for name in ("GABA", "GSH", "sum"))
    assert size_at(gaba, 3.01, 15) == pytest.approx(3, abs=0.25)
    assert size_at(gsh, 2.95, 10) == pytest.approx(2, abs=0.2)
    assert [size_at(one, 2.01) for one in (gaba, gsh, total)] == pytest.approx([-32.4, 0, 19.8], abs=0.7)


def test_hermes_is_fitted_without_the_gaba_pulse_and_its_files_say_what_they_are(tmp_path):
    scan = scan_of(hermes([(1, 1), (1, 0), (0, 1), (0, 0)]), noise=1)
    ratio = fit_scan(scan, scheme="hadamard", **THREE).summary()["metabolites"]["tNAA"]["ratio"]
    assert ratio == pytest.approx(1.5, rel=0.08)
    first = process_scan(scan, scheme="hadamard", difference=tmp_path / "d.nii", output=tmp_path / "mean.nii")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.nii", "d_GSH.nii", "d_sum.nii", "mean.nii"]
    assert list(process_scan(tmp_path / "mean.nii").combinations) == ["GABA", "GSH", "sum"]
    again = process_scan(tmp_path / "d.nii")
    assert again.summary()["peak"] is None
    np.testing.assert_allclose(again.fid, first.difference, atol=1e-4)
    (tmp_path / "e_sum.nii").write_text("the user's own")
    with pytest.raises(InputError, match="would overwrite"):
        process_scan(scan, scheme="hadamard", difference=tmp_path / "e.nii")


@pytest.mark.parametrize(
    "is_on", ["10" * 8, "0011" * 4, "0110" * 4, "1" * 8 + "0" * 8, "0010111001101001", "10"]
)
def test_mega_without_labels_in_any_order(is_on):
    processed = process_scan(scan_of([brain(0.1) + GABA if on == "1" else brain() for on in is_on], noise=1))
    assert "".join(str(int(one.condition == "ON")) for one in processed.verdicts) == is_on
    assert size_at(processed.difference, 2.01) == pytest.approx(-32.4, abs=1)


@pytest.mark.parametrize(
    "labels",
    [[{"condition": "ON"}, {"condition": "OFF"}], [{"settings": {"DIM_USER_0": at}} for at in (0, 1)]],
)
def test_the_flag_wins_over_the_labels(labels):
    scan = scan_of([brain(), brain(0.1)] * 8, labels * 8)
    assert {"edit-labels"} & codes(process_scan(scan)) == (
        {"edit-labels"} if "condition" in labels[0] else set()
    )
    named = process_scan(scan, edit="off-first")
    assert size_at(named.difference, 2.01) == pytest.approx(-32.4, abs=1)
    assert "edit-labels" not in codes(named)
    assert process_scan(scan, scheme="repeats").summary()["scheme"]["kind"] == "repeats"


def test_a_difference_is_fitted_with_a_difference_basis_set(tmp_path):
    process_scan(scan_of([brain(0) + GABA, brain()] * 8, noise=1, te_ms=68), difference=tmp_path / "d.nii")
    summary = fit_scan(tmp_path / "d.nii", molecules="NAA,GABA").summary()
    assert "ON minus OFF" in summary["assumptions"][0]
    assert summary["metabolites"]["tNAA"]["amplitude"] == pytest.approx(12, rel=0.1)
    gaba = fit_scan(tmp_path / "d.nii", molecules="GABA", ppm=(2.65, 3.45), baseline=0).summary()[
        "metabolites"
    ]["GABA"]
    assert gaba["amplitude"] > 5 * gaba["crlb"]


@pytest.mark.parametrize("first", [1, -1])
@pytest.mark.parametrize("tagged", [True, False])
def test_metabolite_cycling_has_one_scale_by_every_route(first, tagged, tmp_path):
    labels = [{"settings": {"DIM_METCYCLE": at % 2} if tagged else {}} for at in range(16)]
    scan, water = scan_of([WATER + first * brain(), WATER - first * brain()] * 8, labels), scan_of([WATER])
    processed = process_scan(scan, difference=tmp_path / "d.nii", output=tmp_path / "mean.nii")
    assert processed.summary()["scheme"]["kind"] == "metabolite-cycled"
    assert size_at(processed.difference, 2.01) == pytest.approx(72, rel=0.05)
    routes = [(scan, None), (scan, water), (tmp_path / "d.nii", water), (tmp_path / "mean.nii", water)]
    assert [naa_mm(fit_scan(one, ref=ref, **FEW)) for one, ref in routes] == pytest.approx([12] * 4, rel=0.06)


OUTSIDE = 3 * brain(width_hz=25) + line(1.3, 2000, 30)


@pytest.mark.parametrize("receiver", [1, -1])
@pytest.mark.parametrize("told", ["name", "tag", "old label", "flag"])
def test_special_is_paired_and_a_cycle_is_dropped_as_one(receiver, told):
    fids = [OUTSIDE + brain(), receiver * (OUTSIDE - brain())] * 10 + [OUTSIDE + brain()]
    fids[6] = fids[6] + line(1.3, 900, 25)
    labels = {
        "tag": lambda at: {"settings": {"DIM_ISIS": at % 2}},
        "old label": lambda at: {"condition": f"ISIS {at % 2}"},
    }
    scan = scan_of(
        fids,
        [labels.get(told, lambda _: {})(at) for at in range(21)],
        drift_hz=1,
        coils=(0.6, 0.8j),
        sequence="special" if told == "name" else "svs_se",
    )
    outer_water = line(4.65, 200_000, 25)
    water = scan_of([outer_water + WATER, receiver * (outer_water - WATER)], drift_hz=0, coils=(0.6, 0.8j))
    processed = process_scan(scan, ref=water, scheme="add-subtract" if told == "flag" else "auto")
    summary = processed.summary()
    assert summary["scheme"]["kind"] == "add-subtract"
    assert [(one["index"], one["reason"]) for one in summary["rejected"]] == [
        (6, "lipid"),
        (7, "lipid"),
        (20, "incomplete cycle"),
    ]
    assert summary["peak"]["linewidth_hz"] == pytest.approx(5, rel=0.08)
    assert size_at(processed.fid, 2.01) == pytest.approx(36, rel=0.1)
    assert abs(processed.reference[0]) == pytest.approx(80_000, rel=0.01)


def test_isis_takes_eight_shots_and_rows_that_are_combined_already_are_only_averaged():
    signs = [np.array([x, y, z]) for x in (1, -1) for y in (1, -1) for z in (1, -1)]
    cycle = [OUTSIDE * (2 + own.sum() + own[0] * own[1]) + own.prod() * brain() for own in signs]
    for fids, name in ((cycle * 2, "isis"), ([brain()] * 6, "special"), ([brain()], "special")):
        processed = process_scan(scan_of(fids, drift_hz=0, noise=1, sequence=name))
        assert size_at(processed.fid, 2.01) == pytest.approx(36, rel=0.05)
        assert all(one.accepted for one in processed.verdicts)


def test_outer_signal_as_sharp_as_the_voxel_is_doubted():
    processed = process_scan(scan_of([2.2 * brain(), 0.2 * brain()] * 4, sequence="special"))
    assert [one.state for one in processed.findings if one.code == "scheme"] == ["watch"]


@pytest.mark.parametrize(("usual", "rejected"), [(-1, []), (0, [4, 5, 10, 11])])
def test_stray_signal_that_cancels_is_kept_and_any_other_is_rejected(usual, rejected):
    echo = line(2.6, 30, 0) * np.exp(-(((TIME_S - 0.2) / 0.03) ** 2))
    processed = process_scan(
        scan_of([brain() + size * echo for size in ([usual] * 4 + [1] * 2) * 2], drift_hz=0)
    )
    assert [one["index"] for one in processed.summary()["rejected"]] == rejected
    assert abs(np.vdot(echo, processed.fid - brain()) / np.vdot(echo, echo)) < 0.08


@pytest.mark.parametrize(
    "sizes", [[1, 0.7, 0.4] * 6, [1] * 5 + [0.7] * 5 + [0.4] * 5, [1, 0.8, 0.6, 0.45, 0.3]]
)
def test_groups_that_nothing_explains_are_kept_apart_and_none_is_thrown_out(sizes, tmp_path):
    scan = scan_of([size * brain() for size in sizes], noise=1)
    write_nifti(tmp_path / "rows.nii", scan)
    info = json.loads(CliRunner().invoke(app, ["info", str(tmp_path / "rows.nii"), "--json"]).stdout)
    processed = process_scan(scan)
    assert info["scheme"] == processed.summary()["scheme"] == {"kind": "series", "varies": ["unknown"]}
    assert processed.summary()["rejected"] == []
    assert size_at(processed.fid, 2.01) == pytest.approx(36, rel=0.05)
    assert [one.state for one in processed.findings if one.code == "scheme"] == ["watch"]


@pytest.mark.parametrize(
    "settings",
    [lambda at: {"EchoTime": 0.03}, lambda at: {"AcquisitionStartTime": at}, lambda at: {"Breath": at}],
)
def test_what_is_constant_or_only_logged_makes_no_series(settings):
    processed = process_scan(scan_of([brain()] * 12, [{"settings": settings(at)} for at in range(12)]))
    assert list(processed.averages) == [None]


@pytest.mark.parametrize("name", schemes.KINDS)
def test_under_drift_and_motion(name):
    allowed = (
        {"as expected"}
        if name.startswith("plain")
        else {"as expected", "repeats, with a finding", "split otherwise"}
    )
    assert {schemes.outcome(name, seed) for seed in (0, 1)} <= allowed


@pytest.mark.parametrize("seed", range(6))
def test_a_scheme_in_any_order_is_the_same_live_and_from_its_file(seed, tmp_path):
    rng = np.random.default_rng(seed)
    steps = [
        [
            (size * brain(), {"settings": {"EchoTime": te}})
            for size, te in ((1, 0.03), (0.7, 0.1), (0.5, 0.2))
        ],
        list(
            zip(
                hermes([(0, 0), (0, 1), (1, 0), (1, 1)], cycles=1),
                ({"condition": name} for name in "ABCD"),
                strict=True,
            )
        ),
        [(OUTSIDE + sign * brain(), {"settings": {"DIM_ISIS": at}}) for at, sign in enumerate((1, -1))],
    ][seed % 3] * 4
    scan = scan_of(*zip(*(steps[at] for at in rng.permutation(len(steps))), strict=True), drift_hz=0)
    averager = Averager(scan.header)
    for at, transient in enumerate(scan.transients):
        assert averager.add(transient).index == at
        assert len(averager.result().verdicts) == at + 1
    write_nifti(tmp_path / "scan.nii", scan)
    live, later = averager.finish(), process_scan(tmp_path / "scan.nii")
    assert live.summary()["scheme"]["kind"] == ("series", "hadamard", "add-subtract")[seed % 3]
    assert (live.verdicts, live.summary()["series"]) == (later.verdicts, later.summary()["series"])
    np.testing.assert_array_equal(live.fid, later.fid)


def test_a_reference_on_an_unknown_scale_gives_no_concentration_or_suppression():
    scan = scan_of([brain() + line(4.65, 300)]).with_reference(scan_of([WATER]))
    unscaled = replace(scan, header=scan.header.model_copy(update={"extra": {UNSCALED_REFERENCE: True}}))
    assert naa_mm(fit_scan(unscaled, **FEW)) is None
    assert process_scan(unscaled).summary()["water"]["suppression_factor"] is None
    assert naa_mm(fit_scan(unscaled, ref=scan_of([WATER]), **FEW)) == pytest.approx(12, rel=0.06)


def test_the_steps_of_a_grid_are_not_averaged():
    labels = [{"cell": (x, 0, 0), "settings": {"EchoTime": te}} for te in (0.03, 0.1) for x in range(2)]
    with pytest.raises(InputError, match="TE 100 ms"):
        make_maps(scan_of([brain()] * 4, labels, grid=(2, 1, 1)))


def test_the_real_flip_angle_series():
    fit = process_scan(_shared("pulseq") / "phantom_scans/02_FID_MFA.dat").summary()["series"]["fit"]
    assert fit["value"] == pytest.approx(1.055, abs=0.02)


def test_qa_measures_one_step_of_a_series_and_records_its_timing():
    run = run_qa("daily", series("EchoTime", [0.144, 0.035], [0.5 * brain(), brain()], repeats=4))
    (scan,) = run.summary()["scans"]
    assert (scan["te_ms"], scan["accepted"]) == (35, 8)
    assert scan["snr"] == pytest.approx(
        process_scan(scan_of([brain()] * 4)).summary()["peak"]["snr"], rel=0.1
    )


def test_a_changing_shim_is_not_taken_for_relaxation():
    times_s = [0.03, 0.08, 0.14, 0.2, 0.28]
    fids = [np.exp(-te / 0.2) * brain(width_hz=5 + at) for at, te in enumerate(times_s)]
    fit = process_scan(series("EchoTime", times_s, fids, noise=0.3)).summary()["series"]["fit"]
    assert fit["value"] == pytest.approx(200, rel=0.04)


@pytest.mark.parametrize("times_s", [[0.05, 0.2, 0.4, 0.6], [0.05, 0.2, 0.4, 0.6, 0.97]])
def test_an_inversion_series_that_ends_early_is_upside_down(times_s):
    sizes = 1 - 2 * np.exp(-np.array(times_s) / 1.4)
    processed = process_scan(series("InversionTime", times_s, [size * brain() for size in sizes], noise=1))
    assert [step["amplitude"] for step in processed.summary()["series"]["steps"]] == pytest.approx(
        36 * sizes, abs=1
    )
    assert size_at(processed.fid, 2.01) < 0


def test_steps_in_another_unit_give_no_constant():
    scan = series("Bval", [0, 1, 3, 6], [np.exp(-0.15 * b) * brain() for b in (0, 1, 3, 6)], noise=1)
    assert process_scan(scan).summary()["series"]["fit"] is None


@pytest.mark.parametrize(
    ("on", "code"),
    [
        (brain(0.1, 7), "subtraction"),
        (0.8 * brain(0.1), "subtraction"),
        (brain(), "editing"),
        (brain(0.1) + GABA, None),
    ],
)
def test_a_spoilt_edit_condition_is_doubted(on, code):
    pulses = {"EditPulse": {"ON": {"PulseOffset": 1.9}, "OFF": {"PulseOffset": 7.5}}}
    scan = scan_of([on, brain()] * 8, [{"condition": "ON"}, {"condition": "OFF"}] * 8, noise=1, extra=pulses)
    assert codes(process_scan(scan)) & {"subtraction", "editing"} == {code} - {None}


def test_water_that_alternates_hints_at_editing():
    scan = scan_of([brain() + line(4.65, 5) + GSH / 2, brain() + line(4.65, 200)] * 8)
    assert "--scheme edited" in str(process_scan(scan).warnings)


@pytest.mark.parametrize(
    "reference",
    [
        scan_of([WATER], sequence="svs_st", tm_ms=10),
        scan_of([WATER], [{"settings": {"Bval": 1000}}]),
        scan_of([WATER], [{"settings": {"InversionTime": 1}}]),
        scan_of([WATER], [{"settings": {"ExcitationFlipAngle": 30}}]),
        scan_of([WATER] * 2, [{"settings": {"DIM_ISIS": 0}}] * 2),
    ],
)
def test_a_reference_that_was_acquired_otherwise_gives_no_concentration(reference):
    fitted = fit_scan(scan_of([brain()], extra={"ExcitationFlipAngle": 90}), ref=reference, **FEW)
    assert (naa_mm(fitted), fitted.state != "good") == (None, True)


def test_the_average_of_special_keeps_its_scale_against_the_shots_of_its_reference(tmp_path):
    outer = line(4.65, 300_000, 25)
    water = scan_of([outer + WATER, outer - WATER], drift_hz=0, sequence="special")
    scan = scan_of([OUTSIDE + brain(), OUTSIDE - brain()] * 4, drift_hz=0, sequence="special")
    process_scan(scan, ref=water, output=tmp_path / "mean.nii")
    assert naa_mm(fit_scan(tmp_path / "mean.nii", ref=water, **FEW)) == pytest.approx(12, rel=0.1)
