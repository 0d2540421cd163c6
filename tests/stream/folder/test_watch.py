"""The watcher against a real server on a thread, with its waits shortened."""

import gzip
import shutil
import sqlite3

import numpy as np
import pytest

from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.open_scan import open_alone, open_scan
from mrsistream.io.options import ReadOptions
from mrsistream.model.errors import InputError
from mrsistream.stream.folder import watcher as watch
from mrsistream.stream.folder.watcher import Watcher
from tests.io.dicom.test_dicom import POINTS, enhanced, save
from tests.stream.folder.site import unset, until


@pytest.fixture
def series(data):
    return sorted((data / "siemens_xa60_7t_dicom_series" / "30_svs_se").iterdir())


def uncounted(file, count=None):
    """The file with another count of averages, or as from a sequence whose count is not known."""
    if count is None:
        return file.read_bytes().replace(b"%SiemensSeq%", b"%ResearchSq%")
    return file.read_bytes().replace(b"lAverages\t = \t64", b"lAverages\t = \t%02d" % count)


def test_a_file_is_taken_once_whatever_its_name_and_across_restarts(site, make_scan, raw):
    old, live, missed = (make_scan(count, seed=count) for count in (2, 3, 4))
    write_nifti(site.folder / "old.nii", old)
    with site.watching(site.store):  # the store and the state lie in the watched folder
        (site.folder / "new" / "deep").mkdir(parents=True)
        (site.folder / "notes.txt").write_text("junk")
        write_nifti(site.folder / "new" / "deep" / "DOE_JANE.nii.gz", live)
        assert raw(site.scans(1)[0].transients) == raw(live.transients)
    shutil.copytree(site.folder / "new", site.folder / "copy")
    write_nifti(site.folder / "missed.nii", missed)
    with site.watching(site.store):
        assert raw(site.scans(2)[1].transients) == raw(missed.transients)
    with site.watching(site.store, existing=True):
        assert raw(site.scans(3)[0].transients) == raw(old.transients)
    assert not site.lines
    assert not any(b"DOE" in file.read_bytes() for file in site.state.iterdir())


def test_a_file_waits_until_it_and_its_siblings_are_whole(site, make_scan, raw, tmp_path_factory):
    scan = make_scan(3)
    main, *siblings = write_nifti(tmp_path_factory.mktemp("source") / "a.nii", scan)
    whole = {file.name: file.read_bytes() for file in (main, *siblings)}
    states = [
        ("a.nii", whole["a.nii"][:-5000]),
        ("a.nii", whole["a.nii"]),
        ("a_noise.nii", whole["a_noise.nii"]),
        ("a_ref.nii", whole["a_ref.nii"][:-40] + bytes(40)),
    ]
    with site.watching():
        for name, content in states:
            (site.folder / name).write_bytes(content)
            site.rest()
            site.scans(0)
        (site.folder / "a_ref.nii").write_bytes(whole["a_ref.nii"])
        assert raw(site.scans(1)[0].transients) == raw(scan.transients)


def test_files_that_stay_broken_are_reported_without_their_names(site, make_scan, monkeypatch, tmp_path):
    monkeypatch.setattr(watch, "PATIENCE_S", 0.1)
    main, *_ = write_nifti(tmp_path / "DOE.nii", make_scan(2))
    with site.watching(quiet_s=0.05):
        (site.folder / "DOE_1.nii.gz").write_bytes(gzip.compress(main.read_bytes())[:-2000])
        (site.folder / "DOE_2.SDAT").write_bytes(b"samples")
        shutil.copy(main, site.folder)
        (scan,) = site.scans(1)
        until(lambda: len(site.lines) == 2)
    told = " ".join((*site.lines, *scan.warnings))
    assert "truncated" in told and "needs *.SPAR" in told and "reference scan is left out" in told
    assert "DOE" not in told


def test_the_folder_may_vanish_for_a_while(site, make_scan, raw):
    write_nifti(site.folder / "old.nii", make_scan(2))
    scan, away = make_scan(3, seed=1), site.store / "away"
    with site.watching():
        site.folder.rename(away)
        until(lambda: site.lines)
        write_nifti(away / "new.nii", scan)
        away.rename(site.folder)
        assert raw(site.scans(1)[0].transients) == raw(scan.transients)
    assert site.lines == ["the watched folder cannot be reached; still trying", "watching again"]


