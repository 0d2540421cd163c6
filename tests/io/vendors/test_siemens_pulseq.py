import json
import shutil
import warnings

import numpy as np
import pypulseq as pp
import pytest

from mrsistream import InputError, ReadOptions, open_scan
from tests.findings import codes
from tests.io.lines import F0_MHZ, POINTS, WIDTH_HZ, line, peak_ppm, stack
from tests.io.vendors.twix_files import twix

SYSTEM = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=200, slew_unit="T/m/s")


def pulse(degrees, axis=None, mm=20, ms=2, hz=0):
    """A block of 4 ms, or more for a long pulse, with the pulse in its middle."""
    block_s = max(4, ms + 2) / 1000
    rf = pp.make_sinc_pulse(
        np.radians(degrees), duration=ms / 1000, delay=(block_s - ms / 1000) / 2, freq_offset=hz,
        time_bw_product=4 if ms < 5 else 2, system=SYSTEM,
    )  # fmt: skip
    slab = axis and pp.make_trapezoid(
        axis, amplitude=4 / ms / mm * 1e6, rise_time=2e-4, flat_time=block_s - 4e-4, system=SYSTEM
    )
    return [rf, slab or pp.make_delay(block_s)]


def lobe(axis, area, ms=2):
    return [pp.make_trapezoid(axis, area=area, duration=ms / 1000, rise_time=4e-4, system=SYSTEM)]


def wait(ms):
    return [pp.make_delay(ms / 1000)]


READ = [pp.make_adc(POINTS, dwell=1 / WIDTH_HZ, system=SYSTEM)]
HALF_SLAB = 190  # turns per metre, from the middle of a 20 mm pulse to the end of its block
SUPPRESS = [pulse(90, ms=20), lobe("y", 3000)]


def press(te_ms=60, early_ms=0, edit_hz=None):
    """The first echo is at 20 ms."""
    half = (te_ms - 20) / 2
    gap = [wait(half + 2)] if edit_hz is None else [pulse(180, ms=14, hz=edit_hz), wait(half - 14)]
    return [
        *(pulse(90, "x"), lobe("x", -HALF_SLAB), wait(2)),
        *(lobe("y", 900), pulse(180, "y", 30), lobe("y", 900), *gap),
        *(lobe("z", 900), pulse(180, "z", 40), lobe("z", 900), wait(half - 4 - early_ms), READ),
    ]


def steam(tm_ms=30, area=900):
    """TE is 20 ms."""
    return [
        *(pulse(90, "x"), lobe("x", area - HALF_SLAB, 4), lobe("y", -HALF_SLAB)),
        *(pulse(90, "y"), lobe("z", 3000), wait(tm_ms - 6), pulse(90, "z")),
        *(lobe("z", -HALF_SLAB), lobe("x", area, 4), wait(2), READ),
    ]


def spin_echo(*before):
    return [*before, pulse(90), wait(2), lobe("x", 900), pulse(180), lobe("x", 900), wait(4), READ]


def write_seq(path, shots, tr_s=3.0):
    sequence = pp.Sequence(SYSTEM)
    for blocks, period_s in zip(shots, np.broadcast_to(tr_s, len(shots)), strict=True):
        for block in blocks:
            sequence.add_block(*block)
        sequence.add_block(pp.make_delay(round(period_s - sum(pp.calc_duration(*one) for one in blocks), 5)))
    sequence.set_definition("FOV", [0.02, 0.03, 0.04])
    with warnings.catch_warnings(action="ignore"):
        sequence.write(str(path))
    return path


def write_dat(path, count, **more):
    return twix(path, [line()] * count, r"%CustomerSeq%\pulseq", {"Lin": range(count)}, **more)


@pytest.fixture
def scan_of(tmp_path):
    def read(*shots, tr_s=3.0):
        write_seq(tmp_path / "a.seq", shots, tr_s)
        return open_scan(write_dat(tmp_path / "a.dat", sum(b is READ for one in shots for b in one)))

    return read


def column(scan, key):
    return [one.settings.get(key) for one in scan.of_kind("signal")]


