"""A trained forest as plain arrays, so that scoring needs neither scikit-learn nor one release of it."""

from dataclasses import dataclass

import numpy as np

from mrsistream.assess.classifier.features import NAMES
from mrsistream.model.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees in a row, each tree depth first: a node's left child is the next node."""

    roots: IntArray
    feature: IntArray
    """What a node tests; -1 at a leaf."""
    threshold: FloatArray
    """Values up to it go left."""
    to_right: IntArray
    """How many nodes further on the right child lies."""
    shares: FloatArray
    """(nodes, 1 + artefacts): a leaf's training spectra that were acceptable, and spoilt by each artefact."""
    artefacts: tuple[str, ...]
    examples: FloatArray
    """(examples, features): some of the training data, as `place` gives them."""
    spread: FloatArray
    reach: float
    """A spectrum further than this from every example is unfamiliar."""
    f0_range_mhz: tuple[float, float]
    labels: str
    """Where the training labels came from."""

    def votes(self, features: FloatArray) -> FloatArray:
        """(N, 1 + artefacts), each row summing to 1, for features as `ratios.inputs_of` gives them."""
        nodes = np.tile(self.roots.astype(np.intp), len(features))
        rows = np.repeat(np.arange(len(features)), len(self.roots))
        moving = np.arange(len(nodes))
        while (moving := moving[self.feature[nodes[moving]] >= 0]).size:
            at = nodes[moving]
            left = features[rows[moving], self.feature[at]] <= self.threshold[at]
            nodes[moving] += np.where(left, 1, self.to_right[at])
        votes = self.shares[nodes].reshape(len(features), len(self.roots), -1).sum(axis=1, dtype=float)
        return np.asarray(votes / votes.sum(axis=1, keepdims=True))

    def unfamiliar(self, features: FloatArray) -> BoolArray:
        return np.asarray(distances(place(features, self.spread), self.examples).min(axis=1) > self.reach)


def place(features: FloatArray, spread: FloatArray | float = 1.0) -> FloatArray:
    """The 47 on comparable scales: SNRs span decades, and arcsinh is a logarithm that passes zero."""
    return np.asarray(np.arcsinh(features[:, : len(NAMES)]) / spread)


def distances(these: FloatArray, those: FloatArray) -> FloatArray:
    """(these, those): root mean square differences."""
    these, those = these.astype(float), those.astype(float)
    squares = (these**2).sum(axis=1)[:, None] + (those**2).sum(axis=1) - 2 * these @ those.T
    return np.asarray(np.sqrt(np.maximum(squares, 0) / these.shape[1]))
