"""The baselines of Kolhar et al. (2025) that are not networks: two tree models and a rule.

Each has the methods that training expects of a model that is not a Keras one: `fit`,
`predict_proba`, `count_params`, `save` and `load`. `x` is (windows, points, channels).

Departures: the paper makes labels with its QRS-count rule and gives no threshold. Here the rule is
scored against the experts' labels, with the threshold that suits the training minutes best.
"""

import json
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from apnea_tf.atomic import atomic_file, write_json
from apnea_tf.errors import InputError

Array = NDArray[Any]

_LEAF = -1  # scikit-learn's child index for a node that has none
# A rule has no probability. This much softening gives the ROC curve the order of the counts.
_SOFTNESS_BEATS = 10.0


def decision_tree(input_shape: tuple[int, int], seed: int = 0, **options: Any) -> "Trees":
    """`options` go to scikit-learn's DecisionTreeClassifier."""
    from sklearn.tree import DecisionTreeClassifier

    return Trees(DecisionTreeClassifier(random_state=seed, **options))


def random_forest(
    input_shape: tuple[int, int], trees: int = 100, seed: int = 0, **options: Any
) -> "Trees":
    """`options` go to scikit-learn's RandomForestClassifier."""
    from sklearn.ensemble import RandomForestClassifier

    return Trees(RandomForestClassifier(trees, random_state=seed, **options))


def qrs_count_rule(input_shape: tuple[int, int]) -> "CountRule":
    if tuple(input_shape) != (1, 1):
        raise InputError('the QRS-count rule needs features of kind "beat_count"')
    return CountRule()


class Trees:
    """Trees grown by scikit-learn and kept as plain arrays, since it can only store a pickle."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self._nodes: dict[str, Array] = {}

    def fit(self, x: Array, y: Array, sample_weight: Array | None = None) -> Self:
        fitted = self._estimator.fit(x.reshape(len(x), -1), np.ravel(y), sample_weight)
        trees = [each.tree_ for each in getattr(fitted, "estimators_", [fitted])]
        sizes = [tree.node_count for tree in trees]
        self._nodes = {
            "root": np.cumsum([0, *sizes[:-1]]),
            "left": np.concatenate([tree.children_left for tree in trees]),
            "right": np.concatenate([tree.children_right for tree in trees]),
            "feature": np.concatenate([tree.feature for tree in trees]),
            "threshold": np.concatenate([tree.threshold for tree in trees]),
            "apnea": np.concatenate([tree.value[:, 0] @ (fitted.classes_ == 1) for tree in trees]),
        }
        return self

    def predict_proba(self, x: Array) -> Array:
        nodes, x = self._nodes, np.asarray(x, np.float32).reshape(len(x), -1)
        root = np.tile(nodes["root"], (len(x), 1))
        at = root.copy()
        while (inner := np.nonzero(nodes["left"][at] != _LEAF))[0].size:
            here = at[inner]
            goes_left = x[inner[0], nodes["feature"][here]] <= nodes["threshold"][here]
            at[inner] = root[inner] + np.where(goes_left, nodes["left"][here], nodes["right"][here])
        return _both_classes(nodes["apnea"][at].mean(axis=1))

    def count_params(self) -> int:
        """The number of nodes."""
        return len(self._nodes.get("left", ()))

    def save(self, folder: Path) -> None:
        with atomic_file(folder / "trees.npz") as scratch:
            np.savez_compressed(scratch, allow_pickle=False, **self._nodes)

    def load(self, folder: Path) -> Self:
        with np.load(folder / "trees.npz") as stored:
            self._nodes = dict(stored)
        return self


class CountRule:
    """Algorithm 1: a minute is apnea when it has fewer beats than a threshold."""

    threshold_beats: float

    def fit(self, x: Array, y: Array, sample_weight: Array | None = None) -> Self:
        counts, index = np.unique(np.ravel(x), return_inverse=True)
        weight = 1.0 if sample_weight is None else np.ravel(sample_weight)
        gain_if_apnea = np.bincount(index, np.where(np.ravel(y) == 1, weight, -weight))
        candidates = np.append(counts[0] - 0.5, counts + 0.5)
        self.threshold_beats = float(candidates[np.append(0, gain_if_apnea.cumsum()).argmax()])
        return self

    def predict_proba(self, x: Array) -> Array:
        return _both_classes(expit((self.threshold_beats - np.ravel(x)) / _SOFTNESS_BEATS))

    def count_params(self) -> int:
        return 1

    def save(self, folder: Path) -> None:
        write_json(folder / "rule.json", {"threshold_beats": self.threshold_beats})

    def load(self, folder: Path) -> Self:
        self.threshold_beats = json.loads((folder / "rule.json").read_bytes())["threshold_beats"]
        return self


def _both_classes(apnea: Array) -> Array:
    return np.column_stack([1 - apnea, apnea])
