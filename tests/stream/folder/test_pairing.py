"""Watched scans with their water references, coil elements and settings."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.open_scan import open_scan
from mrsistream.model.scan import Scan
from tests.io.dicom.siemens_files import brain, ima, save_all, uncombined, water

LONG_S = 600  # a wait that no test sits out


def kinds(scan):
    return "".join(one.kind[0] for one in scan.transients)


@pytest.fixture
def pair(make_scan, tmp_path_factory):
    scan, folder = make_scan(3), tmp_path_factory.mktemp("source")
    reference = replace(scan.of_kind("reference")[0], kind="signal")
    header = scan.header.model_copy(update={"points": reference.samples.shape[1]})
    write_nifti(folder / "DOE.nii", Scan(scan.header, scan.of_kind("signal")))
    write_nifti(folder / "DOE_water.nii", Scan(header, [reference]))
    return [folder / "DOE.nii", folder / "DOE_water.nii"]


@pytest.mark.parametrize("order", [1, -1])
def test_two_files_make_one_scan_whichever_is_first(site, pair, raw, order):
    first, second = pair[::order]
    with site.watching(quiet_s=LONG_S):
        shutil.copy(first, site.folder)
        site.rest()
        (site.folder / second.name).write_bytes(second.read_bytes()[:-400] + bytes(400))
        site.rest()
        site.scans(0)
        shutil.copy(second, site.folder)
        site.scans(1)
    with site.watching(quiet_s=0.01):  # stopped while the water file was still waiting
        site.rest()
        (stored,) = site.scans(1)
    assert kinds(stored) == "rsss" and raw(stored.transients) == raw(open_scan(pair[0]).transients)
    assert "is taken as its water reference" in stored.warnings[0] and "DOE" not in str(stored.warnings)


@pytest.mark.parametrize(("order", "expected"), [(1, ["s", "sss"]), (-1, ["s", "rsss"])])
def test_a_file_that_comes_late_loses_nothing(site, pair, order, expected):
    with site.watching(quiet_s=0.05):
        for count, file in enumerate(pair[::order], 1):
            shutil.copy(file, site.folder)
            site.scans(count)
        shutil.copytree(pair[0].parent, site.folder / "again")
        site.rest()
        assert [*map(kinds, site.scans(2))] == expected


def write_signal(folder):
    for number in (1, 2, 3):
        ima(folder, brain(number), number)


def test_a_series_takes_the_water_of_its_own_study_and_voxel_across_a_restart(site):
    with site.watching(quiet_s=0.05):
        ima(site.folder, water(), series=(4, "water"))
        ima(site.folder, water(1), series=(3, "water"), study="1.2")
        ima(site.folder, water(2), series=(2, "water"), VoiPosition=[1.0, 2.0, 5.0])
        ima(site.folder, water(3), series=(1, "water"), EchoTime=144.0)
        site.scans(4)
    write_signal(site.folder)
    with site.watching(quiet_s=0.05):
        stored = site.scans(5)[-1]
    assert kinds(stored) == "sssr"
    np.testing.assert_array_equal(stored.transients[-1].samples[0], water().astype(np.complex64))


def test_a_series_waits_for_water_that_comes_after_it(site):
    with site.watching(quiet_s=LONG_S):
        write_signal(site.folder)
        site.rest()
        for number in (1, 2):
            ima(site.folder, water(number), number, series=(6, "water"))
        site.scans(0)
    with site.watching(quiet_s=0.05):
        assert [*map(kinds, site.scans(2))] == ["ss", "sssrr"]


def test_two_fitting_waters_are_not_chosen_between(site):
    with site.watching(quiet_s=0.05):
        for series in (3, 4):
            ima(site.folder, water(series), series=(series, "water"))
        site.scans(2)
    write_signal(site.folder)
    with site.watching(quiet_s=0.05):
        assert kinds(site.scans(3)[-1]) == "sss"
    assert "several series could be" in site.lines[0]


def exported(site, write):
    """What is stored of files that all come within the quiet time."""
    with site.watching():
        pass
    written = write(site.folder)
    with site.watching(quiet_s=0.05):
        (stored,) = site.scans(1)
    return stored, written


def test_save_all_is_one_scan(site, raw):
    stored, _ = exported(site, save_all)
    assert kinds(stored) == "rs" and raw(stored.transients) == raw(open_scan(site.folder).transients)


def test_save_all_in_slow_pieces_is_sent_once(site):
    with site.watching(quiet_s=0.05):
        for count, role in ((1, "ref"), (2, "ECC"), (2, "noECC")):
            save_all(site.folder, roles=[role])
            site.rest()
            stored = site.scans(count)
    assert [*map(kinds, stored)] == ["s", "rs"] and stored[1].header.extra["EddyCurrentsCorrected"]


def test_uncombined_series_are_sent_whole_and_paired(site):
    def write(folder):
        uncombined(folder, [water()], (4, "water"))
        return uncombined(folder, [brain(1), brain(2)])

    stored, written = exported(site, write)
    assert kinds(stored) == "rss"
    np.testing.assert_array_equal(stored.samples, written)


def test_the_real_uncombined_series(site, cases, raw):
    source = cases / "uncombined_dicom/series"
    stored, _ = exported(site, lambda folder: shutil.copytree(source, folder / "series"))
    assert stored.header.coils == 3 and raw(stored.transients) == raw(open_scan(source).transients)


def test_the_real_series_of_echo_times(site, cases):
    def write(folder):
        for file in (cases / "dicom_te_series/series").iterdir():
            (folder / file.name).write_bytes(file.read_bytes().replace(b"%SiemensSeq%", b"%ResearchSq%"))

    stored, _ = exported(site, write)
    assert [one.settings["EchoTime"] for one in stored.transients] == [0.03, 0.07, 0.11, 0.15, 0.19]


def test_a_series_sent_file_by_file_keeps_its_settings_across_a_restart(site):
    shots = [(30.0, 1.0), (30.0, 1.5), (90.0, 0.5), (90.0, 31.0)]
    for number, (te_ms, left_mm) in enumerate(shots, 1):
        with site.watching(quiet_s=LONG_S):
            ima(site.folder, brain(number), number, EchoTime=te_ms, VoiPosition=[left_mm, 2.0, 3.0])
            site.rest()
    with site.watching(quiet_s=0.05):
        (stored,) = site.scans(1)
    found = [(one.settings["EchoTime"], one.settings["VoxelPosition"][0]) for one in stored.transients]
    assert found == [(0.03, -1), (0.03, -1), (0.09, -1), (0.09, -31)]
