"""Figures per minute and per recording. All are fractions, and None where they are undefined.

Each figure is a function of weights on subjects: ones give the figure itself, and the bootstrap's
weights give its interval. scikit-learn's metrics take one weighting a call, and 2,000 calls for
each figure would outlast a quick run's training. The tests hold these to scikit-learn's values.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.evaluation.bootstrap import subject_weights, with_intervals
from apnea_tf.evaluation.predictions import Predictions

__all__ = [
    "NightRate",
    "Predictions",
    "against_majority",
    "evaluate",
    "has_misplaced_threshold",
    "minute_metrics",
    "night_rates",
]

Array = NDArray[Any]

THRESHOLD = 0.5
POSITIVE_RATE = 5.0  # Apnea minutes per hour, after Pham and Mouček (2025).
# The PhysioNet/CinC Challenge 2000 judged only clear nights, by their labelled apnea minutes.
CHALLENGE_APNEA_MINUTES = 100
CHALLENGE_CONTROL_MINUTES = 5
# A model is at the majority rate if its errors are within this share of the constant answer's.
_MAJORITY_MARGIN = 0.05
_HIGH_AUC = 0.8
_CELLS = ("tn", "fp", "fn", "tp")


@dataclass(frozen=True)
class NightRate:
    """A night's apnea minutes per hour of labelled time, by the scorer and by the model."""

    cohort: str
    night: str
    subject: str
    minutes: float
    true_rate: float
    predicted_rate: float


def evaluate(
    predictions: Predictions, unseen: Collection[str] = (), threshold: float = THRESHOLD
) -> dict[str, Any]:
    """Every figure for all predictions, for each cohort, and for the `unseen` subjects."""
    is_unseen = np.isin(predictions.subject, list(unseen))
    return {
        **_summary(predictions, threshold),
        "cohorts": {
            cohort: _summary(predictions.where(predictions.cohort == cohort), threshold)
            for cohort in np.unique(predictions.cohort).tolist()
        },
        "unseen": _summary(predictions.where(is_unseen), threshold) if is_unseen.any() else None,
    }


def minute_metrics(
    labels: ArrayLike, probabilities: ArrayLike, threshold: float = THRESHOLD
) -> dict[str, Any]:
    """The per-minute figures without intervals. Apnea is a probability of `threshold` or more."""
    truth = np.ravel(labels)
    return _per_minute(truth, np.ravel(probabilities), np.zeros(len(truth), np.intp), threshold)


def against_majority(accuracy: float, majority_rate: float) -> Literal["above", "at", "below"]:
    """How a model compares with always giving the commoner label."""
    gain = accuracy - majority_rate
    if abs(gain) <= _MAJORITY_MARGIN * (1 - majority_rate):
        return "at"
    return "above" if gain > 0 else "below"


def has_misplaced_threshold(standing: str, auc: float | None) -> bool:
    """Whether a model ranks minutes well, though `against_majority` finds it no better."""
    return standing != "above" and auc is not None and auc >= _HIGH_AUC


def night_rates(predictions: Predictions, threshold: float = THRESHOLD) -> list[NightRate]:
    keys = np.strings.add(np.strings.add(predictions.cohort, "/"), predictions.night)
    _, first, night, steps = np.unique(keys, True, True, True)
    true = 60 * np.bincount(night, predictions.labels) / steps
    predicted = 60 * np.bincount(night, predictions.probabilities >= threshold) / steps
    return [
        NightRate(
            cohort=str(predictions.cohort[row]),
            night=str(predictions.night[row]),
            subject=str(predictions.subject[row]),
            minutes=float(steps[i] * predictions.step_s / 60),
            true_rate=float(true[i]),
            predicted_rate=float(predicted[i]),
        )
        for i, row in enumerate(first)
    ]


def _summary(predictions: Predictions, threshold: float) -> dict[str, Any]:
    names, subject = np.unique(predictions.subject, return_inverse=True)
    return {
        "subjects": len(names),
        "minute": _per_minute(predictions.labels, predictions.probabilities, subject, threshold),
        "recording": _per_recording(night_rates(predictions, threshold)),
    }


