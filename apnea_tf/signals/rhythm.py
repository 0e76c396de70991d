"""Rhythms under which the heart rate says little about breathing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.intervals import change, coverage, log_intervals, minute_share, steadiness

_FEWEST_MINUTES = 2
_IRREGULAR_SHARE = 1 / 3  # of the minutes
_FIBRILLATION_JUMP = 0.06  # in log interval
_FIBRILLATION_STEADY = 0.45
_COIN_MARGIN = 0.2  # three standard deviations of a minute's tosses
_EARLY, _PAUSE = -0.15, 0.25  # steps in log interval
_ECTOPIC_SHARE = 0.1  # of a minute's beats
_FIXED_WITHIN_S = 0.015  # allows for beats timed on a 10 ms grid
_FIXED_SHARE = 0.75  # of the intervals


def rhythm_warnings(
    beat_times_s: NDArray[np.float64], usable: Sequence[bool] | NDArray[np.bool_]
) -> list[str]:
    """Warnings, in words for the user. `usable` has an entry for each whole minute.

    An unusable minute that is full of beats counts too: fibrillation itself can make it unusable.
    """
    minutes = len(usable)
    judged = np.asarray(usable, dtype=bool) | (coverage(beat_times_s, minutes) > 0.95)
    if judged.sum() < _FEWEST_MINUTES:
        return []

    steps = change(log_intervals(beat_times_s))
    premature = np.append((steps[:-1] < _EARLY) & (steps[1:] > _PAUSE), False)
    ectopic = minute_share(beat_times_s, premature, minutes) > _ECTOPIC_SHARE
    fibrillating = steadiness(beat_times_s, _FIBRILLATION_JUMP, minutes) < _FIBRILLATION_STEADY
    for lag in (2, 3):
        # Deep breaths give large steps too, but their signs follow the breath and not a coin.
        same_sign = minute_share(beat_times_s, change(np.sign(steps), lag) == 0, minutes)
        fibrillating &= np.abs(same_sign - 0.5) < _COIN_MARGIN
    if (share := (ectopic | fibrillating)[judged].mean()) > _IRREGULAR_SHARE:
        return [
            f"The heart rhythm is irregular in {share:.0%} of the minutes with beats, as in atrial "
            "fibrillation or frequent ectopic beats, or with a noisy signal. The method reads slow "
            "swings of a normal rhythm, so it does not apply."
        ]

    intervals = np.diff(beat_times_s)[np.isin(beat_times_s[1:] // 60, np.flatnonzero(judged))]
    usual_s = np.median(intervals)
    if np.mean(np.abs(intervals - usual_s) < _FIXED_WITHIN_S) > _FIXED_SHARE:
        return [
            f"The heart rate is fixed at {60 / usual_s:.0f} a minute, as with a pacemaker. "
            "A paced rhythm does not follow breathing, so the method does not apply."
        ]
    return []