def test_a_wrong_folder_and_a_later_state_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a folder"):
        Watcher(tmp_path / "typo", tmp_path / "state")
    database = sqlite3.connect(tmp_path / "state" / "watch.sqlite")
    database.execute("PRAGMA user_version = 3")
    database.close()
    with pytest.raises(InputError, match="later mrsistream"):
        Watcher(tmp_path, tmp_path / "state")


def test_vendor_files_and_pairs(site, data, raw):
    sdat = data / "philips_3t_press" / "sub-01_PRESS_35_act.sdat"
    rda = data / "siemens_3t_rda_ima" / "SVS_30.rda"
    with site.watching(quiet_s=0.05):
        shutil.copy(sdat, site.folder)
        site.rest()
        spar = sdat.with_suffix(".spar")
        (site.folder / spar.name).write_bytes(spar.read_bytes()[:1800])  # readable, but with no voxel
        site.rest()
        site.scans(0)
        shutil.copy(spar, site.folder)
        shutil.copy(rda, site.folder)
        stored = site.scans(2)
    assert sorted(raw(one.transients) for one in stored) == sorted(
        raw(open_alone(file, ReadOptions()).transients) for file in (sdat, rda)
    )


def test_an_untidy_export_of_two_series(site, series, raw):
    import pydicom

    average = next((series[0].parents[1] / "31_svs_se").iterdir())
    screenshot = pydicom.dcmread(series[0])
    screenshot.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    whole = [uncounted(file, 6) for file in series[:6]]
    (site.folder / "0").write_bytes(whole[0])  # watching begins in mid-series
    with site.watching(quiet_s=1):
        (site.folder / "3").write_bytes(whole[3][:-2000] + bytes(2000))
        (site.folder / "4").write_bytes(whole[4][:50_000])
        (site.folder / "1.tmp").write_bytes(whole[1])
        screenshot.save_as(site.folder / "screenshot")
        for name, content in {"5": whole[5], "a": average.read_bytes(), "2": whole[2], "b": whole[5]}.items():
            (site.folder / name).write_bytes(content)
        site.rest()
        site.scans(0)  # half a file may yet turn out to be the water reference of the average
        (site.folder / "1.tmp").rename(site.folder / "1")
        (site.folder / "4").write_bytes(whole[4])
        (site.folder / "3").write_bytes(whole[3])
        single, stored = site.scans(2)
    assert raw(unset(single)) == raw(open_alone(average, ReadOptions()).transients)
    (site.folder / "a").unlink()
    direct = open_scan(site.folder)
    assert (stored.header, raw(unset(stored))) == (direct.header, raw(direct.transients))
    assert stored.header.expected_transients == 6 and all("lacks" in line for line in site.lines)


def test_a_series_that_cannot_be_read_file_by_file_is_sent_whole(site, data, raw):
    source = data / "siemens_7t_cord_twix" / "spinal_cord_sLASER_longTE_WS.dcm"
    with site.watching(quiet_s=0.1):
        (site.folder / "1").write_bytes(source.read_bytes().replace(b"eja_svs_slaser", b"dkd_svs_xxxxxx"))
        assert raw(site.scans(1)[0].transients) == raw(open_alone(source, ReadOptions()).transients)


def test_every_frame_of_a_dicom_file_is_taken(site):
    frames = np.random.default_rng(0).normal(size=(3, POINTS, 2)) @ [1, 1j]
    with site.watching(quiet_s=0.05):
        save(site.folder / "1", enhanced(frames))
        (stored,) = site.scans(1)
    assert np.allclose([abs(one.samples[0]) for one in stored.transients], abs(frames), rtol=1e-6)


def test_a_half_written_file_keeps_its_series_open(site, series, raw):
    with site.watching(quiet_s=0.05):
        (site.folder / "2").write_bytes(uncounted(series[1])[:-100])
        (site.folder / "1").write_bytes(uncounted(series[0]))
        site.rest()
        site.rest()
        (site.folder / "2").write_bytes(uncounted(series[1]))
        assert raw(unset(site.scans(1)[0])) == raw(open_scan(site.folder).transients)