def _per_minute(
    labels: Array, probabilities: Array, subject: Array, threshold: float
) -> dict[str, Any]:
    if not len(labels) or not np.isin(labels, (0, 1)).all():
        raise ValueError("metrics need at least one label, and each must be 0 or 1")
    if probabilities.shape != labels.shape or not np.isfinite(probabilities).all():
        raise ValueError("metrics need one finite probability for each label")
    apnea = labels == 1
    confusion = _confusion(apnea, probabilities >= threshold, subject)
    weights = subject_weights(len(confusion))
    counts = weights @ confusion
    tn, fp, fn, tp = counts.T
    figures = {
        **_agreement(counts),
        "precision": ratio(tp, tp + fp),
        "f1": ratio(2 * tp, 2 * tp + fp + fn),
        "auc": _auc(apnea, probabilities, subject, weights),
        "kappa": ratio(2 * (tp * tn - fn * fp), (tp + fp) * (fp + tn) + (tp + fn) * (fn + tn)),
    }
    return {
        "count": len(labels),
        "majority_rate": float(max(apnea.mean(), (~apnea).mean())),
        "confusion": dict(zip(_CELLS, confusion.sum(axis=0).tolist(), strict=True)),
        **with_intervals(figures),
    }


def _per_recording(nights: list[NightRate]) -> dict[str, Any]:
    _, subject = np.unique([night.subject for night in nights], return_inverse=True)
    true = np.array([night.true_rate for night in nights])
    predicted = np.array([night.predicted_rate for night in nights])
    positive, called = true > POSITIVE_RATE, predicted > POSITIVE_RATE
    confusion = _confusion(positive, called, subject)
    weights = subject_weights(len(confusion))
    share = weights[:, subject] / weights[:, subject].sum(axis=1, keepdims=True)
    figures = {
        **_agreement(weights @ confusion),
        "auc": _auc(positive, predicted, subject, weights),
        "rate_correlation": correlation(true, predicted, share),
        "rate_error": share @ np.abs(true - predicted),
    }
    apnea_minutes = (true * [night.minutes for night in nights] / 60).round(6)
    ill = apnea_minutes >= CHALLENGE_APNEA_MINUTES
    clear = ill | (apnea_minutes < CHALLENGE_CONTROL_MINUTES)
    return {
        "count": len(nights),
        "right": int((positive == called).sum()),
        "challenge": {"count": int(clear.sum()), "right": int((ill == called)[clear].sum())},
        "confusion": dict(zip(_CELLS, confusion.sum(axis=0).tolist(), strict=True)),
        **with_intervals(figures),
    }


def _confusion(truth: Array, called: Array, subject: Array) -> Array:
    """Shape (subjects, 4), in the order of `_CELLS`."""
    cells = 4 * subject + 2 * truth + called
    return np.bincount(cells, minlength=4 * (subject.max() + 1)).reshape(-1, 4)


def _agreement(counts: Array) -> dict[str, Array]:
    tn, fp, fn, tp = counts.T
    return {
        "accuracy": ratio(tp + tn, tp + tn + fp + fn),
        "sensitivity": ratio(tp, tp + fn),
        "specificity": ratio(tn, tn + fp),
    }


def _auc(positive: Array, scores: Array, subject: Array, weights: Array) -> Array:
    wins = ((weights @ _rank_wins(positive, scores, subject)) * weights).sum(axis=1)
    positives, negatives = (weights @ np.bincount(subject, side) for side in (positive, ~positive))
    return ratio(wins, positives * negatives)


def _rank_wins(apnea: Array, probabilities: Array, subject: Array) -> Array:
    """Mann-Whitney U of each subject's apnea minutes (or nights) against each one's normal ones."""
    subjects = subject.max() + 1
    scores, owners = probabilities[apnea], subject[apnea]
    wins = np.empty((subjects, subjects))
    for other in range(subjects):
        normal = np.sort(probabilities[~apnea & (subject == other)])
        beaten = (normal.searchsorted(scores, "left") + normal.searchsorted(scores, "right")) / 2
        wins[other] = np.bincount(owners, beaten, minlength=subjects)
    return wins


def correlation(x: Array, y: Array, share: Array) -> Array:
    """Pearson's r under each row of `share`, which holds weights that sum to 1."""
    dx, dy = x - (share @ x)[:, None], y - (share @ y)[:, None]
    var_x, var_y = (share * dx**2).sum(axis=1), (share * dy**2).sum(axis=1)
    # Rounding leaves equal rates a variance of about 1e-28, whose correlation would be noise.
    spread = np.sqrt(var_x * var_y) * (np.minimum(var_x, var_y) > 1e-18)
    return ratio((share * dx * dy).sum(axis=1), spread).clip(-1, 1)


def ratio(numerator: Array, denominator: Array) -> Array:
    """NaN where the denominator is 0."""
    undefined = np.full(len(numerator), np.nan)
    return np.divide(numerator, denominator, out=undefined, where=denominator > 0)
