"""Sliding windows and runs over a series with a value for each second or minute."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def around(series: NDArray[Any], before: int, after: int, beyond: float = np.nan) -> NDArray[Any]:
    """For each place, the values from `before` it to `after` it, along a new last axis."""
    ends = [(before, after + 1)] + [(0, 0)] * (series.ndim - 1)
    padded = np.pad(series, ends, constant_values=beyond)
    return sliding_window_view(padded, before + after + 1, axis=0)[:-1]


def spread(series: NDArray[np.float64], before: int, after: int) -> NDArray[np.float64]:
    """The highest less the lowest value of each window. It skips NaN."""
    lagged = around(series, before, after).T
    return np.fmax.reduce(lagged) - np.fmin.reduce(lagged)


def count_near(mask: NDArray[np.bool_], before: int, after: int) -> NDArray[np.intp]:
    """How many places are true from `before` each place to `after` it."""
    totals = np.cumsum(np.pad(mask, (before + 1, after)))
    return totals[before + after + 1 :] - totals[: len(mask)]


def runs(mask: NDArray[np.bool_]) -> list[list[int]]:
    """The first place of each stretch that is true, and the place after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def each_minute(seconds: NDArray[np.bool_]) -> NDArray[np.intp]:
    """How many seconds are true in each whole minute."""
    return seconds[: len(seconds) // 60 * 60].reshape(-1, 60).sum(axis=1)