def test_press_after_suppression_and_a_dummy_scan(scan_of):
    shot = [*SUPPRESS, *press(early_ms=5)]
    scan = scan_of(shot[:-1], shot, shot)
    header = scan.header
    assert (header.sequence, header.te_ms, header.tr_ms, header.tm_ms) == ("Pulseq PRESS", 60, 3000, None)
    assert (header.dwell_s, header.voxel_mm, header.f0_mhz) == (1 / WIDTH_HZ, (20, 30, 40), F0_MHZ)
    assert np.allclose(stack(scan), line()[10:]) and peak_ppm(scan) == pytest.approx(2.01, abs=0.01)
    assert [one.settings for one in scan.transients] == [{}, {}]


def test_a_lone_readout_after_dummy_scans_has_their_tr(scan_of):
    assert scan_of(steam()[:-1], steam()[:-1], steam()).header.tr_ms == 3000


def test_each_echo_time_is_cut_at_its_own_top(scan_of):
    scan = scan_of(press(60), press(100, early_ms=10))
    assert [one.settings for one in scan.transients] == [{"EchoTime": 0.06}, {"EchoTime": 0.1}]
    assert np.allclose(stack(scan)[:, 0], [line()[:-20], line()[20:]]) and scan.header.te_ms is None


def test_steam_and_its_b_values(scan_of):
    header = scan_of(steam()).header
    assert (header.sequence, header.te_ms, header.tm_ms) == ("Pulseq STEAM", 20, 30)
    assert column(scan_of(steam(30), steam(90)), "MixingTime") == [0.03, 0.09]
    # Stejskal and Tanner, for lobes 4 ms long and 42 ms apart.
    expected = [(2 * np.pi * area) ** 2 * (0.042 - 0.004 / 3) / 1e6 for area in (5000, 10_000)]
    assert column(scan_of(steam(area=5000), steam(area=10_000)), "DiffusionBValue") == pytest.approx(
        expected, rel=0.02
    )


def test_inversion_and_saturation_recovery(scan_of):
    sweep = pp.make_adiabatic_pulse("hypsec", duration=0.01, dwell=1e-5, system=SYSTEM)
    scan = scan_of(*(spin_echo([sweep], lobe("z", 3000), wait(ms - 9)) for ms in (50, 400, 2500)), tr_s=6)
    assert column(scan, "InversionTime") == pytest.approx([0.05, 0.4, 2.5], abs=1e-4)
    assert (scan.header.te_ms, scan.header.tr_ms, scan.header.voxel_mm) == (16, 6000, None)
    assert column(scan_of(*[spin_echo()] * 3, tr_s=[0.5, 1, 2]), "RepetitionTime") == [None, 0.5, 1]


def test_special_editing_references_and_other_changes_are_told_apart(scan_of):
    special = scan_of(*[spin_echo(wait(6)), spin_echo(pulse(180, "z"), lobe("y", 3000))] * 2)
    assert (special.header.sequence, column(special, "DIM_ISIS")) == ("Pulseq SPECIAL", [0, 1, 0, 1])
    mega = scan_of(*(press(68, edit_hz=(ppm - 4.65) * F0_MHZ) for ppm in (1.9, 7.5)))
    assert (mega.header.sequence, mega.header.te_ms) == ("Pulseq MEGA-PRESS", 68)
    assert [mega.header.extra["EditPulse"][one.condition]["PulseOffset"] for one in mega.transients] == [
        1.9,
        7.5,
    ]
    mixed = scan_of([READ], press(), [*SUPPRESS, *press()])
    assert [one.kind for one in mixed.transients] == ["noise", "reference", "signal"]
    saturated = scan_of(*(spin_echo(pulse(90, ms=20, hz=hz), lobe("y", 3000)) for hz in (0, 400, 0)))
    assert column(saturated, "DIM_USER_0") == [0, 1, 0]


def test_imaging_is_refused(scan_of, tmp_path):
    with pytest.raises(InputError, match="phase encoding"):
        scan_of(*([pulse(90), lobe("x", area), READ] for area in (-10, 10)))
    with pytest.raises(InputError, match="gradient during its readout"):
        write_seq(tmp_path / "a.seq", [[pulse(90), READ + lobe("x", 500, 128)]])
        open_scan(write_dat(tmp_path / "a.dat", 1))


