"""What the quantized folds of a protocol say about people whom the model never saw."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apnea_tf.edge.compress.stages import Scored
from apnea_tf.evaluation.bootstrap import bootstrap_weights, percentile_interval
from apnea_tf.evaluation.calibration import calibrated, calibration_error, cross_fit
from apnea_tf.evaluation.metrics import THRESHOLD, evaluate
from apnea_tf.evaluation.predictions import Predictions, concatenate
from apnea_tf.scoring.bundle import Calibration, Figures


@dataclass(frozen=True, eq=False)
class Assessment:
    """One protocol's test minutes. No calibration behind `predictions` was fitted on them.

    Attributes:
        unseen: The tested subjects that were not trained on.
        whole_nights: No minutes were left out, so a night's rate means something.
        calibration: What these minutes, as held-out ones, would set for a shipped model.
    """

    protocol: str
    scored: Scored
    predictions: Predictions
    unseen: frozenset[str]
    whole_nights: bool
    threshold: float
    calibration: Calibration | None = None
    half_width_sqrt: float | None = None
    coverage: float | None = None

    def result(self) -> dict[str, Any]:
        """Every figure, for export.json."""
        labels = self.predictions.labels
        everyone_unseen = self.unseen >= set(self.predictions.subject.tolist())
        return {
            "protocol": self.protocol,
            "whole_nights": self.whole_nights,
            "threshold": self.threshold,
            "stage_accuracy": self.scored.accuracies(),
            "calibration_error": {
                "before": calibration_error(self.scored.predictions.probabilities, labels),
                "after": calibration_error(self.predictions.probabilities, labels),
            },
            "half_width_sqrt": self.half_width_sqrt,
            "coverage": self.coverage,
            **evaluate(self.predictions, () if everyone_unseen else self.unseen, self.threshold),
        }

    def figures(self, inputs: Mapping[str, str]) -> list[Figures]:
        """For each cohort: all its minutes, and apart those of unseen subjects if only some are."""
        rows = []
        unseen = np.isin(self.predictions.subject, list(self.unseen))
        for cohort in np.unique(self.predictions.cohort).tolist():
            own = self.predictions.cohort == cohort
            parts = [own, own & unseen] if 0 < unseen[own].mean() < 1 else [own]
            for chosen in parts:
                metrics = evaluate(self.predictions.where(chosen), threshold=self.threshold)
                minute, night = metrics["minute"], metrics["recording"]
                rates = ("rate_correlation", "rate_error") if self.whole_nights else ()
                rows.append(
                    Figures(
                        protocol=self.protocol,
                        cohort=cohort,
                        input=inputs[cohort],
                        unseen_subjects=bool(unseen[chosen].all()),
                        minutes=minute["count"],
                        nights=night["count"],
                        **{k: minute[k] for k in ("accuracy", "sensitivity", "specificity", "auc")},
                        **{key: night[key] for key in rates},
                    )
                )
        return rows


def assess_folds(
    protocol: str, folds: Sequence[Scored], whole_nights: bool, threshold: float
) -> Assessment:
    """Pool the folds, each calibrated on the others."""
    pooled = Scored(
        concatenate([fold.predictions for fold in folds]),
        np.concatenate([fold.logits for fold in folds]),
        {stage: np.concatenate([f.stages[stage] for f in folds]) for stage in folds[0].stages},
    )
    minutes = pooled.predictions
    numbers = np.repeat(np.arange(len(folds)), [len(fold.logits) for fold in folds])
    fit = cross_fit(pooled.logits, minutes.labels, _night_keys(minutes), numbers, threshold)
    return Assessment(
        protocol,
        pooled,
        replace(minutes, probabilities=fit.probabilities),
        frozenset(minutes.subject.tolist()),
        whole_nights,
        threshold,
        fit.calibration,
        fit.half_width_sqrt if whole_nights else None,
        fit.coverage if whole_nights else None,
    )


def assess_test(
    protocol: str,
    scored: Scored,
    calibration: Calibration,
    unseen: Collection[str],
    whole_nights: bool,
    threshold: float,
) -> Assessment:
    """The shipped model on its own test minutes, under a calibration from other minutes."""
    predictions = replace(scored.predictions, probabilities=calibrated(scored.logits, calibration))
    return Assessment(protocol, scored, predictions, frozenset(unseen), whole_nights, threshold)


def compare(
    ours: Predictions, baseline: Predictions, threshold: float = THRESHOLD
) -> dict[str, Any] | None:
    """The gain in accuracy on the minutes that both scored, or None if there are none.

    A model helps if the gain's 95% interval, by a paired bootstrap over subjects, is above zero.
    """
    keys = [np.strings.add(_night_keys(p), np.strings.mod("/%d", p.step)) for p in (ours, baseline)]
    _, our_rows, their_rows = np.intersect1d(keys[0], keys[1], return_indices=True)
    if not len(our_rows):
        return None
    apnea = ours.labels[our_rows] == 1
    right = (ours.probabilities[our_rows] >= threshold) == apnea
    baseline_right = (baseline.probabilities[their_rows] >= THRESHOLD) == apnea
    _, subject, minutes = np.unique(ours.subject[our_rows], return_inverse=True, return_counts=True)
    gained = np.bincount(subject, right) - np.bincount(subject, baseline_right)
    weights = bootstrap_weights(len(minutes))
    interval = percentile_interval(weights @ gained / (weights @ minutes))
    return {
        "minutes": len(our_rows),
        "subjects": len(minutes),
        "accuracy": float(right.mean()),
        "baseline_accuracy": float(baseline_right.mean()),
        "gain_interval": interval if len(minutes) > 1 else None,
        "helps": bool(len(minutes) > 1 and interval and interval[0] > 0),
    }


def _night_keys(predictions: Predictions) -> np.ndarray:
    return np.strings.add(np.strings.add(predictions.cohort, "/"), predictions.night)
