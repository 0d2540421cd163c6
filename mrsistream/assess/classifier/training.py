"""Growing a forest from labelled spectra, and validating it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score

from mrsistream.assess.classifier.forest import Forest, distances, place
from mrsistream.assess.classifier.ratios import INPUT_NAMES
from mrsistream.model.arrays import BoolArray, FloatArray, IntArray
from mrsistream.model.errors import InputError

# The paper's tuning with water removed. Its 7 features a node are the root of 47; this is the root of 89.
TREES, VALIDATION_TREES, FEATURES_PER_NODE, LEAST_TO_SPLIT = 400, 200, 9, 4
_EXAMPLES = 2000
_FAMILIAR_SHARE = 0.995


@dataclass(frozen=True, eq=False)
class Labelled:
    """An entry per spectrum."""

    features: FloatArray
    verdicts: IntArray
    """0 for acceptable, and otherwise 1 + the index into `artefacts`."""
    subjects: NDArray[Any]
    f0_mhz: FloatArray
    artefacts: tuple[str, ...] = ("unacceptable",)

    @property
    def acceptable(self) -> BoolArray:
        return np.asarray(self.verdicts == 0)

    def only(self, rows: BoolArray | IntArray) -> "Labelled":
        columns = (self.features[rows], self.verdicts[rows], self.subjects[rows], self.f0_mhz[rows])
        return Labelled(*columns, self.artefacts)


def grow(data: Labelled, trees: int, seed: int) -> Any:
    """scikit-learn's forest."""
    return RandomForestClassifier(
        trees,
        criterion="entropy",
        max_features=FEATURES_PER_NODE,
        min_samples_split=LEAST_TO_SPLIT,
        random_state=seed,
    ).fit(data.features, data.verdicts)


def chance_acceptable(grown: Any, features: FloatArray) -> FloatArray:
    return np.asarray(grown.predict_proba(features)[:, grown.classes_ == 0].sum(axis=1))


def train(data: Labelled, labels: str, trees: int = TREES, seed: int = 0) -> tuple[Forest, dict[str, float]]:
    """The forest, and the importance of each feature (mean decrease in impurity), greatest first."""
    if data.acceptable.all() or not data.acceptable.any():
        raise InputError("training needs both acceptable and unacceptable spectra")
    grown = grow(data, trees, seed)
    nodes = [estimator.tree_ for estimator in grown.estimators_]
    feature, exact, right, values = (
        np.concatenate([getattr(tree, name) for tree in nodes])
        for name in ("feature", "threshold", "children_right", "value")
    )
    leaf = feature < 0
    shares = np.zeros((len(leaf), 1 + len(data.artefacts)), np.float16)
    shares[:, grown.classes_] = values[:, 0] / values.sum(axis=2) * leaf[:, None]
    # Rounded down, a threshold parts single-precision features just as the exact one does.
    rounded = exact.astype(np.float32)
    rounded = np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded)
    within_tree = np.concatenate([np.arange(tree.node_count) for tree in nodes])
    forest = Forest(
        np.flatnonzero(within_tree == 0).astype(np.int32),
        np.where(leaf, -1, feature).astype(np.int8),
        np.where(leaf, 0, rounded),
        np.where(leaf, 0, right - within_tree).astype(np.int32),
        shares,
        data.artefacts,
        *_familiar_ground(data, seed),
        (float(data.f0_mhz.min()), float(data.f0_mhz.max())),
        labels,
    )
    ranked = sorted(
        zip(INPUT_NAMES, grown.feature_importances_.tolist(), strict=True), key=lambda pair: -pair[1]
    )
    return forest, dict(ranked)


def _familiar_ground(data: Labelled, seed: int) -> tuple[FloatArray, FloatArray, float]:
    """Examples, the features' spread, and the distance within which nearly all lie of another subject."""
    spread = np.maximum(place(data.features).std(axis=0), 0.01)
    some = data.only(np.random.default_rng(seed).permutation(len(data.verdicts))[:_EXAMPLES])
    examples = place(some.features, spread).astype(np.float16)
    groups = some.subjects if len(set(some.subjects)) > 1 else np.arange(len(examples))
    nearest = np.where(groups[:, None] == groups, np.inf, distances(examples, examples)).min(axis=1)
    return examples, spread, float(np.quantile(nearest, _FAMILIAR_SHARE))


def leave_one_subject_out(
    data: Labelled, seed: int = 0, on_subject: Callable[[], object] | None = None
) -> FloatArray:
    """Each spectrum's probability, from a forest that saw nothing of its subject."""
    probability = np.empty(len(data.verdicts))
    for subject in np.unique(data.subjects):
        held = data.subjects == subject
        grown = grow(data.only(~held), VALIDATION_TREES, seed)
        probability[held] = chance_acceptable(grown, data.features[held])
        if on_subject:
            on_subject()
    return probability


def performance(acceptable: BoolArray, probability: FloatArray) -> dict[str, float | None]:
    """At a threshold of 0.5. Sensitivity is the share of acceptable spectra that are accepted."""
    right = (probability >= 0.5) == acceptable
    good, bad = acceptable.any(), not acceptable.all()
    return {
        "auc": float(roc_auc_score(acceptable, probability)) if good and bad else None,
        "error": float(1 - right.mean()),
        "sensitivity": float(right[acceptable].mean()) if good else None,
        "specificity": float(right[~acceptable].mean()) if bad else None,
    }


def uncertain(probability: Sequence[float] | FloatArray, alpha: float) -> IntArray:
    """The indices of the probabilities within `alpha` of 0.5, the nearest first."""
    distance = np.abs(np.asarray(probability) - 0.5)
    order = np.argsort(distance, kind="stable")
    return np.asarray(order[distance[order] <= alpha])
