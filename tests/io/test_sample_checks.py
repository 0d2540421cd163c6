import numpy as np
import pytest

from benchmarks.known_lines import line, noise
from mrsistream import ReadOptions, Scan, ScanHeader, Transient, open_scan
from mrsistream.io.sample_checks import examined


def test_a_mirror_image_too_weak_for_one_coil_shows_in_coils_of_any_phase():
    header = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=1024, coils=64)
    fid = sum(line(header, ppm, area, 5) for ppm, area in ((2.008, 1), (3.027, 0.8), (3.2, 0.6))).conj()
    rng = np.random.default_rng(0)
    coils = [fid * np.exp(2j * np.pi * k / 64) + noise(header, 40, rng) for k in range(64)]

    def looks_mirrored(samples):
        scan = Scan(header.model_copy(update={"coils": len(samples)}), [Transient(np.array(samples))])
        return any("mirrored" in warning for warning in examined(scan).warnings)

    assert not looks_mirrored(coils[:1])
    assert looks_mirrored(coils)


HEADER = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=1024)
WATER = line(HEADER, 4.65, 1e4, 6)
BRAIN = sum(line(HEADER, ppm, area, 5) for ppm, area in ((2.008, 1), (3.027, 0.8), (3.2, 0.6)))


def checked(fids, sd=1.0, settings=None, **fields):
    rng = np.random.default_rng(0)
    rows = [
        Transient(fid + noise(HEADER, sd, rng), settings={"EchoTime": settings[row]} if settings else {})
        for row, fid in enumerate(fids)
    ]
    return examined(Scan(HEADER.model_copy(update=fields), rows))


def test_strong_rows_are_references_unless_something_else_explains_them():
    fids = [WATER] * 2 + [BRAIN + WATER / 1000] * 6
    assert len(checked(fids).of_kind("reference")) == 2
    assert len(checked(fids, sequence="SPECIAL").of_kind("reference")) == 2
    assert not checked(fids, settings=range(8)).of_kind("reference")
    assert not checked([WATER + BRAIN, BRAIN] * 4, sequence="SPECIAL").of_kind("reference")
    assert not checked([WATER / 30 + BRAIN, WATER / 300 - BRAIN] * 4).of_kind("reference")


@pytest.mark.parametrize("sd", [1, 100, 1000])
@pytest.mark.parametrize(
    "sizes",
    [0.2 ** np.arange(6), np.repeat(0.1 ** np.arange(4), 8), np.tile([1, 0.2, 0.04], 4), [1, 0.1] * 4],
)
def test_an_unlabelled_water_series_keeps_its_first_rows(sizes, sd):
    assert not checked([size * WATER for size in sizes], sd, water_suppressed=True).of_kind("reference")


@pytest.mark.parametrize("settings", [None, [0, 1] * 4])
def test_inverted_steps_are_no_mirror_image(settings):
    steady = WATER / 100 + 0.2 * BRAIN.conj()  # as a quadrature ghost, or water's sidebands
    assert not checked([steady + sign * BRAIN for sign in (1, -1) * 4], 0.1, settings).warnings
    assert "mirrored" in checked([steady] * 8, 0.1, settings).warnings[0]


def test_the_shared_series_and_special_rows_stay_whole(cases):
    for name in (
        "water_te_series/water_series",
        "special_add_subtract/rows_h2o_pairs",
        "special_add_subtract/rows",
    ):
        scan = open_scan(cases / f"{name}.nii.gz", options=ReadOptions(reference_beside=False))
        assert not scan.of_kind("reference")
