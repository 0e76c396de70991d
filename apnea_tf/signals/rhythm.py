"""Rhythms under which the heart rate says little about breathing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def rhythm_warnings(
    beat_times_s: NDArray[np.float64], usable: Sequence[bool] | NDArray[np.bool_]
) -> list[str]:
    """Warnings, in words for the user. `usable` has an entry for each whole minute."""
    minutes = (beat_times_s[1:] // 60).astype(int)
    intervals = np.diff(beat_times_s)[np.isin(minutes, np.flatnonzero(usable))]
    if len(intervals) < 30:
        return []
    if np.mean(np.abs(np.diff(np.log(intervals))) > 0.15) > 0.3:
        return ["The rhythm is very irregular, as in atrial fibrillation or frequent ectopy."]
    if np.std(intervals) < 0.008:
        return ["The heart rate is almost fixed, as with a pacemaker."]
    return []
