import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mrsistream import Averager, InputError, open_scan
from mrsistream.io.definitions import shipped
from mrsistream.io.nifti.read import peek_keys
from mrsistream.io.nifti.write import write_nifti
from mrsistream.scanner.hardware import noise_mixing
from mrsistream.scanner.setup import load_setup
from mrsistream.scanner.truth import TRUTH_KEY
from mrsistream.scanner.virtual import VirtualScanner, prepared_scanner, simulate
from mrsistream.stream import wire

QUICK = {"pulses": "ideal", "points": 1024, "coils": 4, "transients": 24}


@pytest.fixture(scope="module")
def scanner():
    return VirtualScanner("press", "braino", QUICK)


def samples(scan, kind="signal"):
    return np.array([transient.samples for transient in scan.of_kind(kind)])


def test_noise_and_references_come_first_one_every_tr(scanner):
    scan = scanner.acquire().scan()
    assert [one.kind for one in scan.transients] == ["noise"] + ["reference"] * 2 + ["signal"] * 24
    assert [one.time_s for one in scan.transients] == [2.0 * index for index in range(27)]


def test_metabolite_cycling_is_written_under_its_own_tag(tmp_path):
    scan = simulate("steam", "braino", QUICK | {"suppression": "cycling", "transients": 4, "points": 64})
    labels = [(one.condition, one.settings) for one in scan.transients]
    assert labels == [(None, {})] * 3 + [("UP", {"DIM_METCYCLE": 0}), ("DOWN", {"DIM_METCYCLE": 1})] * 2
    keys = peek_keys(write_nifti(tmp_path / "a.nii", scan)[0])
    assert (keys["dim_7"], keys["dim_7_header"]) == ("DIM_METCYCLE", {"EditCondition": ["UP", "DOWN"]})


def test_the_seed_decides_the_samples(scanner):
    artefacts = ["phase-jitter", "spike:probability=0.3"]
    first = samples(simulate("press", "braino", QUICK, artefacts, 5))
    assert np.array_equal(first, samples(scanner.acquire(artefacts, 5).scan()))
    assert not np.array_equal(first, samples(scanner.acquire(artefacts, 6).scan()))


@pytest.mark.parametrize("seed", [-1, 1.5, None])
def test_a_wrong_seed_is_refused(scanner, seed):
    with pytest.raises(InputError, match="seed: must be a whole number"):
        scanner.acquire(seed=seed)


def test_a_loop_reuses_its_scanner_and_earlier_scans_leave_no_trace():
    setup = "press", "nitromethane", QUICK | {"points": 64, "transients": 3}
    fresh, kept = VirtualScanner(*setup).acquire(["b1:0.95"], 1).scan(), prepared_scanner(*setup)
    earlier = simulate(*setup, artefacts=["b1:0.9", "drift", "motion"])
    earlier.header.extra[TRUTH_KEY]["amounts_umol"].clear()
    with ThreadPoolExecutor(1) as pool:
        elsewhere = pool.submit(prepared_scanner, *setup)
        again = simulate(*setup, artefacts=["b1:0.95"], seed=1)
    assert prepared_scanner(*setup) is kept is not elsewhere.result()
    assert np.array_equal(samples(again), samples(fresh))
    assert again.header == fresh.header


def test_an_edited_file_is_never_served_stale(tmp_path):
    files = {
        "s.toml": 'kind = "fid"\npoints = 32\n[excite]\nshape = "file"\nfile = "p.txt"\nduration_ms = 1',
        "p.txt": "1 0\n" * 16,
        "p.toml": shipped("phantoms")["nitromethane"]
        .read_text()
        .replace("MeNO2 = {", 'x = { molecule = "m.toml",'),
        "m.toml": "[[groups]]\nshifts_ppm = [2.0]",
    }
    edits = [
        ("s.toml", "= 1", "= 2"),
        ("p.txt", "1 0\n" * 4, "1 0\n0.5 0\n" * 2),
        ("p.toml", "18630", "9000"),
        ("m.toml", "2.0", "3.0"),
    ]
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    setup = tmp_path / "s.toml", tmp_path / "p.toml"
    scanner = prepared_scanner(*setup)
    for name, old, new in edits:
        assert prepared_scanner(*setup) is scanner
        (tmp_path / name).write_text(files[name].replace(old, new))
        before, scanner = scanner, prepared_scanner(*setup)
        assert scanner is not before, name


def test_an_artefact_leaves_the_noise_and_other_artefacts_as_they_were(scanner):
    before = samples(scanner.acquire(["phase-jitter"]).scan())
    after = samples(scanner.acquire(["spike:at=3", "phase-jitter"]).scan())
    assert (before != after).sum(axis=(1, 2)).tolist() == [0, 0, 0, 4] + [0] * 20


