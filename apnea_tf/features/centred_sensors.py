"""A sensor's two channels for each second, as `beat_tcn_spo2` and `beat_tcn_resp` read them.

- SpO2: the fall from the highest value of the surrounding minutes, and the level.
- Respiration: the size of the breaths against the largest of the surrounding minutes, and against
  those of the past ten. Both are ratios, as belts have no common unit.
"""

import numpy as np
from numpy.typing import NDArray

SURROUNDING_S = 121
PAST_S = 600
BREATH_S = 5
FLAT_S = 31  # Even in a central apnea the heart keeps a working belt from standing still.
SMOOTH_S = 3
MEDIAN_S = 7
LOWEST = -0.9  # so that a working sensor never gives the pair that means "off"
FALL_POINTS = 2.0
FALL_SCALE = 1.5
LEVEL_CENTRE = 92.0
LEVEL_SCALE = 16.0
SIZE_FLOOR = 0.02  # of the largest, added before the log
LOG_SCALE = 2.5
SHIFT = 0.5


def centred_pairs(values: NDArray[np.float64], sensor: str) -> NDArray[np.float64]:
    """(seconds, 2) from a value for each second. NaN marks a lost value, and a second still off."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    on = np.isfinite(values)
    if sensor != "spo2":
        held = _hold_last(values, on)
        on &= maximum_filter1d(held, FLAT_S) > minimum_filter1d(held, FLAT_S)
    values = _hold_last(values, on)
    columns = _saturation(values, on) if sensor == "spo2" else _breath_size(values, on)
    return np.where(on[:, None], np.stack(columns, axis=1).clip(LOWEST, 1), np.nan)


def _hold_last(values: NDArray[np.float64], on: NDArray[np.bool_]) -> NDArray[np.float64]:
    latest = np.maximum.accumulate(np.where(on, np.arange(len(on)), np.argmax(on)))
    return np.nan_to_num(values[latest])


def _saturation(percent: NDArray[np.float64], on: NDArray[np.bool_]) -> list[NDArray[np.float64]]:
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    smooth = uniform_filter1d(percent, SMOOTH_S, mode="nearest")
    fall = maximum_filter1d(np.where(on, smooth, 0), SURROUNDING_S, mode="nearest") - smooth
    return [
        np.log1p(fall.clip(0) / FALL_POINTS) / FALL_SCALE - SHIFT,
        (smooth - LEVEL_CENTRE) / LEVEL_SCALE,
    ]


def _breath_size(values: NDArray[np.float64], on: NDArray[np.bool_]) -> list[NDArray[np.float64]]:
    from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

    span = maximum_filter1d(values, BREATH_S) - minimum_filter1d(values, BREATH_S)
    size = uniform_filter1d(span, SMOOTH_S).clip(0)
    # The median keeps one jolt of the belt from setting the scale.
    largest = maximum_filter1d(median_filter(size, MEDIAN_S), SURROUNDING_S) + 1e-30
    size = np.log(size + SIZE_FLOOR * largest)

    def past_sum(series: NDArray[np.float64]) -> NDArray[np.float64]:
        total = np.cumsum(np.pad(series, (PAST_S, 0)))
        return total[PAST_S:] - total[:-PAST_S]

    usual = past_sum(np.where(on, size, 0.0)) / past_sum(on.astype(np.float64)).clip(1)
    return [(size - np.log(largest)) / LOG_SCALE + SHIFT, (size - usual) / LOG_SCALE]
