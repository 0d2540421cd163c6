"""Train the shipped model: `make qc-model`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mrsistream.assess.classifier.features import features_of
from mrsistream.assess.classifier.model_file import SHIPPED, save_model
from mrsistream.assess.classifier.ratios import inputs_of
from mrsistream.assess.classifier.simulated import ARTEFACTS, Truth, scans_of
from mrsistream.assess.classifier.training import Labelled, train
from mrsistream.dataset.recipe import load_recipe
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader

RECIPES = ("qc-heads", "qc-braino", "qc-cube")
LABELS = "the virtual scanner's truth"
TREES = 150  # fewer than the paper's 400, to keep the file small

Simulated = tuple[str, ComplexArray, ScanHeader, Truth]


def simulated_scans(new_seed: int = 0, share: float = 1.0, scans: int | None = None) -> Iterator[Simulated]:
    """The recipes' scans, each with its subject. `new_seed` gives other subjects, `share` fewer."""
    for name in RECIPES:
        recipe = load_recipe(name)
        subjects, each = max(1, round(share * recipe.subjects)), scans or recipe.scans_per_subject
        recipe = replace(recipe, seed=recipe.seed + new_seed, count=subjects * each, scans_per_subject=each)
        for number in range(subjects):
            for scan in scans_of(recipe, number):
                yield (f"{name} {number}", *scan)


def labelled(scans: Iterable[Simulated]) -> Labelled:
    rows = [
        (features_of(fid[None], header)[0], truth.verdict, subject, header.f0_mhz)
        for subject, fid, header, truth in scans
    ]
    features, verdicts, subjects, f0_mhz = map(np.array, zip(*rows, strict=True))
    return Labelled(inputs_of(features, f0_mhz), verdicts, subjects, f0_mhz, ARTEFACTS)


if __name__ == "__main__":
    from rich.progress import track

    total = sum(load_recipe(name).count for name in RECIPES)
    data = labelled(track(simulated_scans(), "simulating", total))
    save_model(train(data, LABELS, TREES)[0], SHIPPED)
    print(f"Wrote {SHIPPED}: {total} spectra, {data.acceptable.mean():.0%} acceptable")
