"""How far a night's AHI may lie from its rate of apnea minutes, as a conformal interval.

The estimate is the plain rate: a line fitted on some clinics' nights was no better at another.
Errors are taken on square roots, where those of mild and severe nights are most alike.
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
    """The interval around a model's rate, or None if the nights are too few to judge it.

    With enough of its own `nights` listed with an AHI, it holds the errors on those. Otherwise it
    adds the model's errors of rate to those between the scorers' rate and the `listed` AHIs.
    """
    own = [night for night in nights if night.ahi is not None]
    if len(own) >= ENOUGH_NIGHTS:
        errors = _errors([night.ahi for night in own], [night.rate for night in own])
    elif min(len(nights), len(listed)) >= ENOUGH_NIGHTS:
        of_scorers = _errors([night.ahi for night in listed], [n.true_rate for n in listed])
        of_model = _errors([night.true_rate for night in nights], [n.rate for n in nights])
        errors = np.add.outer(of_scorers, of_model).ravel()
    else:
        return None
    below, above = (
        conformal_half_width(side * errors, (1 + INTERVAL_LEVEL) / 2) for side in (-1, 1)
    )
    assert below is not None and above is not None
    return AhiFit(
        intercept=0,
        slope=1,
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


def _errors(true: Sequence[float | None], given: Sequence[float]) -> NDArray[np.float64]:
    return np.sqrt(np.array(true, np.float64)) - np.sqrt(given)
