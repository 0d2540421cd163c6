"""What users have stored keeps opening, whole. Add fixtures for each new version, but change none."""

import gzip
import json
import os
import shutil
import time
import tomllib
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import zmq

import mrsistream
from mrsistream.dataset.recipe import load_recipe
from mrsistream.io.basis.files import read_basis
from mrsistream.stream import wire
from mrsistream.stream.journal import Journal
from tests.released.readings import leaves, reading, scan_reading
from tests.released.running import captured_messages, reply_to, run, serving, status_and_output

pytestmark = pytest.mark.usefixtures("among_fixtures")
READINGS = json.loads(gzip.decompress(Path(__file__).with_name("readings-1.json.gz").read_bytes()))


def layout(path):
    """What a program that reads the HDF5 file by itself relies on."""
    with h5py.File(path) as file:
        items = [("/", file)]
        file.visititems(lambda *item: items.append(item))
        arrays = {(name, one.dtype.str, one.shape) for name, one in items if isinstance(one, h5py.Dataset)}
        return arrays | {(name, attribute) for name, one in items for attribute in one.attrs}


def test_each_scan_and_definition_reads_as_it_did():
    for path in READINGS:
        then, now = dict(leaves(READINGS[path])), dict(leaves(reading(path)))
        # Pulses and volumes are worked out from their definitions, so a later release may correct them.
        within = 0.05 if "sequences" in path or "phantoms" in path else 1e-9
        then |= {key: pytest.approx(one, within, 1e-9) for key, one in then.items() if type(one) is float}
        assert {key: now.get(key, "absent") for key in then} == then, path


def test_the_wire_and_the_store_hold_the_same_scan():
    start, *sent, end = map(wire.decode, captured_messages())
    scan = mrsistream.open_scan("scan-1.h5")
    assert (scan.header, end.count) == (start.header, 6)
    assert [(one.kind, one.samples.tobytes()) for one in scan.transients] == [
        (one.transient.kind, one.transient.samples.tobytes()) for one in sent
    ]
    assert run("process scan-1.h5")["rejected"] == [{"index": 2, "reason": "spike"}]


def test_version_2_keeps_its_settings_order_and_findings(tmp_path):
    folder = Path(__file__).with_name("settings-2")
    journal = Journal(Path(shutil.copy(folder / "scan.journal", tmp_path / "copy.journal")))
    journalled = mrsistream.Scan(
        journal.start.header, [one for _, one in journal.items()], journal.start.warnings
    )
    journal.close()
    stored, written = (mrsistream.open_scan(folder / name) for name in ("scan.h5", "scan.nii.gz"))
    for scan in (journalled, stored, written):
        assert [(one.samples[0, 0], one.settings) for one in scan.transients] == [
            (index + 1, {"DIM_INDIRECT_0": step, "EchoTime": (0.03, 0.1)[step], "Bval": 500 * step})
            for index, step in enumerate((0, 0, 1, 1))
        ]
    for scan in (journalled, stored):
        assert scan.findings == (mrsistream.Finding("header", "watch", "TE is unlikely", "ask the site"),)


def test_a_server_carries_on_with_the_journal_watch_record_and_keys_of_a_killed_one():
    shutil.copytree("journal-1", "scans/.journal")  # the header, and four of the six transients
    shutil.copytree("watch-1", "scans/.journal/watch")  # has taken edited.nii.gz
    Path("export").mkdir()
    for age_s, name in ((200, "edited.nii.gz"), (100, "cycled.nii.gz")):  # the older is looked at first
        os.utime(shutil.copy(f"nifti-1/{name}", "export"), (time.time() - age_s,) * 2)
    keys = json.loads(Path("keys-1/test-only.key").read_text())
    with (
        serving("--store scans --keys keys-1 --watch export --watch-existing") as server,
        zmq.Context.instance().socket(zmq.DEALER) as sender,
    ):
        sender.linger, sender.curve_serverkey = 0, keys["server"].encode()
        sender.curve_publickey, sender.curve_secretkey = keys["public"].encode(), keys["secret"].encode()
        sender.connect(server.addresses[0])
        replies = [reply_to(sender, frames) for frames in captured_messages()[5:]]
        assert [reply["type"] for reply in replies] == ["ack"] * 3, replies
        sent = run(f"send nifti-1/average.nii.gz --key keys-1/test-only.key --to {server.addresses[0]}")
        deadline = time.monotonic() + 60
        while len(list(Path("scans").glob("*.h5"))) < 3:
            assert time.monotonic() < deadline
            time.sleep(0.05)

    resumed = Path("scans", replies[-1]["file"])
    assert scan_reading(resumed) == scan_reading("scan-1.h5")
    assert layout("scan-1.h5") - layout(resumed) == set()
    (watched,) = set(Path("scans").glob("*.h5")) - {resumed, Path("scans", sent["file"])}
    assert scan_reading(watched)["transients"] == scan_reading("nifti-1/cycled.nii.gz")["transients"]
    assert [one["complete"] for one in server.answer["scans"]] == [True] * 3
    assert not list(Path("scans/.journal").glob("*.journal"))


