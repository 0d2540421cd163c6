"""The public classes, used rightly and with the usual mistakes."""

import numpy as np
import pytest

from benchmarks.synthetic import Recipe, synthesise
from mrsistream import (
    Averager,
    InputError,
    Options,
    Scan,
    ScanHeader,
    Transient,
    arsos_outputs,
    write_average,
)
from mrsistream.model.scan import reference_header

SCAN = synthesise(Recipe(points=512, transients=4, snr=50), 0).scan
HEADER, FID = SCAN.header, SCAN.transients[0].samples[0]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Transient(FID.real), "expected complex"),
        (lambda: Transient(FID.reshape(2, 2, -1)), r"\(2, 2, 128\)"),
        (lambda: Transient(FID, kind="water"), "one of signal, reference"),
        (lambda: Transient(FID, cell=[1, 2]), "three indices"),
        (lambda: Scan(HEADER, [FID]), "expected a mrsistream.Transient, got ndarray"),
        (lambda: SCAN.of_kind("water"), "one of signal, reference"),
        (lambda: SCAN.with_reference("water.nii"), "expected a mrsistream.Scan"),
        (lambda: ScanHeader(f0_mhz=123.2e6, dwell_s=5e-4, points=512), "f0_mhz"),
        (lambda: Options(average="mean"), "screened"),
        (lambda: Averager(SCAN), "expected a mrsistream.ScanHeader"),
        (lambda: Averager(HEADER, {"peak": "Cr"}), "expected a mrsistream.Options"),
        (lambda: Averager(HEADER, Options(peak="NAAA")), "choose from NAA"),
        (lambda: Averager(HEADER).add(FID), "expected a mrsistream.Transient"),
        (lambda: Averager(HEADER).result().aligned([0]), "keys of `combined`"),
        (lambda: arsos_outputs([FID.real] * 4, "time"), "expected complex"),
        (lambda: write_average("average.nii", SCAN), "expected a mrsistream.Result"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake()


def test_lists_serve_for_tuples_and_arrays():
    assert Transient(list(FID), cell=[1, 2, 0]).cell == (1, 2, 0)
    assert len(Scan(HEADER, list(SCAN.transients), ["doubt"]).with_reference(SCAN).transients) == 8
    np.testing.assert_allclose(arsos_outputs([FID, 3 * FID], "time"), [2 * FID], rtol=1e-6)
    assert ScanHeader(f0_mhz=64, dwell_s=1e-3, points=64, affine_mm=20 * np.eye(4)).voxel_mm == (20, 20, 20)


def test_swapped_axes_are_named_in_the_result():
    averager = Averager(HEADER)
    averager.add(Transient(FID[:, None]))
    assert "(points, coils), not (coils, points)" in averager.finish().warnings[0]


def test_a_finished_scan_stays_as_it_is():
    averager = Averager(HEADER)
    for transient in SCAN.transients:
        averager.add(transient)
    summary = averager.finish().summary()
    with pytest.raises(InputError, match="finished"):
        averager.add(SCAN.transients[0])
    assert averager.finish().summary() == averager.result().summary() == summary


def test_a_joined_reference_keeps_its_header_and_takes_the_scans_gain():
    scan, water = (
        Scan(HEADER.model_copy(update={"receiver_gain": gain, "tr_ms": tr_ms}), SCAN.transients[:1])
        for gain, tr_ms in ((8.0, 2000), (2.0, 10_000))
    )
    joined = scan.with_reference(water)
    assert reference_header(joined).tr_ms == 10_000
    np.testing.assert_allclose(joined.of_kind("reference")[0].samples[0], 4 * FID)
