"""Confidence intervals by bootstrap over subjects.

Minutes of one night are not independent, so whole subjects are drawn. A resample is written as a
weight per subject (how often it was drawn), which lets a metric do all resamples in one product.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LEVEL = 0.95
RESAMPLES = 2000


def bootstrap_weights(subjects: int) -> NDArray[np.float64]:
    """Shape (RESAMPLES, subjects). The draw is fixed, so equal predictions get equal intervals."""
    draws = np.random.default_rng(0).multinomial(
        subjects, np.full(subjects, 1 / subjects), RESAMPLES
    )
    return draws.astype(np.float64)


def percentile_interval(resampled: NDArray[Any]) -> list[float] | None:
    """[low, high], or None for a figure that most resamples leave undefined."""
    defined = resampled[np.isfinite(resampled)]
    if 2 * len(defined) <= len(resampled):
        return None
    return np.quantile(defined, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()


def subject_weights(subjects: int) -> NDArray[np.float64]:
    """The sample itself, then its resamples. One subject has nothing to resample."""
    itself = np.ones((1, subjects))
    return np.vstack([itself, bootstrap_weights(subjects)]) if subjects > 1 else itself


def with_intervals(figures: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Each figure and its interval, from its values under `subject_weights`."""
    return {
        **{name: float(row[0]) if np.isfinite(row[0]) else None for name, row in figures.items()},
        "intervals": {name: percentile_interval(row[1:]) for name, row in figures.items()},
    }