def test_a_qa_history():
    (trend,) = run("qa trend --history history-1 --virtual")["trends"]
    assert [round(value) for value in trend["charts"][0]["values"]] == [591, 583]


def test_a_qa_baseline_holds_also_after_a_new_run():
    records = [json.loads(path.read_text("utf-8")) for path in sorted(Path("baseline-1").glob("*runs/*"))]
    (chosen,) = (json.loads(path.read_text())["runs"] for path in Path("baseline-1/baselines").iterdir())
    (trend,) = run("qa trend --history baseline-1 --virtual")["trends"]
    assert trend["baseline"] == chosen == [one["id"] for one in trend["runs"][:5]]
    stored = {}
    for check in (check for record in records for check in record["checks"] if check["value"] is not None):
        stored.setdefault(check["name"], []).append(check["value"])
    assert {chart["name"]: chart["values"] for chart in trend["charts"]} == stored
    assert trend["charts"][0]["centre"] == pytest.approx(np.mean(stored["snr"][:5]))

    settings = "--set coils=1 --set points=512 --set transients=8 --seed 9 --scanner Test"
    run(f"qa run definitions-1/qa/daily.toml --virtual {settings} --history baseline-1")
    (series,) = run("qa baseline --history baseline-1 --virtual")["baselines"]
    assert (len(series["runs"]), series["baseline"]) == (len(records) + 1, chosen)


def test_a_data_set_is_kept_and_its_recipe_gives_the_same_layout_and_draws():
    """Programs read a data set with h5py, so it is the layout that must hold."""
    old, new = Path("dataset-1/set.h5"), Path("new.h5")
    content = old.read_bytes()
    status, _ = status_and_output(f"dataset dataset-1/recipe.toml -o {old.as_posix()}")
    assert old.read_bytes() == content
    run(f"dataset dataset-1/recipe.toml -o {new} --jobs 1")
    assert layout(old) - layout(new) == set()
    with h5py.File(old) as then, h5py.File(new) as now:
        if then.attrs["software_version"] == mrsistream.__version__:  # another release refuses to resume it
            assert status == 0
        drawn = [f"{group}/{key}" for group in ("set", "artefacts/lipid", "shape") for key in then[group]]
        for name in ("seed", "subject", "f0_mhz", "dwell_s", "receiver_ppm", *drawn):
            np.testing.assert_array_equal(now[name][()], then[name][()], name)
        for index, (transients, coils, points) in enumerate(then["shape/signal"]):
            header = mrsistream.ScanHeader(**json.loads(then["header"][index]))
            assert (header.expected_transients, header.coils, header.points) == (transients, coils, points)
        water = then["reference"][()]
        assert np.linalg.norm(now["reference"][()] - water) < 0.1 * np.linalg.norm(water)


def test_a_classifier_model():
    good, noisy = (
        run(f"qc score {file} --model classifier-1/site.skops")
        for file in ("nifti-1/plain.nii.gz", "classifier-1/noisy.nii.gz")
    )
    assert good["probability"][0] > 0.9 and noisy["probability"][0] < 0.1  # release 1: 0.998 and 0.013
    assert good["trained_on"] == "a site's own verdicts"


@pytest.mark.parametrize("path", ["basis-1/press.basis", "basis-1/fsl"])
def test_a_basis_set_holds_the_fids_of_its_nifti_twin(path):
    twin = np.asarray(nibabel.load("basis-1/press.nii.gz").dataobj)[0, 0, 0].T
    basis = read_basis(path)
    assert sorted(basis.names) == ["Cr", "NAA", "PCh"]
    assert (basis.f0_mhz, basis.dwell_s, basis.te_ms) == pytest.approx((127.732, 1 / 1500, 30), rel=1e-5)
    fids = [basis.fids[basis.names.index(name)] for name in ("NAA", "Cr", "PCh")]
    np.testing.assert_allclose(fids, twin, atol=1e-4)


def test_recipes():
    paths = list(Path("definitions-1/recipes").iterdir())
    assert paths
    for path in paths:  # not by the command, which would make thousands of scans
        written, recipe = tomllib.loads(path.read_text("utf-8")), load_recipe(path)
        assert (recipe.count, recipe.seed) == (written["count"], written["seed"])
        assert {key.partition(".")[0] for key in recipe.subject(0).settings} == written["set"].keys()
        assert recipe.artefacts.keys() == written.get("artefacts", {}).keys()


def test_molecules_give_the_basis_set_that_they_gave():
    files = ",".join(path.as_posix() for path in sorted(Path("definitions-1/molecules").glob("*.toml")))
    run(f"basis press --set pulses=ideal --set points=256 --molecules {files} -o new.nii.gz")
    then, now = (np.asarray(nibabel.load(one).dataobj) for one in ("basis-1/molecules.nii.gz", "new.nii.gz"))
    assert now.shape == then.shape
    assert np.all(np.linalg.norm(now - then, axis=3) < 0.02 * np.linalg.norm(then, axis=3))
