"""A sensor's two channels for each second, from its past alone and with a few numbers of memory.

A sensor's *measure* is its SpO2, or the size of its breaths: the span of the last five seconds,
which no polarity changes. The measure is set against its means over the last blocks of ten seconds.

- SpO2: its distance from the highest of those means, and from their mean.
- Respiration: the log of its ratio to the highest, and to their mean. Belts have no common unit.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

BREATH_S = 5
BLOCK_S = 10
PAST_BLOCKS = 18
HOLD_S = 15
"""A shorter loss repeats the last pair, so that dropouts have no rhythm for a model to find."""
SIZE_FLOOR = 0.02  # of the highest, added before the log
SPO2_SCALE = 3.0  # in percentage points: the distance that is squashed to a half
LOG_SCALE = 1.0  # the same for a log ratio
LOWEST = -0.9  # so that a working sensor never gives the pair that means "off"


def causal_pairs(values: NDArray[np.float64], sensor: str) -> NDArray[np.float64]:
    """(seconds, 2) from a value for each second. NaN marks a lost value, and a second still off."""
    measure = values if sensor == "spo2" else _breath_size(values)
    highest, usual = _recent(measure)
    if sensor == "spo2":
        distances = np.stack([measure - highest, measure - usual], axis=1) / SPO2_SCALE
    else:
        highest = np.where(highest > 0, highest, np.nan)
        size = measure + SIZE_FLOOR * highest
        distances = np.log(np.stack([size / highest, size / usual], axis=1)) / LOG_SCALE
    pairs = np.maximum(distances / (1 + np.abs(distances)), LOWEST)
    second = np.arange(len(values))
    latest = np.maximum.accumulate(np.where(np.isfinite(pairs[:, 0]), second, 0))
    return pairs[np.where(second - latest <= HOLD_S, latest, second)]


def _breath_size(values: NDArray[np.float64]) -> NDArray[np.float64]:
    padded = np.r_[np.full(BREATH_S - 1, np.nan), values]
    last = np.stack([padded[lag : lag + len(values)] for lag in range(BREATH_S)])
    return last.max(axis=0) - last.min(axis=0)


def _recent(measure: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The highest and the mean of the blocks before each second's own that are half there."""
    blocks = np.r_[measure, np.full(-len(measure) % BLOCK_S, np.nan)].reshape(-1, BLOCK_S)
    means = _mean(blocks, BLOCK_S // 2)
    past = sliding_window_view(np.r_[np.full(PAST_BLOCKS, np.nan), means], PAST_BLOCKS)[:-1]
    highest, usual = np.fmax.reduce(past, axis=1), _mean(past, 1)
    return highest.repeat(BLOCK_S)[: len(measure)], usual.repeat(BLOCK_S)[: len(measure)]


def _mean(rows: NDArray[np.float64], fewest: int) -> NDArray[np.float64]:
    there = np.isfinite(rows)
    counts = there.sum(axis=1)
    return np.where(there, rows, 0).sum(axis=1) / np.where(counts >= fewest, counts, np.nan)