def test_without_its_file_the_placeholders_are_not_believed(tmp_path, cli):
    path = write_dat(tmp_path / "a.dat", 1)
    with pytest.raises(InputError, match=r"placeholders.*no a\.seq beside it.*--seq"):
        open_scan(path)
    scan = open_scan(path, options=ReadOptions(dwell_s=0.001))
    assert (scan.header.dwell_s, scan.header.te_ms, scan.header.tr_ms) == (0.001, None, None)
    assert codes(scan) == {"sequence"}
    printed = cli("info", path, "--seq", write_seq(tmp_path / "b.seq", [press()]), "--json").stdout
    assert '"te_ms": 60' in json.dumps(json.loads(printed))


def test_a_reference_is_read_by_its_own_file_or_else_by_the_scans(tmp_path):
    options = ReadOptions(seq=write_seq(tmp_path / "x.seq", [press()]))
    paths = write_dat(tmp_path / "a.dat", 1), write_dat(tmp_path / "b.dat", 1)
    assert stack(open_scan(*paths, options), "reference").shape[2] == POINTS
    write_seq(tmp_path / "b.seq", [press(early_ms=5)])
    assert stack(open_scan(*paths, options), "reference").shape[2] == POINTS - 10


def test_a_file_that_does_not_fit_is_refused(tmp_path):
    write_seq(tmp_path / "a.seq", [press()] * 2)
    path = tmp_path / "a.dat"
    for count, more, cause in (
        (4, {}, "2 readouts, but the scan has 4"),
        (2, {"times_s": [0, 1]}, "came 1 s apart"),
        (2, {"signature": "ab" * 16}, "signature"),
    ):
        with pytest.raises(InputError, match=cause):
            open_scan(write_dat(path, count, **more))
    with pytest.raises(InputError, match="256 points, but the scan's have 128"):
        open_scan(twix(path, [line()[:128]] * 2, "pulseq", {"Lin": [0, 1]}))
    assert (
        len(stack(open_scan(twix(path, [line()] * 4, "pulseq", {"Lin": [0, 1] * 2, "Rep": [0, 0, 1, 1]}))))
        == 4
    )


@pytest.mark.parametrize(
    ("name", "kind", "dwell_us", "te_ms"),
    [
        ("01_FID", "FID", 31.25, 30),
        ("03_SE_noSpoil", "spin echo", 12.5, 110),
        ("05_SE_withSpoilers", "spin echo", 12.5, 110),
        ("06_PRESS_center", "PRESS", 62.5, 120),
    ],
)
def test_real_scans_start_at_their_top(pulseq, name, kind, dwell_us, te_ms):
    scan = open_scan(pulseq / "phantom_scans" / f"{name}.dat")
    header, size = scan.header, abs(scan.samples[0, 0])
    assert (header.sequence, header.voxel_mm) == (f"Pulseq {kind}", (20, 30, 40) if kind == "PRESS" else None)
    assert (header.dwell_s * 1e6, header.te_ms) == pytest.approx((dwell_us, te_ms), rel=1e-3)
    assert size.argmax() * header.dwell_s < 0.0005 and codes(scan) == {"delay"}


def test_the_real_flip_angle_series(pulseq):
    scan = open_scan(pulseq / "phantom_scans/02_FID_MFA.dat")
    assert [one.settings for one in scan.transients] == [
        {"ExcitationFlipAngle": 20 * n} for n in range(1, 10)
    ]
    heights = (scan.samples[:, 0, 1] / scan.samples[3, 0, 1]).real
    assert heights == pytest.approx([0.350, 0.661, 0.889, 1, 0.987, 0.835, 0.567, 0.195, -0.211], abs=0.03)
    assert scan.header.tr_ms == 5000


def test_a_real_scan_with_another_sequence_of_its_size(pulseq, tmp_path):
    path = shutil.copy(pulseq / "phantom_scans/01_FID.dat", tmp_path)
    with pytest.raises(InputError, match="signature"):
        open_scan(path, options=ReadOptions(seq=pulseq / "phantom_scans/03_SE_noSpoil.seq"))
