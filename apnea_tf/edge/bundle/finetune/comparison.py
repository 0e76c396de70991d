"""Whether fine-tuning helped, from nights that were scored by networks blind to them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.edge.bundle.blend.assessment import cross_fit, night_probabilities
from apnea_tf.edge.bundle.blend.weights import Evidence
from apnea_tf.evaluation.bootstrap import subject_weights, with_intervals
from apnea_tf.evaluation.predictions import Predictions, concatenate
from apnea_tf.evaluation.scored_nights import labelled_minutes
from apnea_tf.scoring.bundle import Manifest, Source

LEAST_GAIN = 0.01  # A network's loss must fall by this share, or its old weights are kept.


def judge(
    manifest: Manifest, source: Source, old: Sequence[Evidence], new: Sequence[Evidence]
) -> dict[str, Any]:
    """New weights are kept if the network's loss fell and the whole model is no less accurate."""
    losses = [_calibrated_loss(manifest, nights, source) for nights in (old, new)]
    accuracies = [
        float(_right(recalibrated(manifest, nights), manifest.threshold).mean())
        for nights in (old, new)
    ]
    gained = losses[1] < (1 - LEAST_GAIN) * losses[0] and accuracies[1] >= accuracies[0]
    return {"losses": losses, "accuracies": accuracies, "new_weights": gained}


def _right(minutes: Predictions, threshold: float) -> NDArray[np.bool_]:
    return np.asarray((minutes.probabilities >= threshold) == (minutes.labels == 1))


def _calibrated_loss(manifest: Manifest, nights: Sequence[Evidence], source: Source) -> float:
    """One network's cross-entropy once it is calibrated on other people, which is free to both."""
    alone = [
        Evidence(n.record, n.labels, {source: n.logits[source]}) for n in nights if n.has([source])
    ]
    minutes = concatenate([*cross_fit(manifest, alone, [source], manifest.rows)[source,].values()])
    likelihood = np.where(minutes.labels == 1, minutes.probabilities, 1 - minutes.probabilities)
    return float(-np.nanmean(np.log(likelihood.clip(1e-4))))


def as_it_is(manifest: Manifest, nights: Sequence[Evidence]) -> Predictions:
    """Each night with all of its sources, by the bundle's own calibration."""
    return concatenate(
        [
            labelled_minutes(n.record, n.labels, night_probabilities(manifest, n, tuple(n.logits)))
            for n in nights
        ]
    )


def recalibrated(manifest: Manifest, nights: Sequence[Evidence]) -> Predictions:
    """The same, with the calibration and the blend fitted on the other people."""
    sources = [manifest.features.source, *manifest.branches]
    answers = cross_fit(manifest, nights, sources, manifest.rows)
    return concatenate([answers[tuple(s for s in sources if s in n.logits)][n] for n in nights])


def compare(versions: Mapping[str, Predictions], threshold: float) -> dict[str, Any]:
    """Each version's figures on the same minutes, and the gain of the last over the first."""
    first = next(iter(versions.values()))
    apnea = first.labels == 1
    people, person = np.unique(first.subject, return_inverse=True)
    weights, figures, accuracies = subject_weights(len(people)), {}, []
    for name, minutes in versions.items():
        right = _right(minutes, threshold)
        accuracies.append(weights @ np.bincount(person, right) / (weights @ np.bincount(person)))
        figures[name] = {
            "accuracy": float(right.mean()),
            "sensitivity": float(right[apnea].mean()),
            "specificity": float(right[~apnea].mean()),
        }
    return {
        "people": len(people),
        "minutes": len(apnea),
        "majority_rate": float(max(apnea.mean(), 1 - apnea.mean())),
        "versions": figures,
        **with_intervals({"gain": accuracies[-1] - accuracies[0]}),
    }