def test_the_noise_is_as_strong_as_the_truth_says_and_shared_as_the_hardware_says(scanner):
    one, other = scanner.acquire(seed=1), scanner.acquire(seed=2)
    noise = (samples(one.scan()) - samples(other.scan())) / np.sqrt(2)
    assert [noise.real.std(), noise.imag.std()] == pytest.approx([one.truth["noise_sd"]] * 2, rel=0.02)
    mixing, covariance = noise_mixing(scanner.setup.hardware), np.cov(np.hstack(noise))
    np.testing.assert_allclose(
        covariance / (2 * one.truth["noise_sd"] ** 2), mixing @ mixing.conj().T, atol=0.03
    )


def test_the_averager_finds_the_true_offsets_and_the_spoilt_transients(scanner):
    acquired = scanner.acquire(["drift", "breathing", "phase-jitter", "motion:at=9", "spike:at=17"], seed=3)
    averager = Averager(acquired.header)
    for transient in acquired.transients():
        averager.add(transient)
    found, truth = averager.finish().summary(), acquired.truth
    assert [one["index"] for one in found["rejected"]] == [9, 17]
    for key, tolerance in (("frequency_offsets_hz", 0.15), ("phase_offsets_deg", 5)):
        errors = np.delete(np.array(found[key], float) - truth[key], [9, 17])
        assert np.std(errors) < tolerance < np.std(truth[key]) / 4


def test_the_truth_survives_a_file(scanner, tmp_path):
    acquired = scanner.acquire(["motion", "drift"])
    write_nifti(tmp_path / "scan.nii", acquired.scan())
    assert open_scan(tmp_path / "scan.nii").header.extra[TRUTH_KEY] == json.loads(json.dumps(acquired.truth))
    assert acquired.truth["amounts_umol"].popitem()[1]["NAA"] == pytest.approx(12.5 * 8, rel=0.02)


def test_a_long_scan_fits_the_wire_and_streams_in_bounded_memory():
    acquired = VirtualScanner("press", "braino", QUICK | {"transients": 14_000}).acquire(
        ["drift", "breathing"]
    )
    header = wire.decode(wire.encode(wire.Start(scan="a" * 32, header=acquired.header))).header
    listed = header.extra[TRUTH_KEY]["frequency_offsets_hz"]
    assert 5000 < len(listed) < len(acquired.truth["frequency_offsets_hz"]) == 14_000
    transients = acquired.transients()
    for _ in range(5):
        next(transients)
    tracemalloc.start()
    next(transients)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_the_header_holds_the_voxel_and_the_gain():
    settings = [
        "voxel_mm=10,20,30",
        "voxel_centre_mm=5,-6,7",
        "voxel_rotation_deg=[0,0,90]",
        "receiver_gain=4",
    ]
    header = VirtualScanner("press", "braino", ["pulses=ideal", "points=64", *settings]).acquire().header
    expected = [[0, -20, 0, 5], [10, 0, 0, -6], [0, 0, 30, 7], [0, 0, 0, 1]]
    assert np.allclose(header.affine_mm, expected)
    assert header.receiver_gain == 4


def test_edit_conditions_take_turns_within_a_phase_step():
    settings = QUICK | {"transients": 5, "phase_cycle": 2, "points": 64}
    signals = simulate("mega-press", "braino", settings).of_kind("signal")
    labels = [(one.condition, one.phase_step) for one in signals]
    assert labels == [("OFF", 0), ("ON", 0), ("OFF", 1), ("ON", 1), ("OFF", 0)]


def test_settings_may_be_a_mapping_of_numpy_values():
    setup = load_setup(
        "press", "braino", {"te_ms": np.float32(40), "voxel_centre_mm": np.arange(3), "coils": 2}
    )
    assert (setup.sequence.te_ms, setup.planning.voxel_centre_mm, setup.hardware.coils) == (40, (0, 1, 2), 2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("te=30", "did you mean te_ms"),
        ("coil=4", "did you mean coils"),
        ("voxel_center_mm=1,2,3", "did you mean voxel_centre_mm"),
        ("voxel_centre_mm=1,2", "three numbers"),
        ("phantom.nmae=x", "did you mean name"),
        ("references=-1", "references"),
        ("coils", "KEY=VALUE"),
        ("b1_scale=5", "less than or equal to 3"),
        ("averages=64", "set transients"),
    ],
)
def test_a_wrong_setting_is_named(setting, message):
    with pytest.raises(InputError, match=message):
        load_setup("press", "braino", [setting])


def test_an_artefact_that_is_no_text_is_refused(scanner):
    with pytest.raises(InputError, match="each should be a text"):
        scanner.acquire([{"kind": "drift"}])


def test_a_scan_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match=r"GiB.*--to"):
        simulate("press", "braino", {"transients": 100_000, "coils": 32})
