"""From a night's rate of apnea minutes to its apnea-hypopnea index, with a conformal interval.

Everything is on square roots, where the errors of mild and severe nights are most alike. The line
goes through zero: an intercept fits no better, and calls a healthy person's few false minutes mild.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.evaluation.calibration import INTERVAL_LEVEL, conformal_half_width
from apnea_tf.scoring.bundle import AhiFit

ENOUGH_NIGHTS = 20


@dataclass(frozen=True)
class RatedNight:
    """Apnea minutes per hour by the scorer, and by a model that never saw this subject."""

    cohort: str
    subject: str
    true_rate: float
    rate: float
    ahi: float | None


def fit_ahi(nights: Sequence[RatedNight], listed: Sequence[RatedNight]) -> AhiFit | None:
    """The line from a model's rate to the AHI, or None if the nights are too few to judge it.

    With enough of its own `nights` listed with an AHI, the line goes through those. Otherwise it is
    the line from the scorers' rate through all `listed` nights, and the interval adds the model's
    errors of rate to that line's own.
    """
    own = [night for night in nights if night.ahi is not None]
    direct = len(own) >= ENOUGH_NIGHTS
    if not direct and min(len(nights), len(listed)) < ENOUGH_NIGHTS:
        return None
    through = own if direct else listed
    x = np.sqrt([night.rate if direct else night.true_rate for night in through])
    y = np.sqrt([night.ahi or 0.0 for night in through])
    slope = _slope(x, y)
    if slope <= 0:
        return None
    errors = _left_out_errors(x, y, np.array([night.subject for night in through]))
    if not direct:
        rate_errors = np.sqrt([n.true_rate for n in nights]) - np.sqrt([n.rate for n in nights])
        errors = np.add.outer(errors, slope * rate_errors).ravel()
    below, above = (
        conformal_half_width(side * errors, (1 + INTERVAL_LEVEL) / 2) for side in (-1, 1)
    )
    assert below is not None and above is not None
    return AhiFit(
        intercept=0,
        slope=slope,
        half_width_sqrt=(above + below) / 2,
        shift_sqrt=(above - below) / 2,
        level=INTERVAL_LEVEL,
        nights=len(own),
    )


def covered(nights: Sequence[RatedNight], listed: Sequence[RatedNight]) -> dict[str, list[bool]]:
    """By cohort, whether each listed AHI is inside the interval fitted without its subject."""
    inside: dict[str, list[bool]] = {}
    for night in nights:
        if night.ahi is None:
            continue
        rest = ([n for n in group if n.subject != night.subject] for group in (nights, listed))
        if fit := fit_ahi(*rest):
            _, low, high = fit.estimate(night.rate)
            inside.setdefault(night.cohort, []).append(low <= night.ahi <= high)
    return inside


def _slope(x: NDArray[np.float64], y: NDArray[np.float64]) -> float:
    return float(np.linalg.lstsq(x[:, None], y)[0][0])


def _left_out_errors(
    x: NDArray[np.float64], y: NDArray[np.float64], subjects: NDArray[np.str_]
) -> NDArray[np.float64]:
    errors = np.empty(len(x))
    for subject in np.unique(subjects):
        own = subjects == subject
        errors[own] = y[own] - _slope(x[~own], y[~own]) * x[own]
    return errors
