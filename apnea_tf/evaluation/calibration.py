"""Platt scaling of logits, and a conformal interval for a night's rate of apnea minutes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from apnea_tf.evaluation.metrics import THRESHOLD
from apnea_tf.scoring.bundle import Calibration

INTERVAL_LEVEL = 0.9
_BINS = 10
_SMALLEST_SLOPE = 0.01  # a calibration must keep the order of the minutes


@dataclass(frozen=True, eq=False)
class CrossFit:
    """What out-of-fold logits give: settings for a new model, and an honest measure of them.

    Attributes:
        calibration: Fitted on every fold.
        half_width_sqrt: Of the rate interval, from every fold. None if the nights are too few.
        probabilities: Each fold's, under the calibration fitted on the other folds.
        coverage: The share of nights inside the interval that the other folds set.
    """

    calibration: Calibration
    half_width_sqrt: float | None
    probabilities: NDArray[np.float64]
    coverage: float | None


def cross_fit(
    logits: NDArray[np.floating],
    labels: NDArray[np.integer],
    nights: NDArray,
    folds: NDArray,
    threshold: float = THRESHOLD,
) -> CrossFit:
    """Each array has an entry for each minute, and a night's minutes are all in one fold."""
    nights = np.unique(nights, return_inverse=True)[1]
    probabilities = np.empty(len(logits))
    covered: list[NDArray[np.bool_] | None] = []
    for fold in np.unique(folds):
        own, rest = folds == fold, folds != fold
        scored = calibrated(logits, fit_calibration(logits[rest], labels[rest]))
        probabilities[own] = scored[own]
        width = conformal_half_width(
            rate_errors(scored[rest], labels[rest], nights[rest], threshold)
        )
        errors = rate_errors(scored[own], labels[own], nights[own], threshold)
        covered.append(None if width is None else errors <= width)
    measured = [inside for inside in covered if inside is not None]
    return CrossFit(
        fit_calibration(logits, labels),
        conformal_half_width(rate_errors(probabilities, labels, nights, threshold)),
        probabilities,
        float(np.concatenate(measured).mean()) if len(measured) == len(covered) else None,
    )


def fit_calibration(logits: NDArray[np.floating], labels: NDArray[np.integer]) -> Calibration:
    """Platt's fit, whose softened targets keep it finite when the classes separate.

    Minutes of one class alone say nothing of the other, and give the identity.
    """
    apnea, normal = int(np.sum(labels == 1)), int(np.sum(labels == 0))
    if not apnea or not normal:
        return Calibration()
    targets = np.where(labels == 1, (apnea + 1) / (apnea + 2), 1 / (normal + 2))
    terms = np.column_stack([logits, np.ones(len(logits))])

    def loss_and_gradient(line: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        scaled = terms @ line
        loss = np.mean(np.logaddexp(0, scaled) - targets * scaled)
        return float(loss), terms.T @ (expit(scaled) - targets) / len(targets)

    bounds = [(_SMALLEST_SLOPE, None), (None, None)]
    slope, intercept = minimize(loss_and_gradient, [1.0, 0.0], jac=True, bounds=bounds).x
    return Calibration(slope=slope, intercept=intercept)


def calibrated(logits: NDArray[np.floating], calibration: Calibration) -> NDArray[np.float64]:
    return expit(calibration.slope * logits + calibration.intercept)


def calibration_error(probabilities: NDArray[np.floating], labels: NDArray[np.integer]) -> float:
    """The mean gap between probability and the true share of apnea, in ten bins of equal width."""
    bins = np.minimum((probabilities * _BINS).astype(int), _BINS - 1)
    return float(np.abs(np.bincount(bins, probabilities - labels)).sum() / len(labels))


def rate_errors(
    probabilities: NDArray[np.floating],
    labels: NDArray[np.integer],
    nights: NDArray,
    threshold: float = THRESHOLD,
) -> NDArray[np.float64]:
    """For each night, the distance between the square roots of its scored and true rates."""
    _, night, minutes = np.unique(nights, return_inverse=True, return_counts=True)
    scored, true = (
        60 * np.bincount(night, a) / minutes for a in (probabilities >= threshold, labels)
    )
    return np.abs(np.sqrt(scored) - np.sqrt(true))


def conformal_half_width(
    errors: NDArray[np.float64], level: float = INTERVAL_LEVEL
) -> float | None:
    """The error that a new night stays within at `level`, or None if the nights are too few."""
    rank = math.ceil(round((len(errors) + 1) * level, 9))
    return float(np.sort(errors)[rank - 1]) if rank <= len(errors) else None
