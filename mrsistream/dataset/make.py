"""From a recipe to a finished file, taking up whatever an earlier run left."""

import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from pathlib import Path

from mrsistream.dataset.batch import make_batch
from mrsistream.dataset.check import check_recipe
from mrsistream.dataset.file import fingerprint_of, write_dataset
from mrsistream.dataset.parts import Parts, parts_folder
from mrsistream.dataset.recipe import Recipe
from mrsistream.dataset.workers import Workers, open_workers
from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError

_SPARE_BYTES = 2**24


def make_dataset(
    recipe: Recipe,
    output: Path,
    *,
    scheduler: str | None = None,
    jobs: int | None = None,
    on_progress: Callable[[str, int], object] = lambda stage, scans: None,
) -> int:
    """Return how many scans this run had to make. `on_progress` gets the stage and the scans through it."""
    fingerprint = recipe.fingerprint()
    if not output.parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist")
    if output.exists():
        if fingerprint_of(output) != fingerprint:
            raise InputError(
                f"{output}: exists, and this recipe did not make it; delete it, or choose another"
            )
        if parts_folder(output).is_dir():  # stopped between finishing the file and tidying up
            with Parts(output, fingerprint) as parts:
                parts.remove()
        return 0
    check_recipe(recipe, lambda scans: on_progress("checking", scans))

    with open_workers(scheduler, jobs) as workers, Parts(output, fingerprint) as parts:
        done = parts.done()
        missing = recipe.count - len(done)
        on_progress("simulating", len(done))
        for index, packed in _simulate(recipe, fingerprint, frozenset(done), workers):
            parts.add(index, packed)
            done.add(index)
            on_progress("simulating", len(done))

        # HDF5 cannot close a file cleanly on a full disk.
        needed = 1.05 * parts.size_bytes() + _SPARE_BYTES
        if shutil.disk_usage(parts.folder).free < needed:
            raise InputError(f"{output}: needs {needed / 1e6:.0f} MB of free disk; make room, and run again")
        written = iter(range(1, recipe.count + 1))
        with replacing(output, staging=parts.folder) as staged:
            write_dataset(staged, recipe, fingerprint, parts, lambda: on_progress("writing", next(written)))
        parts.remove()
    return missing


def _simulate(
    recipe: Recipe, fingerprint: str, done: frozenset[int], workers: Workers
) -> Iterator[tuple[int, bytes]]:
    """Each missing scan as it is ready. A new batch starts only once an old one has been taken."""
    by_subject = ([i for i in recipe.scans_of(number) if i not in done] for number in range(recipe.subjects))
    waiting = filter(None, by_subject)
    running: dict[Future[dict[int, bytes]], list[int]] = {}

    def start(indices: list[int]) -> None:
        running[workers.submit(make_batch, recipe, fingerprint, indices)] = indices

    while True:
        for indices in islice(waiting, max(0, workers.slots() - len(running))):
            start(indices)
        if not running:
            return
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            indices, batch = running.pop(future), future.result()
            if rest := indices[len(batch) :]:
                start(rest)
            yield from batch.items()
