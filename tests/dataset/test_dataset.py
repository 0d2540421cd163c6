import json
import shutil
import subprocess
import sys
import sysconfig
import time
from concurrent.futures import Future
from contextlib import nullcontext

import h5py
import numpy as np
import pytest

from mrsistream.dataset import batch, make
from mrsistream.dataset.make import make_dataset
from mrsistream.dataset.parts import Parts, parts_folder
from mrsistream.dataset.recipe import load_recipe
from mrsistream.dataset.workers import Workers
from mrsistream.model.errors import InputError
from mrsistream.scanner.virtual import simulate

RECIPE = """
count = 11
scans_per_subject = 4
sequence = "press"
phantom = "nitromethane"
[set]
pulses = "ideal"
points = 128
noise_scans = 0
coils = 2
transients = { min = 3, max = 9, step = 1 }
[artefacts.drift]
probability = 0.5
hz_per_min = { min = 5, max = 50 }
[artefacts.spike]
transient_probability = 0.5
"""


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("dataset") / "recipe.toml"
    path.write_text(RECIPE)
    return load_recipe(path)


def work_here(patch):
    """Spare a test the start of a process. Returns the list that gets the size of each batch."""
    sizes = []

    def submit(function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        sizes.append(len(future.result()))
        return future

    patch.setattr(make, "open_workers", lambda *_: nullcontext(Workers(submit, lambda: 1)))
    return sizes


@pytest.fixture(scope="module")
def whole(recipe):
    with pytest.MonkeyPatch.context() as patch:
        work_here(patch)
        make_dataset(recipe, recipe.path.with_name("whole.h5"))
    return recipe.path.with_name("whole.h5")


def contents(path):
    """Every bit of every array. The file's own bytes also hold the time of writing."""
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
        arrays = {name: np.asarray(file[name][()]) for name in names if isinstance(file[name], h5py.Dataset)}
    return {
        name: array.tolist() if array.dtype == object else array.tobytes() for name, array in arrays.items()
    }


def interrupt(recipe, output, at):
    def on_progress(*place):
        if place == at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make_dataset(recipe, output, on_progress=on_progress)


def test_the_labels_in_the_file_give_its_scans_again(whole):
    with h5py.File(whole) as file:
        assert file["subject"][:].tolist() == [0] * 4 + [1] * 4 + [2] * 3
        assert len(set(file["set/transients"])) > 1
        present = file["artefacts/drift/present"][:]
        assert np.array_equal(np.isnan(file["artefacts/drift/hz_per_min"]), ~present)
        for index in (np.flatnonzero(present)[-1], np.flatnonzero(~present)[-1]):
            count, rate = int(file["set/transients"][index]), file["artefacts/drift/hz_per_min"][index]
            settings = {"pulses": "ideal", "points": 128, "noise_scans": 0, "coils": 2, "transients": count}
            artefacts = [f"drift:hz_per_min={rate}"] * int(present[index]) + ["spike:probability=0.5"]
            again = simulate("press", "nitromethane", settings, artefacts, file["seed"][index])
            assert np.array_equal(file["signal"][index, :count], [t.samples for t in again.of_kind("signal")])
            assert not file["signal"][index, count:].any()
            drift_hz = np.nan_to_num(rate) * np.arange(count) * 2 / 60
            assert file["per_transient/frequency_offsets_hz"][index, :count] == pytest.approx(
                drift_hz, abs=1e-3
            )
            spiked = ["spike" in each for each in json.loads(file["truth"][index])["suffered"]]
            assert (file["per_transient/suffered/spike"][index, :count] > 0).tolist() == spiked
            assert np.array_equal(file["reference"][index], [t.samples for t in again.of_kind("reference")])
            labels = [(each["kind"], each["time_s"]) for each in json.loads(file["transients"][index])]
            assert labels == [(t.kind, t.time_s) for t in again.transients]


def test_a_grid_keeps_the_place_of_each_readout_in_k_space(tmp_path, monkeypatch):
    work_here(monkeypatch)
    (tmp_path / "grid.toml").write_text(
        'count = 1\nsequence = "press"\nphantom = "nitromethane"\n'
        'set = { pulses = "ideal", points = 32, coils = 1, noise_scans = 0, grid = "2x3" }'
    )
    make_dataset(load_recipe(tmp_path / "grid.toml"), tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        assert [tuple(each["cell"]) for each in json.loads(file["transients"][0])] == [*np.ndindex(2, 3, 1)]


def test_a_dask_cluster_makes_the_same_file(recipe, whole, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=3,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        make_dataset(recipe, tmp_path / "out.h5", scheduler=cluster.scheduler_address)
    assert contents(tmp_path / "out.h5") == contents(whole)


def test_a_killed_run_resumes_to_the_same_file(recipe, whole, tmp_path):
    output = tmp_path / "out.h5"
    stalling = (
        "import pathlib, sys, time\n"
        "from mrsistream.dataset import make, recipe\n"
        "stall = lambda *place: place == ('simulating', 2) and time.sleep(100)\n"
        "paths = recipe.load_recipe(sys.argv[1]), pathlib.Path(sys.argv[2])\n"
        "make.make_dataset(*paths, jobs=1, on_progress=stall)"
    )
    process = subprocess.Popen([sys.executable, "-c", stalling, recipe.path, output], stderr=subprocess.PIPE)
    try:
        while len(list(parts_folder(output).glob("*.npz"))) < 2:
            assert process.poll() is None
            time.sleep(0.02)
    finally:
        process.kill()
    process.communicate(timeout=30)  # the pipe closes only once the worker has gone too
    assert not output.exists()

    # Spawned workers import the main module anew, so the installed script is the case to try.
    script = shutil.which("mrsistream", path=sysconfig.get_path("scripts"))
    command = [script, "dataset", recipe.path, "-o", output, "--jobs", "1", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout).items() >= {"scans": 11, "made": 9, "kept": 2}.items()
    assert contents(output) == contents(whole)
    assert list(tmp_path.iterdir()) == [output]


def test_batches_are_bounded_and_a_damaged_part_is_made_anew(recipe, whole, tmp_path, monkeypatch):
    sizes, output = work_here(monkeypatch), tmp_path / "out.h5"
    monkeypatch.setattr(batch, "BATCH_BYTES", 1)
    interrupt(recipe, output, ("writing", 5))
    assert sizes == [1] * 11 and not output.exists()
    part = parts_folder(output) / "0000003.npz"
    part.write_bytes(part.read_bytes()[:-3000] + b"?" * 9 + part.read_bytes()[-2991:])
    with pytest.raises(InputError, match="was damaged"):
        make_dataset(recipe, output)
    assert make_dataset(recipe, output) == 1
    assert contents(output) == contents(whole)


def test_other_work_is_never_mixed_in_or_overwritten(recipe, whole, tmp_path, monkeypatch):
    work_here(monkeypatch)
    output = tmp_path / "out.h5"
    (tmp_path / "other.toml").write_text("seed = 5" + RECIPE)
    other = load_recipe(tmp_path / "other.toml")
    interrupt(recipe, output, ("simulating", 1))
    with pytest.raises(InputError, match="begun with another recipe"):
        make_dataset(other, output)
    with Parts(output, recipe.fingerprint()) as parts, pytest.raises(InputError, match="another run"):
        assert parts.done() == {0}
        make_dataset(recipe, output)
    for taken in (whole, other.path):
        with pytest.raises(InputError, match="this recipe did not make it"):
            make_dataset(other, taken)
    assert make_dataset(recipe, whole) == 0


def test_a_missing_dask_is_explained(recipe, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"):
        make_dataset(recipe, tmp_path / "out.h5", scheduler="tcp://127.0.0.1:0")
    assert not list(tmp_path.iterdir())
