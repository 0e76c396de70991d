"""What the intervals between beats show, minute by minute."""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import PLAUSIBLE_S

PATTERN_BEATS = 6  # a breath, or a cycle of ectopic beats, repeats within about this many


def coverage(beat_times_s: NDArray[np.float64], minutes: int) -> NDArray[np.float64]:
    """The share of each minute that lies within plausible intervals."""
    if len(beat_times_s) < 2:
        return np.zeros(minutes)
    intervals = np.diff(beat_times_s)
    covered_s = np.concatenate([[0], np.cumsum(intervals * _plausible(intervals))])
    return np.diff(np.interp(60.0 * np.arange(minutes + 1), beat_times_s, covered_s)) / 60


def steadiness(beat_times_s: NDArray[np.float64], jump: float, minutes: int) -> NDArray[np.float64]:
    """The share of each minute's log intervals within `jump` of an earlier one, at the best lag.

    Apnea's swings are large but smooth, and those of breathing and bigeminy repeat, so all of them
    score high. Random intervals do not.
    """
    logs = log_intervals(beat_times_s)
    shares = [
        minute_share(beat_times_s, np.abs(change(logs, lag)) < jump, minutes)
        for lag in range(1, PATTERN_BEATS + 1)
    ]
    return np.max(shares, axis=0)


def log_intervals(beat_times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The log of the interval that ends at each beat, or NaN where that is not plausible."""
    intervals = np.diff(beat_times_s, prepend=-np.inf)
    return np.log(np.where(_plausible(intervals), intervals, np.nan))


def change(values: NDArray[np.float64], lag: int = 1) -> NDArray[np.float64]:
    """Each value less the one `lag` places before it, or NaN where there is none."""
    changes = np.full(len(values), np.nan)
    changes[lag:] = values[lag:] - values[:-lag]
    return changes


def minute_share(
    beat_times_s: NDArray[np.float64], marked: NDArray[np.bool_], minutes: int
) -> NDArray[np.float64]:
    """The share of each minute's beats that are marked; 0 for a minute with none."""
    edges = np.searchsorted(beat_times_s, 60.0 * np.arange(minutes + 1))
    counts = np.concatenate([[0], np.cumsum(marked)])[edges]
    return np.diff(counts) / np.maximum(np.diff(edges), 1)


def _plausible(intervals: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (intervals >= PLAUSIBLE_S[0]) & (intervals <= PLAUSIBLE_S[1])
