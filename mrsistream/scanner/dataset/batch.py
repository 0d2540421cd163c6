"""What a worker does: some scans of one subject."""

import threading
from collections.abc import Sequence
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind
from mrsistream.scanner.dataset.parts import Record
from mrsistream.scanner.dataset.recipe import Recipe
from mrsistream.scanner.virtual import Acquired, VirtualScanner

BATCH_BYTES = 64 * 2**20
BATCH_SCANS = 32

_latest = threading.local()  # a subject's next batch often comes to the same worker


def make_batch(recipe: Recipe, fingerprint: str, indices: Sequence[int]) -> dict[int, bytes]:
    """The first of these scans, packed: at least one, and more until the batch is full."""
    threadpool_limits(1)  # the order of a sum, and so its last bit, depends on the number of threads
    if recipe.fingerprint() != fingerprint:
        raise InputError(f"{recipe.path}: a worker sees another sequence file, phantom file or release")
    number = indices[0] // recipe.scans_per_subject
    subject = recipe.subject(number)
    batch: dict[int, bytes] = {}
    for index in indices[:BATCH_SCANS]:
        plan = recipe.plan(index)
        try:
            if getattr(_latest, "key", None) != (fingerprint, number):
                _latest.scanner = VirtualScanner(*recipe.files(subject), subject.settings)
                _latest.key = (fingerprint, number)
            batch[index] = _record(_latest.scanner.acquire(plan.artefact_texts, seed=plan.seed)).pack()
        except InputError as error:
            drawn = [str(subject), *plan.artefact_texts]
            raise InputError(f"{recipe.path}: scan {index} ({' '.join(drawn)}): {error}") from None
        if sum(map(len, batch.values())) >= BATCH_BYTES:
            break
    return batch


def _record(acquired: Acquired) -> Record:
    scan = acquired.scan()
    by_kind = {kind: found for kind in get_args(Kind) if (found := scan.of_kind(kind))}
    samples = {kind: np.stack([transient.samples for transient in found]) for kind, found in by_kind.items()}
    facts = {
        "header": scan.header.model_dump(mode="json"),
        "truth": acquired.truth,
        "shapes": {kind: block.shape for kind, block in samples.items()},
        "transients": [
            {
                "kind": each.kind,
                "condition": each.condition,
                "phase_step": each.phase_step,
                "time_s": each.time_s,
            }
            for each in scan.transients
        ],
    }
    return Record(samples, facts)
