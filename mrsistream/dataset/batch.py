"""What a worker does: some scans of one subject."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from mrsistream.dataset.parts import Record
from mrsistream.dataset.recipe import Recipe
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind
from mrsistream.scanner.virtual import Acquired, prepared_scanner

BATCH_BYTES = 64 * 2**20
BATCH_SCANS = 32


def make_batch(recipe: Recipe, fingerprint: str, indices: Sequence[int]) -> dict[int, bytes]:
    """The first of these scans, packed: at least one, and more until the batch is full."""
    threadpool_limits(1)  # the order of a sum, and so its last bit, depends on the number of threads
    if recipe.fingerprint() != fingerprint:
        raise InputError(f"{recipe.path}: a worker sees another sequence file, phantom file or release")
    subject, scanner = recipe.subject(indices[0] // recipe.scans_per_subject), None
    batch: dict[int, bytes] = {}
    for index in indices[:BATCH_SCANS]:
        plan = recipe.plan(index)
        try:
            # A subject's next batch often comes to the same worker.
            scanner = scanner or prepared_scanner(*recipe.files(subject), subject.settings)
            batch[index] = _record(scanner.acquire(plan.artefact_texts, seed=plan.seed)).pack()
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
                **({"cell": each.cell} if each.cell else {}),
            }
            for each in scan.transients
        ],
    }
    return Record(samples, facts)
